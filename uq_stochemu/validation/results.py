"""What `validate` returns."""

from dataclasses import asdict, dataclass, field
from typing import Any

from uq_stochemu._support import markup
from uq_stochemu._support.types import Array
from uq_stochemu.validation import summary
from uq_stochemu.validation.collapse_scores import CollapseValidation
from uq_stochemu.validation.findings import VERDICTS, Finding, worst
from uq_stochemu.validation.metrics import Scores
from uq_stochemu.validation.reference import ReferenceScores

_MOST_OUTPUTS_SHOWN = 6


@dataclass(frozen=True, eq=False)
class OutputValidation:
    """One output. Arrays have an entry for each run that did not collapse, on the scale of y or ln y.

    Attributes:
        scores: By model: "emulator", "log-linear", "linear" and "constant-noise".
        findings: What speaks for and against the emulator.
        observed: The runs' responses.
        mean: The emulator's held-out medians, which for normal scatter are its means.
        variance: Its held-out variances, epistemic and aleatoric together.
        residuals: The runs' normal scores under their predicted laws, by model.
        reference: Scores against the reference by model, if one was given.
        reference_moments: The reference's mean and standard deviation, then the emulator's: (4, sites).
    """

    scores: dict[str, Scores]
    findings: list[Finding]
    observed: Array = field(repr=False)
    mean: Array = field(repr=False)
    variance: Array = field(repr=False)
    residuals: dict[str, Array] = field(repr=False)
    reference: dict[str, ReferenceScores] | None = None
    reference_moments: Array | None = field(default=None, repr=False)

    @property
    def verdict(self) -> str:
        return worst(self.findings)


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """The outcome of a cross-validation; print it for a summary.

    Attributes:
        outputs: An `OutputValidation` for each output that varies, by name.
        collapse: Scores of the probability of collapse, or None.
        findings: Those about the table as a whole, collapse, and the outputs' correlation.
        correlation_gain: Log score a run that the correlation between outputs gains; None for one output.
        emulator: The emulator and its options.
        input_names: Its inputs.
        log_output: Whether the scores are of ln y.
        held_out_by: "group" or "site".
        n_units: The number of those.
        fold: Each run's fold, from 0.
        collapsed: Whether each run collapsed.
    """

    outputs: dict[str, OutputValidation]
    collapse: CollapseValidation | None
    findings: list[Finding]
    correlation_gain: float | None
    emulator: str
    input_names: list[str]
    log_output: bool
    held_out_by: str
    n_units: int
    fold: Array
    collapsed: Array

    @property
    def verdict(self) -> str:
        """The worst of all findings: "trust", "caution" or "distrust"."""
        return worst(self.findings + [each for output in self.outputs.values() for each in output.findings])

    def to_frame(self) -> Any:
        """A DataFrame of the scores, with one row for each output and model."""
        import pandas as pd

        rows = {
            (name, model): asdict(scores)
            | (asdict(output.reference[model]) if output.reference and model in output.reference else {})
            for name, output in self.outputs.items()
            for model, scores in output.scores.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["output", "model"])

    def to_dict(self) -> dict[str, Any]:
        """The verdict, findings and scores as plain dicts and lists, without the arrays."""

        def plain(by_model: dict[str, Any] | None) -> dict[str, Any] | None:
            return by_model and {model: asdict(scores) for model, scores in by_model.items()}

        return {
            "verdict": self.verdict,
            "findings": [asdict(finding) for finding in self.findings],
            "emulator": self.emulator,
            "inputs": self.input_names,
            "log_output": self.log_output,
            "runs": len(self.fold),
            "collapsed_runs": int(self.collapsed.sum()),
            "folds": int(self.fold.max()) + 1,
            "held_out_by": self.held_out_by,
            "units": self.n_units,
            "outputs": {
                name: {
                    "verdict": output.verdict,
                    "findings": [asdict(finding) for finding in output.findings],
                    "scores": plain(output.scores),
                    "reference": plain(output.reference),
                }
                for name, output in self.outputs.items()
            },
            "collapse": self.collapse
            and {"intensity": self.collapse.intensity, "scores": plain(self.collapse.scores)},
            "correlation_gain": self.correlation_gain,
        }

    def __str__(self) -> str:
        lines = [f"Verdict: {summary.HEADLINES[self.verdict]}", "", self.emulator]
        lines += summary.wrapped(f"Inputs: {', '.join(self.input_names)}")
        lines += summary.wrapped(method(self)) + summary.finding_lines(self.findings)
        for name, output in self.outputs.items():
            lines += ["", f"Output {name}", *summary.finding_lines(output.findings)]
            for table in summary.output_tables(output.scores, output.reference):
                lines += ["", *summary.aligned(table)]
        if self.collapse is not None:
            lines += ["", "Collapse", *summary.aligned(summary.collapse_table(self.collapse))]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        parts = [markup.paragraph(f"{self.emulator}: {method(self)}"), summary.findings_html(self.findings)]
        for name in gravest_first(self)[:_MOST_OUTPUTS_SHOWN]:
            output = self.outputs[name]
            parts += [markup.paragraph(name, strong=True), summary.findings_html(output.findings)]
            tables = summary.output_tables(output.scores, output.reference)
            parts += [markup.table(headings, rows) for headings, *rows in tables]
        if (rest := len(self.outputs) - _MOST_OUTPUTS_SHOWN) > 0:
            parts.append(
                markup.paragraph(f"{rest:,} more outputs, with verdicts no worse, are in to_frame().")
            )
        if self.collapse is not None:
            headings, *rows = summary.collapse_table(self.collapse)
            parts += [markup.paragraph("Collapse", strong=True), markup.table(headings, rows)]
        return markup.notebook_cell(summary.HEADLINES[self.verdict], *parts)

    def __repr__(self) -> str:
        return f"<Validation of {self.emulator} on {len(self.fold):,} runs: {self.verdict}>"


def method(validation: Validation) -> str:
    collapsed = int(validation.collapsed.sum())
    return (
        f"{len(validation.fold):,} runs{f' ({collapsed:,} collapsed)' if collapsed else ''} of "
        f"{validation.n_units:,} {validation.held_out_by}s, held out by {validation.held_out_by} in "
        f"{validation.fold.max() + 1} folds. Scores are of {'ln y' if validation.log_output else 'y'}"
        f"{', given no collapse' if collapsed else ''}; lower is better."
    )


def gravest_first(validation: Validation) -> list[str]:
    """The outputs' names, by their verdicts."""
    return sorted(validation.outputs, key=lambda name: -VERDICTS.index(validation.outputs[name].verdict))
