from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from scipy.optimize import lsq_linear

from tests.gp.dense_reference import DenseGP, central_difference, correlation
from uq_stochemu.gp import (
    GaussianLikelihood,
    Hyperparameters,
    Kernel,
    Posterior,
    Sites,
    Trend,
    calibrate,
)
from uq_stochemu.gp.calibration.boxed_step import boxed_newton_step
from uq_stochemu.gp.calibration.priors import Prior
from uq_stochemu.gp.kernels.hyperparameters import NOISE, POWER
from uq_stochemu.gp.kernels.stationary import FAMILIES
from uq_stochemu.gp.likelihoods.gaussian import LaplaceLikelihood
from uq_stochemu.gp.sites import distinct_rows

KERNELS = [Kernel(family, [0.9, 1.7, 3.0], product, 1.6) for family in FAMILIES for product in (False, True)]
every_kernel = pytest.mark.parametrize("kernel", KERNELS, ids=lambda kernel: kernel.name)
# Table A1, then shared records and plain regression.
FORMULATIONS = ["He-R", "He-NR", "Ho-R", "Ho-NR", "No-N", "groups", "regression"]


def problem(formulation, kernel):
    rng = np.random.default_rng(0)
    X = 1.5 * rng.normal(size=(30, 3))
    X[1, 0] = X[0, 0]  # a tie in one input is where product kernels have their kinks
    if formulation in ("He-R", "Ho-R", "groups", "regression"):
        X = X[rng.integers(30, size=70)]
    y = np.sin(X[:, 0]) + 0.4 * X[:, 1] + 0.3 * rng.normal(size=len(X))
    shape = None if formulation.startswith(("Ho", "No")) else np.exp(0.5 * X[:, 2])
    groups = rng.integers(6, size=len(X)) if formulation == "groups" else None
    parameters = Hyperparameters(
        kernel,
        0.8 * (formulation != "regression"),
        0.1 * (formulation != "No-N"),
        0.2 * (groups is not None),
        2.0,
    )
    return X, y, parameters, shape, groups


@every_kernel
@given(seed=st.integers(0, 999), scale=st.sampled_from([1e-9, 1e-2, 1.0, 30.0, 1e9]))
def test_correlation_matches_its_formula(kernel, seed, scale):
    A = scale * np.random.default_rng(seed).normal(size=(21, 3))
    assert_allclose(kernel.correlation(A[:5], A), correlation(kernel, A[:5], A), rtol=1e-11, atol=1e-70)


@every_kernel
@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_sites_give_the_likelihood_and_posterior_of_all_runs(formulation, kernel):
    X, y, parameters, shape, groups = problem(formulation, kernel)
    sites, trend = Sites.from_runs(X, y, shape, groups), Trend((0, 2))
    dense = DenseGP(X, y, parameters, trend.columns, shape, groups)
    for restricted in (False, True):
        value = GaussianLikelihood(sites, trend, restricted).value(parameters)
        assert value == pytest.approx(dense.log_likelihood(restricted), rel=1e-6)
    Z = np.random.default_rng(1).normal(size=(7, 3))
    posterior, (mean, covariance) = Posterior.condition(sites, parameters, trend), dense.predict(Z)
    assert_allclose(posterior.mean(Z), mean, atol=1e-6)
    assert_allclose(posterior.predict(Z), [mean, np.diagonal(covariance)], atol=1e-6)
    assert_allclose(posterior.covariance(Z, Z[:3]), covariance[:, :3], atol=1e-7)


@every_kernel
@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize(("restricted", "slope_precision"), [(False, 0.0), (True, 0.0), (True, 4.0)])
def test_likelihood_gradient_matches_finite_differences(formulation, kernel, restricted, slope_precision):
    X, y, parameters, shape, groups = problem(formulation, kernel)
    likelihood = GaussianLikelihood(
        Sites.from_runs(X, y, shape, groups), Trend((1,), slope_precision), restricted
    )
    expected = central_difference(
        lambda v: likelihood.value(parameters.from_vector(v)), parameters.to_vector()
    )
    likelihood.value(parameters)
    assert_allclose(likelihood.derivatives()[0], expected, rtol=1e-5, atol=1e-6)


