"""The native Gaussian process that OpenTURNS' C++ sees in a result. It never calls a Python override."""

import warnings
from collections.abc import Sequence

import numpy as np
import openturns as ot

from uq_stochemu._support.types import Array
from uq_stochemu.emulators import ApproximationWarning, Emulator
from uq_stochemu.emulators.knowledge.stand_in import scatter_variance, stand_in
from uq_stochemu.emulators.tables.features import FeatureMap
from uq_stochemu.gp.sites import distinct_rows
from uq_stochemu.gp.solvers.dense import JITTER
from uq_stochemu_openturns.arguments import HostProcess
from uq_stochemu_openturns.samples import as_sample
from uq_stochemu_openturns.study.native import affine, covariance_model

MOST_VALUES = 4000  # OpenTURNS factorises one matrix over all runs and outputs
_NO_WEIGHT = 1e10


def native_result(
    emulator: Emulator, given: HostProcess, inputs: Sequence[str], outputs: Sequence[str]
) -> ot.GaussianProcessRegressionResult:
    """One process of y on the inputs as they are, whose noise is the emulator's scatter."""
    standing, on_y = ~emulator.collapsed_train_, not emulator.log_output
    X, Y = emulator.X_train_[standing], emulator.y_train_[standing]
    noise, missing = run_noise(emulator, given), np.isnan(Y)
    if missing.any():  # OpenTURNS needs every value, so a missing one gets a noise that leaves it no weight
        noise = np.where(missing, _NO_WEIGHT * (np.nanvar(Y, axis=0) + np.nanmax(noise, axis=0)), noise)
        Y = np.where(missing, emulator.predict(X), Y)
    if on_y and given.fixed:
        covariance, basis = given.covariance, given.basis or ot.Basis(0)
        Y = Y if given.trend is None else Y - np.array(given.trend(as_sample(X)))
    else:
        covariance, basis = _nearest_process(emulator, given, X)
    if Y.size > MOST_VALUES:
        X, Y, noise = _reduced(X, Y, noise)
    fitter = host_fitter(as_sample(X, inputs), as_sample(Y, outputs), covariance, basis, noise)
    fitter.setOptimizeParameters(False)
    fitter.setMethod(ot.GaussianProcessFitterResult.LAPACK)
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    return regression.getResult()


def run_noise(emulator: Emulator, given: HostProcess) -> Array:
    """(uncollapsed runs, outputs): each value's variance in y's units, or NaN where it is missing."""
    standing, on_y = ~emulator.collapsed_train_, not emulator.log_output
    X, Y, table = emulator.X_train_[standing], emulator.y_train_[standing], emulator.full_table_
    if on_y and given.fixed and given.has_nugget:  # which the covariance model holds
        noise = np.zeros(Y.shape) if given.noise is None else np.nan_to_num(given.noise[standing])
    else:
        noise = np.column_stack([scatter_variance(emulator, k, X) for k in range(Y.shape[1])])
        if on_y and table is not None and (known := table.highest.noise) is not None:
            noise = np.where(np.isnan(known[standing]), noise, known[standing])
    return np.where(np.isnan(Y), np.nan, noise)


def host_fitter(
    X: ot.Sample, Y: ot.Sample, covariance: ot.CovarianceModel, basis: ot.Basis, noise: Array | None
) -> ot.GaussianProcessFitter:
    fitter = ot.GaussianProcessFitter(X, Y, covariance, basis)
    if noise is not None and (noise := np.nan_to_num(noise)).any():
        if noise.shape[1] == 1:
            fitter.setNoise(noise[:, 0].tolist())
        else:  # matrices must be positive definite
            rows = np.maximum(noise, 1e-150)
            fitter.setNoise(
                ot.CovarianceMatrixCollection([ot.CovarianceMatrix(np.diag(row)) for row in rows])
            )
    return fitter


def _nearest_process(emulator: Emulator, given: HostProcess, X: Array) -> tuple[ot.CovarianceModel, ot.Basis]:
    inputs = X.shape[1]
    processes = [stand_in(emulator, k) for k in range(emulator.n_outputs_)]
    models = [covariance_model(each.kernel, np.arange(inputs), each.variance**0.5) for each in processes]
    for model in models:
        model.setNuggetFactor(JITTER)
    covariance = models[0] if len(models) == 1 else ot.TensorizedCovarianceModel(models)
    if given.basis:
        return covariance, given.basis
    features, every = FeatureMap.standardizing(X), np.ones(len(models))
    columns = sorted({column for each in processes for column in each.trend.columns})
    slopes = [affine(np.outer(np.diag(features.factor)[k], every), features.offset) for k in columns]
    return covariance, ot.Basis([affine(np.zeros((inputs, len(every))), 0.0, every), *slopes])


def _reduced(X: Array, Y: Array, noise: Array) -> tuple[Array, Array, Array]:
    """Replications averaged, which loses nothing; then as many sites as fit."""
    first, place = distinct_rows(X)
    noise = np.maximum(noise, 1e-150)
    precision = np.column_stack([np.bincount(place, 1 / column) for column in noise.T])
    means = np.column_stack([np.bincount(place, column) for column in (Y / noise).T]) / precision
    kept = np.sort(np.random.default_rng(0).permutation(len(first))[: max(MOST_VALUES // Y.shape[1], 3)])
    if len(kept) < len(first):
        warnings.warn(
            f"OpenTURNS' own classes see {len(kept):,} of the {len(first):,} sites, so their variances are "
            "too large. The metamodel and the result's own methods use every run.",
            ApproximationWarning,
            stacklevel=1,
        )
    return X[first][kept], means[kept], 1 / precision[kept]
