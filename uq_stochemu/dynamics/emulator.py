"""The default emulator of a frequency response."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array
from uq_stochemu.dynamics.base import HeldOutErrors, LineEmulator, distinct_lines, typical_magnitudes
from uq_stochemu.dynamics.checks import check_frequencies, check_response
from uq_stochemu.dynamics.distribution import ResponseDistribution, typical_value
from uq_stochemu.dynamics.placement import choose_lines
from uq_stochemu.dynamics.projection import can_project, projected_model
from uq_stochemu.dynamics.response_model import ResponseModel
from uq_stochemu.dynamics.system import LinearSystem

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
        projected_: Whether the poles come from a system's solved vectors; see `fit_system`.
        frequencies_, response_, channel_names_: The lines, sorted and with repeats averaged.
    """

    def __init__(self, *, noise: str = "auto") -> None:
        self.noise = noise

    @single_blas_thread()
    def fit(self, frequencies: Any, response: Any) -> Self:
        """Learn from frequencies in Hz, (lines,), and the complex response, (lines,) or (lines, channels)."""
        exact, lines = self._exactness(), check_frequencies(frequencies)
        if isinstance(response, LinearSystem):
            raise ValueError(
                "fit takes a response. For a LinearSystem, call fit_system(system, frequencies)."
            )
        values = _complex(check_response(response, lines))
        lines, values = distinct_lines(lines, values, self.noise == "none")
        _check_size(*values.shape)
        model = ResponseModel.fit(lines, values / typical_magnitudes(values), exact)
        return self._adopt(model, lines, values, response)

    def fit_system(
        self,
        system: LinearSystem,
        frequencies: Any,
        *,
        n_jobs: int | None = None,
        callback: Callable[[Array, Array], None] | None = None,
    ) -> Self:
        """Solve `system` at `frequencies` in Hz, and learn from the whole solved vectors.

        The system is projected on them, which finds up to four times the modes that one channel's values do.
        With a damping `kernel`, or past the limits of size, only the values are used; see `projected_`.

        Args:
            n_jobs: Processes that share the solves.
            callback: Called with the distinct frequencies and the response before the fit, to store them.
        """
        if not isinstance(system, LinearSystem):
            raise TypeError(f"fit_system takes a LinearSystem first; got a {type(system).__name__}.")
        if self._exactness() is False:
            raise ValueError("A system's solves are exact. Leave out noise='estimate'.")
        lines = check_frequencies(frequencies)
        lines = distinct_lines(lines, lines[:, None], exact=False)[0]
        _check_size(lines.size, system.outputs.shape[0])
        response, motions = system._solve(lines, n_jobs, can_project(system, lines.size))
        if callback is not None:
            callback(lines, response)
        values = response.reshape(lines.size, -1)
        model = projected_model(system, lines, values, motions)
        if model is None:
            with single_blas_thread():
                model = ResponseModel.fit(lines, values / typical_magnitudes(values), True)
        return self._adopt(model, lines, values, response)

    @property
    def projected_(self) -> bool:
        return self.model_.projected

    def _exactness(self) -> bool | None:
        if not isinstance(self.noise, str) or self.noise not in _EXACTNESS:
            raise ValueError(f"noise must be 'auto', 'none' or 'estimate'; got {self.noise!r}.")
        return _EXACTNESS[self.noise]

    def _adopt(self, model: ResponseModel, lines: Array, values: Array, response: Any) -> Self:
        """`model` describes `values` over their typical magnitudes."""
        self.model_, self.scale_, self.exact_ = model, typical_magnitudes(values), model.exact
        self._store_lines(lines, values, response)
        return self

    @single_blas_thread()
    def predict(self, frequencies: Any) -> Array:
        """The complex response, (n,) or (n, channels).

        This is the mean of `predict_distribution`, except that a dip which is deeper than the uncertainty
        is filled in: the magnitude is the expected one in decibels. A projected system's dips are kept.
        """
        points = self._points(frequencies)
        moments = self.model_.moments(points)
        if self.projected_:
            return self._shaped(self.scale_ * moments.mean)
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
        peaks = np.abs(rational.gain(roots.real) * rational.coefficients[: roots.size]) / widths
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


def _check_size(lines: int, channels: int) -> None:
    if lines > MOST_LINES or channels > MOST_CHANNELS or lines * channels > MOST_VALUES:
        raise ValueError(
            f"{lines:,} lines in {channels:,} channels are past the limits of "
            f"{MOST_LINES:,} lines, {MOST_CHANNELS} channels and {MOST_VALUES:,} values. Fit fewer."
        )


def _complex(values: Array) -> Array:
    """A real response is that of an undamped system only if it changes sign."""
    if not np.iscomplexobj(values) and ((values >= 0).all() or (values <= 0).all()):
        raise ValueError(
            "response is real and never changes sign, so it looks like a magnitude. Give complex values, "
            "such as magnitude * exp(1j * phase), or use ModulusGP for a magnitude alone."
        )
    return values.astype(complex)
