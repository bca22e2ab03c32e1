"""Mixtures of laws. A collapse, exact zeros and a cap are each a mixture with a point mass."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy.special import log_ndtr, ndtri, ndtri_exp

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.laws.base import Lattice, Law, normal_tails
from uq_stochemu.emulators.laws.coarse import CoarseLaw
from uq_stochemu.emulators.laws.elementary import NormalLaw, PointMass
from uq_stochemu.emulators.laws.inversion import invert_score

_UNDERFLOW = 1e-290
_LEAST_REST = 1e-6  # of a probability from one, whose score then keeps its digits


class _WeightedSum(Law):
    """What a mixture answers, however it holds its components."""

    @abstractmethod
    def _sum(self, method: str, z: Array) -> Array:
        """Σ weight · component.method(z)."""

    @abstractmethod
    def _log_sum(self, method: str, z: Array) -> Array:
        """ln Σ weight · exp(component.method(z))."""

    @abstractmethod
    def _range(self, method: str, z: Array) -> tuple[Array, Array]:
        """The least and the greatest component.method(z)."""

    @abstractmethod
    def _log_tails(self, method: str, z: Array) -> Array:
        """ln of both tails, from one "score" or "score_below" of each component."""

    def cdf(self, z: Array) -> Array:
        return np.minimum(self._sum("cdf", z), 1.0)

    def sf(self, z: Array) -> Array:
        return np.minimum(self._sum("sf", z), 1.0)

    def below(self, z: Array) -> Array:
        return np.minimum(self._sum("below", z), 1.0)

    def log_cdf(self, z: Array) -> Array:
        return np.minimum(self._log_sum("log_cdf", z), 0.0)

    def log_sf(self, z: Array) -> Array:
        return np.minimum(self._log_sum("log_sf", z), 0.0)

    def logpdf(self, z: Array) -> Array:
        return self._log_sum("logpdf", z)

    def log_mass(self, z: Array) -> Array:
        return self._log_sum("log_mass", z)

    def score(self, z: Array) -> Array:
        below, above = self.tails(z)
        nearer = np.minimum(below, above)
        size = ndtri(nearer)
        if (lost := nearer < _UNDERFLOW).any():
            size = np.where(lost, ndtri_exp(np.minimum(*self._log_tails("score", z))), size)
        return np.where(below < above, size, -size)

    def score_below(self, z: Array) -> Array:
        # Where the mass is, step down to the components' own limit; one float may not be far enough.
        if not (self.log_mass(z) > -np.inf).any():
            return self.score(z)
        below, above = self._log_tails("score_below", z)
        return np.where(below < above, 1.0, -1.0) * ndtri_exp(np.minimum(below, above))

    def atom_below(self, z: Array) -> Array:
        return self._range("atom_below", z)[1]

    def at_score(self, u: Array) -> Array:
        return invert_score(self, u)


def _log_tails_of(law: Law, method: str, z: Array) -> Array:
    """Mixtures pass the logarithms on. Through scores, each level of nesting would repeat all the work."""
    if isinstance(law, _WeightedSum):
        return law._log_tails(method, z)
    return _log_normal_tails(getattr(law, method)(z))


def _log_normal_tails(scores: Array) -> Array:
    """ln Φ of the scores and of their negatives, for the cost of one."""
    rarer, is_high = log_ndtr(-np.abs(scores)), scores > 0
    likelier = np.log1p(-np.exp(rarer))
    return np.array([np.where(is_high, likelier, rarer), np.where(is_high, rarer, likelier)])


@dataclass(frozen=True, eq=False)
class MixedLaw(_WeightedSum):
    """A run follows components[k] with probability exp(log_weights[k]); the weights sum to one."""

    components: Sequence[Law]
    log_weights: Sequence[Array]

    @classmethod
    def of_two(cls, first: Law, second: Law, score: Array) -> "MixedLaw":
        """The second has the probability Φ(score)."""
        return cls((first, second), tuple(_log_normal_tails(-score)))

    @cached_property
    def weights(self) -> list[Array]:
        return [np.exp(each) for each in self.log_weights]

    def at_score(self, u: Array) -> Array:
        if len(self.components) == 1:
            return self.components[0].at_score(u)
        clipped = [law for law in self.components if isinstance(law, CoarseLaw) and not law.lattice]
        if len(clipped) == len(self.components) and len({law.grain for law in clipped}) == 1:
            # A search is slow on the atoms at the limits, so it goes without them.
            return clipped[0].grain(MixedLaw([law.inner for law in clipped], self.log_weights).at_score(u))
        if self._atom is None:
            return super().at_score(u)
        return self._beside_atom(self._atom, u, lambda rest, own: rest.at_score(own))

    @cached_property
    def _atom(self) -> int | None:
        return next((k for k, law in enumerate(self.components) if isinstance(law, PointMass)), None)

    def _beside_atom(self, atom: int, u: Array, of_rest: Callable[[Law, Array], Array]) -> Array:
        """An atom only squeezes the other components' quantiles, from above and from below."""
        rest, log_share = self._without(atom)
        with np.errstate(invalid="ignore"):
            from_below, from_above = (np.fmin(log_ndtr(side * u) - log_share, 0.0) for side in (1, -1))
        value = self.components[atom].at_score(np.zeros(()))
        if value == np.inf:
            is_below, is_above = (from_below < 0) | (u == -np.inf), np.zeros((), dtype=bool)
        else:
            is_below = from_below < _log_tails_of(rest, "score_below", value)[0]
            is_above = from_above < rest.log_sf(value)
        scores = np.where(is_below, ndtri_exp(from_below), np.where(is_above, -ndtri_exp(from_above), 0.0))
        found = of_rest(rest, scores)
        return np.where(
            is_below, np.minimum(found, value), np.where(is_above, np.maximum(found, value), value)
        )

    @property
    def lattice(self) -> Lattice | None:
        lattices = [law.lattice for law in self.components if not isinstance(law, PointMass)]
        return lattices[0] if lattices and None not in lattices else None

    def bracket(self, u: Array) -> tuple[Array, Array]:
        if self._atom is not None and len(self.components) > 1:
            low, high = self._beside_atom(self._atom, u, lambda rest, own: np.array(rest.bracket(own)))
            return low, high
        ends = np.broadcast_arrays(*(end for law in self.components for end in law.bracket(u)))
        low, high = np.min(ends, axis=0), np.max(ends, axis=0)
        return self._narrowed(low, high, u) if np.ndim(self.log_weights[0]) else (low, high)

    def _narrowed(self, low: Array, high: Array, u: Array) -> tuple[Array, Array]:
        """A tail holds at least each regime's part of it. Where the regimes lie apart, that is all of it."""
        below, above = normal_tails(u)
        for weight, law in zip(self.weights, self.components, strict=True):
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                shares = np.array([below / weight, above / weight])
            binds = (shares > _UNDERFLOW) & (shares < 1 - _LEAST_REST)
            scores = ndtri(np.where(binds, shares, 0.5))
            high = np.where(binds[0], np.minimum(high, law.bracket(scores[0])[1]), high)
            low = np.where(binds[1], np.maximum(low, law.bracket(-scores[1])[0]), low)
        return low, high

    def tails(self, z: Array) -> tuple[Array, Array]:
        below = above = np.zeros(())
        for weight, law in zip(self.weights, self.components, strict=True):
            own = law.tails(z)
            below, above = below + weight * own[0], above + weight * own[1]
        return below, above

    def average_at(self, function: Callable[[Array], Array], u: Array) -> Array:
        pairs = zip(self.weights, self.components, strict=True)
        return np.asarray(sum(weight * law.average_at(function, u) for weight, law in pairs))

    def moments(self) -> tuple[Array, Array]:
        return self._pooled([law.moments() for law in self.components])

    def moments_of(self, function: Callable[[Array], Array]) -> tuple[Array, Array]:
        return self._pooled([law.moments_of(function) for law in self.components])

    def _pooled(self, moments: list[tuple[Array, Array]]) -> tuple[Array, Array]:
        parts = list(zip(self.weights, moments, strict=True))
        mean = np.asarray(sum(weight * own for weight, (own, _) in parts))
        return mean, np.asarray(sum(weight * (spread + (own - mean) ** 2) for weight, (own, spread) in parts))

    def _without(self, index: int) -> tuple[Law, Array]:
        """The mixture of the other components, and ln of their probability."""
        kept = [k for k in range(len(self.components)) if k != index]
        logs = [np.maximum(self.log_weights[k], -1e300) for k in kept]
        if len(kept) == 1:
            return self.components[kept[0]], logs[0]
        log_share = reduce(np.logaddexp, logs)
        return MixedLaw([self.components[k] for k in kept], [each - log_share for each in logs]), log_share

    def _sum(self, method: str, z: Array) -> Array:
        pairs = zip(self.weights, self.components, strict=True)
        return np.asarray(sum(weight * getattr(law, method)(z) for weight, law in pairs))

    def _log_sum(self, method: str, z: Array) -> Array:
        pairs = zip(self.log_weights, self.components, strict=True)
        return reduce(np.logaddexp, (log + getattr(law, method)(z) for log, law in pairs))

    def _log_tails(self, method: str, z: Array) -> Array:
        sides = zip(*(_log_tails_of(law, method, z) for law in self.components), strict=True)
        return np.array([reduce(np.logaddexp, map(np.add, self.log_weights, each)) for each in sides])

    def _range(self, method: str, z: Array) -> tuple[Array, Array]:
        values = np.broadcast_arrays(*(getattr(law, method)(z) for law in self.components))
        return np.min(values, axis=0), np.max(values, axis=0)


