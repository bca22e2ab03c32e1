"""Predictive relations: features whose normal scores are jointly Gaussian around a regression."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from uq_stochemu._support.types import Array
from uq_stochemu.seismic.variables import Variables

# Past this score a probability rounds to one, and a bounded feature would land on its bound.
_LARGEST_SCORE = 7.0


class ScoreMap(Protocol):
    def from_score(self, score: Array) -> Array: ...

    def to_score(self, value: Array) -> Array: ...


@dataclass(frozen=True)
class NormalMap:
    mean: float
    std: float

    def from_score(self, score: Array) -> Array:
        return self.mean + self.std * score

    def to_score(self, value: Array) -> Array:
        return (value - self.mean) / self.std


@dataclass(frozen=True)
class Lognormal:
    """`log_mean` and `log_std` are in the source's unit, of which one is `unit` of ours."""

    log_mean: float
    log_std: float
    unit: float = 1.0

    def from_score(self, score: Array) -> Array:
        return self.unit * np.exp(self.log_mean + self.log_std * score)

    def to_score(self, value: Array) -> Array:
        return (np.log(value / self.unit) - self.log_mean) / self.log_std


@dataclass(frozen=True)
class SciPyMarginal:
    """A `scipy.stats` family with its shapes, location and scale."""

    family: str
    arguments: tuple[float, ...]

    @cached_property
    def _law(self) -> Any:
        from scipy import stats

        return getattr(stats, self.family)(*self.arguments)

    def from_score(self, score: Array) -> Array:
        return self._law.ppf(ndtr(np.clip(score, -_LARGEST_SCORE, _LARGEST_SCORE)))

    def to_score(self, value: Array) -> Array:
        return np.clip(ndtri(self._law.cdf(value)), -_LARGEST_SCORE, _LARGEST_SCORE)


@dataclass(frozen=True)
class TwoSidedExponential:
    """Density proportional to exp(left_rate x) on [lower, 0] and exp(-right_rate x) on [0, upper]."""

    left_rate: float
    right_rate: float
    lower: float
    upper: float

    def _masses(self) -> tuple[float, float]:
        left = -np.expm1(self.left_rate * self.lower) / self.left_rate
        return left, left - np.expm1(-self.right_rate * self.upper) / self.right_rate

    def from_score(self, score: Array) -> Array:
        left, total = self._masses()
        past_zero = total * ndtr(np.clip(score, -_LARGEST_SCORE, _LARGEST_SCORE)) - left
        rate = np.where(past_zero < 0, self.left_rate, -self.right_rate)
        return np.log1p(rate * past_zero) / rate

    def to_score(self, value: Array) -> Array:
        left, total = self._masses()
        rate = np.where(value < 0, self.left_rate, -self.right_rate)
        probability = np.clip((left + np.expm1(rate * value) / rate) / total, 0.0, 1.0)
        return np.clip(ndtri(probability), -_LARGEST_SCORE, _LARGEST_SCORE)


def conditional_features(
    marginals: dict[str, ScoreMap], mean: Array, covariance: Array, fixed: Variables, scores: Array
) -> Variables:
    """The features that are not fixed, from independent standard normal `scores` (n, features).

    With the fixed features ordered first, z = mean + L u for the Cholesky factor L. Solving its leading rows
    for the u that give the fixed values, and keeping the other u, is Gaussian conditioning.
    """
    names = list(marginals)
    order = sorted(range(len(names)), key=lambda i: names[i] not in fixed)
    factor = np.linalg.cholesky(covariance[np.ix_(order, order)])
    independent, known = scores[:, order], len(fixed)
    if known:
        gaps = [marginals[names[i]].to_score(fixed[names[i]]) - mean[:, i] for i in order[:known]]
        independent[:, :known] = np.linalg.solve(factor[:known, :known], np.array(gaps)).T
    correlated = mean[:, order] + independent @ factor.T
    return {
        names[i]: marginals[names[i]].from_score(correlated[:, place])
        for place, i in enumerate(order)
        if place >= known
    }


def covariance_from(std: Array, lower_correlations: list[list[float]]) -> Array:
    """Covariance matrix from standard deviations and the rows of correlations below the diagonal."""
    correlation = np.eye(len(std))
    for row, values in enumerate(lower_correlations, 1):
        correlation[row, :row] = correlation[:row, row] = values
    return correlation * np.outer(std, std)
