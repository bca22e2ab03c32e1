"""What a model's leading normal form knows of its scatter, beyond the law of one run."""

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.latents import LogVarianceOf
from uq_stochemu.emulators.output_model import OutputModel
from uq_stochemu.gp.kernels.stationary import Kernel


def run_correlation(model: Model, X: Array, groups: Array | None) -> Array:
    """(n, n) correlation of the scatter between new runs, of which those of one group share a part."""
    form = model.leading
    if (
        groups is None
        or form is None
        or not (fitted := form.mean_field.leading.posterior.hyperparameters).group_variance
    ):
        return np.eye(len(X))
    share = fitted.group_variance / (fitted.group_variance + fitted.noise_variance)
    return (1 - share) * np.eye(len(X)) + share * group_drift(form, X) * (groups[:, None] == groups)


def group_drift(form: OutputModel, X: Array) -> Array:
    """(n, n) correlation of one group's effect between the points."""
    field = form.mean_field.leading
    Z, length = field.features(X), field.posterior.hyperparameters.group_length
    return Kernel("matern32", np.full(Z.shape[1], length)).correlation(Z, Z)


def degrees_of_freedom(model: Model, X: Array) -> float | None:
    """Behind the estimate of the variance at X; None if that is as good as known.

    A variance estimated with ν degrees of freedom has a logarithm of variance near 2 / ν.
    """
    form = model.leading
    if form is not None and form.noise_scale == 0:
        posterior = form.mean_field.leading.posterior
        return max(float(len(posterior.sites) - posterior.trend.size), 1.0)
    spreads = [each.covariance(X, X).mean() for each in model.latents if isinstance(each, LogVarianceOf)]
    return max(2 / float(spreads[0]), 1.0) if spreads and spreads[0] > 1e-6 else None
