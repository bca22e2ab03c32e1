"""A campaign's estimate of the probabilities, and the rule that stops it."""

from dataclasses import dataclass

import numpy as np

from uq_stochemu._support.types import Array

LEVEL = 0.9


@dataclass(frozen=True, eq=False)
class Estimate:
    """The probabilities after `n_runs` finished runs; each array has one entry for each threshold.

    `lower` and `upper` bound the 90% interval. `worst_case` is the probability if each of the `n_failed`
    runs is counted as past every threshold; without failed runs it equals `probability`.
    """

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
