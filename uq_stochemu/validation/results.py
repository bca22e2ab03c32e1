"""What `validate` returns."""

from dataclasses import asdict, dataclass, field
from typing import Any

from uq_stochemu._support.types import Array
from uq_stochemu.validation.collapse_scores import CollapseValidation
from uq_stochemu.validation.findings import Finding, worst
from uq_stochemu.validation.metrics import Scores
from uq_stochemu.validation.reference import ReferenceScores
from uq_stochemu.validation.summary import as_text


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
        return as_text(self)

    def __repr__(self) -> str:
        return f"<Validation of {self.emulator} on {len(self.fold):,} runs: {self.verdict}>"
