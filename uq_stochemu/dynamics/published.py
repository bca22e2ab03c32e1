"""The emulator of DiazDelaO & Adhikari: a noise-free Gaussian process on the modulus."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array
from uq_stochemu.dynamics.base import HeldOutErrors, LineEmulator, distinct_lines, typical_magnitudes
from uq_stochemu.dynamics.checks import check_frequencies, check_response
from uq_stochemu.dynamics.distribution import ModulusDistribution
from uq_stochemu.gp import GaussianLikelihood, Hyperparameters, Kernel, Posterior, Sites, Trend, calibrate
from uq_stochemu.gp.calibration.priors import Prior

MOST_LINES = 2000
_FLAT = Prior(log_length=(0.0, 1e3), length_level_spread=0.0, log_process_variance=(0.0, 1e3))
# In mean gaps between lines. The likelihood is flat at the short end and can have several peaks.
_START_LENGTHS = np.geomspace(0.05, 10, 12)


class ModulusGP(LineEmulator):
    """|H(f)| as a Gaussian process with a constant mean and the correlation exp(−B (f − f′)²).

    B maximises the likelihood with the mean and the variance integrated out, which leaves a Student-t
    posterior with lines − 1 degrees of freedom (eqs. 9-13 and 23-28). Each channel is fitted alone.

    Attributes:
        smoothness_: B of each channel, in 1/Hz².
        frequencies_, response_, channel_names_: The lines, sorted; the response is the modulus.
    """

    @single_blas_thread()
    def fit(self, frequencies: Any, response: Any) -> Self:
        """Learn from frequencies in Hz and the response or its modulus, (lines,) or (lines, channels)."""
        lines = check_frequencies(frequencies)
        lines, moduli = distinct_lines(lines, np.abs(check_response(response, lines)), exact=True)
        if lines.size > MOST_LINES:
            raise ValueError(f"ModulusGP takes at most {MOST_LINES:,} lines; got {lines.size:,}. Use fewer.")
        scale = np.maximum(moduli.std(axis=0), 1e-9 * typical_magnitudes(moduli))
        gap = float(np.ptp(lines)) / lines.size
        self.posteriors_ = [_condition(lines[:, None] / gap, column) for column in (moduli / scale).T]
        self.scale_, self.gap_ = scale, gap
        self.smoothness_ = np.array([0.5 / (gap * each.kernel.lengths[0]) ** 2 for each in self.posteriors_])
        self._store_lines(lines, moduli, response)
        return self

    def predict(self, frequencies: Any) -> Array:
        """The posterior mean of the modulus (eq. 24), (n,) or (n, channels). It can be negative."""
        points = self._points(frequencies)[:, None] / self.gap_
        return self._shaped(self.scale_ * np.column_stack([each.mean(points) for each in self.posteriors_]))

    def predict_distribution(self, frequencies: Any) -> ModulusDistribution:
        """Student's t law with the mean of eq. 24 and the variance σ̂² C** of eqs. 25 and 27."""
        points = self._points(frequencies)[:, None] / self.gap_
        mean, variance = np.stack([each.predict(points) for each in self.posteriors_], axis=-1)
        return ModulusDistribution(
            self._shaped(self.scale_ * mean),
            self._shaped(self.scale_**2 * variance),
            self.frequencies_.size - 1,
        )

    def prediction_errors(self, frequencies: Any, response: Any, channel: int = 0) -> HeldOutErrors:
        """For `diagnose`: the errors of the modulus."""
        lines, values = self._held_out(frequencies, response, channel)
        points, posterior, scale = lines[:, None] / self.gap_, self.posteriors_[channel], self.scale_[channel]
        mean, covariance = scale * posterior.mean(points), scale**2 * posterior.covariance(points, points)
        return HeldOutErrors(
            lines[:, None], mean, np.abs(values) - mean, covariance, self.frequencies_.size - 1
        )


def _condition(points: Array, values: Array) -> Posterior:
    sites, trend = Sites.from_runs(points, values), Trend()

    def with_best_variance(kernel: Kernel, freedom: int) -> Hyperparameters:
        unit = Posterior.condition(sites, Hyperparameters(kernel), trend)
        misfit = float(unit.weights @ (sites.mean - unit.coefficients[0]))
        return replace(unit.hyperparameters, process_variance=max(misfit / freedom, 1e-12))

    # Maximising the restricted likelihood over the variance gives the same B as integrating the variance out.
    likelihood = GaussianLikelihood(sites, trend)
    starts = [
        with_best_variance(Kernel("squared_exponential", length), len(sites) - 1) for length in _START_LENGTHS
    ]
    best = calibrate(likelihood, max(starts, key=likelihood.value), _FLAT, tolerance=1e-5).hyperparameters
    return Posterior.condition(sites, with_best_variance(best.kernel, len(sites) - 3), trend)
