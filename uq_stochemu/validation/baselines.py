"""The simple models that an emulator has to match."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.gaussian_process import GaussianProcess
from uq_stochemu.emulators.output_scale import OutputScale, Warp
from uq_stochemu.emulators.tables.features import FeatureMap, centre_and_spread

EMULATOR, LOG_LINEAR, LINEAR, CONSTANT_NOISE = MODELS = ("emulator", "log-linear", "linear", "constant-noise")
_SPARE_RUNS = 3


@dataclass(frozen=True, eq=False)
class Normal:
    """Normal laws (points, outputs): of ln y for the outputs that are `logged`, and of y for the others.

    An emulator's may be normal only after its `warps`.
    """

    mean: Array
    variance: Array
    logged: Array
    warps: tuple[Warp | None, ...] | None = None

    def scale(self, column: int) -> OutputScale:
        return OutputScale(bool(self.logged[column]), (self.warps[column] if self.warps else None,))

    @classmethod
    def predicted_by(cls, emulator: Any, X: Array) -> "Normal":
        prediction = emulator.predict_distribution(X, check_domain=False)
        mean, variance = prediction.mean.reshape(len(X), -1), prediction.variance.reshape(len(X), -1)
        return cls(mean, variance, np.full(mean.shape[1], prediction.log_output), prediction.scale.warps)


def regression(X: Array, y: Array, points: Array, log_inputs: Array, log_outputs: Array) -> Normal:
    """Least squares with the textbook variance s²·(1 + leverage); the masks choose the columns to log.

    With too few runs for every slope, it keeps the directions in which the inputs vary most.
    """
    features = FeatureMap.standardizing(X, {int(column): (0.0, 0.0) for column in np.flatnonzero(log_inputs)})
    values = np.log(y, out=y.copy(), where=log_outputs)
    centre, Z = centre_and_spread(values)[0], features(X)
    spectrum, axes = np.linalg.eigh(Z.T @ Z)
    rank = max(min(int(np.sum(spectrum > 1e-10 * len(Z))), len(Z) - 1 - _SPARE_RUNS), 0)
    kept = slice(len(spectrum) - rank, None)
    whitening = axes[:, kept] / np.sqrt(spectrum[kept])
    basis, at_points = Z @ whitening, features(points) @ whitening
    slopes = basis.T @ (values - centre)
    scatter = np.sum((values - centre - basis @ slopes) ** 2, axis=0) / (len(Z) - 1 - rank)
    leverage = 1 / len(Z) + np.sum(at_points**2, axis=1)
    return Normal(centre + at_points @ slopes, np.outer(1 + leverage, scatter), log_outputs)


def predict_all(
    fitted: Any, X: Array, y: Array, groups: Array | None, points: Array, positive_outputs: Array
) -> dict[str, Normal]:
    """Every model's prediction at `points`, with the baselines fitted to the emulator's uncollapsed runs."""
    own = Normal.predicted_by(fitted, points)
    positive_inputs = (X.min(axis=0) > 0) & (points.min(axis=0) > 0)
    constant_noise = GaussianProcess(log_output=fitted.log_output, n_jobs=fitted.n_jobs)
    return {
        EMULATOR: own,
        LOG_LINEAR: regression(X, y, points, positive_inputs, positive_outputs),
        LINEAR: regression(X, y, points, np.zeros_like(positive_inputs), own.logged),
        CONSTANT_NOISE: Normal.predicted_by(constant_noise.fit(X, y, groups=groups), points),
    }
