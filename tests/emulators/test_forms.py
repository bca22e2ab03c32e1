"""The engine finds the form of a mean, and is honest where the runs cannot tell."""

import weakref

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import qmc

import uq_stochemu as se
from tests.gp.dense_reference import central_difference
from uq_stochemu.emulators import ApproximationWarning
from uq_stochemu.emulators.fields import AveragedField
from uq_stochemu.emulators.fitting.effects import find_effects
from uq_stochemu.emulators.fitting.weighing import WINDOW, Candidate, Standings, averaged, weigh


def fitted(mean, deviation, inputs, runs, seed=0, kind=se.HeteroscedasticGP):
    X = qmc.LatinHypercube(inputs, seed=seed).random(runs)
    return kind().fit(X, np.random.default_rng(seed).normal(mean(X), deviation))


def error(emulator, mean):
    points = np.random.default_rng(99).uniform(0.02, 0.98, (500, emulator.n_features_in_))
    return np.sqrt(np.mean((emulator.predict(points) - mean(points)) ** 2))


def terms_of(emulator):
    return {term.columns for term in emulator.models_[0].mean_field.posterior.hyperparameters.terms}


def ripples(X):
    return 3 * X[:, 0] + 0.3 * np.sin(7 * X[:, 1:] + np.arange(X.shape[1] - 1)).sum(axis=1)


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=8))
def test_weights_follow_the_evidence_within_the_window(evidences):
    weights, behind = weigh(evidences), max(evidences) - np.array(evidences)
    assert weights.sum() == pytest.approx(1)
    assert_allclose(weights / weights.max(), np.where(behind <= WINDOW, np.exp(-behind), 0), atol=1e-9)


@given(st.lists(st.floats(-10, 10), min_size=1, max_size=8))
def test_standings_hold_the_fits_that_still_have_weight_and_no_others(evidences):
    fits = [{k} for k in range(len(evidences))]
    alive = [weakref.ref(fit) for fit in fits]
    standings = Standings(
        Candidate(evidence, fit.copy) for evidence, fit in zip(evidences, fits, strict=True)
    )
    fits.clear()
    assert [fit() is not None for fit in alive] == [each >= max(evidences) - WINDOW for each in evidences]
    assert standings.best == max(evidences)
    assert averaged(standings.candidates).log_evidence == pytest.approx(np.log(np.exp(evidences).sum()))


def test_many_weak_inputs_become_main_effects():
    emulator = fitted(ripples, 0.15, 7, 200)
    assert terms_of(emulator) == {(k,) for k in range(1, 7)}
    assert error(emulator, ripples) < 0.09


def test_separate_interactions_become_pairs():
    def mean(X):
        return np.sin(6 * X[:, 0] * X[:, 3]) + np.cos(5 * X[:, 1] - 4 * X[:, 4]) * X[:, 1]

    emulator = fitted(mean, 0.1, 6, 250)
    assert {(0, 3), (1, 4)} <= terms_of(emulator)
    assert error(emulator, mean) < 0.07


def test_noise_alone_seldom_shows_an_effect():
    found = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        found += bool(find_effects(rng.normal(size=(150, 6)), rng.normal(size=150), np.ones(150)))
    assert found <= 3


@pytest.mark.parametrize("kind", [se.HeteroscedasticGP, se.ERSE])
def test_a_wave_beside_a_strong_bowl_is_never_lost(kind):
    """Without the wave the error would be its own size, 0.28."""

    def mean(X):
        return 4 * X[:, 0] + 16 * (X[:, 1] - 0.5) ** 2 + 0.4 * np.sin(13 * X[:, 2])

    assert max(error(fitted(mean, 0.15, 3, 120, seed, kind), mean) for seed in range(8)) < 0.17


def test_a_large_table_finds_an_effect_too_weak_for_its_subsets(monkeypatch):
    for module in ("gp.solvers.low_rank", "emulators.fitting.surface", "emulators.fitting.pipeline"):
        monkeypatch.setattr(f"uq_stochemu.{module}.MOST_EXACT_SITES", 200)
    monkeypatch.setattr("uq_stochemu.emulators.fitting.surface._CALIBRATION_SITES", 200)
    monkeypatch.setattr("uq_stochemu.emulators.fitting.normal._PILOT_SITES", 150)

    def mean(X):
        return 3 * X[:, 0] + 0.2 * np.sin(12 * X[:, 1])

    with pytest.warns(ApproximationWarning):
        emulator = fitted(mean, 1.0, 4, 8000)
    assert error(emulator, mean) < 0.07


