"""The integrals and the sampler of a calibration, against dense formulas, quadrature and closed forms."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import block_diag
from scipy.special import log_ndtr, logsumexp

from uq_stochemu.decisions.calibration.channels import Reading
from uq_stochemu.decisions.calibration.measurement import measured
from uq_stochemu.decisions.calibration.parts import Within
from uq_stochemu.decisions.calibration.sampling import draw
from uq_stochemu.decisions.calibration.shared_error import Loadings, joint_scores
from uq_stochemu.emulators.laws.coarse import CoarseLaw, Grain
from uq_stochemu.emulators.laws.elementary import NormalLaw
from uq_stochemu.emulators.output_scale import OutputScale
from uq_stochemu.risk import as_input_law

GRID = np.linspace(-25, 25, 5001)
LOG_WEIGHTS = stats.norm.logpdf(GRID) + np.log(GRID[1] - GRID[0])


def log_ratio(low, high, error, scatter, repeats, location, spread, correlation=((1.0,),)):
    reading = Reading(*np.broadcast_arrays(0.0, low[None], high, error, scatter))
    return joint_scores(reading, repeats, Loadings(location, spread), np.array(correlation)).log_ratio[0]


@pytest.mark.parametrize("size", [1, 2, 5, 8])
@pytest.mark.parametrize("seed", range(3))
def test_shared_locations_give_the_dense_normal_density(size, seed):
    rng, n = np.random.default_rng(seed), 6
    scores, (error, scatter, _) = 2 * rng.standard_normal((n, size)), rng.dirichlet([1] * 3, (size, n)).T
    location, repeats = rng.uniform(-0.5, 0.5, (n, size, 4)), rng.integers(1, 4, n)
    correlation = np.corrcoef(rng.standard_normal((size, 12))).reshape(size, size)
    rows = np.repeat(np.arange(n), repeats)
    shared = (np.sqrt(error)[..., None] * location)[rows].reshape(-1, 4)
    dense = shared @ shared.T + block_diag(*(np.sqrt(np.outer(s, s)) * correlation for s in scatter[rows]))
    np.fill_diagonal(dense, 1.0)
    u = scores[rows].ravel()
    expected = stats.multivariate_normal(cov=dense).logpdf(u) - stats.norm.logpdf(u).sum()
    found = log_ratio(scores, scores, error, scatter, repeats, location, 0 * location, correlation)
    assert found == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("width", [0.6, 1.0, 1.3, 3.0])
def test_a_shared_spread_matches_quadrature(width):
    scores, ones = width * np.random.default_rng(0).standard_normal((300, 1)), np.ones((300, 1, 1))
    given = stats.norm.logpdf(scores, scale=np.exp(0.15 * GRID)).sum(axis=0)
    expected = logsumexp(given + LOG_WEIGHTS) - stats.norm.logpdf(scores).sum()
    found = log_ratio(scores, scores, 0.0, 1.0, np.ones(300), 0 * ones, 0.15 * ones)
    assert found == pytest.approx(expected, abs=0.15)


@pytest.mark.parametrize("edge", [-2.5, 0.0, 0.5, 2.5])
@pytest.mark.parametrize("error", [0.02, 0.3])
def test_yes_or_no_matches_quadrature_also_far_from_the_fit(edge, error):
    repeats, ones = np.array([240, 160]), np.ones((2, 1, 1))
    moved = (edge - np.sqrt(error) * GRID) / np.sqrt(1 - error)
    given = repeats @ log_ndtr([moved, -moved]) - repeats @ log_ndtr([edge, -edge])
    low, high = np.array([[-np.inf], [edge]]), np.array([[edge], [np.inf]])
    fine = logsumexp(given + LOG_WEIGHTS)
    assert log_ratio(low, high, error, 1 - error, repeats, ones, 0 * ones) == pytest.approx(fine, abs=0.1)


@pytest.mark.parametrize("error", [0.01, 0.3, 1.0, 5.0])
def test_a_measured_lognormal_matches_quadrature(error):
    y, runs = 1.1 + np.hypot(error, 0.35) * np.array([-1.5, 0.0, 2.0]), np.exp(0.3 * GRID)[:, None]
    found = measured(NormalLaw(np.zeros(3), np.full(3, 0.09)), OutputScale(True), y, np.full(3, error))
    weights = np.exp(LOG_WEIGHTS)
    np.testing.assert_allclose(found.log_density, np.log(weights @ stats.norm.pdf(y, runs, error)), atol=0.02)
    np.testing.assert_allclose(
        found.score, stats.norm.ppf(weights @ stats.norm.cdf(y, runs, error)), atol=0.02
    )


def test_a_measured_count_keeps_the_ratios_of_its_masses():
    means = np.array([2.0, 3.0, 5.0])
    law = CoarseLaw(NormalLaw(means, np.ones(3)), Grain(per_unit=1))
    found = measured(law, OutputScale(), np.full(3, 3.02), np.full(3, 0.05)).log_density
    assert np.ptp(found - law.log_mass(np.array(3.0))) < 1e-9


def test_a_law_between_two_atoms_is_truncated():
    law = Within(CoarseLaw(NormalLaw(np.array(0.3), np.array(1.0)), Grain(0.0, 2.0)), 0.0, 2.0)
    exact, z = stats.truncnorm(-0.3, 1.7, loc=0.3), np.array([0.1, 1.0, 1.9])
    np.testing.assert_allclose([law.cdf(z), law.logpdf(z)], [exact.cdf(z), exact.logpdf(z)])
    np.testing.assert_allclose(law.at_score(law.score(z)), z)


@pytest.mark.parametrize("seed", range(3))
def test_the_sampler_finds_a_sharp_tilted_normal(seed):
    rng = np.random.default_rng(seed)
    axes, centre = stats.ortho_group.rvs(3, random_state=rng), rng.uniform(-1.5, 1.5, 3)
    precision = axes @ np.diag([1e6, 1e3, 1.0]) @ axes.T
    prior = as_input_law([stats.norm()] * 3)
    found = draw(prior, lambda X: -np.sum((X - centre) @ precision * (X - centre), axis=1) / 2, 500, rng)
    exact = precision + np.eye(3)
    white = (found.even(2000, rng) - np.linalg.solve(exact, precision @ centre)) @ np.linalg.cholesky(exact)
    assert np.abs(white.mean(axis=0)).max() < 0.1
    np.testing.assert_allclose(np.cov(white.T), np.eye(3), atol=0.15)


@pytest.mark.parametrize("seed", range(3))
def test_the_sampler_weighs_two_narrow_modes(seed):
    def log_likelihood(X):
        modes = [stats.norm.logpdf(X, at, 0.02).sum(axis=1) for at in ([0.2, 0.7], [0.8, 0.3])]
        return np.logaddexp(modes[0], modes[1] + np.log(3))

    found = draw(as_input_law([stats.uniform()] * 2), log_likelihood, 500, np.random.default_rng(seed))
    assert found.weights @ (found.X[:, 0] > 0.5) == pytest.approx(0.75, abs=0.05)
