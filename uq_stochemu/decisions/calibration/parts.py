"""The parts of a law whose probabilities have errors of their own: atoms at its ends, and two branches."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri, ndtri_exp

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.laws.base import Law
from uq_stochemu.emulators.laws.coarse import log_probability_between
from uq_stochemu.emulators.laws.elementary import PointMass
from uq_stochemu.emulators.laws.mixed import MixedLaw


@dataclass(frozen=True, eq=False)
class Within(Law):
    """The law of Z given that floor < Z < cap. None leaves a side open."""

    inner: Law
    floor: float | Array | None
    cap: float | Array | None

    @cached_property
    def _ends(self) -> tuple[Array, Array, Array]:
        """The inner scores of both ends, and ln of the probability between them."""
        low = np.array(-np.inf) if self.floor is None else self.inner.score(np.array(self.floor))
        high = np.array(np.inf) if self.cap is None else self.inner.score_below(np.array(self.cap))
        return low, high, np.maximum(log_probability_between(low, high), -1e300)

    def score(self, z: Array) -> Array:
        return self._rescored(self.inner.score(z))

    def score_below(self, z: Array) -> Array:
        return self._rescored(self.inner.score_below(z))

    def at_score(self, u: Array) -> Array:
        _, high, total = self._ends
        return self.inner.at_score(-ndtri(np.minimum(ndtr(-high) + np.exp(total) * ndtr(-u), 1.0)))

    def logpdf(self, z: Array) -> Array:
        return self.inner.logpdf(z) - self._ends[2]

    def log_mass(self, z: Array) -> Array:
        return self.inner.log_mass(z) - self._ends[2]

    def _rescored(self, scores: Array) -> Array:
        low, high, total = self._ends
        below, above = log_probability_between(low, scores), log_probability_between(scores, high)
        return np.where(below < above, 1.0, -1.0) * ndtri_exp(np.minimum(below, above) - total)


def outer_atoms(law: Law, ends: Array) -> list[float | None]:
    """Each of the least and the greatest run, if a law that is otherwise continuous has an atom there."""
    low, high = np.nan_to_num(ends)
    is_continuous = any(np.any(law.logpdf(each) > -np.inf) for each in np.linspace(low, high, 5))
    return [float(end) if is_continuous and np.any(law.log_mass(end) > -np.inf) else None for end in ends]


def branches(law: Law) -> list[Law]:
    """The two components of a mixture, if it has two and neither is an atom; else none."""
    parts = list(law.components) if isinstance(law, MixedLaw) else []
    return parts if len(parts) == 2 and not any(isinstance(each, PointMass) for each in parts) else []


def divide(law: Law) -> Array:
    """The value that is as many of their deviations from both branches; without branches, the median."""
    if not (parts := branches(law)):
        return law.at_score(np.zeros(()))
    (low, high), (start, end) = ([each.at_score(np.array(u)) for u in (-1.0, 1.0)] for each in parts)
    first, second = high - low + 1e-300, end - start + 1e-300
    return ((low + high) * second + (start + end) * first) / (2 * (first + second))
