"""Findings and scores in words and tables, for the terminal, a notebook and the report alike."""

import math
import textwrap
from typing import Any

from uq_stochemu._support.markup import isolated
from uq_stochemu.validation.collapse_scores import CollapseValidation
from uq_stochemu.validation.findings import CAUTION, DISTRUST, TRUST, Finding
from uq_stochemu.validation.metrics import Scores
from uq_stochemu.validation.reference import ReferenceScores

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


def output_tables(scores: dict[str, Scores], reference: dict[str, ReferenceScores] | None) -> list[Table]:
    """Each table's first row is its headings, and its first column names the models."""
    tables = [_table("held out", scores, _ACCURACY), _table("residuals", scores, _RESIDUALS)]
    return tables + ([_table("reference", reference, _REFERENCE)] if reference else [])


def collapse_table(collapse: CollapseValidation) -> Table:
    return _table(
        f"held-out {'runs' if collapse.intensity is None else 'capacities'}", collapse.scores, _COLLAPSE
    )


def wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH)


def findings_html(findings: list[Finding]) -> str:
    items = "".join(
        f"<li><strong>{MARKS[each.verdict]}:</strong> {isolated(each.text)}</li>" for each in findings
    )
    return f"<ul>{items}</ul>" if items else ""


def _table(corner: str, by_model: dict[str, Any], columns: list[tuple[str, str, str]]) -> Table:
    rows = [
        [model, *(cell(getattr(scores, attribute), form) for _, attribute, form in columns)]
        for model, scores in by_model.items()
    ]
    return [[corner, *(heading for heading, _, _ in columns)], *rows]


def cell(value: float, form: str) -> str:
    return "-" if math.isnan(value) else format(value, form if abs(value) < 1e5 else ".3g")


def aligned(table: Table) -> list[str]:
    first, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
    return ["  ".join(["", row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in table]


def finding_lines(findings: list[Finding]) -> list[str]:
    return [
        textwrap.fill(
            f"{MARKS[each.verdict] + ':':9}{each.text}",
            _WIDTH,
            initial_indent="  ",
            subsequent_indent=" " * 11,
        )
        for each in findings
    ]
