"""What is computed from a motion, and how far one motion is from another."""

import numpy as np
from numpy.typing import ArrayLike

from uq_stochemu._support.types import Array
from uq_stochemu.seismic.record import check_acceleration, check_time_step
from uq_stochemu.seismic.spectra import response_spectrum, rotd50

SPECTRA = ("acceleration", "rotd50", "velocity", "fourier")
_SMOOTHING_OCTAVES = 1 / 6


def default_periods(dt: float, n_steps: int) -> Array:
    """30 log-spaced periods from 0.1 to 5 s, moved inward where the records do not resolve them."""
    longest = min(max(5.0, 20 * dt), n_steps * dt / 2)
    return np.geomspace(min(max(0.1, 2 * dt), longest / 4), longest, 30)


def ground_velocity(acceleration: ArrayLike, dt: float) -> Array:
    """Velocity histories (..., steps) from rest, by the trapezoidal rule and with no baseline correction."""
    from scipy.integrate import cumulative_trapezoid

    return cumulative_trapezoid(check_acceleration(acceleration), dx=check_time_step(dt), initial=0)


def fourier_spectrum(acceleration: ArrayLike, dt: float, frequencies: ArrayLike) -> Array:
    """Smoothed Fourier amplitude dt·|Σ a·exp(-2πi·f·t)|, (..., frequencies), in a's unit times seconds.

    The power is averaged with Gaussian weights whose standard deviation is a sixth of an octave.
    `frequencies` are in Hz, up to the Nyquist frequency.
    """
    histories, step = check_acceleration(acceleration), check_time_step(dt)
    wanted = np.asarray(frequencies, dtype=float)
    if not np.all((wanted > 0) & (wanted <= 0.5 / step * (1 + 1e-9))):
        raise ValueError(
            f"A Fourier spectrum needs frequencies above 0 and up to {0.5 / step:g} Hz (periods of "
            f"{2 * step:g} s or more); got {wanted.min():g} to {wanted.max():g} Hz."
        )
    lines = np.fft.rfftfreq(histories.shape[-1], step)[1:, None]
    distance = 0.5 * (np.log2(lines / wanted.ravel()) / _SMOOTHING_OCTAVES) ** 2
    weights = np.exp(distance.min(axis=0) - distance) / lines
    power = np.abs(np.fft.rfft(histories)[..., 1:]) ** 2 @ (weights / weights.sum(axis=0))
    return step * np.sqrt(power).reshape(histories.shape[:-1] + wanted.shape)


def spectrum_of(kind: str, motions: Array, dt: float, periods: Array, damping: float = 0.05) -> Array:
    """One of `SPECTRA` of motions (..., components, steps): (..., components, periods), or RotD50's one."""
    if kind == "rotd50":
        if motions.shape[-2] < 2:
            raise ValueError("RotD50 needs two horizontal components. Fit records of (stations, 2, steps).")
        return rotd50(motions[..., :1, :], motions[..., 1:2, :], dt, periods, damping)
    if kind == "fourier":
        return fourier_spectrum(motions, dt, 1 / np.maximum(periods, 1e-300))
    if kind not in SPECTRA:
        raise ValueError(f"kind must be one of {', '.join(SPECTRA)}; got {kind!r}.")
    spectrum = response_spectrum(motions, dt, periods, damping)
    return spectrum * periods / (2 * np.pi) if kind == "velocity" else spectrum


def spectral_nrmse(predicted: Array, observed: Array) -> Array:
    """Eq. 13: the root mean square of (predicted - observed) / observed along the last axis."""
    return np.sqrt(np.mean((predicted / observed - 1) ** 2, axis=-1))


def waveform_correlation(first: Array, second: Array) -> Array:
    """Pearson's correlation along the last axis; zero where a history is constant."""
    first, second = (values - values.mean(axis=-1, keepdims=True) for values in (first, second))
    first, second = (
        values / (np.abs(values).max(axis=-1, keepdims=True) + 1e-300) for values in (first, second)
    )
    norms = np.linalg.norm(first, axis=-1) * np.linalg.norm(second, axis=-1)
    return (first * second).sum(axis=-1) / np.maximum(norms, 1e-300)
