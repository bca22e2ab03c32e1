"""From inputs in the user's units to the features that a Gaussian process sees."""

from dataclasses import dataclass, replace

import numpy as np

from uq_stochemu._support.types import Array


def centre_and_spread(values: Array) -> tuple[Array, Array]:
    """Mean and standard deviation along the first axis; the latter is 0 where only rounding varies."""
    size = np.maximum(np.abs(values).max(axis=0), 1e-300)  # dividing first keeps squares from overflowing
    relative = values / size
    constant = np.ptp(relative, axis=0) <= 4 * np.finfo(float).eps
    return relative.mean(axis=0) * size, np.where(constant, 0.0, relative.std(axis=0) * size)


@dataclass(frozen=True, eq=False)
class FeatureMap:
    """z = (w(x) - offset)·factor for each input, then the index features z @ `index` (inputs, indices).

    w(x) = x, or ln(x - origin) where `logged`. Below x - origin = `knee` the logarithm continues along its
    tangent, so that every input has a prediction; a knee of 0 is the plain logarithm. A constant input has
    the factor 0.
    """

    logged: Array
    origin: Array
    knee: Array
    offset: Array
    factor: Array
    index: Array

    @classmethod
    def standardizing(cls, X: Array, logs: dict[int, tuple[float, float]] | None = None) -> "FeatureMap":
        """Zero mean and unit variance over X; `logs` maps an input to its (origin, knee)."""
        inputs = X.shape[1]
        logged, origin, knee = np.zeros(inputs, dtype=bool), np.zeros(inputs), np.zeros(inputs)
        for column, placement in (logs or {}).items():
            logged[column], (origin[column], knee[column]) = True, placement
        unscaled = cls(logged, origin, knee, np.zeros(inputs), np.ones(inputs), np.zeros((inputs, 0)))
        offset, spread = centre_and_spread(unscaled(X))
        return replace(
            unscaled, offset=offset, factor=np.divide(1, spread, out=np.zeros(inputs), where=spread > 0)
        )

    @property
    def logs(self) -> dict[int, tuple[float, float]]:
        return {int(k): (float(self.origin[k]), float(self.knee[k])) for k in np.flatnonzero(self.logged)}

    def __call__(self, X: Array) -> Array:
        features = np.array(X, dtype=float)
        for column, (origin, knee) in self.logs.items():
            distance = X[:, column] - origin
            clipped = np.maximum(distance, knee)
            features[:, column] = np.log(clipped) + (distance - clipped) / clipped
        features -= self.offset
        features *= self.factor
        return np.hstack([features, features @ self.index]) if self.index.size else features

    def pull_back(self, X: Array, by_feature: Array) -> Array:
        """Turn derivatives by the features into derivatives by the inputs."""
        inputs = X.shape[1]
        gradient = (by_feature[:, :inputs] + by_feature[:, inputs:] @ self.index.T) * self.factor
        for column, (origin, knee) in self.logs.items():
            gradient[:, column] /= np.maximum(X[:, column] - origin, knee)
        return gradient
