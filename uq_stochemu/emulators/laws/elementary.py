"""The normal law, the point mass, and any law seen through an increasing function."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.laws.base import Law, NodePool

# Keeps scores defined where there is no scatter at all.
LEAST_DEVIATION = 1e-150


@dataclass(frozen=True, eq=False)
class NormalLaw(Law):
    mean: Array
    variance: Array

    @cached_property
    def deviation(self) -> Array:
        return np.maximum(np.sqrt(self.variance), LEAST_DEVIATION)

    def score(self, z: Array) -> Array:
        with np.errstate(over="ignore"):
            return (z - self.mean) / self.deviation

    def score_below(self, z: Array) -> Array:
        return self.score(z)

    def at_score(self, u: Array) -> Array:
        return self.mean + self.deviation * u

    def slope_at_score(self, u: Array) -> Array:
        return self.deviation + np.zeros_like(self.mean * u)

    def logpdf(self, z: Array) -> Array:
        with np.errstate(over="ignore"):
            return -0.5 * self.score(z) ** 2 - np.log(self.deviation * np.sqrt(2 * np.pi))

    def moments(self) -> tuple[Array, Array]:
        mean, variance = np.broadcast_arrays(self.mean, self.variance)
        return mean, variance


@dataclass(frozen=True, eq=False)
class PointMass(Law):
    """Z = value. A mass at +∞ is a collapse, which exceeds every threshold, an infinite one too."""

    value: float

    def score(self, z: Array) -> Array:
        return np.where((z >= self.value) & (self.value < np.inf), np.inf, -np.inf)

    def at_score(self, u: Array) -> Array:
        return np.full(np.shape(u), self.value, dtype=float)

    def logpdf(self, z: Array) -> Array:
        return np.full(np.shape(z), -np.inf)

    def log_mass(self, z: Array) -> Array:
        return np.where(z == self.value, 0.0, -np.inf)

    def moments(self) -> tuple[Array, Array]:
        return np.asarray(self.value, dtype=float), np.zeros(())


class Transform(Protocol):
    """An increasing function, such as a `Warp`. It is ∓∞ beyond a lower or an upper bound on its argument."""

    def __call__(self, values: Array, /) -> Array: ...

    def inverse(self, transformed: Array, /) -> Array: ...

    def slope(self, values: Array, /) -> Array: ...


@dataclass(frozen=True, eq=False)
class TransformedLaw(Law):
    """transform(Z) has the law `inner`, which has no atoms. The transform may differ from point to point."""

    inner: Law
    transform: Transform

    @property
    def for_moments(self) -> Law:
        return self if (inner := self.inner.for_moments) is self.inner else replace(self, inner=inner)

    @property
    def by_node(self) -> NodePool | None:
        return (pool := self.inner.by_node) and pool.of_each(lambda law: replace(self, inner=law))

    def score(self, z: Array) -> Array:
        return self.inner.score(self.transform(z))

    def score_below(self, z: Array) -> Array:
        return self.score(z)

    def at_score(self, u: Array) -> Array:
        return self.transform.inverse(self.inner.at_score(u))

    def average_at(self, function: Callable[[Array], Array], u: Array) -> Array:
        return self.inner.average_at(lambda values: function(self.transform.inverse(values)), u)

    def bracket(self, u: Array) -> tuple[Array, Array]:
        low, high = self.inner.bracket(u)
        least = self.transform.inverse(low)
        return least, least if high is low else self.transform.inverse(high)

    def atom_below(self, z: Array) -> Array:
        return np.full(np.shape(self.transform(z)), -np.inf)

    def tails(self, z: Array) -> tuple[Array, Array]:
        return self.inner.tails(self.transform(z))

    def sf(self, z: Array) -> Array:
        return self.inner.sf(self.transform(z))

    def below(self, z: Array) -> Array:
        return self.inner.below(self.transform(z))

    def logpdf(self, z: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            inner = self.inner.logpdf(self.transform(z))
            return np.where(inner > -np.inf, inner + np.log(self.transform.slope(z)), -np.inf)
