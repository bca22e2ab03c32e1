"""What OpenTURNS needs to rebuild a field's epistemic variance.

The ingredients grow linearly with the sites; the factorised matrix would grow with their square.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.fields import Field
from uq_stochemu.gp.kernels.stationary import Kernel
from uq_stochemu.gp.solvers.posterior import Posterior
from uq_stochemu_openturns.samples import as_sample
from uq_stochemu_openturns.study.native import (
    affine,
    covariance_model,
    feature_function,
    summed_model,
    varying_features,
)

# OpenTURNS refuses an amplitude of zero, as a linear regression and a constant output have.
_NEGLIGIBLE_SHARE, _NEGLIGIBLE_SCALE = 1e-20, 1e-100


def can_rebuild(field: Field) -> bool:
    """Whether the variance is an exact Gaussian process's; an approximation for large tables has its own."""
    return type(field.posterior) is Posterior


def shares(emulator: Emulator, output: int, X: Array) -> Array:
    """The least, median and greatest ratio of what the ingredients give to the whole epistemic variance."""
    field = emulator.models_[output].mean_field.leading
    own = field.scale**2 * field.posterior.predict(field.features(X))[1]
    whole = emulator.response_models_[output].given_no_collapse.moments(X).epistemic_variance
    return np.quantile(np.divide(own, whole, out=np.ones(len(X)), where=whole > 0), [0, 0.5, 1])


def ingredients(field: Field) -> dict[str, Any]:
    """Native objects by name, on the modelling scale."""
    posterior, scale = field.posterior, field.scale or _NEGLIGIBLE_SCALE
    sites, hyperparameters = posterior.sites, posterior.hyperparameters
    kept, precision = varying_features(field.features), hyperparameters.trend_precision(posterior.trend)
    negligible = _NEGLIGIBLE_SHARE * (float(posterior.diagonal_noise.min()) or 1.0)
    summands = hyperparameters.summands or replace(hyperparameters, process_variance=negligible).summands
    terms = np.eye(len(posterior.kernel.lengths))[kept]
    basis = [affine(np.zeros((len(kept), 1)), 0.0, 1.0)]
    basis += [affine(terms[:, [column]]) for column in posterior.trend.columns]
    objects = {
        "features": feature_function(field.features),
        "sites": as_sample(sites.X[:, kept]),
        "values": as_sample(field.offset + field.scale * sites.mean),
        "noise": ot.Point((scale**2 * posterior.diagonal_noise).tolist()),
        "covariance": summed_model(summands, kept, scale),
        "basis": ot.Basis(basis),
    }
    if precision.any():
        objects["trend_precision"] = ot.Point((precision / scale**2).tolist())
    if sites.groups is not None and hyperparameters.group_variance:
        kernel = Kernel("matern32", np.full(len(posterior.kernel.lengths), hyperparameters.group_length))
        objects["groups"] = as_sample(
            np.column_stack([sites.groups, sites.noise_shape**0.5]), ["group", "size"]
        )
        objects["group_covariance"] = covariance_model(
            kernel, kept, scale * hyperparameters.group_variance**0.5
        )
    return objects
