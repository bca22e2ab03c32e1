"""Random simulators y = mean(x) + sd(x) u, with standard normal x and u, whose exceedance is known."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri
from scipy.stats import qmc


@dataclass(frozen=True)
class Problem:
    dimension: int
    threshold: float
    moments: Callable

    @property
    def laws(self):
        return [stats.norm()] * self.dimension

    def simulate(self, X, rng):
        mean, sd = self.moments(X)
        return mean + sd * rng.standard_normal(len(X))

    @cached_property
    def truth(self):
        """The integral of Phi((mean - threshold) / sd) by a million widened Sobol' points, to about 0.3%."""
        scale = 1 + 2 / self.dimension
        X = scale * ndtri(qmc.Sobol(self.dimension, rng=0).random_base2(20) + 2.0**-31)
        weights = scale**self.dimension * np.exp(-0.5 * (1 - scale**-2) * np.sum(X**2, axis=1))
        mean, sd = self.moments(X)
        return float(np.mean(weights * ndtr((mean - self.threshold) / sd)))


def _two_regions(X):
    """The two curved branches of the four-branch series system, with small noise."""
    return np.abs(X[:, 0] + X[:, 1]) / np.sqrt(2) - 0.1 * (X[:, 0] - X[:, 1]) ** 2, np.full(len(X), 0.1)


def _noisy_wave(X):
    """Noise that grows towards the threshold, where it is half the spread of the mean."""
    mean = X[:, 0] + 0.2 * X[:, 0] ** 2 + 0.7 * np.sin(1.5 * X[:, 1])
    return mean, 0.3 * np.exp(0.3 * X[:, 0] + 0.15 * X[:, 1])


def _oscillator(X):
    """Peak displacement of an undamped oscillator under a pulse, over its capacity; 2% noise."""
    medians, dispersions = np.array([1, 1, 0.1, 0.5, 1, 1]), np.array([0.05, 0.1, 0.1, 0.1, 0.2, 0.2])
    mass, spring_1, spring_2, yield_displacement, force, duration = (medians * np.exp(dispersions * X)).T
    stiffness = spring_1 + spring_2
    peak = 2 * force / stiffness * np.abs(np.sin(np.sqrt(stiffness / mass) * duration / 2))
    return peak / (3 * yield_displacement), 0.02 * peak / (3 * yield_displacement)


def _twelve_inputs(X):
    """Every input matters, some nonlinearly, and the noise is large near the threshold."""
    direction = 1 / np.arange(1, 13) ** 0.7
    index = X @ direction / np.linalg.norm(direction)
    mean = index + 0.12 * index**2 + 0.4 * np.sin(X[:, 1] - X[:, 4]) + 0.15 * X[:, 0] * X[:, 2]
    return mean, 0.35 * np.exp(0.15 * index)


PROBLEMS = {
    "two_regions": Problem(2, 3.2, _two_regions),
    "noisy_wave": Problem(2, 3.7, _noisy_wave),
    "oscillator": Problem(6, 1.75, _oscillator),
    "twelve_inputs": Problem(12, 4.9, _twelve_inputs),
}
