"""Increasing functions of a response, under which its scatter may be simpler: bounds, a curve, a knee."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.laws.base import Lattice, Law
from uq_stochemu.emulators.laws.coarse import Grain
from uq_stochemu.emulators.laws.elementary import TransformedLaw
from uq_stochemu.emulators.laws.ramp import Ramp

# Beyond this a logarithm's inverse, or its square, would overflow.
_MOST_EXPONENT = 300.0
_TEMPERED_SCORE = 3.0


class RescaledLaw(TransformedLaw):
    def moments_of(self, function: Callable[[Array], Array]) -> tuple[Array, Array]:
        return pool.moments_of(function) if (pool := self.by_node) else self.near_moments_of(function)


class TemperedLaw(RescaledLaw):
    """In its moments the far tails of `inner` are no heavier than normal: exp(a heavy tail) has none."""

    @property
    def for_moments(self) -> Law:
        return RescaledLaw(_Tempered(self.inner.for_moments), self.transform)


@dataclass(frozen=True, eq=False)
class _Tempered(Law):
    inner: Law

    @cached_property
    def _quantiles(self) -> list[Array]:
        return [self.inner.at_score(np.asarray(u)) for u in (-_TEMPERED_SCORE, 0.0, _TEMPERED_SCORE)]

    def at_score(self, u: Array) -> Array:
        (low, median, high), reach = self._quantiles, np.maximum(np.abs(u) / _TEMPERED_SCORE, 1.0)
        return np.clip(self.inner.at_score(u), *(median + reach * (end - median) for end in (low, high)))

    def score(self, z: Array) -> Array:
        return self.inner.score(z)

    def logpdf(self, z: Array) -> Array:
        return self.inner.logpdf(z)


@dataclass(frozen=True)
class Exponential:
    """From ln y to y - floor²/y, which reaches every number.

    A law on the line so keeps its negative values as small positive ones, whose logarithms have moments.
    """

    floor: float = 0.0

    @np.errstate(over="ignore")
    def __call__(self, values: Array) -> Array:
        return 2 * self.floor * np.sinh(values - np.log(self.floor)) if self.floor else np.exp(values)

    @np.errstate(over="ignore")
    def slope(self, values: Array) -> Array:
        return 2 * self.floor * np.cosh(values - np.log(self.floor)) if self.floor else np.exp(values)

    @np.errstate(divide="ignore")
    def inverse(self, transformed: Array) -> Array:
        if not self.floor:
            return np.log(np.maximum(transformed, 0.0))
        return np.log(self.floor) + np.arcsinh(transformed / (2 * self.floor))


class ExponentialLaw(TransformedLaw):
    """The law of ln y, from that of y, which may have atoms."""

    def score_below(self, z: Array) -> Array:
        return self.inner.score_below(self.transform(z))

    def atom_below(self, z: Array) -> Array:
        return self.transform.inverse(self.inner.atom_below(self.transform(z)))

    def log_mass(self, z: Array) -> Array:
        return self.inner.log_mass(self.transform(z))

    @property
    def lattice(self) -> Lattice | None:
        steps = self.inner.lattice
        return steps.on_the_other_scale if isinstance(steps, Grain) else None

    def moments_of(self, function: Callable[[Array], Array]) -> tuple[Array, Array]:
        """A far quantile of y may underflow."""
        return self.inner.moments_of(
            lambda y: function(np.maximum(self.transform.inverse(y), -_MOST_EXPONENT))
        )


@dataclass(frozen=True)
class Bounds:
    """ln(v - lower) - ln(upper - v), without the term of a bound that is infinite.

    Beside one bound, the logarithm of the room r may give way to a straight line from about r = `turn`: it is
    then ln(turn·(exp(r / turn) - 1)). That suits a response whose growth is exponential only at first.
    """

    lower: float = -np.inf
    upper: float = np.inf
    turn: float = np.inf

    def __post_init__(self) -> None:
        if not (self.lower < self.upper and np.isfinite([self.lower, self.upper]).any()):
            raise ValueError(f"Bounds must be in order, and one finite; got {self.lower} and {self.upper}.")
        if not self.turn > 0 or (self.turn < np.inf and self.is_logit):
            raise ValueError(f"A turn must be positive, and beside one bound only; got {self.turn}.")

    @property
    def is_logit(self) -> bool:
        return bool(np.isfinite(self.upper - self.lower))

    def __call__(self, values: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.asarray(sum(side * self._log(room) for side, room in self._rooms(values)))

    def slope(self, values: Array) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(sum(1 / self._saturated(room) for _, room in self._rooms(values)))

    def inverse(self, transformed: Array) -> Array:
        if self.is_logit:
            return self.lower + (self.upper - self.lower) * expit(transformed)
        side, bound = (1, self.lower) if np.isfinite(self.lower) else (-1, self.upper)
        exponent = side * transformed
        if self.turn < np.inf:
            return bound + side * self.turn * np.logaddexp(0.0, exponent - np.log(self.turn))
        return bound + side * np.exp(
            np.where(exponent == np.inf, np.inf, np.minimum(exponent, _MOST_EXPONENT))
        )

    def _log(self, room: Array) -> Array:
        return np.log(self._saturated(room)) + (room / self.turn if self.turn < np.inf else 0.0)

    def _saturated(self, room: Array) -> Array:
        return -self.turn * np.expm1(-room / self.turn) if self.turn < np.inf else room

    def _rooms(self, values: Array) -> list[tuple[int, Array]]:
        ends = [(side, end) for side, end in ((1, self.lower), (-1, self.upper)) if np.isfinite(end)]
        return [(side, np.maximum(side * (values - end), 0.0)) for side, end in ends]


@dataclass(frozen=True, eq=False)
class Warp:
    """An increasing w(v) with w(knots[0]) = `start`.

    Its slope runs linearly between the `slopes` at the `knots`, and is constant beyond them. Further axes of
    `slopes` and `start` make an array of warps.
    """

    knots: Array
    slopes: Array
    start: Array | float

    def __post_init__(self) -> None:
        if len(self.knots) < 2 or not (np.all(np.diff(self.knots) > 0) and np.all(self.slopes > 0)):
            raise ValueError("A warp needs two or more increasing knots, each with a positive slope.")

    def __call__(self, values: Array) -> Array:
        return self.start + self._ramp(values)

    def slope(self, values: Array) -> Array:
        return self._ramp.slope(values)

    def inverse(self, transformed: Array) -> Array:
        return self._ramp.inverse(transformed - self.start)

    @cached_property
    def _ramp(self) -> Ramp:
        return Ramp(self.knots, self.slopes)


@dataclass(frozen=True, eq=False)
class Knee:
    """offset + factor·(v bent at `height`). Its arrays broadcast, so the height may move from point to point.

    Going up through the height (`side` 1) or down (-1), the slope is 1 until `width` before it, runs linearly
    to `near` at `width` past it and to `far` after a further `reach`, and then stays. A steep slope spreads
    out a plateau, and one below 1 gathers in a response that runs away.
    """

    side: int
    height: Array
    width: Array
    near: Array
    reach: Array
    far: Array
    offset: Array | float = 0.0
    factor: Array | float = 1.0

    def __call__(self, values: Array) -> Array:
        return self.offset + self.factor * self._moved(self._ramp(self._past(values)))

    def slope(self, values: Array) -> Array:
        return self.factor * self._ramp.slope(self._past(values))

    def inverse(self, transformed: Array) -> Array:
        rise = self._past((transformed - self.offset) / self.factor)
        return self._moved(self._ramp.inverse(rise))

    def _past(self, values: Array) -> Array:
        return values - self._foot if self.side > 0 else self._foot - values

    def _moved(self, past: Array) -> Array:
        return self._foot + past if self.side > 0 else self._foot - past

    @cached_property
    def _foot(self) -> Array:
        """Where the bend begins."""
        return self.height - self.side * self.width

    @cached_property
    def _ramp(self) -> Ramp:
        """Of the distance past the foot."""
        knots, slopes = np.zeros((2, 3, *np.broadcast(self.width, self.near, self.reach, self.far).shape))
        knots[1], knots[2] = 2 * self.width, 2 * self.width + self.reach
        slopes[0], slopes[1], slopes[2] = 1.0, self.near, self.far
        return Ramp(knots, slopes)
