from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.gp.dense_reference import central_difference
from uq_stochemu.gp import Hyperparameters, Kernel, Posterior, Sites, Trend
from uq_stochemu.gp.solvers.dense import Factorization, GroupPairs
from uq_stochemu.gp.solvers.low_rank import LowRankFactorization, LowRankPosterior

TREND = Trend((0,))
POINTS = np.random.default_rng(1).uniform(-1, 1, (9, 2))


@pytest.fixture(params=["independent", "groups", "regression"])
def case(request):
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (700, 2))
    y = np.sin(3 * X[:, 0]) * X[:, 1] + 0.3 * rng.normal(size=700)
    groups = rng.integers(40, size=700) if request.param == "groups" else None
    kernel = Kernel("matern52", [1.0, 2.0])
    parameters = Hyperparameters(
        kernel, float(request.param != "regression"), 0.1, 0.05 * (groups is not None)
    )
    return Sites.from_runs(X, y, np.exp(X[:, 0]), groups), parameters


def test_few_support_points_reproduce_the_exact_posterior(case):
    exact, approximate = (kind.condition(*case, TREND) for kind in (Posterior, LowRankPosterior))
    assert len(approximate.support) < 250
    assert_allclose(approximate.mean(POINTS), exact.mean(POINTS), atol=3e-3)
    assert_allclose(approximate.predict(POINTS)[1], exact.predict(POINTS)[1], rtol=0.02)
    assert_allclose(approximate.covariance(POINTS, POINTS), exact.covariance(POINTS, POINTS), atol=1e-4)
    assert_allclose(approximate.coefficient_variance, exact.coefficient_variance, rtol=0.02)
    for ours, theirs in zip(approximate.leave_one_out(), exact.leave_one_out(), strict=True):
        assert_allclose(ours, theirs, atol=6e-3, rtol=0.02)


def test_full_support_solves_the_exact_system(case):
    sites, parameters = case[0].take(np.arange(0, 700, 5)), case[1]
    parameters = replace(parameters, kernel=Kernel("matern32", [0.5, 0.5]))
    support = sites.X if parameters.process_variance else sites.X[:0]
    ours = LowRankFactorization(sites, parameters, TREND, support).solve(sites.mean)
    exact = Factorization(sites, parameters, TREND, GroupPairs.of(sites)).solve(sites.mean)
    for part, expected in zip(ours, exact, strict=True):
        assert_allclose(part, expected, rtol=1e-5, atol=1e-5)


def test_gradients_match_finite_differences(case):
    posterior = LowRankPosterior.condition(*case, TREND)
    assert_allclose(posterior.mean_gradient(POINTS), central_difference(posterior.mean, POINTS), atol=1e-6)
    expected = central_difference(lambda points: posterior.predict(points)[1], POINTS)
    assert_allclose(posterior.variance_gradient(POINTS), expected, atol=1e-6)


def test_what_a_short_support_misses_stays_in_the_variance(case, monkeypatch):
    monkeypatch.setattr("uq_stochemu.gp.solvers.support.MOST_SUPPORT_POINTS", 6)
    exact, coarse = (kind.condition(*case, TREND) for kind in (Posterior, LowRankPosterior))
    assert coarse.predict(POINTS)[1].mean() >= 0.999 * exact.predict(POINTS)[1].mean()
