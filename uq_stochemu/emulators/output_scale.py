"""Between y's units and the modelling scale."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from uq_stochemu._support.types import Array

_QUADRATURE_NODES = 48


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
class OutputScale:
    """z = w(ln y) if `logged`, else w(y), with a warp w for each output; None is the identity.

    With several outputs, the last axis of an argument runs over them. y or ln y is the *plain* scale.
    """

    logged: bool = False
    warps: tuple[Warp | None, ...] = (None,)
    output_names: tuple[str, ...] = ()

    @property
    def is_warped(self) -> bool:
        return any(warp is not None for warp in self.warps)

    @property
    def name(self) -> str:
        return "warped " * self.is_warped + ("ln y" if self.logged else "y")

    def of(self, outputs: int | str | Sequence[int | str]) -> "OutputScale":
        """The scale of one output, or of some, by position or name."""
        count, names, chosen = len(self.warps), self.output_names, []
        for key in [outputs] if isinstance(outputs, int | str | np.integer) else outputs:
            if key not in (*names, *range(-count, count)):
                raise ValueError(
                    f"outputs must be among {list(names)}, or positions below {count}; got {key!r}."
                )
            chosen.append(names.index(key) if isinstance(key, str) else key)
        return OutputScale(
            self.logged, tuple(self.warps[k] for k in chosen), tuple(names[k] for k in chosen if names)
        )

    def to_model(self, y: Any) -> Array:
        """From y's units. On a log scale, a value that is not positive lies below every response."""
        return self.warp(self.to_plain(y))

    def to_units(self, z: Any) -> Array:
        """To y's units; it takes a mean to the median."""
        plain = self.unwarp(z)
        return np.exp(plain) if self.logged else plain

    def to_plain(self, y: Any) -> Array:
        y = np.asarray(y, dtype=float)
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(y, 0.0)) if self.logged else y

    def warp(self, plain: Any) -> Array:
        return self._by_output(Warp.__call__, plain, lambda same: same)

    def unwarp(self, z: Any) -> Array:
        return self._by_output(Warp.inverse, z, lambda same: same)

    def warp_slope(self, plain: Any) -> Array:
        return self._by_output(Warp.slope, plain, np.ones_like)

    def log_slope(self, y: Any) -> Array:
        """ln dz/dy, which turns a density of z into one of y; finite even where y is impossible."""
        plain = self.to_plain(y)
        return np.log(self.warp_slope(plain)) - self.logged * np.where(np.isfinite(plain), plain, 0.0)

    def units_slope(self, z: Any) -> Array:
        """dy/dz."""
        plain = self.unwarp(z)
        return (np.exp(plain) if self.logged else 1.0) / self.warp_slope(plain)

    def rise(self, y: float, step: Array) -> Array:
        """How far the response moves from y when z moves by `step`, however small that is beside z."""
        if self.is_warped:
            z = self.to_model(y)
            lost_in_rounding = np.abs(step) < 1e-11 * np.abs(z)
            along_tangent = step / self.warp_slope(self.to_plain(y))
            step = np.where(lost_in_rounding, along_tangent, self.unwarp(z + step) - self.unwarp(z))
        return y * np.expm1(step) if self.logged else step

    def plain_moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Mean and standard deviation of y, or of ln y if `logged`, for a normal z."""
        return _normal_moments(self.unwarp, mean, variance) if self.is_warped else (mean, np.sqrt(variance))

    def units_moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Mean and standard deviation of y for a normal z."""
        if not self.logged:
            return self.plain_moments(mean, variance)
        if self.is_warped:
            return _normal_moments(self.to_units, mean, variance)
        expected = np.exp(mean + variance / 2)
        return expected, expected * np.sqrt(np.expm1(variance))

    def _by_output(
        self, method: Callable[[Warp, Array], Array], values: Any, unwarped: Callable[[Array], Array]
    ) -> Array:
        values = np.asarray(values, dtype=float)
        if not self.is_warped:
            return unwarped(values)
        if len(self.warps) == 1 and self.warps[0] is not None:
            return method(self.warps[0], values)
        if values.shape[-1:] not in ((), (1,), (len(self.warps),)):
            raise ValueError(
                f"The last axis must hold the {len(self.warps)} outputs; got shape {values.shape}. "
                "For the values of one output, use scale.of(k)."
            )
        columns = np.moveaxis(values + np.zeros(len(self.warps)), -1, 0)
        pairs = zip(self.warps, columns, strict=True)
        return np.stack([unwarped(v) if warp is None else method(warp, v) for warp, v in pairs], axis=-1)


@cache
def normal_nodes() -> tuple[Array, Array]:
    """Gauss-Hermite nodes and weights for a standard normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(_QUADRATURE_NODES)
    return nodes, weights / weights.sum()


def _normal_moments(function: Callable[[Array], Array], mean: Array, variance: Array) -> tuple[Array, Array]:
    """Mean and standard deviation of function(z) for a normal z."""
    centre, deviation = function(mean), np.sqrt(variance)
    first, second = np.zeros(centre.shape), np.zeros(centre.shape)
    for node, weight in zip(*normal_nodes(), strict=True):
        offset = function(mean + deviation * node) - centre
        first += weight * offset
        second += weight * offset**2
    return centre + first, np.sqrt(np.maximum(second - first**2, 0.0))
