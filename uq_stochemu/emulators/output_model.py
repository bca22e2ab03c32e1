"""The fitted model of one output: a field for its mean and one for the logarithm of its scatter."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fields import AveragedField, Field

# A linear trend in ln(variance) would overflow far from the data.
LOG_VARIANCE_LIMIT = 30.0


class Moments(NamedTuple):
    """Values on the modelling scale, or their gradients."""

    mean: Array
    epistemic_variance: Array
    aleatoric_variance: Array


@dataclass(frozen=True, eq=False)
class OutputModel:
    """On the modelling scale, y ~ Normal(mean_field, its variance + noise_scale·exp(log_variance_field)).

    With `variance_uses_mean`, the log-variance field takes the fitted mean as one more input, the last. Its
    value is clipped to `log_variance_range`. Methods take checked points (n, inputs) in the user's units.
    In an emulator's `models_` both fields are single.
    """

    mean_field: Field | AveragedField
    log_variance_field: Field | AveragedField
    noise_scale: float
    variance_uses_mean: bool = False
    log_variance_range: tuple[float, float] = (-LOG_VARIANCE_LIMIT, LOG_VARIANCE_LIMIT)

    @cached_property
    def leading(self) -> "OutputModel":
        """The weightiest form of each field, at its most probable hyperparameters."""
        mean, log_variance = self.mean_field.leading, self.log_variance_field.leading
        if mean is self.mean_field and log_variance is self.log_variance_field:
            return self
        return replace(self, mean_field=mean, log_variance_field=log_variance)

    def mean(self, X: Array) -> Array:
        return self.mean_field.mean(X)

    def aleatoric_variance(self, X: Array, mean: Array | None = None) -> Array:
        """Variance of a new run, of a new group, about the true mean. Passing `mean` saves recomputing it."""
        log_variance = self.log_variance_field.mean(self.variance_inputs(X, mean))
        return self.noise_scale * np.exp(np.clip(log_variance, *self.log_variance_range))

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
        value, (lowest, highest) = self.log_variance_field.mean(inputs), self.log_variance_range
        unclipped = (lowest < value) & (value < highest)
        aleatoric_gradient = (unclipped * self.aleatoric_variance(X))[:, None] * slope
        return Moments(mean_gradient, self.mean_field.variance_gradient(X), aleatoric_gradient)

    def variance_inputs(self, X: Array, mean: Array | None = None) -> Array:
        """What `log_variance_field` takes."""
        if not self.variance_uses_mean:
            return X
        return np.column_stack([X, self.mean(X) if mean is None else mean])
