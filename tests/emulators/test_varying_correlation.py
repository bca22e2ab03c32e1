"""A correlation between outputs that moves with the inputs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import uq_stochemu as se
from uq_stochemu.emulators.fitting.correlation import scatter_correlation
from uq_stochemu.emulators.fitting.correlation_search import varying_correlation
from uq_stochemu.emulators.models.differences import central_difference, stencil
from uq_stochemu.emulators.tables.features import FeatureMap
from uq_stochemu.risk import RandomResponse, joint_exceedance, mixture

POINTS = np.array([[-1.0, -0.5], [0.1, 0.0], [1.0, 0.8]])


def truth(X):
    return 0.9 * np.tanh(X[:, 0] + X[:, 1])


def pair(rho, rng):
    u, v = rng.standard_normal((2, len(rho)))
    return np.array([u, rho * u + np.sqrt(1 - rho**2) * v])


def learned(X, scores, groups=None):
    overall, features = scatter_correlation(scores), FeatureMap.standardizing(X)
    return varying_correlation(X, groups, scores, overall, np.arange(len(scores)), features)


def fit(**options):
    rng = np.random.default_rng(0)
    X = rng.uniform(-2, 2, (200, 2))
    y = np.c_[0.3 * X + pair(truth(X), rng).T, rng.standard_normal(200)]
    return se.GaussianProcess().fit(X, y, **{name: marks(X) for name, marks in options.items()})


@pytest.fixture(scope="module")
def fitted():
    return fit()


def test_a_constant_correlation_stays_so_under_heavy_tails_and_in_groups():
    found, groups = np.zeros(3), np.arange(300) % 20
    for seed in range(40):
        rng = np.random.default_rng(seed)
        X, scores = rng.standard_normal((300, 3)), pair(np.full(300, 0.7), rng)
        X[:, 0] = X[groups, 0]
        heavy, shared = scores / np.sqrt(rng.chisquare(3, 300)), 2 * scores[:, groups] + scores[:, ::-1]
        found += [
            each is not None for each in (learned(X, scores), learned(X, heavy), learned(X, shared, groups))
        ]
    assert found[0] == 0 and found.max() <= 2  # the rule allows one in twenty


def test_pairs_move_with_their_own_inputs_though_runs_are_missing():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((600, 4))
    rhos = [0.9 * np.tanh(2 * X[:, 0]), 0.9 * np.exp(-(X[:, 2] ** 2)), np.full(600, 0.5)]
    scores = np.vstack([pair(rho, rng) for rho in rhos])
    scores[rng.random(scores.shape) < 0.1] = np.nan
    varying = learned(X, scores)
    matrices = varying.at(X)
    for k, rho in enumerate(rhos):
        assert np.std(matrices[:, 2 * k, 2 * k + 1] - rho) < 0.12
    far = varying.at(100 * X)
    assert np.linalg.eigvalsh(far).min() > 0 and np.allclose(np.diagonal(far, axis1=1, axis2=2), 1)


def test_many_outputs_learn_their_gate_together():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((500, 6))
    rho = 0.45 + 0.4 * np.tanh(X[:, 0])
    scores = np.sqrt(rho) * rng.standard_normal(500) + np.sqrt(1 - rho) * rng.standard_normal((30, 500))
    matrices = learned(X, scores).at(X)
    assert np.sqrt(np.mean((matrices[:, *np.triu_indices(30, 1)] - rho[:, None]) ** 2)) < 0.1


def test_draws_and_g_have_the_correlation_at_their_point(fitted):
    matrices = fitted.varying_correlation_.at(POINTS)
    assert_allclose(matrices[:, 0, 1], truth(POINTS), atol=0.2)
    assert "moves with x0, x1; that of y0 and y1" in str(fitted.summary())
    draws, u = (
        fitted.predict_distribution(POINTS).rvs(5000, 0),
        np.random.default_rng(0).normal(size=(5000, 2)),
    )
    for k, point in enumerate(POINTS):
        assert_allclose(np.corrcoef(draws[:, k].T), matrices[k], atol=0.05)
        values = RandomResponse(fitted, output=[1, 0])(np.c_[np.tile(point, (5000, 1)), u])
        assert np.corrcoef(values.T)[0, 1] == pytest.approx(matrices[k, 0, 1], abs=0.05)


@pytest.mark.parametrize("collapses", [False, True])
def test_the_gradient_of_g_follows_the_correlation(fitted, collapses):
    g = RandomResponse(fit(collapsed=lambda X: X[:, 0] > 1.7) if collapses else fitted, 1.0)
    points = np.c_[POINTS, np.random.default_rng(0).normal(size=(3, 3))]
    steps = np.full(points.shape, 1e-4)
    for k, values in enumerate(g(stencil(points, steps)).T):
        assert_allclose(g.gradient(points)[:, k], central_difference(values, steps), atol=1e-4)


@pytest.mark.parametrize(("event", "threshold"), [("all", 1.0), ("any", 1.5), ("any", -0.5)])
def test_joint_events_are_those_of_each_points_own_normal_law(fitted, event, threshold):
    predicted, sign = fitted.predict_distribution(POINTS), 1 if event == "all" else -1
    scores = (predicted.mean - threshold) / np.sqrt(predicted.variance)

    def exact(rhos):
        laws = [stats.multivariate_normal(cov=[[1, rho], [rho, 1]]) for rho in rhos]
        chance = np.mean([law.cdf(sign * own[:2]) for law, own in zip(laws, scores, strict=True)])
        return chance if event == "all" else 1 - chance

    def estimated(**options):
        samples = np.repeat(POINTS, 3000, axis=0)
        return joint_exceedance(
            fitted, samples, threshold, random_state=0, event=event, output=[0, 1], **options
        )

    result, expected = estimated(), exact(fitted.varying_correlation_.at(POINTS)[:, 0, 1])
    low, high = np.ravel(result.interval(0.9))
    assert result.probability[0] == pytest.approx(expected, rel=0.02) and low < expected < high
    assert estimated(correlation=np.eye(2)).probability[0] == pytest.approx(exact([0, 0, 0]), rel=0.02)


def test_a_mixture_draws_with_the_correlation_at_each_component(fitted):
    draws = mixture(fitted, np.repeat(POINTS[:, None], 2, axis=1)).rvs(4000, random_state=0)
    found = [np.corrcoef(draws[:, k].T)[0, 1] for k in range(len(POINTS))]
    assert_allclose(found, fitted.varying_correlation_.at(POINTS)[:, 0, 1], atol=0.05)
    assert found[0] < -0.5 and found[2] > 0.5


def test_openturns_gets_the_correlation_at_its_point(fitted):
    result = pytest.importorskip("uq_stochemu_openturns", exc_type=ImportError).EmulatorResult(fitted)
    found = [result.getConditionalDistribution(point).getCorrelation()[0, 1] for point in POINTS]
    assert_allclose(found, fitted.varying_correlation_.at(POINTS)[:, 0, 1], atol=1e-6)
