"""A law that is clipped to limits, or rounded to steps, as counts are."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.laws.base import Law

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_FARTHEST_SCORE = 6.0
_STEPS_SUMMED = 12
_LARGEST = 1e100  # far from the runs, a law can be too wide for its square and its slope


@dataclass(frozen=True)
class Grain:
    """Rounds y to `origin` plus a multiple of `size`/`per_unit`, unless `per_unit` is 0, and clips it.

    Arguments and limits are on the modelling scale, which is ln y if `logged`. A value within `tolerance`
    steps of a step counts as on it.
    """

    lower: float = -np.inf
    upper: float = np.inf
    per_unit: int = 0
    logged: bool = False
    size: float = 1
    origin: float = 0.0
    tolerance: float = 1e-9

    @property
    def step(self) -> float:
        """In y's units; zero if there is none."""
        return self.size / self.per_unit if self.per_unit else 0.0

    @property
    def on_the_other_scale(self) -> "Grain":
        """The same for y if this is for ln y, and the reverse."""
        free = replace(self, lower=-np.inf, upper=np.inf, logged=not self.logged)
        with np.errstate(divide="ignore"):
            limits = np.array([self.lower, self.upper])
            lower, upper = free(np.exp(limits) if self.logged else np.log(np.maximum(limits, 0.0)))
        return replace(free, lower=-np.inf if self.lower == -np.inf else float(lower), upper=float(upper))

    def __call__(self, values: Array) -> Array:
        rounded = self.at_step(np.ceil(self.steps(values) - 0.5) + 0.0) if self.per_unit else values
        return np.minimum(np.maximum(rounded, self.lower), self.upper)

    def edge(self, z: Array, inclusive: bool = True) -> Array:
        """The greatest value that comes out at or below z; without `inclusive`, below z."""
        edge = z
        if self.per_unit:
            step, z = np.round(self.steps(z)), self.snapped(z)
            beyond = self.at_step(step) > z if inclusive else self.at_step(step) >= z
            edge = self.at_step(step - beyond + 0.5)
        if inclusive:
            return np.where(z < self.lower, -np.inf, np.where(z >= self.upper, np.inf, edge))
        return np.where(z <= self.lower, -np.inf, np.where(z > self.upper, np.inf, edge))

    def inwards(self, lower: float, upper: float) -> tuple[float, float]:
        """The outermost steps within these limits."""
        if not self.per_unit:
            return lower, upper
        least, most = self.steps(np.array([lower, upper]))
        ends = self.at_step(
            np.array([np.ceil(least - self.tolerance), np.floor(most + self.tolerance)]) + 0.0
        )
        return float(ends[0]), float(ends[1])

    def log_widths(self, z: Array) -> float:
        """What turns the density of these values into the probability of their steps."""
        steps = replace(self, lower=-np.inf, upper=np.inf)
        return float(np.log(steps.edge(z) - steps.edge(z, inclusive=False)).sum()) if self.per_unit else 0.0

    def snapped(self, z: Array) -> Array:
        """Values that miss a step by a rounding error, as 3 × 0.1 does, are put on it."""
        with np.errstate(invalid="ignore"):
            step = np.rint(steps := self.steps(z))
            is_near = np.abs(steps - step) < self.tolerance
            return np.where(is_near & ((step != 0) | (self.origin != 0)), self.at_step(step), z)

    def steps(self, z: Array) -> Array:
        with np.errstate(over="ignore"):
            return self.per_unit * ((np.exp(z) if self.logged else z) - self.origin) / self.size

    def at_step(self, steps: Array) -> Array:
        values = steps * self.size / self.per_unit + self.origin
        if not self.logged:
            return values
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(values, 0.0))


