"""Intensity measures of acceleration histories (..., steps) in m/s², sampled every `dt` seconds."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from uq_stochemu._support.types import Array
from uq_stochemu.seismic.record import GRAVITY, check_acceleration, check_time_step


class PeakValues(NamedTuple):
    """Largest absolute ground acceleration (m/s²), velocity (m/s) and displacement (m), (...) each."""

    acceleration: Array
    velocity: Array
    displacement: Array


def peak_values(acceleration: ArrayLike, dt: float) -> PeakValues:
    """Peaks of the history and of its trapezoid integrals from rest. No baseline is corrected."""
    histories, step = check_acceleration(acceleration), check_time_step(dt)
    velocity = _integrate(histories, step)
    return PeakValues(*(np.abs(h).max(axis=-1) for h in (histories, velocity, _integrate(velocity, step))))


def arias_intensity(acceleration: ArrayLike, dt: float) -> Array:
    """pi / (2 g) times the integral of a², in m/s."""
    squares = check_acceleration(acceleration) ** 2
    integral = check_time_step(dt) * (squares.sum(axis=-1) - (squares[..., 0] + squares[..., -1]) / 2)
    return np.pi / (2 * GRAVITY) * integral


def significant_duration(acceleration: ArrayLike, dt: float, start: float = 0.05, end: float = 0.95) -> Array:
    """Seconds in which the Arias intensity grows from the share `start` to the share `end` of its total."""
    histories, step = check_acceleration(acceleration), check_time_step(dt)
    if not 0.0 < start < end <= 1.0:
        raise ValueError(f"start and end must be shares with 0 < start < end <= 1; got {start} and {end}.")
    peaks = np.abs(histories).max(axis=-1, keepdims=True)
    if not peaks.all():
        raise ValueError(f"History {np.argmin(peaks)} is zero throughout, so it has no duration. Remove it.")
    energy = _integrate((histories / peaks) ** 2, 1.0)
    return step * (_crossing(energy, end) - _crossing(energy, start))


def _integrate(histories: Array, dt: float) -> Array:
    integral = np.zeros_like(histories)
    np.cumsum((histories[..., 1:] + histories[..., :-1]) * (dt / 2), axis=-1, out=integral[..., 1:])
    return integral


def _crossing(energy: Array, share: float) -> Array:
    """The fractional index at which a growing curve first reaches a share of its last value."""
    level = share * energy[..., -1:]
    after = np.argmax(energy >= level, axis=-1, keepdims=True)
    below, above = (np.take_along_axis(energy, index, axis=-1) for index in (after - 1, after))
    return (after - (above - level) / (above - below))[..., 0]
