"""A campaign's estimate of the probabilities, and the rule that stops it."""

from dataclasses import dataclass

import numpy as np

from uq_stochemu._support import markup
from uq_stochemu._support.types import Array


@dataclass(frozen=True, eq=False)
class Estimate:
    """The probabilities after `n_runs` finished runs; each array has one entry for each of `labels`.

    `lower` and `upper` bound the 90% interval. `worst_case` adds the probability that a run fails, as if
    each of the `n_failed` runs had passed every threshold; without failed runs it equals `probability`.
    `doubt` says why the interval cannot be believed yet, and is empty if it can.
    """

    labels: tuple[str, ...]
    n_runs: int
    n_collapsed: int
    n_failed: int
    probability: Array
    lower: Array
    upper: Array
    worst_case: Array
    doubt: str = ""

    def within(self, tolerance: float) -> bool:
        """Whether (upper - lower) / 2 <= tolerance * probability for every threshold, without `doubt`."""
        narrow = self.upper - self.lower <= 2 * tolerance * self.probability
        return not self.doubt and bool(np.all(narrow & (self.probability > 0)))

    def _repr_html_(self) -> str:
        columns = {
            "event": self.labels,
            "probability": self.probability,
            "lower": self.lower,
            "upper": self.upper,
        }
        if self.n_failed:
            columns["worst_case"] = self.worst_case
        return markup.notebook_cell(
            f"After {self.n_runs:,} runs ({self.n_collapsed:,} collapsed, {self.n_failed:,} failed)",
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
