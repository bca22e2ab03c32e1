"""Time integration of hysteretic shear buildings, many at once."""

from typing import NamedTuple

import numpy as np

from uq_stochemu._support.jit import compiled
from uq_stochemu._support.types import Array

# w dt of the highest mode. The scheme is stable up to 2; at 0.35 that mode's period is right to 0.5%.
_LARGEST_ANGLE = 0.35
_MAX_SUBSTEPS = 1000
_LANES = 64


class Springs(NamedTuple):
    """Each storey is elastic-perfectly-plastic springs in parallel; a yield drift of infinity is elastic.

    `masses` is (storeys,), `stiffness` and `yield_drift` (m) are (n, storeys, springs), `damping` is (n,).
    """

    masses: Array
    stiffness: Array
    yield_drift: Array
    damping: Array

    def frequencies(self) -> Array:
        """Elastic natural frequencies in rad/s, (n, storeys), ascending."""
        storeys = len(self.masses)
        to_drifts = (np.eye(storeys) - np.eye(storeys, k=-1)) / np.sqrt(self.masses)
        return np.sqrt(np.linalg.eigvalsh((to_drifts.T * self.stiffness.sum(axis=2)[:, None]) @ to_drifts))

    def rayleigh(self, frequencies: Array) -> Array:
        """Factors (n, 2) on mass and on initial stiffness that give modes 1 and 3, or the last, `damping`."""
        low, high = frequencies[:, 0], frequencies[:, min(2, len(self.masses) - 1)]
        return np.column_stack([low * high, np.ones(len(low))]) * (2 * self.damping / (low + high))[:, None]


def peak_responses(springs: Springs, histories: Array, dt: float) -> Array:
    """Peak storey drifts (m), then peak absolute floor accelerations, (n, 2 storeys)."""
    frequencies = springs.frequencies()
    factors = springs.rayleigh(frequencies)
    substeps = np.ceil(frequencies[:, -1] * dt / _LARGEST_ANGLE)
    if not substeps.max() <= _MAX_SUBSTEPS:
        raise ValueError(
            f"The shortest period, {2 * np.pi / frequencies.max():.2g} s, needs over {_MAX_SUBSTEPS} steps "
            f"for each dt of {dt:g} s. Check the units of masses, stiffnesses and dt."
        )
    peaks = np.empty((len(histories), 2 * len(springs.masses)))
    for count in np.unique(substeps):
        alike = np.flatnonzero(substeps == count)
        for rows in (alike[start : start + _LANES] for start in range(0, len(alike), _LANES)):
            by_lane = (
                np.ascontiguousarray(np.moveaxis(values[rows], 0, -1))
                for values in (histories, springs.stiffness, springs.yield_drift, factors)
            )
            width = len(rows) if len(rows) > 1 else None
            peaks[rows] = _integrate(*by_lane, springs.masses, dt, int(count), width).T
    return peaks


@compiled
def _integrate(
    ground: Array,
    stiffness: Array,
    limit: Array,
    factors: Array,
    masses: Array,
    dt: float,
    substeps: int,
    width: int | None,
) -> Array:
    """Central differences: (M + C h/2) a = -M a_g - f(u) - C v, with v half a step behind u.

    The last axis of every array runs over analyses, so that the inner loops use vector instructions.
    `width` is their number, or None for one: Numba compiles that case apart, without those loops.
    """
    storeys, n_springs, _ = stiffness.shape
    lanes = 1 if width is None else width
    step = dt / substeps
    drag = factors[0].copy()
    dashpot = np.zeros((storeys + 1, lanes))
    for s in range(storeys):
        for b in range(n_springs):
            for k in range(lanes):
                dashpot[s, k] += factors[1, k] * stiffness[s, b, k]
    # The matrix is tridiagonal and constant. Rows below are numbered by floor, with the ground as 0.
    coupling, pivot = dashpot * (step / 2), np.zeros((storeys + 1, lanes))
    for s in range(storeys):
        for k in range(lanes):
            diagonal = masses[s] * (1 + drag[k] * step / 2) + coupling[s, k] + coupling[s + 1, k]
            pivot[s + 1, k] = 1 / (diagonal - coupling[s, k] ** 2 * pivot[s, k])
    velocity, acceleration = np.zeros((storeys + 1, lanes)), np.zeros((storeys + 2, lanes))
    drift, shear = np.zeros((storeys, lanes)), np.zeros((storeys + 1, lanes))
    elastic, shaking = np.zeros((storeys, n_springs, lanes)), np.empty(lanes)
    peaks = np.zeros((2 * storeys, lanes))
    for s in range(storeys):
        for k in range(lanes):
            velocity[s + 1, k] = -ground[0, k] * step / 2
    for i in range(len(ground) - 1):
        for j in range(1, substeps + 1):
            for k in range(lanes):
                shaking[k] = ground[i, k] + (ground[i + 1, k] - ground[i, k]) * (j / substeps)
            for s in range(storeys):
                for k in range(lanes):
                    rate = velocity[s + 1, k] - velocity[s, k]
                    drift[s, k] += step * rate
                    shear[s, k] = dashpot[s, k] * rate
                for k in range(lanes):
                    peaks[s, k] = max(peaks[s, k], abs(drift[s, k]))
                for b in range(n_springs):
                    for k in range(lanes):
                        trial = elastic[s, b, k] + step * (velocity[s + 1, k] - velocity[s, k])
                        strain = min(max(trial, -limit[s, b, k]), limit[s, b, k])
                        elastic[s, b, k] = strain
                        shear[s, k] += stiffness[s, b, k] * strain
            for s in range(storeys):
                for k in range(lanes):
                    force = (
                        shear[s + 1, k]
                        - shear[s, k]
                        - masses[s] * (shaking[k] + drag[k] * velocity[s + 1, k])
                    )
                    acceleration[s + 1, k] = (force + coupling[s, k] * acceleration[s, k]) * pivot[s + 1, k]
            for s in range(storeys, 0, -1):
                for k in range(lanes):
                    acceleration[s, k] += coupling[s, k] * pivot[s, k] * acceleration[s + 1, k]
                for k in range(lanes):
                    velocity[s, k] += step * acceleration[s, k]
                for k in range(lanes):
                    absolute = abs(acceleration[s, k] + shaking[k])
                    peaks[storeys + s - 1, k] = max(peaks[storeys + s - 1, k], absolute)
    return peaks
