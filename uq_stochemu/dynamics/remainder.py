"""What the poles leave over, as Gaussian processes in its real and imaginary parts."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from uq_stochemu._support.types import Array
from uq_stochemu.gp import Hyperparameters, Kernel, Posterior, Sites, Trend, calibrate
from uq_stochemu.gp.calibration.priors import Prior
from uq_stochemu.gp.likelihoods.gaussian import PooledLikelihood
from uq_stochemu.gp.solvers.several import condition_each, shared_means

_MOST_SITES = 250
_MOST_WEIGHT = 6  # channels are not independent; this many parts are what they are worth
_PRIOR = Prior(log_length=(0.5, 0.7), length_level_spread=0.0, log_process_variance=(-2.0, 2.0))
# Between exact lines the remainder is known from the nearest ones only. This variance lets the error at a
# line that is left out have a variance near 1.
EXACT = Hyperparameters(Kernel("matern32", np.array([0.7])), 1.2)


@dataclass(frozen=True, eq=False)
class Remainder:
    """The residual divided by the scatter's standard deviation, so that E|remainder|² is near 1.

    Its input is the `position` of a frequency, which grows by about one from each line to the next. `parts`
    holds the real and the imaginary part of each channel, times √2; they share their hyperparameters.
    """

    frequencies: Array
    positions: Array
    parts: tuple[Posterior, ...]

    @classmethod
    def fit(cls, frequencies: Array, residuals: Array, exact: bool) -> "Remainder":
        gaps = np.diff(frequencies)
        positions = np.r_[0.0, np.cumsum(gaps / ndimage.uniform_filter1d(gaps, 7, mode="nearest"))]
        columns = np.sqrt(2) * np.ascontiguousarray(residuals).view(float).T
        places = positions
        if not exact and frequencies.size > _MOST_SITES:
            # Neighbouring lines act as replications of one site.
            bins = np.arange(frequencies.size) * _MOST_SITES // frequencies.size
            positions = positions * _MOST_SITES / frequencies.size
            places = (np.bincount(bins, positions) / np.bincount(bins))[bins]
        each = [Sites.from_runs(places[:, None], column) for column in columns]
        sites = replace(
            each[0], mean=np.array([s.mean for s in each]), scatter=np.array([s.scatter for s in each])
        )
        if exact:
            hyperparameters = EXACT
        else:
            start = Hyperparameters(Kernel("matern32", np.array([1.5])), 0.2, 0.6)
            pooled = PooledLikelihood(sites, Trend(), min(len(columns), _MOST_WEIGHT))
            hyperparameters = calibrate(pooled, start, _PRIOR, tolerance=0.2).hyperparameters
        return cls(frequencies, positions, condition_each(sites, hyperparameters, Trend()))

    def predict(self, frequencies: Array) -> tuple[Array, Array]:
        """The complex mean, (n, channels), and E|error|², (n,)."""
        points = self._points(frequencies)
        means = shared_means(self.parts, points).T
        return (means[:, ::2] + 1j * means[:, 1::2]) / np.sqrt(2), self.parts[0].predict(points)[1]

    def covariance(self, frequencies: Array) -> Array:
        points = self._points(frequencies)
        return self.parts[0].covariance(points, points)

    def _points(self, frequencies: Array) -> Array:
        beyond = frequencies - frequencies.clip(self.frequencies[0], self.frequencies[-1])
        slope = self.positions[-1] / np.ptp(self.frequencies)
        return (np.interp(frequencies, self.frequencies, self.positions) + slope * beyond)[:, None]
