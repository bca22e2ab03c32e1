"""Several responses on one factorisation give what each gives by itself."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.gp.test_engine import FORMULATIONS, KERNELS, problem
from uq_stochemu.gp import GaussianLikelihood, Kernel, Posterior, Sites, Trend
from uq_stochemu.gp.kernels.terms import Term
from uq_stochemu.gp.likelihoods.gaussian import PooledLikelihood
from uq_stochemu.gp.solvers.integrated import IntegratedPosterior
from uq_stochemu.gp.solvers.several import (
    SiteCovariance,
    Solutions,
    condition_each,
    gradients,
    shared_means,
    shared_variances,
)

TREND = Trend((0, 2))
every_formulation = pytest.mark.parametrize("formulation", FORMULATIONS)


def responses(formulation):
    """Three responses' sites, their hyperparameters, and their solutions."""
    X, y, parts, shape, groups = problem(formulation, KERNELS[5])
    terms = (Term((1,), Kernel("matern32", [0.7]), 0.3),) * (formulation != "regression")
    parts = replace(parts, terms=terms, slope_variances=np.array([0.5, 0.1]))
    each = [Sites.from_runs(X, values, shape, groups) for values in (y, y**2, np.cos(y) - X[:, 0])]
    each = [replace(each[0], mean=sites.mean, scatter=sites.scatter) for sites in each]
    return each, parts, solved(each, parts)


def solved(each, parts):
    return Solutions.of(SiteCovariance(each[0], parts, TREND), stacked(each).mean, stacked(each).scatter)


def stacked(each):
    means, scatter = (np.array([getattr(sites, name) for sites in each]) for name in ("mean", "scatter"))
    return replace(each[0], mean=means, scatter=scatter)


def over(sites, size):
    return replace(sites, mean=sites.mean / size, scatter=sites.scatter / size**2)


@every_formulation
def test_fitted_and_held_out_values(formulation):
    each, parts, solutions = responses(formulation)
    errors, variance = solutions.held_out()
    for k, sites in enumerate(each):
        alone = Posterior.condition(sites, parts, TREND)
        assert_allclose(solutions.fitted()[k], alone.mean(sites.X), atol=1e-7)
        assert_allclose([sites.mean - errors[k], variance], alone.leave_one_out(), atol=1e-7)


@every_formulation
def test_the_likelihood_moves_as_that_at_the_best_size_does(formulation):
    each, parts, _ = responses(formulation)
    gaps = []
    for other in (parts, parts.from_vector(parts.to_vector() - 0.3)):
        solutions = solved(each, other)
        for sites, misfit, height in zip(each, solutions.misfit, solutions.log_likelihood, strict=True):
            size = np.sqrt(misfit / solutions.freedom)
            value = GaussianLikelihood(over(sites, size), TREND).value(other)
            gaps.append(value - solutions.freedom * np.log(size) - height)
    assert np.ptp(gaps) < 1e-6


@every_formulation
def test_gradients(formulation):
    each, parts, solutions = responses(formulation)
    sizes = np.array([1.0, 2.0, 0.7])
    found = gradients(solutions, np.array([sites.scatter for sites in each]), sizes)[0]
    for sites, size, gradient in zip(each, sizes, found, strict=True):
        likelihood = GaussianLikelihood(over(sites, size), TREND)
        likelihood.value(parts)
        assert_allclose(gradient, likelihood.derivatives()[0], rtol=1e-5, atol=1e-5)


@every_formulation
@pytest.mark.parametrize("integrated", [False, True])
def test_predictions(formulation, integrated):
    each, parts, _ = responses(formulation)
    posteriors, rng = [Posterior.condition(sites, parts, TREND) for sites in each], np.random.default_rng(0)
    if integrated:
        root = rng.normal(size=(parts.size, 4))
        posteriors = [IntegratedPosterior.around(posterior, root) for posterior in posteriors]
    Z = rng.normal(size=(3000, 3))
    means, variances = np.swapaxes([posterior.predict(Z) for posterior in posteriors], 0, 1)
    assert_allclose(shared_means(posteriors, Z), means, atol=1e-9)
    assert_allclose(shared_variances(posteriors, Z), variances, rtol=1e-8, atol=1e-10)


@every_formulation
@pytest.mark.parametrize("copies", [1, 30])  # with more responses than sites, their Gram matrix stands in
def test_the_pooled_likelihood_is_the_sum(formulation, copies):
    each, parts, _ = responses(formulation)
    pooled, alone = (
        PooledLikelihood(stacked(each * copies), TREND, 3),
        [GaussianLikelihood(s, TREND) for s in each],
    )
    assert pooled.value(parts) == pytest.approx(sum(one.value(parts) for one in alone), rel=1e-6)
    assert_allclose(pooled.derivatives()[0], sum(one.derivatives()[0] for one in alone), rtol=1e-5, atol=1e-5)


@every_formulation
def test_posteriors_on_one_factorisation(formulation):
    each, parts, _ = responses(formulation)
    Z = np.random.default_rng(0).normal(size=(5, 3))
    for sites, posterior in zip(each, condition_each(stacked(each), parts, TREND), strict=True):
        alone = Posterior.condition(sites, parts, TREND)
        assert_allclose(posterior.predict(Z), alone.predict(Z), atol=1e-9)
        assert_allclose(posterior.leave_one_out(), alone.leave_one_out(), atol=1e-9)
        if parts.summands:
            assert_allclose(posterior.kriging_weights(Z) @ sites.mean, alone.mean(Z), atol=1e-9)
