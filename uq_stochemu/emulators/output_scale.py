"""Between y's units and the modelling scale."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from uq_stochemu._support.types import Array

PLAIN_DIGITS, PLAIN_TOLERANCE = 10, 1e-14


def plain_exponential(z: Array) -> Array:
    """exp(z), put on a number of few digits if it misses one by rounding: exp(ln 3) would pass 3."""
    y = np.exp(z)
    with np.errstate(all="ignore"):
        shift = 10.0 ** (PLAIN_DIGITS - 1 - np.floor(np.log10(y)))
        plain = np.round(y * shift) / shift
        return np.where(np.abs(plain - y) < PLAIN_TOLERANCE * y, plain, y)[()]


@dataclass(frozen=True)
class OutputScale:
    """The modelling scale of all outputs: z = ln y if `logged`, else z = y."""

    logged: bool = False

    @property
    def name(self) -> str:
        return "ln y" if self.logged else "y"

    def to_model(self, y: Any) -> Array:
        """From y's units. On a log scale, a value that is not positive lies below every response."""
        y = np.asarray(y, dtype=float)
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(y, 0.0)) if self.logged else y

    def to_units(self, z: Any) -> Array:
        """To y's units; it takes the mean of a normal z to the median."""
        z = np.asarray(z, dtype=float)
        return plain_exponential(z) if self.logged else z

    def log_slope(self, y: Any) -> Array:
        """ln dz/dy, which turns a density of z into one of y; finite even where y is impossible."""
        z = self.to_model(y)
        return np.where(self.logged & np.isfinite(z), -z, 0.0)

    def units_slope(self, z: Any) -> Array:
        """dy/dz."""
        return self.to_units(z) if self.logged else np.ones(np.shape(z))

    def rise(self, y: float, step: Array) -> Array:
        """How far the response moves from y when z moves by `step`, however small that is beside z."""
        return y * np.expm1(step) if self.logged else step

    def units_moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Mean and standard deviation of y for a normal z."""
        if not self.logged:
            return mean, np.sqrt(variance)
        expected = np.exp(mean + variance / 2)
        return expected, expected * np.sqrt(np.expm1(variance))
