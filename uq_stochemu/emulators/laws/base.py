"""What every law answers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from typing import Protocol

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from uq_stochemu._support.types import Array

_QUADRATURE_NODES, _NEAR_NODES = 48, 14

# Stands for the score of a run that its law holds to be impossible.
IMPOSSIBLE_SCORE = 8.0


class Lattice(Protocol):
    @property
    def tolerance(self) -> float: ...

    def steps(self, z: Array, /) -> Array: ...

    def at_step(self, steps: Array, /) -> Array: ...


class NodePool(Protocol):
    def of_each(self, change: Callable[["Law"], "Law"], /) -> "NodePool": ...

    def moments_of(self, function: Callable[[Array], Array], /) -> tuple[Array, Array]: ...


class Law(ABC):
    """An array of distributions of a run Z on the modelling scale. Arguments broadcast against its shape.

    A kind supplies `score`, `at_score` and `logpdf`, and `log_mass` if it has atoms. Probabilities travel as
    normal scores, which keep their digits in both tails. Infinite arguments are allowed, and never give NaN.
    """

    @abstractmethod
    def score(self, z: Array) -> Array:
        """Φ⁻¹(P(Z ≤ z))."""

    @abstractmethod
    def at_score(self, u: Array) -> Array:
        """The least z whose score reaches u. For a standard normal u it has this law."""

    @abstractmethod
    def logpdf(self, z: Array) -> Array:
        """ln of the density of the continuous part, which integrates to that part's probability."""

    def log_mass(self, z: Array) -> Array:
        """ln P(Z = z). The result need only broadcast against the law's shape."""
        return np.full(np.shape(z), -np.inf)

    def score_below(self, z: Array) -> Array:
        """Φ⁻¹(P(Z < z))."""
        return self.score(np.nextafter(z, -np.inf))

    def atom_below(self, z: Array) -> Array:
        """The greatest atom at or just below z, or -∞."""
        candidate = self.at_score(np.minimum(self.score(z), 30.0) - 1e-6)
        return np.where((candidate <= z) & (self.log_mass(candidate) > -np.inf), candidate, -np.inf)

    @property
    def lattice(self) -> "Lattice | None":
        """The even steps on which all its values lie, if they do."""
        return None

    @property
    def by_node(self) -> "NodePool | None":
        """If it rests on a pool of laws, whose quantiles are slow: the pool of itself at each node."""
        return None

    def bracket(self, u: Array) -> tuple[Array, Array]:
        """Two values between which `at_score` lies. A law that has to search for it gives them at once."""
        return (z := self.at_score(u)), z

    def tails(self, z: Array) -> tuple[Array, Array]:
        """`cdf` and `sf`, for the cost of one."""
        return normal_tails(self.score(z))

    def cdf(self, z: Array) -> Array:
        return ndtr(self.score(z))

    def sf(self, z: Array) -> Array:
        return ndtr(-self.score(z))

    def below(self, z: Array) -> Array:
        """P(Z < z)."""
        return ndtr(self.score_below(z))

    def log_cdf(self, z: Array) -> Array:
        return log_ndtr(self.score(z))

    def log_sf(self, z: Array) -> Array:
        return log_ndtr(-self.score(z))

    def passing(self, z: Array, sign: float) -> Array:
        """P(Z > z) if `sign` is +1, and P(Z < z) if it is -1."""
        return self.sf(z) if sign > 0 else self.below(z)

    def passing_score(self, z: Array, sign: float) -> Array:
        """Φ⁻¹ of `passing`."""
        return -self.score(z) if sign > 0 else self.score_below(z)

    def quantile(self, q: Array) -> Array:
        return self.at_score(ndtri(q))

    def run_scores(self, z: Array, uniforms: Array) -> Array:
        """Finite scores of runs, standard normal if they follow the law: `uniforms` spread out an atom."""
        scores, mass = self.score(z), np.exp(self.log_mass(z))
        if mass.any():
            spread = ndtri(np.clip(ndtr(scores) - uniforms * mass, 1e-15, 1 - 1e-15))
            scores = np.where(mass > 1e-12, spread, scores)
        return np.nan_to_num(scores, posinf=IMPOSSIBLE_SCORE, neginf=-IMPOSSIBLE_SCORE)

    def average_at(self, function: Callable[[Array], Array], u: Array) -> Array:
        """Something whose mean over a standard normal u is that of function(Z), which may add leading axes.

        A mixture averages its components at u, and so needs no search for its own quantile.
        """
        return function(self.at_score(u))

    def slope_at_score(self, u: Array) -> Array:
        """The derivative of `at_score`; zero on an atom."""
        z = self.at_score(u)
        with np.errstate(over="ignore", invalid="ignore"):
            slope = np.exp(-0.5 * u**2 - self.logpdf(z)) / np.sqrt(2 * np.pi)
        # Far out, a bounded law's quantile rounds to its bound, where the density is zero.
        return np.where((self.log_mass(z) > -np.inf) | ~np.isfinite(slope), 0.0, slope)

    def log_likelihood(self, z: Array) -> Array:
        """ln of the mass where z is an atom, else of the density."""
        mass = self.log_mass(z)
        return np.where(mass > -np.inf, mass, self.logpdf(z))

    @property
    def for_moments(self) -> "Law":
        """Without the tails that only doubt about the scatter adds: their exponential has no variance."""
        return self

    def moments(self) -> tuple[Array, Array]:
        """Mean and variance. A law with jumps should give its own."""
        return self.moments_of(np.asarray)

    def moments_of(self, function: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Mean and variance of function(Z), by Gauss-Hermite quadrature over the score."""
        return self._quadrature(function, _QUADRATURE_NODES)

    def near_moments_of(self, function: Callable[[Array], Array]) -> tuple[Array, Array]:
        """The nodes end at a probability of 1e-9. Farther out, exp(a heavy tail) would outweigh all else."""
        return self._quadrature(function, _NEAR_NODES)

    def _quadrature(self, function: Callable[[Array], Array], count: int) -> tuple[Array, Array]:
        law = self.for_moments
        centre = function(law.at_score(np.zeros(())))
        first, second = np.zeros(centre.shape), np.zeros(centre.shape)
        for node, weight in zip(*normal_nodes(count), strict=True):
            offset = function(law.at_score(node)) - centre
            first += weight * offset
            second += weight * offset**2
        return centre + first, np.maximum(second - first**2, 0.0)


def normal_tails(scores: Array) -> tuple[Array, Array]:
    """Φ of the scores and of their negatives, for the cost of one."""
    nearer, is_high = ndtr(-np.abs(scores)), scores > 0
    return np.abs(is_high - nearer), np.abs(~is_high - nearer)


@cache
def normal_nodes(count: int = _QUADRATURE_NODES) -> tuple[Array, Array]:
    """Gauss-Hermite nodes and weights for a standard normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()
