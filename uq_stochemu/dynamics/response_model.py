"""The fitted state of the default emulator: poles, plus a remainder whose size is the scatter."""

from dataclasses import dataclass, replace

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.dynamics.matrices import squared_norms
from uq_stochemu.dynamics.pilot import Pilot
from uq_stochemu.dynamics.rational import RationalModel, fit_exact, fit_noisy
from uq_stochemu.dynamics.remainder import Remainder
from uq_stochemu.dynamics.scatter import FIRST_FLOOR, LineScatter, local_level

MOST_EXACT_LINES = 1000
_FIRST_LOOK_LINES = 256
# A mode is overlooked until it is worth about this many lines' noise, so so much may be missing from the fit.
_OVERLOOKED_LINES = 10.0
_LARGEST_RESIDUAL = 4.0
_CHUNK = 2048
# Once a projection converges it does so steeply, and its error is about this share of that with a line fewer.
_CONVERGING_SHARE = 0.25
# Relative errors: below the first, rounding matters more; past the second, a projection has lost its digits.
_ROUNDING, _MOST_MISFIT = 1e-7, 1e-3


@dataclass(frozen=True, eq=False)
class ResponseMoments:
    """The complex mean with the variances of the response and of a new line's noise, each (n, channels).

    `unresolved` is the part of that noise which may as well be modes that the lines are too sparse to show.
    """

    mean: Array
    variance: Array
    noise_variance: Array
    unresolved: Array

    def squared_decibels(self) -> Array:
        """The expected squared error of the magnitude in dB², averaged over the channels; (n,)."""
        variance = self.variance + self.unresolved
        # The relative variance levels off where H may be zero, as that of ln|H| does.
        relative = variance / np.maximum(np.abs(self.mean) ** 2 + variance, np.finfo(float).tiny)
        return (20 / np.log(10)) ** 2 * relative.mean(axis=1) / 2


@dataclass(frozen=True, eq=False)
class ResponseModel:
    """H(f) = rational(f) + √scatter(f) · (remainder(f) + noise), for responses of order one."""

    rational: RationalModel
    scatter: LineScatter
    remainder: Remainder
    exact: bool
    projected: bool = False

    @classmethod
    def fit(cls, frequencies: Array, values: Array, exact: bool | None) -> "ResponseModel":
        """`frequencies` are increasing and distinct; an `exact` of None is decided from the lines."""
        pilot = Pilot.fit(frequencies, values, MOST_EXACT_LINES if exact else _FIRST_LOOK_LINES)
        if exact is None and pilot.looks_exact and frequencies.size > _FIRST_LOOK_LINES:
            pilot = Pilot.fit(frequencies, values, MOST_EXACT_LINES, (pilot.power,))
        if not (pilot.looks_exact if exact is None else exact):
            return cls._around(*fit_noisy(frequencies, values, pilot), values, False)
        if frequencies.size <= MOST_EXACT_LINES:
            return cls._around(fit_exact(frequencies, values, pilot), pilot.scatter, values, True)
        # Too many to interpolate, but then their residuals measure the error directly.
        rational = fit_exact(frequencies, values, pilot, polish=False)
        squares = np.abs(values - rational.mean(frequencies)) ** 2
        scatter = pilot.scatter.refitted(np.abs(values), squares, np.ones(values.shape), even=False)
        return cls._around(rational, scatter, values, False)

    @classmethod
    def draft(cls, frequencies: Array, values: Array) -> "ResponseModel":
        """A quicker fit of exact lines, good enough to choose the next ones."""
        pilot = Pilot.fit(frequencies, values, MOST_EXACT_LINES, (2, 1) if frequencies.size < 40 else (2,))
        return cls._around(fit_exact(frequencies, values, pilot, polish=False), pilot.scatter, values, True)

    @classmethod
    def from_projection(
        cls, frequencies: Array, values: Array, rational: RationalModel, held_out_errors: Array
    ) -> "ResponseModel | None":
        """Around a projected system; None if rounding keeps that from reproducing the lines."""
        level = local_level(values)
        size = np.sqrt(np.abs(values) ** 2 + FIRST_FLOOR * level**2)
        misfit = np.abs(values - rational.mean(frequencies)) / size
        if not (misfit.max() < _MOST_MISFIT and np.isfinite(held_out_errors).all()):
            return None
        errors = np.abs(held_out_errors) / size
        squares = (errors * np.minimum(_CONVERGING_SHARE + errors, 1) + misfit).clip(_ROUNDING, 1.0) ** 2
        scatter = LineScatter.first(frequencies, level, squares.mean(axis=1))
        return replace(cls._around(rational, scatter, values, True), projected=True)

    @classmethod
    def _around(
        cls, rational: RationalModel, scatter: LineScatter, values: Array, exact: bool
    ) -> "ResponseModel":
        frequencies = scatter.frequencies
        fitted = rational.mean(frequencies)
        residuals = (values - fitted) / np.sqrt(scatter.variance(frequencies, np.abs(fitted)))
        if not exact:
            residuals /= np.maximum(np.abs(residuals) / _LARGEST_RESIDUAL, 1)
        return cls(rational, scatter, Remainder.fit(frequencies, residuals, exact), exact)

    def moments(self, frequencies: Array) -> ResponseMoments:
        chunks = np.array_split(frequencies, frequencies.size // _CHUNK + 1)
        return ResponseMoments(*(np.vstack(part) for part in zip(*map(self._moments, chunks), strict=True)))

    def covariance(self, frequencies: Array, channel: int) -> Array:
        """E[error · errorᴴ] of new lines in a channel, noise included; (n, n)."""
        magnitudes = np.abs(self.rational.mean(frequencies))
        deviation = np.sqrt(self.scatter.variance(frequencies, magnitudes)[:, channel])
        factor, moments = self.rational.error_factor(frequencies, channel), self.moments(frequencies)
        covariance = factor @ factor.conj().T + np.outer(deviation, deviation) * self.remainder.covariance(
            frequencies
        )
        np.fill_diagonal(covariance, (moments.variance + moments.noise_variance)[:, channel])
        return covariance

    def _moments(self, frequencies: Array) -> tuple[Array, ...]:
        lines = self.scatter.frequencies
        mean = self.rational.mean(frequencies)
        scatter = self.scatter.variance(frequencies, np.abs(mean))
        remainder, unexplained = self.remainder.predict(frequencies)
        variance = scatter * unexplained[:, None]
        noise = np.zeros(mean.shape)
        if not self.exact:
            # The residuals are smaller than the errors, so only the correlated share is taken from them.
            fitted = self.remainder.parts[0].hyperparameters
            noise = scatter * fitted.noise_variance / (fitted.noise_variance + fitted.process_variance)
            variance += noise * min(1.0, _OVERLOOKED_LINES / lines.size)
            for channel in range(mean.shape[1]):
                variance[:, channel] += squared_norms(self.rational.error_factor(frequencies, channel))
        # Beyond the lines lie modes of which they know nothing.
        beyond = (frequencies - frequencies.clip(lines[0], lines[-1])) / (0.1 * np.ptp(lines))
        variance += np.minimum(beyond**4, 1)[:, None] * (
            np.abs(mean) ** 2 + np.median(self.scatter.level, axis=0) ** 2
        )
        return mean + np.sqrt(scatter) * remainder, variance, noise, noise * (self.scatter.overall_floor == 0)