def test_eight_exact_runs_of_a_wave_are_not_a_line():
    scores, grid = [], np.linspace(0.5, 9.5, 200)
    for seed in range(7):
        x = 10 * qmc.LatinHypercube(1, seed=seed).random(8)
        emulator = se.HeteroscedasticGP().fit(x, x[:, 0] * np.sin(x[:, 0]))
        scores.append(emulator.score(grid[:, None], grid * np.sin(grid)))
    assert np.median(scores) > 0.9


def test_eight_exact_runs_that_a_line_would_call_noise():
    x, grid = np.array([0.5, 1.8, 3.0, 4.4, 5.4, 6.8, 8.1, 9.5]), np.linspace(0.5, 9.5, 200)
    emulator = se.HeteroscedasticGP().fit(x[:, None], x * np.sin(x))
    # The runs cannot tell, so both readings stay: the mean follows most of the wave, and the band all of it.
    assert emulator.score(grid[:, None], grid * np.sin(grid)) > 2 / 3
    assert np.all(np.abs(emulator.predict_distribution(grid[:, None]).cdf(grid * np.sin(grid)) - 0.5) < 0.45)
    assert "of the weight" in emulator.summary().outputs["y"].mean


def test_two_replicated_settings_keep_their_own_means():
    X, y = np.repeat([[1.0], [2.0]], 4, axis=0), np.array([700, 760, 720, 740, 1190, 1250, 1180, 1220])
    assert_allclose(se.HeteroscedasticGP().fit(X, y).predict([[1], [2]]), [730, 1210], atol=10)


def test_bands_from_a_tiny_noisy_table_hold():
    held = []
    for seed, runs in enumerate([3, 4, 5, 6, 8] * 5):
        rng = np.random.default_rng(seed)
        X = rng.random((runs + 200, 2))
        y = rng.normal(X[:, 0] + np.sin(3 * X[:, 1]), 0.3)
        predicted = se.HeteroscedasticGP().fit(X[:runs], y[:runs]).predict_distribution(X[runs:], False)
        held.append(np.mean(np.abs(predicted.cdf(y[runs:]) - 0.5) < 0.45))
    assert 0.8 < np.mean(held) < 0.98


def test_scatter_in_many_inputs_is_not_taken_for_a_short_kernel():
    for seed in (6, 7):
        rng = np.random.default_rng(seed)
        X = rng.uniform(-1, 1, (300, 12))
        emulator = se.HeteroscedasticGP().fit(X, rng.normal(0.3 * np.sin(3 * X[:, :6]).sum(axis=1)))
        assert 0.7 < emulator.predict_distribution(X).aleatoric_variance.mean() < 1.4


def test_the_scatter_stays_tame_between_and_beyond_sites_that_have_none():
    rng = np.random.default_rng(0)
    X = np.repeat(rng.random((25, 2)), 8, axis=0)
    y = np.where(X[:, 0] < 0.4, 0.0, rng.normal(5 * X[:, 0], X[:, 1]))
    emulator = se.HeteroscedasticGP(shape="normal").fit(X, y)
    predicted = emulator.predict_distribution(rng.uniform(-2, 3, (2000, 2)), check_domain=False)
    assert predicted.aleatoric_variance.max() < 5


def test_an_average_has_the_moments_of_its_mixture():
    kernels, points = ("matern32", "squared_exponential"), np.random.default_rng(0).random((3, 2))
    members = [
        fitted(ripples, 0.1, 2, 12, kind=lambda k=k: se.GaussianProcess(kernel=k)).models_[0].mean_field
        for k in kernels
    ]
    average, rng = AveragedField(tuple(members), np.array([0.75, 0.25])), np.random.default_rng(0)
    draws = np.vstack(
        [
            rng.multivariate_normal(field.mean(points), field.covariance(points, points), size)
            for field, size in zip(members, (300_000, 100_000), strict=True)
        ]
    )
    mean, variance = average.predict(points)
    assert_allclose(mean, draws.mean(axis=0), atol=2e-3)
    assert_allclose(average.covariance(points, points), np.cov(draws.T), atol=0.01 * variance.max())
    assert_allclose(average.mean_gradient(points), central_difference(average.mean, points), atol=1e-5)
    slopes = central_difference(lambda at: average.predict(at)[1], points)
    assert_allclose(average.variance_gradient(points), slopes, atol=1e-5)
