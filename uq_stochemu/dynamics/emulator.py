"""The default emulator of a frequency response."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array
from uq_stochemu.dynamics.base import HeldOutErrors, LineEmulator, distinct_lines, typical_magnitudes
from uq_stochemu.dynamics.checks import check_frequencies, check_response
from uq_stochemu.dynamics.distribution import ResponseDistribution, typical_value
from uq_stochemu.dynamics.placement import choose_lines
from uq_stochemu.dynamics.response_model import ResponseModel

MOST_LINES, MOST_CHANNELS, MOST_VALUES = 20_000, 128, 200_000
_EXACTNESS = {"auto": None, "none": True, "estimate": False}
_CANDIDATES_PER_GAP = 16
_MOST_DAMPING = 0.25


@dataclass(frozen=True, eq=False)
class Resonances:
    """Natural `frequencies`, increasing, and their `damping_ratios`; each (resonances,)."""

    frequencies: Array
    damping_ratios: Array


class FRFEmulator(LineEmulator):
    """Magnitude and phase of a frequency response, with bands, from a few of its lines.

    The response is a sum of stable poles that all channels share, plus a Gaussian process for the remainder.

    Parameters:
        noise: "none" for exact lines, as from a solver, which are then reproduced; "estimate" for measured
            lines; "auto" to tell from the lines.

    Attributes:
        exact_: Whether the lines were taken as exact.
        frequencies_, response_, channel_names_: The lines, sorted and with repeats averaged.
    """

    def __init__(self, *, noise: str = "auto") -> None:
        self.noise = noise

    @single_blas_thread()
    def fit(self, frequencies: Any, response: Any) -> Self:
        """Learn from frequencies in Hz, (lines,), and the complex response, (lines,) or (lines, channels)."""
        if not isinstance(self.noise, str) or self.noise not in _EXACTNESS:
            raise ValueError(f"noise must be 'auto', 'none' or 'estimate'; got {self.noise!r}.")
        lines = check_frequencies(frequencies)
        values = _complex(check_response(response, lines))
        lines, values = distinct_lines(lines, values, self.noise == "none")
        if lines.size > MOST_LINES or values.shape[1] > MOST_CHANNELS or values.size > MOST_VALUES:
            raise ValueError(
                f"{lines.size:,} lines in {values.shape[1]:,} channels are past the limits of "
                f"{MOST_LINES:,} lines, {MOST_CHANNELS} channels and {MOST_VALUES:,} values. Fit fewer."
            )
        scale = typical_magnitudes(values)
        self.model_ = ResponseModel.fit(lines, values / scale, _EXACTNESS[self.noise])
        self.scale_, self.exact_ = scale, self.model_.exact
        self._store_lines(lines, values, response)
        return self

    @single_blas_thread()
    def predict(self, frequencies: Any) -> Array:
        """The complex response, (n,) or (n, channels).

        This is the mean of `predict_distribution`, except that a dip which is deeper than the uncertainty
        is filled in: the magnitude is the expected one in decibels.
        """
        points = self._points(frequencies)
        moments = self.model_.moments(points)
        # Near a sharp peak the linearised variance is huge; the cap keeps it from raising the peak.
        variance = np.minimum(
            moments.variance + moments.unresolved, 2 * self.model_.scatter.level_at(points) ** 2
        )
        return self._shaped(self.scale_ * typical_value(moments.mean, variance))

    @single_blas_thread()
    def predict_distribution(self, frequencies: Any, include_noise: bool = True) -> ResponseDistribution:
        """The distribution of a new line or, without `include_noise`, of the response beneath the noise."""
        points = self._points(frequencies)
        moments = self.model_.moments(points)
        variance = moments.variance + include_noise * moments.noise_variance
        return ResponseDistribution(
            self._shaped(self.scale_ * moments.mean), self._shaped(self.scale_**2 * variance)
        )

    @single_blas_thread()
    def suggest(self, n: int, candidates: Any = None) -> Array:
        """The `n` frequencies to solve or measure next, increasing; fewer if the new `candidates` run out.

        They split the gaps with the most squared error in decibels. The default candidates fill the band.
        """
        if not isinstance(n, int | np.integer) or not 1 <= n <= MOST_LINES:
            raise ValueError(f"n must be a whole number from 1 to {MOST_LINES:,}; got {n!r}.")
        points = np.unique(self._points([] if candidates is None else candidates))
        if candidates is None:
            gaps = self.frequencies_.size - 1
            ranks = np.linspace(0, gaps, gaps * max(_CANDIDATES_PER_GAP, 2 * (n // gaps + 1)) + 1)
            points = np.interp(ranks, np.arange(gaps + 1), self.frequencies_)
        return choose_lines(self.frequencies_, points, self.model_.moments(points).squared_decibels(), n)

    def resonances(self) -> Resonances:
        """The poles within the band that carry at least a third of some channel's response at their peak."""
        self._points([])
        rational = self.model_.rational
        roots = rational.top * rational.poles ** (1 / rational.power)
        widths = np.abs(rational.poles.imag)[:, None]
        peaks = np.abs(rational.coefficients[: roots.size]) / widths
        prominent = (3 * peaks > np.abs(rational.mean(roots.real))).any(axis=1)
        inside = (roots.real > self.frequencies_[0]) & (roots.real < self.frequencies_[-1])
        roots = roots[prominent & inside & (np.abs(roots.imag) < _MOST_DAMPING * np.abs(roots))]
        roots = roots[np.argsort(np.abs(roots))]
        return Resonances(np.abs(roots), np.abs(roots.imag) / np.abs(roots))

    @single_blas_thread()
    def prediction_errors(self, frequencies: Any, response: Any, channel: int = 0) -> HeldOutErrors:
        """For `diagnose`. All real parts come first, then all imaginary parts."""
        points, values = self._held_out(frequencies, response, channel)
        mean = self.scale_[channel] * self.model_.moments(points).mean[:, channel]
        errors, half = (
            _complex(values) - mean,
            self.scale_[channel] ** 2 * self.model_.covariance(points, channel) / 2,
        )
        return HeldOutErrors(
            np.r_[points, points][:, None],
            np.r_[mean.real, mean.imag],
            np.r_[errors.real, errors.imag],
            np.block([[half.real, -half.imag], [half.imag, half.real]]),
            self.model_.scatter.degrees_of_freedom(points),
        )


def _complex(values: Array) -> Array:
    """A real response is that of an undamped system only if it changes sign."""
    if not np.iscomplexobj(values) and ((values >= 0).all() or (values <= 0).all()):
        raise ValueError(
            "response is real and never changes sign, so it looks like a magnitude. Give complex values, "
            "such as magnitude * exp(1j * phase), or use ModulusGP for a magnitude alone."
        )
    return values.astype(complex)
