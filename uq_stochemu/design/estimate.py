"""A campaign's estimate of the probabilities, and the rule that stops it."""

from dataclasses import dataclass

import numpy as np

from uq_stochemu._support.types import Array


@dataclass(frozen=True, eq=False)
class Estimate:
    """The probabilities after `n_runs` finished runs; each array has one entry for each of `labels`.

    `lower` and `upper` bound the 90% interval. `worst_case` adds the probability that a run fails, as if
    each of the `n_failed` runs had passed every threshold; without failed runs it equals `probability`.
    """

    labels: tuple[str, ...]
    n_runs: int
    n_collapsed: int
    n_failed: int
    probability: Array
    lower: Array
    upper: Array
    worst_case: Array

    def within(self, tolerance: float) -> bool:
        """Whether (upper - lower) / 2 <= tolerance * probability for every threshold."""
        narrow = self.upper - self.lower <= 2 * tolerance * self.probability
        return bool(np.all(narrow & (self.probability > 0)))


def has_settled(history: list[Estimate], tolerance: float | None) -> bool:
    """Whether the last two estimates are within the tolerance: one narrow interval can be luck."""
    return tolerance is not None and len(history) >= 2 and all(e.within(tolerance) for e in history[-2:])
