"""Increasing functions of a response, under which its scatter may be simpler: bounds, a curve, a knee."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.laws.elementary import TransformedLaw

# Beyond this a logarithm's inverse, or its square, would overflow.
_MOST_EXPONENT = 300.0
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(14)


class RescaledLaw(TransformedLaw):
    def moments_of(self, function: Callable[[Array], Array]) -> tuple[Array, Array]:
        """The nodes end at a probability of 1e-9. Farther out, exp(a heavy tail) would outweigh all else."""
        law = self.for_moments
        centre = function(law.at_score(np.zeros(())))
        first, second = np.zeros(centre.shape), np.zeros(centre.shape)
        for node, weight in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
            offset = function(law.at_score(np.asarray(node))) - centre
            first += weight * offset
            second += weight * offset**2
        return centre + first, np.maximum(second - first**2, 0.0)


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

    Its slope runs linearly between the `slopes` at the `knots`, and is constant beyond them.
    """

    knots: Array
    slopes: Array
    start: float

    def __post_init__(self) -> None:
        if len(self.knots) < 2 or not (np.all(np.diff(self.knots) > 0) and np.all(self.slopes > 0)):
            raise ValueError("A warp needs two or more increasing knots, each with a positive slope.")

    @cached_property
    def heights(self) -> Array:
        """w at the knots."""
        rises = np.diff(self.knots) * (self.slopes[1:] + self.slopes[:-1]) / 2
        return self.start + np.r_[0.0, np.cumsum(rises)]

    def slope(self, values: Array) -> Array:
        return np.interp(values, self.knots, self.slopes)

    def __call__(self, values: Array) -> Array:
        below = _knot_below(self.knots, values)
        inside, slope = np.clip(values, self.knots[0], self.knots[-1]), self.slope(values)
        rise = (inside - self.knots[below]) * (self.slopes[below] + slope) / 2
        return self.heights[below] + rise + (values - inside) * slope

    def inverse(self, warped: Array) -> Array:
        below = _knot_below(self.heights, warped)
        inside = np.clip(warped, self.heights[0], self.heights[-1])
        slope = np.sqrt(np.interp(warped, self.heights, self.slopes**2))  # its square is linear in w
        run = 2 * (inside - self.heights[below]) / (self.slopes[below] + slope)
        return self.knots[below] + run + (warped - inside) / slope


def _knot_below(knots: Array, values: Array) -> Array:
    return np.clip(np.searchsorted(knots, values, side="right") - 1, 0, len(knots) - 1)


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
        past = self.side * (values - self.height) + self.width
        rise = np.minimum(past, 0.0)
        for start, length, first, last in self._pieces:
            run = np.clip(past - start, 0.0, length)
            rise = rise + run * (first + (last - first) * run / (2 * length))
        rise = rise + self.far * np.maximum(past - 2 * self.width - self.reach, 0.0)
        return self.offset + self.factor * (self.height + self.side * (rise - self.width))

    def slope(self, values: Array) -> Array:
        past, slope = self.side * (values - self.height) + self.width, np.ones(())
        for start, length, first, last in self._pieces:
            slope = slope + (last - first) * np.clip((past - start) / length, 0.0, 1.0)
        return self.factor * slope

    def inverse(self, transformed: Array) -> Array:
        left = self.side * ((transformed - self.offset) / self.factor - self.height) + self.width
        past = np.minimum(left, 0.0)
        for _, length, first, last in self._pieces:
            whole = length * (first + last) / 2
            rise = np.clip(left, 0.0, whole)
            past = past + 2 * rise / (first + np.sqrt(first**2 + (last**2 - first**2) * (rise / whole)))
            left = left - whole
        return self.height + self.side * (past + np.maximum(left, 0.0) / self.far - self.width)

    @cached_property
    def _pieces(self) -> list[tuple[Array | float, Array, Array | float, Array]]:
        """Where each begins, its length, and its first and last slopes."""
        return [(0.0, 2 * self.width, 1.0, self.near), (2 * self.width, self.reach, self.near, self.far)]
