"""How strong a motion is: its Fourier and response spectra as levels, and how to impose them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from uq_stochemu._support.types import Array
from uq_stochemu.seismic.conditioned.bands import band_centres, band_weights, power
from uq_stochemu.seismic.spectra import response_spectrum

_DAMPING = 0.05
_BANDS_PER_OCTAVE = 2
# A 5%-damped spectrum has peaks about a tenth of a period wide.
_OSCILLATORS_PER_OCTAVE = 9
_FEWEST_COEFFICIENTS = 4
_QUIETEST_BAND = 1e-7
_MATCHING_ROUNDS = 2
_MATCHING_RIDGE = 0.3
_GAIN_OCTAVES, _NARROW_GAINS = 0.5, 1.0
_LARGEST_LOG_GAIN = 1.2


@dataclass(frozen=True, eq=False)
class Amplitudes:
    """Levels of `n_steps` samples padded to `size`: ln Fourier amplitudes, then ln pseudo-accelerations.

    `centres` and `oscillators` are their frequencies, in cycles a step. `typical_power` is the network's
    mean squared Fourier amplitude.
    """

    n_steps: int
    size: int
    centres: Array
    oscillators: Array
    typical_power: Array

    def __post_init__(self) -> None:
        if not 0 < self.n_steps <= self.size or self.typical_power.shape != (self.size // 2 + 1,):
            raise ValueError("The number of steps does not fit the spectrum's length.")

    @classmethod
    def suited_to(cls, coefficients: Array, n_steps: int, size: int) -> "Amplitudes":
        """`coefficients` (..., frequencies) are the real FFTs of the records."""
        spectra = power(coefficients).reshape(-1, coefficients.shape[-1])
        typical = (spectra / spectra.sum(axis=1, keepdims=True)).mean(axis=0)
        # Above the motion's own frequencies, an oscillator only repeats the peak ground acceleration.
        highest = np.searchsorted(np.cumsum(typical[1:]), 0.999 * typical[1:].sum()) + 1
        oscillators = band_centres(2 / n_steps, min(1.5 * highest / size, 0.4), _OSCILLATORS_PER_OCTAVE)
        centres = band_centres(_FEWEST_COEFFICIENTS / n_steps, 0.4, _BANDS_PER_OCTAVE)
        return cls(n_steps, size, centres, oscillators, typical)

    @property
    def frequencies(self) -> Array:
        """Of each level."""
        return np.r_[self.centres, self.oscillators]

    def measure(self, histories: Array, coefficients: Array) -> Array:
        """Levels, (..., levels)."""
        return np.concatenate([self._fourier_levels(coefficients), self._response_levels(histories)], axis=-1)

    def smooth_spectrum(self, levels: Array) -> Array:
        """The Fourier amplitude that the levels describe, (..., frequencies)."""
        return np.exp(_apply(levels[..., : len(self.centres)], self._bands))

    def impose(self, coefficients: Array, levels: Array) -> Array:
        """Histories (..., steps) with the phases of `coefficients` and, nearly, the given levels.

        The Fourier amplitudes are set first. A bounded, smooth gain then moves the response spectrum onto
        its target; of the rounds tried, each history keeps its closest.
        """
        fourier, response = levels[..., : len(self.centres)], levels[..., len(self.centres) :]
        reached = self._fourier_levels(fft.rfft(self._histories(coefficients), self.size))
        coefficients = coefficients * self.smooth_spectrum(fourier - reached)
        best = self._histories(coefficients)
        shortfall = response - self._response_levels(best)
        least_error, log_gains = (shortfall**2).sum(axis=-1), np.zeros(shortfall.shape)
        for _ in range(_MATCHING_ROUNDS):
            log_gains = np.clip(
                log_gains + shortfall @ self._correction, -_LARGEST_LOG_GAIN, _LARGEST_LOG_GAIN
            )
            trial = self._histories(coefficients * np.exp(_apply(log_gains, self._gain_shapes)))
            shortfall = response - self._response_levels(trial)
            error = (shortfall**2).sum(axis=-1)
            closer = error < least_error
            best[closer], least_error[closer] = trial[closer], error[closer]
        return best

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def _histories(self, coefficients: Array) -> Array:
        return fft.irfft(coefficients, self.size)[..., : self.n_steps]

    def _fourier_levels(self, coefficients: Array) -> Array:
        mean_power = _apply(power(coefficients), self._bands.T) / self._bands.sum(axis=1)
        return 0.5 * np.log(mean_power + _QUIETEST_BAND**2 * mean_power.max(axis=-1, keepdims=True) + 1e-300)

    def _response_levels(self, histories: Array) -> Array:
        return np.log(response_spectrum(histories, 1.0, 1 / self.oscillators, _DAMPING) + 1e-150)

    @cached_property
    def _bands(self) -> Array:
        return band_weights(self.centres, fft.rfftfreq(self.size))

    @cached_property
    def _gain_shapes(self) -> Array:
        return band_weights(self.oscillators, fft.rfftfreq(self.size))

    @cached_property
    def _correction(self) -> Array:
        """Turns shortfalls of the log spectrum into log gains, by a damped Gauss-Newton step.

        In random-vibration theory a response's sensitivity to a gain is the share of its power in that band.
        The gains lean toward smooth ones, since a narrow one rings before the first wave arrives.
        """
        ratio = fft.rfftfreq(self.size) / self.oscillators[:, None]
        response_power = self.typical_power / ((1 - ratio**2) ** 2 + (2 * _DAMPING * ratio) ** 2)
        shares = response_power @ self._gain_shapes.T / response_power.sum(axis=1, keepdims=True)
        octaves = np.log2(self.oscillators)
        smooth = shares @ np.exp(-0.5 * ((octaves[:, None] - octaves) / _GAIN_OCTAVES) ** 2)
        smooth += _NARROW_GAINS * shares
        return np.linalg.solve(smooth @ shares.T + _MATCHING_RIDGE * np.eye(len(shares)), smooth)


def _apply(rows: Array, matrix: Array) -> Array:
    """rows @ matrix as one matrix product; NumPy would loop over the leading axes."""
    return (rows.reshape(-1, rows.shape[-1]) @ matrix).reshape(*rows.shape[:-1], -1)