@every_kernel
@pytest.mark.parametrize("formulation", ["He-R", "groups", "regression"])
def test_input_gradients_match_finite_differences(formulation, kernel):
    X, y, parameters, shape, groups = problem(formulation, kernel)
    posterior = Posterior.condition(Sites.from_runs(X, y, shape, groups), parameters, Trend((0, 2)))
    Z = np.random.default_rng(1).normal(size=(6, 3))
    assert_allclose(posterior.mean_gradient(Z), central_difference(posterior.mean, Z), atol=1e-6)
    assert_allclose(
        posterior.variance_gradient(Z), central_difference(lambda z: posterior.predict(z)[1], Z), atol=1e-6
    )


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_leave_one_out_matches_refitting(formulation):
    X, y, parameters, shape, groups = problem(formulation, KERNELS[4])
    sites = Sites.from_runs(X, y, shape, groups)
    mean, variance = Posterior.condition(sites, parameters, Trend((0,))).leave_one_out()
    for i in range(0, len(sites), 4):
        kept = (sites.X[i] != X).any(axis=1) if groups is None else groups != sites.groups[i]
        extras = [None if values is None else values[kept] for values in (shape, groups)]
        expected = DenseGP(X[kept], y[kept], parameters, (0,), *extras).predict(sites.X[[i]])
        assert_allclose([mean[i], variance[i]], [expected[0][0], expected[1][0, 0]], atol=1e-6)


def test_prediction_does_not_depend_on_chunks():
    X, y, parameters, _, _ = problem("Ho-NR", KERNELS[5])
    posterior = Posterior.condition(Sites.from_runs(X, y), parameters, Trend())
    Z = np.random.default_rng(2).normal(size=(20_000, 3))
    assert_allclose(np.array(posterior.predict(Z))[:, ::997], posterior.predict(Z[::997]), atol=1e-13)


@pytest.mark.parametrize("kernel", [KERNELS[4], KERNELS[3], KERNELS[9]], ids=lambda kernel: kernel.name)
def test_calibration_reaches_the_optimum_of_a_general_optimiser(kernel):
    X, y, start, shape, _ = problem("He-R", kernel)
    found = calibrate(GaussianLikelihood(Sites.from_runs(X, y, shape), Trend()), start, tolerance=1e-5)
    vector = start.to_vector()
    centre, precision = Prior().law(start)
    free = [0, 1, 2, POWER, -4, NOISE] if kernel.has_power else [0, 1, 2, -4, NOISE]

    def negative_log_posterior(values):
        vector[free] = values
        offset = (vector - centre)[free]
        fit = DenseGP(X, y, start.from_vector(vector), (), shape).log_likelihood(True)
        return 0.5 * offset @ precision[np.ix_(free, free)] @ offset - fit

    bounds = [(0.3, 2) if slot == POWER else (-9, 9) for slot in free]
    best = optimize.minimize(negative_log_posterior, vector[free], bounds=bounds)
    assert found.log_posterior == pytest.approx(-best.fun, abs=1e-3)


def test_calibration_keeps_known_noise_and_the_nugget_floor():
    X, y, start, _, _ = problem("Ho-R", KERNELS[4])
    likelihood = GaussianLikelihood(Sites.from_runs(X, y), Trend())
    assert calibrate(likelihood, start, known_noise=True).hyperparameters.noise_variance == pytest.approx(0.1)
    floored = calibrate(likelihood, start, nugget_floor=1.0).hyperparameters
    assert floored.noise_variance == pytest.approx(floored.process_variance)


def test_laplace_likelihood_is_exact_for_gaussian_observations():
    X, y, parameters, shape, _ = problem("He-NR", KERNELS[4])
    sites, parameters = Sites.from_runs(X, y, shape), replace(parameters, noise_variance=1.0)

    def observe(field):
        gap, variance = sites.mean - field, sites.noise_shape
        return -0.5 * np.sum(gap**2 / variance + np.log(2 * np.pi * variance)), gap / variance

    laplace = LaplaceLikelihood(replace(sites, mean=np.zeros(len(sites))), Trend((0,)), observe)
    assert laplace.value(parameters) == pytest.approx(
        DenseGP(X, y, parameters, (0,), shape).log_likelihood(True)
    )
    assert_allclose(laplace.sites.mean, sites.mean, atol=1e-9)


@given(seed=st.integers(0, 999), columns=st.integers(1, 5))
def test_distinct_rows_match_numpy(seed, columns):
    rows = np.random.default_rng(seed).choice([-1.0, -0.0, 0.0, 1.0, 2.0], size=(200, columns))
    first, place = distinct_rows(rows)
    assert_array_equal(rows[first], np.unique(rows + 0.0, axis=0))
    assert_array_equal(rows[first][place], rows)


@given(seed=st.integers(0, 999), size=st.integers(1, 8))
@settings(deadline=None)
def test_a_boxed_newton_step_matches_bounded_least_squares(seed, size):
    rng = np.random.default_rng(seed)
    root, target, (below, above) = rng.normal(size=(12, size)), rng.normal(size=12), rng.random((2, size)) / 3
    below[0] = 0.0
    expected = lsq_linear(root, target, (-below, above), method="bvls", tol=1e-14).x
    assert_allclose(boxed_newton_step(target @ root, root.T @ root, -below, above), expected, atol=1e-9)