@dataclass(frozen=True, eq=False)
class CoarseLaw(Law):
    """The law of grain(Z), where Z has the law `inner`."""

    inner: Law
    grain: Grain

    def score(self, z: Array) -> Array:
        return self.inner.score(self.grain.edge(z))

    def score_below(self, z: Array) -> Array:
        return self.inner.score_below(self.grain.edge(z, inclusive=False))

    def at_score(self, u: Array) -> Array:
        return self.grain(self.inner.at_score(u))

    def average_at(self, function: Callable[[Array], Array], u: Array) -> Array:
        return self.inner.average_at(lambda values: function(self.grain(values)), u)

    @property
    def lattice(self) -> Grain | None:
        return self.grain if self.grain.per_unit else None

    def bracket(self, u: Array) -> tuple[Array, Array]:
        low, high = self.inner.bracket(u)
        return self.grain(low), self.grain(high)

    def tails(self, z: Array) -> tuple[Array, Array]:
        return self.inner.tails(self.grain.edge(z))

    def sf(self, z: Array) -> Array:
        return self.inner.sf(self.grain.edge(z))

    def below(self, z: Array) -> Array:
        return self.inner.below(self.grain.edge(z, inclusive=False))

    def logpdf(self, z: Array) -> Array:
        smooth = (self.grain.lower < z) & (z < self.grain.upper) & (not self.grain.per_unit)
        return np.where(smooth, self.inner.logpdf(z), -np.inf)

    def log_mass(self, z: Array) -> Array:
        return log_probability_between(self.score_below(z), self.score(z))

    def atom_below(self, z: Array) -> Array:
        grain = self.grain
        if not grain.per_unit:
            limit = np.where(z >= grain.upper, grain.upper, np.where(z >= grain.lower, grain.lower, -np.inf))
            return np.maximum(limit, np.where(z >= grain.upper, -np.inf, self.inner.atom_below(z)))
        step = np.round(grain.steps(z))
        below = grain.at_step(step - (grain.at_step(step) > z))
        return np.where(z < grain.lower, -np.inf, np.minimum(below, grain.upper))

    def moments_of(self, function: Callable[[Array], Array]) -> tuple[Array, Array]:
        """The steps about the median are summed, and what lies on either side of them is integrated."""
        inner = self.inner
        if inner.lattice is not None:  # it sums over its own steps
            return inner.moments_of(lambda z: function(self.grain(z)))
        if pool := inner.by_node:
            return pool.of_each(lambda law: CoarseLaw(law, self.grain)).moments_of(function)
        if (inner := inner.for_moments) is not self.inner:
            return CoarseLaw(inner, self.grain).moments_of(function)
        grain, centre = self.grain, self.at_score(np.zeros(()))
        sums, middle = np.zeros((3, *centre.shape)), function(centre)

        def add(mass: Array, values: Array) -> None:
            """The first axis runs over the values."""
            offset = np.clip(function(np.where(mass > 0, values, centre)) - middle, -_LARGEST, _LARGEST)
            sums[:] += [mass.sum(axis=0), (mass * offset).sum(axis=0), (mass * offset**2).sum(axis=0)]

        ends = [np.full(centre.shape, grain.lower), np.full(centre.shape, grain.upper)]
        low, high = self.score(ends[0]), self.score_below(ends[1])
        at_ends = [np.exp(log_ndtr(low)), np.exp(log_ndtr(-high)) * (grain.lower < grain.upper)]
        add(np.array(at_ends), np.array(ends))
        stretches, along_first = [(low, high)], (-1, *(1,) * centre.ndim)
        if grain.per_unit:
            near = np.arange(-_STEPS_SUMMED, _STEPS_SUMMED + 1).reshape(along_first)
            values = grain.at_step(np.round(grain.steps(centre)) + near)
            scores = np.clip([self.score_below(values[0]), *self.score(values)], low, high)
            add(np.diff(np.exp(log_ndtr(scores)), axis=0), values)
            stretches = [(low, scores[0]), (scores[-1], high)]
        for start, stop in np.clip(stretches, -_FARTHEST_SCORE, _FARTHEST_SCORE):
            u = start + (stop - start) * (_NODES.reshape(along_first) + 1) / 2
            mass = (
                _WEIGHTS.reshape(along_first) * (stop - start) / 2 * np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi)
            )
            add(mass, np.clip(self.inner.at_score(u), grain.lower, grain.upper))
        first = sums[1] / sums[0]
        return middle + first, np.maximum(sums[2] / sums[0] - first**2, 0.0)


def log_probability_between(low: Array, high: Array) -> Array:
    """ln P(low < u ≤ high) of a standard normal u, accurate in both tails."""
    with np.errstate(divide="ignore", invalid="ignore"):
        flip = low > -high
        near, far = log_ndtr(np.where(flip, -low, high)), log_ndtr(np.where(flip, -high, low))
        return np.where(near > far, near + np.log(-np.expm1(far - near)), -np.inf)
