"""Predictive distributions of a frequency response."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from uq_stochemu._support.types import Array


@dataclass(frozen=True, eq=False)
class ResponseDistribution:
    """A complex normal response with `mean` and `variance` = E|H − mean|², split evenly between its parts.

    Arrays are (n,) or (n, channels), in the units of the response.
    """

    mean: Array
    variance: Array

    def magnitude_interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """The central interval of |H|, which follows Rice's distribution."""
        spread, magnitude = np.sqrt(self.variance / 2), np.abs(self.mean)
        ratio = np.divide(magnitude, spread, out=np.full(spread.shape, np.inf), where=spread > 0)
        # The quantile's distance from |mean|, in standard deviations, is smooth in 1 / (1 + ratio).
        knots = np.linspace(0.01, 1, 100)
        bounds = []
        for probability in _tails(level):
            offsets = np.sqrt(special.chndtrix(probability, 2, (1 / knots - 1) ** 2)) - (1 / knots - 1)
            offset = np.interp(1 / (1 + ratio), np.r_[0.0, knots], np.r_[special.ndtri(probability), offsets])
            bounds.append(magnitude + spread * offset)
        return bounds[0], bounds[1]

    def phase_interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """An interval of the phase in radians, around that of the mean; a full turn where H may be zero."""
        across, magnitude = special.ndtri(_tails(level)[1]) * np.sqrt(self.variance / 2), np.abs(self.mean)
        sine = np.divide(across, magnitude, out=np.ones(across.shape), where=magnitude > across)
        half = np.where(sine < 1, np.arcsin(sine), np.pi)
        return np.angle(self.mean) - half, np.angle(self.mean) + half


@dataclass(frozen=True, eq=False)
class ModulusDistribution:
    """Student's t law of |H|, with its `mean` and `variance`, each (n,) or (n, channels)."""

    mean: Array
    variance: Array
    degrees_of_freedom: int

    def magnitude_interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """The central interval. Nothing in the published model keeps it above zero."""
        freedom = self.degrees_of_freedom
        half = special.stdtrit(freedom, _tails(level)[1]) * np.sqrt(self.variance * (freedom - 2) / freedom)
        return self.mean - half, self.mean + half


def typical_value(mean: Array, variance: Array) -> Array:
    """The value with the mean's phase and the magnitude exp(E ln|H|), which has the least error in decibels.

    For a complex normal H, E ln|H| = ln|mean| + E₁(|mean|² / variance) / 2.
    """
    squared = np.abs(mean) ** 2
    ratio = np.divide(squared, variance, out=np.full(squared.shape, np.inf), where=variance > 0)
    faint = np.sqrt(variance * np.exp(-np.euler_gamma))
    return np.where(ratio > 1e-12, mean * np.exp(special.exp1(ratio.clip(1e-12, 100)) / 2), faint)


def _tails(level: float) -> tuple[float, float]:
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level}.")
    return (1 - level) / 2, (1 + level) / 2
