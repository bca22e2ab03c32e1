"""Elastic response spectra, exact for an acceleration that is linear between its samples."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from uq_stochemu._support.jit import compiled
from uq_stochemu._support.types import Array
from uq_stochemu.seismic.record import check_acceleration, check_time_step

# Looking 32 times a cycle misses a harmonic peak by at most 1 - cos(pi/32) = 0.5%.
_LOOKS_PER_CYCLE = 32
# An oscillator stiffer than this resolves follows the ground, whose peaks lie on the samples.
_MAX_SUBSTEPS = 32
_RIGID_PERIOD_IN_STEPS = 1e-4


def response_spectrum(acceleration: ArrayLike, dt: float, periods: ArrayLike, damping: float = 0.05) -> Array:
    """Pseudo-acceleration w² max|u| of oscillators u'' + 2 damping w u' + w² u = -a(t), w = 2 pi / period.

    `acceleration` is (..., steps) and the result (..., periods), in the same unit; `dt` and `periods` are in
    seconds. A period of zero gives the peak ground acceleration. The oscillators start at rest and are
    followed to the last sample; peaks between samples count.
    """
    histories = check_acceleration(acceleration)
    step, checked = check_time_step(dt), _check_periods(periods)
    flat = histories.reshape(-1, histories.shape[-1])
    peaks = np.empty((len(flat), checked.size))
    for columns, substeps, transition in _oscillators(step, checked, damping):
        peaks[:, columns] = _peak_responses(flat, transition, substeps)
    return peaks.reshape(histories.shape[:-1] + checked.shape)


def rotd50(
    first: ArrayLike, second: ArrayLike, dt: float, periods: ArrayLike, damping: float = 0.05
) -> Array:
    """Median over 180 horizontal directions of the pseudo-acceleration spectrum (Boore's RotD50).

    `first` and `second` are orthogonal components of equal shape (..., steps); the result is (..., periods).
    """
    along, across = check_acceleration(first, "first"), check_acceleration(second, "second")
    if along.shape != across.shape:
        raise ValueError(
            f"The two components must have one shape; got {along.shape} and {across.shape}. "
            "Pad the shorter with zeros."
        )
    step, checked = check_time_step(dt), _check_periods(periods)
    pairs = np.stack([along, across], axis=-2).reshape(-1, 2, along.shape[-1])
    angles = np.radians(np.arange(180.0))
    cosines, sines = np.cos(angles), np.sin(angles)
    medians = np.empty((len(pairs), checked.size))
    for columns, substeps, transition in _oscillators(step, checked, damping):
        for row, pair in enumerate(pairs):  # Numba takes seconds to compile a median
            medians[row, columns] = np.median(
                _rotated_peaks(pair, transition, substeps, cosines, sines), axis=1
            )
    return medians.reshape(along.shape[:-1] + checked.shape)


def _check_periods(periods: ArrayLike) -> Array:
    try:
        checked = np.asarray(periods, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"periods must be numbers, in seconds; got {periods!r}.") from None
    bad = ~(np.isfinite(checked) & (checked >= 0.0))
    if bad.any():
        raise ValueError(f"periods must be finite and not negative, in seconds; got {checked[bad].flat[0]}.")
    return checked


def _oscillators(dt: float, periods: Array, damping: float) -> Iterator[tuple[Array, int, Array]]:
    """Group the periods by the substeps they need: their columns, that number, and their transitions."""
    if np.ndim(damping) != 0 or not 0.0 <= damping < 1.0:
        raise ValueError(f"damping must be one ratio in [0, 1), such as 0.05 for 5%; got {damping!r}.")
    in_steps = periods.ravel() / dt
    rigid = in_steps < _RIGID_PERIOD_IN_STEPS
    needed = np.clip(_LOOKS_PER_CYCLE / np.where(rigid, np.inf, in_steps), 1, _MAX_SUBSTEPS)
    substeps = 2 ** np.ceil(np.log2(needed)).astype(int)
    for count in np.unique(substeps):
        columns = np.flatnonzero(substeps == count)
        angles = np.where(rigid[columns], np.inf, 2 * np.pi / np.maximum(in_steps[columns] * count, 1e-300))
        transitions = [_transition(float(angle), float(damping)) for angle in angles]
        yield columns, int(count), np.ascontiguousarray(np.transpose(transitions))


@lru_cache(maxsize=4096)
def _transition(angle: float, damping: float) -> tuple[float, ...]:
    """Weights of (p, q, a0, a1) in the next p = w² u and then the next q = w u', over a step of w dt = angle.

    The matrix exponential keeps the digits that Nigam and Jennings' closed form cancels at long periods.
    """
    from scipy.linalg import expm

    if angle == np.inf:
        return (0.0, 0.0, 0.0, -1.0, 0.0, 0.0, 0.0, 0.0)
    rates = np.zeros((4, 4))  # the state is p, q, a, and the rise of a over the step
    rates[0, 1], rates[1, :3], rates[2, 3] = angle, (-angle, -2 * damping * angle, -angle), 1.0
    weights = expm(rates)[:2]
    weights[:, 2] -= weights[:, 3]
    return tuple(weights.ravel().tolist())


@compiled
def _peak_responses(histories: Array, transition: Array, substeps: int) -> Array:
    n_periods = transition.shape[1]
    pp, pq, p0, p1 = transition[0], transition[1], transition[2], transition[3]
    qp, qq, q0, q1 = transition[4], transition[5], transition[6], transition[7]
    peaks = np.zeros((len(histories), n_periods))
    for row in range(len(histories)):
        ground = histories[row]
        p, q, peak = np.zeros(n_periods), np.zeros(n_periods), np.zeros(n_periods)
        for k in range(n_periods):  # only a rigid oscillator feels the first sample
            peak[k] = abs(ground[0]) if p1[k] == -1.0 else 0.0
        for i in range(len(ground) - 1):
            rise = (ground[i + 1] - ground[i]) / substeps
            for j in range(substeps):
                start = ground[i] + j * rise
                end = start + rise
                for k in range(n_periods):  # innermost, so that the oscillators share vector instructions
                    moved = pp[k] * p[k] + pq[k] * q[k] + p0[k] * start + p1[k] * end
                    q[k] = qp[k] * p[k] + qq[k] * q[k] + q0[k] * start + q1[k] * end
                    p[k] = moved
                    peak[k] = abs(moved) if abs(moved) > peak[k] else peak[k]
        for k in range(n_periods):  # assigning a whole row takes seconds to compile
            peaks[row, k] = peak[k]
    return peaks


@compiled
def _rotated_peaks(pair: Array, transition: Array, substeps: int, cosines: Array, sines: Array) -> Array:
    """(periods, directions)."""
    peaks = np.zeros((transition.shape[1], len(cosines)))
    orbit = np.zeros((2, (pair.shape[1] - 1) * substeps + 1))
    for k in range(len(peaks)):
        for component in range(2):
            _trace(pair[component], transition[:, k], substeps, orbit[component])
        _raise_peaks(orbit, cosines, sines, peaks[k])
    return peaks


@compiled
def _trace(ground: Array, weights: Array, substeps: int, response: Array) -> None:
    pp, pq, p0, p1, qp, qq, q0, q1 = weights
    p = q = 0.0
    response[0] = -ground[0] if p1 == -1.0 else 0.0
    for i in range(len(ground) - 1):
        rise = (ground[i + 1] - ground[i]) / substeps
        for j in range(substeps):
            start = ground[i] + j * rise
            end = start + rise
            p, q = pp * p + pq * q + p0 * start + p1 * end, qp * p + qq * q + q0 * start + q1 * end
            response[i * substeps + j + 1] = p


@compiled
def _raise_peaks(orbit: Array, cosines: Array, sines: Array, peaks: Array) -> None:
    """A point nearer the origin than the lowest peak so far cannot raise any; a coarse pass sets that bar."""
    for stride in (256, 16, 1):
        lowest = peaks.min()
        for i in range(0, orbit.shape[1], stride):
            x, y = orbit[0, i], orbit[1, i]
            if x * x + y * y >= lowest * lowest:
                for k in range(len(peaks)):
                    reach = abs(x * cosines[k] + y * sines[k])
                    peaks[k] = reach if reach > peaks[k] else peaks[k]
