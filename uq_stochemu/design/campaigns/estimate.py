"""A campaign's answers to its questions, and the rule that stops it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from uq_stochemu._support import markup
from uq_stochemu._support.types import Array

UNSAFE = "no design meets the limits"


@dataclass(frozen=True, eq=False)
class Estimate:
    """The answers after `n_runs` finished runs; each array has one entry for each of `labels`.

    `lower` and `upper` bound the 90% interval of each `value`. `worst_case` is the value if every run that
    fails, as `n_failed` did, lies beyond all others; without failed runs the two are equal.
    `doubt` says why the interval cannot be believed yet, and is empty if it can.

    For a `DesignProblem`, `variables` is the best design so far. The first entry is its cost, with the
    interval of the least cost, and the others are its limited answers.
    """

    labels: tuple[str, ...]
    n_runs: int
    n_collapsed: int
    n_failed: int
    value: Array
    lower: Array
    upper: Array
    worst_case: Array
    doubt: str = ""
    variables: dict[str, Any] = field(default_factory=dict)

    @property
    def is_safe(self) -> bool:
        """False if no design meets the limits, so that `variables` is only the nearest."""
        return self.doubt != UNSAFE

    @property
    def probability(self) -> Array:
        """The same as `value`, where probabilities were asked for."""
        return self.value

    def within(self, tolerance: float) -> bool:
        """Whether each half-width, stretched to the worst case, is at most tolerance × |value|.

        Of a design, only the cost counts.
        """
        judged = slice(1 if self.variables else None)
        if self.doubt or not np.all((np.isfinite(self.value) & (self.value != 0))[judged]):
            return False
        width = np.maximum(self.upper, self.worst_case) - np.minimum(self.lower, self.worst_case)
        return bool(np.all((width <= 2 * tolerance * np.abs(self.value))[judged]))

    def _repr_html_(self) -> str:
        columns = {
            "question": self.labels,
            "value": self.value,
            "lower": self.lower,
            "upper": self.upper,
        }
        if self.n_failed:
            columns["worst_case"] = self.worst_case
        return markup.notebook_cell(
            f"After {self.n_runs:,} runs ({self.n_collapsed:,} collapsed, {self.n_failed:,} failed)",
            markup.table(list(self.variables), [list(self.variables.values())]) if self.variables else "",
            markup.table(list(columns), list(zip(*columns.values(), strict=True))),
            markup.paragraph(f"The interval is in doubt: {self.doubt}.") if self.doubt else "",
        )


def has_settled(history: list[Estimate], tolerance: float | None) -> bool:
    """Whether the last two estimates are within the tolerance and overlap: a narrow one can be luck."""
    if tolerance is None or len(history) < 2:
        return False
    before, last = history[-2:]
    overlap = np.maximum(before.lower, last.lower) <= np.minimum(before.upper, last.upper)
    return before.within(tolerance) and last.within(tolerance) and bool(overlap.all())
