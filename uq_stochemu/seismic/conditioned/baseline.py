"""The slow drift of displacement, which filtering a history and cutting its ends would otherwise change."""

import numpy as np

from uq_stochemu._support.types import Array

# Drift shows before and after the shaking, so those shares of the record weigh most.
_HEAD, _TAIL, _END_WEIGHT = 0.05, 0.15, 10.0


class Baseline:
    """Drift as four numbers: a weighted least-squares fit of slow shapes to the displacement.

    The shapes are the double integrals of an early pulse, which stands for an initial velocity, and of the
    accelerations 1, t and t².
    """

    def __init__(self, n_steps: int) -> None:
        time = (np.arange(n_steps) + 0.5) / n_steps
        pulse = np.sin(np.pi * np.minimum(time / _HEAD, 1.0)) ** 2
        self._shapes = np.array([pulse / _HEAD, np.ones(n_steps), time, time**2])
        weights = np.where((time < _HEAD) | (time > 1 - _TAIL), _END_WEIGHT, 1.0)
        from_displacement = np.linalg.pinv((_integrate_twice(self._shapes) * weights).T) * weights
        # Integrating the fit's weights backward in time saves integrating every history.
        self._from_acceleration = _integrate_twice(from_displacement[:, ::-1])[:, ::-1].T.copy()

    def measure(self, histories: Array) -> Array:
        """Drifts (..., 4) of accelerations (..., steps)."""
        return histories @ self._from_acceleration

    def impose(self, histories: Array, drifts: Array) -> Array:
        return histories + (drifts - self.measure(histories)) @ self._shapes


def _integrate_twice(accelerations: Array) -> Array:
    return accelerations.cumsum(axis=-1).cumsum(axis=-1)
