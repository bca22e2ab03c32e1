"""Gaussian fields over the user's inputs: one form's, and the weighted average of several."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.tables.features import FeatureMap
from uq_stochemu.emulators.tables.guides import Guide
from uq_stochemu.gp.kernels.hyperparameters import Hyperparameters
from uq_stochemu.gp.kernels.stationary import Kernel
from uq_stochemu.gp.kernels.trends import Trend
from uq_stochemu.gp.sites import Sites
from uq_stochemu.gp.solvers.posterior import Posterior

_STEP = 1e-4  # of a feature's standard deviation


@dataclass(frozen=True, eq=False)
class Field:
    """offset + scale·posterior(features(x)), for x of shape (n, inputs) in the user's units."""

    features: FeatureMap
    posterior: Posterior
    offset: float = 0.0
    scale: float = 1.0

    @classmethod
    def zero(cls, inputs: int, variance: float) -> "Field":
        """A constant field of mean zero and the given uncertainty."""
        origin = np.zeros((1, inputs))
        hyperparameters = Hyperparameters(Kernel("matern52", np.ones(inputs)), 0.0, 1.0)
        posterior = Posterior.condition(Sites.from_runs(origin, np.zeros(1)), hyperparameters, Trend())
        return cls(FeatureMap.standardizing(origin), posterior, 0.0, variance**0.5)

    @property
    def is_constant(self) -> bool:
        return not (self.posterior.hyperparameters.summands or self.posterior.trend.columns)

    @property
    def inputs(self) -> int:
        return len(self.features.offset)

    @property
    def fields(self) -> tuple["Field", ...]:
        return (self,)

    @property
    def weights(self) -> Array:
        return np.ones(1)

    @property
    def leading(self) -> "Field":
        """The field at its most probable hyperparameters, taken as known."""
        best = self.posterior.at_best
        return self if best is self.posterior else replace(self, posterior=best)

    def mean(self, X: Array) -> Array:
        if self.is_constant:
            return np.full(len(X), self.offset + self.scale * self.posterior.coefficients[0])
        return self.offset + self.scale * self.posterior.mean(self.features(X))

    def predict(self, X: Array) -> tuple[Array, Array]:
        mean, variance = self.posterior.predict(self.features(X))
        return self.offset + self.scale * mean, self.scale**2 * variance + self.carried_variance(X)

    def covariance(self, A: Array, B: Array) -> Array:
        first = self.features(A)
        total = self.scale**2 * self.posterior.covariance(first, first if B is A else self.features(B))
        slopes = self.guide_slopes(A), self.guide_slopes(B)
        for guide in self.features.guides:
            total += slopes[0][guide][:, None] * guide.covariance(A, B) * slopes[1][guide]
        for first, second in zip(self._unknown_levels(A), self._unknown_levels(B), strict=True):
            total += first @ second.T
        return total

    def mean_gradient(self, X: Array) -> Array:
        return self.scale * self.features.pull_back(X, self.posterior.mean_gradient(self.features(X)))

    def variance_gradient(self, X: Array) -> Array:
        """What guides and unrun levels add would need second derivatives, and is by central differences."""
        gradient = self.features.pull_back(X, self.posterior.variance_gradient(self.features(X)))
        gradient *= self.scale**2
        adds = self.features.guides or any(each.unrun for each in self.features.places)
        for column in self.features.continuous_inputs if adds else ():
            shift = np.zeros(X.shape)
            shift[:, column] = _STEP * self.features.reach(X, column)
            change = self.carried_variance(X + shift) - self.carried_variance(X - shift)
            gradient[:, column] += change / (2 * shift[:, column])
        return gradient

    def guide_slopes(self, X: Array) -> dict[Guide, Array]:
        """The mean's (n,) derivative by each guide, which carries that guide's error over."""
        if not self.features.guides:
            return {}
        slopes = self.features.through_indices(self.posterior.mean_gradient(self.features(X)))
        return dict(zip(self.features.guides, self.scale * slopes.T, strict=False))

    def carried_variance(self, X: Array) -> Array:
        """What the errors of guides, and levels that were never run, add to the posterior's variance."""
        parts = [slope**2 * guide.variance(X) for guide, slope in self.guide_slopes(X).items()]
        return np.asarray(sum([*parts, *(np.sum(root**2, axis=1) for root in self._unknown_levels(X))]))

    def _unknown_levels(self, X: Array) -> Iterator[Array]:
        """A level that was never run may be like any that was. For each, a root of that covariance."""
        for places in self.features.places:
            others = np.setdiff1d(places.codes, places.unrun)
            for code in places.unrun:
                rows, root = places.codes[places.level(X)] == code, np.zeros((len(X), len(others)))
                if rows.any():
                    points = X[rows].repeat(len(others), axis=0)
                    points[:, places.column] = np.tile(others, rows.sum())
                    root[rows] = self.mean(points).reshape(-1, len(others)) - self.mean(X[rows])[:, None]
                yield root / np.sqrt(len(others))


