"""Scatter of mean 0 and variance 1 that may be skewed, and have heavy or light tails.

It is R(u) of a standard normal u, where at the `KNOTS`

    ln R'(u) = constant + skew·u + tail·u² + lean·u·|u|

R' is linear between the knots and constant beyond them, so R is piecewise quadratic: it inverts in closed
form, and every moment exists. Skew alone gives a shifted lognormal law. A Gumbel law has the skew 0.33,
Student's with 4 degrees of freedom the tail 0.19, and a uniform law the tail -0.5.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.laws.base import Law
from uq_stochemu.emulators.laws.ramp import Ramp

KNOTS = np.array([-5.0, -4.0, -3.0, -2.25, -1.5, -0.75, 0.0, 0.75, 1.5, 2.25, 3.0, 4.0, 5.0])
TERMS = np.column_stack([KNOTS, KNOTS**2, KNOTS * np.abs(KNOTS)])
# ln R' stays between these, relative to u = 0: no tail is a wall, and none outweighs the rest of the law.
LOG_SLOPE_LIMITS = (-5.0, 6.0)
# R is linear in its slopes: this has a ramp for a unit slope at each knot.
_UNITS = Ramp(KNOTS, np.eye(len(KNOTS)))


class Scatter(Ramp):
    """The R(u) of an array of such laws, against whose shape arguments broadcast."""

    def __init__(self, skew: Array | float, tail: Array | float, lean: Array | float) -> None:
        terms = np.array(np.broadcast_arrays(skew, tail, lean), dtype=float)
        if terms.ndim > 1 and (terms == terms[..., :1]).all():  # one table serves all points
            terms = terms[..., :1]
        slopes = TERMS @ terms.reshape(3, -1)
        np.exp(np.clip(slopes, *LOG_SLOPE_LIMITS, out=slopes), out=slopes)
        means, covariance = slope_moments()
        slopes /= np.sqrt(np.einsum("kn,kn->n", slopes, covariance @ slopes))
        shape = len(KNOTS), *terms.shape[1:]
        super().__init__(KNOTS, slopes.reshape(shape), ((_UNITS.heights - means) @ slopes).reshape(shape))


@dataclass(frozen=True, eq=False)
class ScatterLaw(Law):
    """mean + deviation·R(u). The `terms` are the skew, the tail and the lean.

    `doubt` is the variance of an error of ln(deviation²), which adds to the tails.
    """

    mean: Array
    deviation: Array
    terms: tuple[Array, Array, Array]
    doubt: Array | None = None

    @property
    def for_moments(self) -> Law:
        return self if self.doubt is None else replace(self, doubt=None)

    @cached_property
    def scatter(self) -> Scatter:
        skew, tail, lean = self.terms
        return Scatter(skew, tail if self.doubt is None else tail + mixing_tail(self.doubt), lean)

    def score(self, z: Array) -> Array:
        return self._standardized(z)[0]

    def score_below(self, z: Array) -> Array:
        return self.score(z)

    def at_score(self, u: Array) -> Array:
        return self.mean + self.deviation * self.scatter(u)

    def logpdf(self, z: Array) -> Array:
        u, slope = self._standardized(z)
        with np.errstate(over="ignore"):
            return -0.5 * u**2 - np.log(slope * self.deviation * np.sqrt(2 * np.pi))

    def moments(self) -> tuple[Array, Array]:
        mean, variance = np.broadcast_arrays(self.mean, self.deviation**2)
        return mean, variance

    def _standardized(self, z: Array) -> tuple[Array, Array]:
        with np.errstate(over="ignore"):
            return self.scatter.inverse_and_slope((z - self.mean) / self.deviation)


def blurred(terms: tuple[Array, Array, Array], share: Array) -> tuple[Array, Array, Array]:
    """The terms once a normal error is added, which leaves the scatter this share of the variance.

    They shrink as the third and the fourth cumulant do.
    """
    skew, tail, lean = terms
    odd = share * np.sqrt(share)
    return skew * odd, tail * share**2, lean * odd


def mixing_tail(doubt: Array) -> Array:
    """The tail weight of a normal law whose ln(variance) has a normal error of this variance.

    The fourth cumulant gives 3/8 of a small one. Up to 0.5, quantiles hold within 5% out to the score 3.
    """
    return 3 * doubt / (8 + 12 * doubt)


@cache
def slope_moments() -> tuple[Array, Array]:
    """R is linear in its slopes s: from R(KNOTS[0]) = 0, it has the mean m·s and the variance s·C·s."""
    edges = np.r_[-12.0, KNOTS, 12.0]
    nodes, weights = np.polynomial.legendre.leggauss(24)
    u = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
    mass = np.outer(np.diff(edges), weights).ravel() * np.exp(-(u**2) / 2)
    mass /= mass.sum()
    parts = _UNITS(u[:, None])
    means = mass @ parts
    return means, (parts - means).T @ (mass[:, None] * (parts - means))
