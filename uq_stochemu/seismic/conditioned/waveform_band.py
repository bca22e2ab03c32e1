"""The stations' waveforms in one frequency band, and what they leave unknown between them.

The work is done on the band's complex envelope: the inverse FFT of its coefficients alone, which is short.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from uq_stochemu._support.types import Array
from uq_stochemu.seismic.conditioned.bands import power, support
from uq_stochemu.seismic.conditioned.shared_field import SharedField

# Power is smoothed over these shares of the record, and at least three samples of the complex envelope.
# A gain that followed the mean's own power closely would flatten its peaks.
_GAIN_WINDOW, _NOISE_WINDOW = 1 / 16, 1 / 64
_MARGIN = 32


class WaveformBand:
    """`coefficients` are (sites, components, frequencies), and `weights` (frequencies,) the band's triangle.

    Results are (..., points, components, frequencies in `span`), and those of all bands add up to a waveform.
    `nearness` (points, sites) mixes the sites' envelopes, and each of its rows adds up to one.
    """

    def __init__(self, field: SharedField, coefficients: Array, weights: Array) -> None:
        inside = support(weights)
        # A gain that varies in time spreads the band a little; never to zero frequency, which would drift.
        self.span = slice(max(inside.start - _MARGIN, (inside.start + 1) // 2), inside.stop + _MARGIN)
        self._field, self._weights = field, weights[self.span]
        self._values = coefficients[..., self.span] * self._weights
        self._length = fft.next_fast_len(len(self._weights))

        errors, variance = field.leave_one_out(self._values.reshape(len(coefficients), -1).view(float))
        errors = (errors / np.sqrt(variance)[:, None]).view(complex).reshape(self._values.shape)
        error_power = power(self._to_time(errors))
        site_power = error_power.mean(axis=-1, keepdims=True)
        # For a unit of posterior variance: each site's course in time, at the level that all sites showed.
        self._error_power = error_power * (site_power.mean(axis=0) / (site_power + 1e-300))

    def mean(self, points: Array) -> Array:
        return self._mix(self._field.weights(points))

    def restored_mean(self, points: Array, nearness: Array) -> Array:
        """The posterior mean m, raised at each time to the posterior's expected power |m|² + variance."""
        directions, scale, variance = self._field.scaled_weights(points)
        envelope = self._to_time(self._mix(directions))
        present = _smooth(power(envelope), _GAIN_WINDOW)
        missing = variance[:, None, None] * _smooth(
            np.tensordot(nearness, self._error_power, 1), _GAIN_WINDOW
        )
        floor = 1e-4 * present.mean(axis=-1, keepdims=True) + 1e-300
        return self._to_frequency(envelope * np.sqrt(scale[:, None, None] ** 2 + missing / (present + floor)))

    def add_scatter(
        self, waveforms: Array, points: Array, nearness: Array, generator: np.random.Generator
    ) -> None:
        """Add noise with the posterior covariance, that arrives and dies away as the errors nearby do."""
        root = self._field.covariance_root(points)
        spread = np.sqrt(_smooth(np.tensordot(nearness, self._error_power, 1), _NOISE_WINDOW))
        # Independent bands add in power, so each takes the root of its triangle.
        shape = np.sqrt(self._weights * self._length**2 / (2 * (self._weights**2).sum()))
        for waveform in waveforms:
            noise = root @ generator.standard_normal((len(points), 2 * self._values[0].size))
            noise = shape * noise.view(complex).reshape(len(points), *self._values.shape[1:])
            waveform[..., self.span] += self._to_frequency(spread * self._to_time(noise))

    def _mix(self, weights: Array) -> Array:
        return np.tensordot(weights, self._values.view(float), 1).view(complex)

    def _to_time(self, coefficients: Array) -> Array:
        return fft.ifft(coefficients, self._length)

    def _to_frequency(self, envelope: Array) -> Array:
        return fft.fft(envelope)[..., : len(self._weights)]


def _smooth(powers: Array, share: float) -> Array:
    window = max(int(share * powers.shape[-1]) | 1, 3)
    return np.maximum(
        uniform_filter1d(uniform_filter1d(powers, window, mode="wrap"), window, mode="wrap"), 0.0
    )
