"""The fitted model of one output: a field for its mean and one for the logarithm of its scatter."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.output_scale import Warp
from uq_stochemu.emulators.tables.features import FeatureMap
from uq_stochemu.gp.kernels.hyperparameters import Hyperparameters
from uq_stochemu.gp.kernels.stationary import Kernel
from uq_stochemu.gp.kernels.trends import Trend
from uq_stochemu.gp.sites import Sites
from uq_stochemu.gp.solvers.posterior import Posterior

# A linear trend in ln(variance) would overflow far from the data.
LOG_VARIANCE_LIMIT = 30.0


class Moments(NamedTuple):
    """Values on the modelling scale, or their gradients."""

    mean: Array
    epistemic_variance: Array
    aleatoric_variance: Array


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
        return self.posterior.process_variance == 0 and not self.posterior.trend.columns

    def mean(self, X: Array) -> Array:
        if self.is_constant:
            return np.full(len(X), self.offset + self.scale * self.posterior.coefficients[0])
        return self.offset + self.scale * self.posterior.mean(self.features(X))

    def predict(self, X: Array) -> tuple[Array, Array]:
        mean, variance = self.posterior.predict(self.features(X))
        return self.offset + self.scale * mean, self.scale**2 * variance

    def covariance(self, A: Array, B: Array) -> Array:
        first = self.features(A)
        return self.scale**2 * self.posterior.covariance(first, first if B is A else self.features(B))

    def mean_gradient(self, X: Array) -> Array:
        return self.scale * self.features.pull_back(X, self.posterior.mean_gradient(self.features(X)))

    def variance_gradient(self, X: Array) -> Array:
        return self.scale**2 * self.features.pull_back(X, self.posterior.variance_gradient(self.features(X)))


@dataclass(frozen=True, eq=False)
class OutputModel:
    """On the modelling scale, y ~ Normal(mean_field, its variance + noise_scale·exp(log_variance_field)).

    With `variance_uses_mean`, the log-variance field takes the fitted mean as one more input, the last. Its
    value is clipped to ±LOG_VARIANCE_LIMIT. Methods take checked points (n, inputs) in the user's units.
    A `warp` leads from y, or ln y, to the modelling scale.
    """

    mean_field: Field
    log_variance_field: Field
    noise_scale: float
    variance_uses_mean: bool = False
    warp: Warp | None = None

    def mean(self, X: Array) -> Array:
        return self.mean_field.mean(X)

    def aleatoric_variance(self, X: Array, mean: Array | None = None) -> Array:
        """Variance of a new run, of a new group, about the true mean. Passing `mean` saves recomputing it."""
        log_variance = self.log_variance_field.mean(self.variance_inputs(X, mean))
        return self.noise_scale * np.exp(np.clip(log_variance, -LOG_VARIANCE_LIMIT, LOG_VARIANCE_LIMIT))

    def moments(self, X: Array) -> Moments:
        mean, epistemic_variance = self.mean_field.predict(X)
        return Moments(mean, epistemic_variance, self.aleatoric_variance(X, mean))

    def log_variance_variance(self, X: Array, mean: Array | None = None) -> Array:
        """Epistemic variance of ln(aleatoric variance)."""
        return self.log_variance_field.predict(self.variance_inputs(X, mean))[1]

    def mean_covariance(self, A: Array, B: Array) -> Array:
        return self.mean_field.covariance(A, B)

    def log_variance_covariance(self, A: Array, B: Array) -> Array:
        first = self.variance_inputs(A)
        return self.log_variance_field.covariance(first, first if B is A else self.variance_inputs(B))

    def gradients(self, X: Array) -> Moments:
        """Derivatives of `moments` by the inputs, each (n, inputs)."""
        mean_gradient, inputs = self.mean_field.mean_gradient(X), self.variance_inputs(X)
        slope = self.log_variance_field.mean_gradient(inputs)
        if self.variance_uses_mean:
            slope = slope[:, :-1] + slope[:, -1:] * mean_gradient
        unclipped = np.abs(self.log_variance_field.mean(inputs)) < LOG_VARIANCE_LIMIT
        aleatoric_gradient = (unclipped * self.aleatoric_variance(X))[:, None] * slope
        return Moments(mean_gradient, self.mean_field.variance_gradient(X), aleatoric_gradient)

    def variance_inputs(self, X: Array, mean: Array | None = None) -> Array:
        """What `log_variance_field` takes."""
        if not self.variance_uses_mean:
            return X
        return np.column_stack([X, self.mean(X) if mean is None else mean])