@dataclass(frozen=True, eq=False)
class AveragedField:
    """The mean and covariance of a mixture of fields, the weightiest first.

    Where the fields disagree, their differences add to the covariance.
    """

    fields: tuple[Field, ...]
    weights: Array

    def __post_init__(self) -> None:
        if len({field.inputs for field in self.fields}) != 1 or abs(self.weights.sum() - 1) > 1e-9:
            raise ValueError("An average needs fields over the same inputs, and weights that sum to one.")

    @staticmethod
    def of(fields: list[Field], weights: Array) -> "Field | AveragedField":
        """Without the fields of no weight; one that is left alone comes back as it is."""
        kept = [k for k in np.argsort(-weights, kind="stable") if weights[k]]
        return (
            fields[kept[0]]
            if len(kept) == 1
            else AveragedField(tuple(fields[k] for k in kept), weights[kept])
        )

    @property
    def inputs(self) -> int:
        return self.fields[0].inputs

    @property
    def leading(self) -> Field:
        return self.fields[0].leading

    def mean(self, X: Array) -> Array:
        return self.weights @ np.array([field.mean(X) for field in self.fields])

    def predict(self, X: Array) -> tuple[Array, Array]:
        return self.mixed(*map(np.array, zip(*(field.predict(X) for field in self.fields), strict=True)))

    def mixed(self, means: Array, variances: Array) -> tuple[Array, Array]:
        """The mean and the variance, from the (fields, n) ones of its fields."""
        mean = self.weights @ means
        return mean, self.weights @ (variances + (means - mean) ** 2)

    def covariance(self, A: Array, B: Array) -> Array:
        first = self._departures(A)
        total = (self.weights * first.T) @ (first if B is A else self._departures(B))
        for weight, field in zip(self.weights, self.fields, strict=True):
            total += weight * field.covariance(A, B)
        return total

    def mean_gradient(self, X: Array) -> Array:
        return np.tensordot(self.weights, [field.mean_gradient(X) for field in self.fields], axes=1)

    def variance_gradient(self, X: Array) -> Array:
        parts = [
            field.variance_gradient(X) + 2 * departure[:, None] * field.mean_gradient(X)
            for field, departure in zip(self.fields, self._departures(X), strict=True)
        ]
        return np.tensordot(self.weights, parts, axes=1)

    def guide_slopes(self, X: Array) -> dict[Guide, Array]:
        total: dict[Guide, Array] = {}
        for weight, field in zip(self.weights, self.fields, strict=True):
            for guide, slope in field.guide_slopes(X).items():
                total[guide] = total.get(guide, 0.0) + weight * slope
        return total

    def _departures(self, X: Array) -> Array:
        means = np.array([field.mean(X) for field in self.fields])
        return means - self.weights @ means
