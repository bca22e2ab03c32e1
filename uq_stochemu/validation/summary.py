"""A validation in words and tables of text, for the terminal and the report alike."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING, Any

from uq_stochemu.validation.findings import CAUTION, DISTRUST, TRUST, Finding

if TYPE_CHECKING:
    from uq_stochemu.validation.results import OutputValidation, Validation

HEADLINES = {
    TRUST: "No fault found. The emulator can be used within the range of these runs.",
    CAUTION: "Use with caution. Read the findings before relying on this emulator.",
    DISTRUST: "Do not trust this emulator.",
}
MARKS = {TRUST: "ok", CAUTION: "caution", DISTRUST: "fault"}
# Heading, attribute and format of each column.
_ACCURACY = [
    ("log score", "log_score", ".3f"),
    ("CRPS", "crps", ".4g"),
    ("RMSE", "rmse", ".4g"),
    ("90% coverage", "coverage", ".3f"),
    ("calibration", "calibration_error", ".3f"),
]
_RESIDUALS = [
    ("mean", "residual_mean", ".2f"),
    ("std", "residual_std", ".2f"),
    ("skewness", "skewness", ".2f"),
    ("kurtosis - 3", "excess_kurtosis", ".2f"),
    ("outside 99%", "outside_99", ".3f"),
    ("below 1%", "below_1", ".3f"),
    ("above 99%", "above_99", ".3f"),
    ("normality p", "normality_p_value", ".2g"),
]
_REFERENCE = [
    ("KL", "kl", ".3f"),
    ("cc of median", "median_correlation", ".4f"),
    ("cc of std", "std_correlation", ".3f"),
]
_COLLAPSE = [
    ("log score", "log_score", ".3f"),
    ("calibration", "calibration_error", ".3f"),
    ("calibration p", "calibration_p_value", ".2g"),
]
_WIDTH = 100

Table = list[list[str]]


def method(validation: Validation) -> str:
    collapsed = int(validation.collapsed.sum())
    return (
        f"{len(validation.fold):,} runs{f' ({collapsed:,} collapsed)' if collapsed else ''} of "
        f"{validation.n_units:,} {validation.held_out_by}s, held out by {validation.held_out_by} in "
        f"{validation.fold.max() + 1} folds. Scores are of {'ln y' if validation.log_output else 'y'}"
        f"{', given no collapse' if collapsed else ''}; lower is better."
    )


def output_tables(output: OutputValidation) -> list[Table]:
    """Each table's first row is its headings, and its first column names the models."""
    tables = [_table("held out", output.scores, _ACCURACY), _table("residuals", output.scores, _RESIDUALS)]
    return tables + ([_table("reference", output.reference, _REFERENCE)] if output.reference else [])


def collapse_table(validation: Validation) -> Table:
    assert validation.collapse is not None
    scored = "runs" if validation.collapse.intensity is None else "capacities"
    return _table(f"held-out {scored}", validation.collapse.scores, _COLLAPSE)


def as_text(validation: Validation) -> str:
    lines = [f"Verdict: {HEADLINES[validation.verdict]}", "", validation.emulator]
    lines += textwrap.wrap(f"Inputs: {', '.join(validation.input_names)}", _WIDTH)
    lines += textwrap.wrap(method(validation), _WIDTH) + _finding_lines(validation.findings)
    for name, output in validation.outputs.items():
        lines += ["", f"Output {name}", *_finding_lines(output.findings)]
        for table in output_tables(output):
            lines += ["", *_aligned(table)]
    if validation.collapse is not None:
        lines += ["", "Collapse", *_aligned(collapse_table(validation))]
    return "\n".join(lines)


def _table(corner: str, by_model: dict[str, Any], columns: list[tuple[str, str, str]]) -> Table:
    rows = [
        [model, *(cell(getattr(scores, attribute), form) for _, attribute, form in columns)]
        for model, scores in by_model.items()
    ]
    return [[corner, *(heading for heading, _, _ in columns)], *rows]


def cell(value: float, form: str) -> str:
    return "-" if math.isnan(value) else format(value, form if abs(value) < 1e5 else ".3g")


def _aligned(table: Table) -> list[str]:
    first, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
    return ["  ".join(["", row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in table]


def _finding_lines(findings: list[Finding]) -> list[str]:
    return [
        textwrap.fill(
            f"{MARKS[each.verdict] + ':':9}{each.text}",
            _WIDTH,
            initial_indent="  ",
            subsequent_indent=" " * 11,
        )
        for each in findings
    ]
