"""Sums of terms, learned slope variances and uncertain hyperparameters, against textbook formulas."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.gp.dense_reference import central_difference, correlation
from uq_stochemu.gp import GaussianLikelihood, Hyperparameters, Kernel, Posterior, Sites, Trend, calibrate
from uq_stochemu.gp.calibration.priors import Prior
from uq_stochemu.gp.kernels.terms import Term
from uq_stochemu.gp.likelihoods.gaussian import low_rank_log_likelihood
from uq_stochemu.gp.solvers.integrated import IntegratedPosterior
from uq_stochemu.gp.solvers.low_rank import LowRankPosterior

TREND = Trend((0, 2))
TERMS = (
    Term((1,), Kernel("matern52", [0.7]), 0.4),
    Term((0, 2), Kernel("matern32", [1.1, 2.0], product=True), 0.2),
)
rng = np.random.default_rng(0)
X, NEW = rng.normal(size=(25, 3)), rng.normal(size=(4, 3))
Y = X[:, 0] + np.sin(2 * X[:, 1]) + 0.2 * rng.normal(size=25)
SITES = Sites.from_runs(X, Y)
every_sum = pytest.mark.parametrize(
    "parts",
    [
        Hyperparameters(Kernel("matern52", [2, 3, 4]), joint, 0.05, terms=terms, slope_variances=slopes)
        for joint, terms in ((0.0, TERMS), (0.3, TERMS), (0.0, ()))
        for slopes in [np.array([0.8, 0.1])]
    ],
    ids=["terms", "terms and joint", "line"],
)


def prior_covariance(parts, A, B):
    """With the slopes as a linear kernel, and a constant of huge variance."""
    total = parts.process_variance * correlation(parts.kernel, A, B) + 1e6
    for term in parts.terms:
        total = total + term.variance * correlation(term.kernel, A[:, term.columns], B[:, term.columns])
    return total + A[:, TREND.columns] * parts.slope_variances @ B[:, TREND.columns].T


def log_likelihood(parts):
    return GaussianLikelihood(SITES, TREND).value(parts)


@every_sum
def test_a_sum_gives_the_textbook_likelihood_and_posterior(parts):
    K, cross = prior_covariance(parts, X, X) + 0.05 * np.eye(25), prior_covariance(parts, NEW, X)
    flat = 0.5 * np.log(2 * np.pi * 1e6)
    assert log_likelihood(parts) == pytest.approx(stats.multivariate_normal(cov=K).logpdf(Y) + flat, abs=1e-4)
    posterior = Posterior.condition(SITES, parts, TREND)
    assert_allclose(posterior.mean(NEW), cross @ np.linalg.solve(K, Y), atol=1e-5)
    expected = prior_covariance(parts, NEW, NEW) - cross @ np.linalg.solve(K, cross.T)
    assert_allclose(posterior.covariance(NEW, NEW), expected, atol=1e-5)


@every_sum
def test_the_low_rank_form_has_the_same_likelihood_when_it_misses_nothing(parts):
    approximate = low_rank_log_likelihood(LowRankPosterior.condition(SITES, parts, TREND))
    assert approximate == pytest.approx(log_likelihood(parts), abs=0.02)


@every_sum
@pytest.mark.parametrize("kind", [Posterior, LowRankPosterior])
def test_the_information_on_further_columns_is_the_textbook_one(parts, kind):
    K, basis = prior_covariance(parts, SITES.X, SITES.X) + 0.05 * np.eye(25), np.cos(3 * SITES.X)
    expected = basis.T @ np.linalg.solve(K, basis)
    assert_allclose(kind.condition(SITES, parts, TREND).information(basis), expected, atol=0.2)


@every_sum
def test_the_gradient_of_a_sum_matches_finite_differences(parts):
    likelihood = GaussianLikelihood(SITES, TREND)
    likelihood.value(parts)
    vector = parts.to_vector()
    expected = central_difference(lambda moved: log_likelihood(parts.from_vector(moved)), vector)
    assert_allclose(likelihood.derivatives()[0], expected, atol=1e-5)


@every_sum
def test_uncertain_hyperparameters_add_the_spread_of_refitted_means(parts):
    root = 0.3 * np.random.default_rng(1).normal(size=(parts.size, 3))
    known = Posterior.condition(SITES, parts, TREND)
    integrated = IntegratedPosterior.around(known, root)
    by_parameter = central_difference(
        lambda moved: Posterior.condition(SITES, parts.from_vector(moved), TREND).mean(NEW), parts.to_vector()
    )
    spread = by_parameter @ root
    assert_allclose(
        integrated.covariance(NEW, NEW),
        integrated.inflation * (known.covariance(NEW, NEW) + spread @ spread.T),
        atol=1e-7,
    )
    slopes = central_difference(lambda points: integrated.predict(points)[1], NEW)
    assert_allclose(integrated.variance_gradient(NEW), slopes, atol=1e-5)


@pytest.mark.parametrize("runs", [4, 8, 25])
def test_the_band_of_a_mean_of_few_runs_is_students(runs):
    parts = Hyperparameters(Kernel("matern52", np.ones(3)), 0.0, Y[:runs].var(ddof=1))
    known = Posterior.condition(Sites.from_runs(X[:runs], Y[:runs]), parts, Trend())
    variance = IntegratedPosterior.around(known, np.zeros((parts.size, 0))).predict(NEW)[1]
    assert_allclose(
        stats.norm.ppf(0.95) * variance**0.5, stats.t.ppf(0.95, runs - 1) * stats.sem(Y[:runs]), 0.03
    )


def test_the_evidence_of_a_line_is_its_likelihood_averaged_over_the_prior():
    start = Hyperparameters(Kernel("matern52", np.ones(3)), 0.0, 1.0)
    logs = np.linspace(-4, 3, 200)
    heights = [log_likelihood(replace(start, noise_variance=np.exp(log))) for log in logs]
    integral = np.exp(heights) @ stats.norm(*Prior().log_noise_variance).pdf(logs) * (logs[1] - logs[0])
    found = calibrate(GaussianLikelihood(SITES, TREND), start, tolerance=1e-4)
    assert found.log_evidence == pytest.approx(np.log(integral), abs=0.05)


def test_lengths_are_penalised_only_where_the_sites_cannot_see_one_another():
    prior, short = Prior(sites=100), np.log([0.2, 0.5, 1.0])
    assert prior.unresolved(short + 3)[0] == 0 < prior.unresolved(short)[0]
    assert_allclose(prior.unresolved(short)[1], central_difference(lambda at: prior.unresolved(at)[0], short))
