"""Responses that repeat values: a run that equals a threshold is in neither tail."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import uq_stochemu as se
from uq_stochemu.risk import RandomResponse

POINTS = np.random.default_rng(7).uniform(0.02, 0.98, (2000, 2))


def table(simulate, runs=150, seed=1):
    rng = np.random.default_rng(seed)
    X = rng.random((runs, 2))
    return X, simulate(X, rng)


def tails(emulator, threshold):
    laws = [stats.uniform()] * 2
    found = (se.exceedance(emulator, laws, threshold, 512, 0, tail=tail) for tail in ("lower", "upper"))
    return [each.probability[0] for each in found]


@pytest.mark.parametrize(
    "simulate",
    [
        lambda X, rng: 1.0 * (rng.random(len(X)) < X[:, 0] ** 2),
        lambda X, rng: 1.0 * (rng.random(len(X)) > X[:, 0] ** 2),
        lambda X, rng: 1.0 * (X.sum(axis=1) > 1.2),
    ],
    ids=["mostly 0", "mostly 1", "exact"],
)
def test_a_binary_response_has_two_values(simulate):
    X, y = table(simulate, 100)
    emulator = se.HeteroscedasticGP().fit(X, y)
    assert set(emulator.predict_distribution(POINTS).rvs(1, random_state=0).ravel()) == {0, 1}
    assert_allclose([tails(emulator, 0), tails(emulator, 1)], [[0, y.mean()], [1 - y.mean(), 0]], atol=0.09)


def test_the_flat_part_of_an_exact_simulator_is_flat():
    emulator = se.HeteroscedasticGP().fit(*table(lambda X, rng: np.maximum(X.sum(axis=1) - 1, 0), 80))
    assert_allclose(tails(emulator, 0), [0, 0.5], atol=0.04)


def test_an_output_that_is_always_zero_never_passes_zero():
    p = (
        se.HeteroscedasticGP()
        .fit(*table(lambda X, rng: 0 * X[:, 0], 30))
        .predict_distribution(POINTS[:5], False)
    )
    assert not p.sf(0.0).any()


@pytest.mark.parametrize("step", [5, 2.5, 0.1])
def test_multiples_of_any_step_are_counts(step):
    X, counts = table(lambda X, rng: rng.poisson(1 + 3 * X[:, 0]), 100)
    whole, scaled = (se.HeteroscedasticGP().fit(X, k * counts).predict_distribution(X) for k in (1, step))
    assert_allclose(scaled.cdf(step * counts), whole.cdf(counts), atol=0.02)
    assert_allclose(scaled.logpdf(step * counts), whole.logpdf(counts), atol=0.1)


def test_counts_of_a_fixed_number_of_trials_may_end_there():
    emulator = se.HeteroscedasticGP().fit(*table(lambda X, rng: rng.binomial(6, 0.3 + 0.6 * X[:, 0]), 200))
    assert se.exceedance(emulator, [stats.uniform()] * 2, 6, 512, 0).interval(0.9)[0] < 1e-6


def test_rounded_values_on_a_log_scale_have_finite_moments():
    X, y = table(lambda X, rng: rng.lognormal(1.5 * X[:, 0] - 3.3, 0.3).round(2))
    p = se.HeteroscedasticGP(log_output=True).fit(X, y).predict_distribution(X)
    assert np.abs(p.mean - (1.5 * X[:, 0] - 3.3)).max() < 0.25
    assert_allclose(np.median(p.aleatoric_variance), 0.09, rtol=0.4)


@pytest.mark.parametrize(
    "seen", [lambda z: np.maximum(z, 0), lambda z: 1.0 * (z > 0)], ids=["zeros", "binary"]
)
def test_ties_do_not_weaken_the_correlation_of_outputs(seen):
    def simulate(X, rng):
        return seen(rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], len(X)) + X[:, :1] - 1)

    assert se.HeteroscedasticGP().fit(*table(simulate, 400)).noise_correlation_[0, 1] == pytest.approx(
        0.8, abs=0.1
    )


def test_a_limit_state_with_collapse_stays_clear_of_zero_on_an_atom():
    X, y = table(lambda X, rng: np.maximum(rng.normal(6 * X[:, 0] - 3, 0.2), 0))
    emulator = se.HeteroscedasticGP().fit(X, y, collapsed=X[:, 1] > 0.9)
    assert RandomResponse(emulator, threshold=1.0)([[0.05, 0.2, 0.0]]) > 0.01


def test_the_places_within_atoms_do_not_replay_the_inputs():
    rng = np.random.default_rng(0)
    x = rng.random(120)
    residuals = (
        se.validate(se.HeteroscedasticGP(), x[:, None], 1.0 * (rng.random(120) < 0.2)).outputs["y"].residuals
    )
    assert abs(np.corrcoef(x, next(iter(residuals.values())))[0, 1]) < 0.3
