"""Emulators assembled field by field, so that an export is tested on forms whichever of them a fit picks."""

import copy
from dataclasses import replace

import numpy as np

from tests.plugins import host_problem
from uq_stochemu.emulators.fields import AveragedField, Field
from uq_stochemu.emulators.laws.coarse import Grain
from uq_stochemu.emulators.laws.scales import Bounds, Warp
from uq_stochemu.emulators.models.composite import Atom, ModelAverage, Regimes
from uq_stochemu.emulators.models.normal import NormalModel
from uq_stochemu.emulators.models.shaped import (
    Bounded,
    Coarse,
    Coefficients,
    Curved,
    Kneed,
    Polynomial,
    Skewed,
)
from uq_stochemu.emulators.output_model import OutputModel
from uq_stochemu.emulators.tables.features import FeatureMap
from uq_stochemu.gp import Hyperparameters, Kernel, Posterior, Sites, Trend
from uq_stochemu.gp.kernels.terms import Term
from uq_stochemu.gp.solvers.integrated import IntegratedPosterior


def field(
    X,
    kernel,
    generator,
    *,
    logs=None,
    indices=0,
    trend=None,
    variance=1.0,
    groups=False,
    scale=1.0,
    terms=(),
    slopes=False,
    forms=1,
):
    """`terms` are the features of further terms. With several `forms`, it is an average of uncertain ones."""
    if forms > 1:
        each = [
            field(X, kernel, generator, indices=k % 2, terms=terms[k:], slopes=True) for k in range(forms)
        ]
        roots = [0.1 * generator.normal(size=(one.posterior.hyperparameters.size, 3)) for one in each]
        fields = [
            replace(one, posterior=IntegratedPosterior.around(one.posterior, root))
            for one, root in zip(each, roots, strict=True)
        ]
        return AveragedField.of(fields, generator.dirichlet(np.full(forms, 5.0)))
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
    others = tuple(Term(each, replace(shape, lengths=0.7 * shape.lengths[list(each)]), 0.3) for each in terms)
    hyperparameters = Hyperparameters(
        shape, variance, 0.1, 0.2 * groups, 2.0, others, np.full(slopes * 1, 0.5)
    )
    return Field(features, Posterior.condition(sites, hyperparameters, trend or Trend((0,))), 0.7, scale)


def emulator(
    kernel="matern52", *, seed=0, n_sites=25, uses_mean=True, variance_scale=1.0, limits=(-30, 30), **form
):
    """Two positive outputs of "strain" and "modulus"; the first is handmade, the second constant."""
    generator, made = np.random.default_rng(seed), copy.copy(host_problem.two_output_emulator())
    X = host_problem.points_for(made, n_sites, seed)
    mean = field(X, kernel, generator, scale=0.8, **form)
    inputs = np.column_stack([X, mean.mean(X)]) if uses_mean else X
    log_variance = field(inputs, kernel, generator, scale=variance_scale, **form)
    certain = Field.zero(2, 0.0)
    forms = [
        OutputModel(mean, log_variance, 0.04 if variance_scale == 1 else 1e-14, uses_mean, limits),
        OutputModel(replace(certain, offset=2.5), certain, 0.0),
    ]
    made.fits_ = [NormalModel(form) for form in forms]
    return made


def shaped_models(seed=0):
    """One model of each kind of law, and some nestings, over the inputs of `emulator`."""
    generator, made = np.random.default_rng(seed), emulator(seed=seed, n_sites=8)
    X = host_problem.points_for(made, 8, seed)
    normal, other = NormalModel(made.models_[0]), NormalModel(emulator(seed=seed + 1, n_sites=8).models_[0])
    gate = field(X, "matern32", generator)

    def polynomial(size, root=0.0):
        limits = np.array([[-1.0, -1.2], [0.8, 1.0]])
        features = FeatureMap.standardizing(X)
        return Polynomial(features, limits, size * generator.normal(size=5), root * np.eye(5))

    numbers = Coefficients(np.array([0.1, -0.1, 0.3, 0.05, 0.02, 0.1, -0.03]), 0.01 * np.eye(7)[:, :2])
    skewed = Skewed(normal, numbers, (0.2, 1.2), (polynomial(0.05), polynomial(0.01)))
    bend = Coefficients(np.log([0.1, 4.0, 0.5, 2.0]), np.zeros((4, 1)))
    curve = Warp(np.array([-0.5, 0.4, 1.0, 2.0]), np.array([1.0, 0.5, 3.0, 2.0]), -0.3)
    positive = Bounded(skewed, Bounds(0.0))
    counts = Coarse(Bounded(other, Bounds(-1.0)), Grain(0.0, 3.0, 4))
    return {
        "skewed": skewed,
        "positive": positive,
        "a logarithm that turns straight": Bounded(normal, Bounds(-1.0, turn=2.0)),
        "between bounds": Bounded(normal, Bounds(-1.0, 3.0)),
        "plateau": Kneed(skewed, 1, polynomial(0.4), polynomial(0.0, 0.01), bend),
        "doubted": Skewed.unbent(normal),
        "positive and doubted": Bounded(replace(skewed, doubts_scatter=True), Bounds(0.0)),
        "curved": Curved(skewed, curve),
        "a plateau on a curve": Curved(Kneed(skewed, 1, polynomial(0.4), polynomial(0.0, 0.01), bend), curve),
        "counts": counts,
        "counts on a log scale": Coarse(normal, Grain(0.0, np.inf, 1, True)),
        "zeros": Regimes(positive, Atom(0.0), gate),
        "two branches": Regimes(Kneed(normal, -1, polynomial(0.4), polynomial(0.0), bend), other, gate),
        "an average": ModelAverage(
            (
                Regimes(Coarse(skewed, Grain(upper=1.0)), Atom(0.5), gate),
                counts,
                Bounded(normal, Bounds(upper=2.0)),
            ),
            np.array([0.5, 0.3, 0.2]),
        ),
    }


def holding(model):
    made = emulator(n_sites=8)
    made.fits_ = [model, made.fits_[1]]
    return made