@dataclass(frozen=True, eq=False)
class PooledLaw(_WeightedSum):
    """The mixture along the first axis of a law of shape (components, *shape).

    `log_weights` has as many axes as that law, and its exponentials sum to one along the first.
    """

    law: Law
    log_weights: Array

    @property
    def lattice(self) -> Lattice | None:
        return self.law.lattice

    @property
    def by_node(self) -> "PooledLaw":
        return self

    def of_each(self, change: Callable[[Law], Law]) -> "PooledLaw":
        return PooledLaw(change(self.law), self.log_weights)

    def bracket(self, u: Array) -> tuple[Array, Array]:
        low, high = self._each("bracket", u)
        return low.min(axis=self._axis), high.max(axis=self._axis)

    def tails(self, z: Array) -> tuple[Array, Array]:
        below, above = map(self._total, self._each("tails", z))
        return below, above

    def average_at(self, function: Callable[[Array], Array], u: Array) -> Array:
        values = self.law.average_at(function, np.reshape(u, (1,) * (-self._axis - np.ndim(u)) + np.shape(u)))
        return self._total(values)

    def moments(self) -> tuple[Array, Array]:
        return self._pooled(*self.law.moments())

    def moments_of(self, function: Callable[[Array], Array]) -> tuple[Array, Array]:
        return self._pooled(*self.law.moments_of(function))

    def _pooled(self, means: Array, variances: Array) -> tuple[Array, Array]:
        weights = np.exp(self.log_weights)
        mean = np.sum(weights * means, axis=0)
        return mean, np.sum(weights * (variances + (means - mean) ** 2), axis=0)

    @property
    def _axis(self) -> int:
        return -self.log_weights.ndim

    def _each(self, method: str, z: Array) -> Array:
        z = np.reshape(z, (1,) * max(-self._axis - 1 - np.ndim(z), 0) + np.shape(z))
        return getattr(self.law, method)(np.expand_dims(z, self._axis))

    def _sum(self, method: str, z: Array) -> Array:
        return self._total(self._each(method, z))

    def _total(self, values: Array) -> Array:
        return (np.exp(self.log_weights) * values).sum(axis=self._axis)

    def _log_sum(self, method: str, z: Array) -> Array:
        return self._log_total(self._each(method, z))

    def _log_tails(self, method: str, z: Array) -> Array:
        return self._log_total(_log_normal_tails(self._each(method, z)))

    def _log_total(self, logs: Array) -> Array:
        logs = self.log_weights + logs
        top = np.minimum(logs.max(axis=self._axis, keepdims=True, initial=-1e300), 1e300)
        with np.errstate(divide="ignore"):
            return np.log(np.exp(logs - top).sum(axis=self._axis)) + np.squeeze(top, self._axis)

    def _range(self, method: str, z: Array) -> tuple[Array, Array]:
        values = self._each(method, z)
        return values.min(axis=self._axis), values.max(axis=self._axis)


def with_collapse(standing: Law, probability: Array | None) -> Law:
    """A run is +∞ with the given probability, and else follows `standing`."""
    if probability is None:
        return standing
    with np.errstate(divide="ignore"):
        return MixedLaw((standing, PointMass(np.inf)), (np.log1p(-probability), np.log(probability)))


def score_with_collapse(score: Array, collapse_score: Array, sign: float) -> Array:
    """Φ⁻¹ of the probability of passing a threshold, from those given no collapse and of a collapse."""
    standing = NormalLaw(sign * np.clip(score, -1e300, 1e300), np.ones(()))
    return MixedLaw.of_two(standing, PointMass(np.inf), collapse_score).passing_score(np.zeros(()), sign)
