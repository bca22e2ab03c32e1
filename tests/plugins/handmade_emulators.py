"""Emulators assembled field by field, so that an export is tested on forms whichever of them a fit picks."""

import copy
from dataclasses import replace

import numpy as np

from tests.plugins import host_problem
from uq_stochemu.emulators.output_model import Field, OutputModel
from uq_stochemu.emulators.tables.features import FeatureMap
from uq_stochemu.gp import Hyperparameters, Kernel, Posterior, Sites, Trend


def field(X, kernel, generator, *, logs=None, indices=0, trend=None, variance=1.0, groups=False, scale=1.0):
    features = replace(FeatureMap.standardizing(X, logs), index=generator.normal(size=(X.shape[1], indices)))
    Z, family = features(X), kernel.removeprefix("product_")
    sites = Sites.from_runs(
        Z,
        np.sin(Z.sum(axis=1)) + 0.3 * generator.normal(size=len(X)),
        generator.uniform(0.5, 2.0, len(X)),
        np.arange(len(X)) % 5 if groups else None,
    )
    shape = Kernel(
        family, generator.uniform(0.5, 3.0, Z.shape[1]), family != kernel, generator.uniform(0.6, 2.0)
    )
    hyperparameters = Hyperparameters(shape, variance, 0.1, 0.2 * groups, 2.0)
    return Field(features, Posterior.condition(sites, hyperparameters, trend or Trend((0,))), 0.7, scale)


def emulator(kernel="matern52", *, seed=0, n_sites=25, uses_mean=True, variance_scale=1.0, **form):
    """Two positive outputs of "strain" and "modulus"; the first is handmade, the second constant."""
    generator, made = np.random.default_rng(seed), copy.copy(host_problem.two_output_emulator())
    X = host_problem.points_for(made, n_sites, seed)
    mean = field(X, kernel, generator, scale=0.8, **form)
    inputs = np.column_stack([X, mean.mean(X)]) if uses_mean else X
    log_variance = field(inputs, kernel, generator, scale=variance_scale, **form)
    certain = Field.zero(2, 0.0)
    made.fits_ = made.models_ = [
        OutputModel(mean, log_variance, 0.04 if variance_scale == 1 else 1e-14, uses_mean),
        OutputModel(replace(certain, offset=2.5), certain, 0.0),
    ]
    return made
