"""Curves and plateaus of simulators whose laws are known, through everything that takes an emulator."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import trapezoid
from scipy.optimize import brentq

import uq_stochemu as se
from tests import plateau
from tests.benchmarks.hard_problems import hard_problem
from uq_stochemu import risk, validation
from uq_stochemu.emulators.fitting.normal import fit_normal
from uq_stochemu.emulators.models.latents import draw_latents
from uq_stochemu.emulators.models.shaped import Curved
from uq_stochemu.emulators.shapes.candidates import HeldOutFit
from uq_stochemu.emulators.shapes.curve import curve_likelihood, find_curve
from uq_stochemu.emulators.shapes.curve_likelihood import CurveLikelihood
from uq_stochemu.emulators.shapes.pilot import ShapePilot
from uq_stochemu.emulators.tables.options import Options
from uq_stochemu.emulators.tables.training import TrainingTable
from uq_stochemu.plots import plot_fit, plot_scatter

POINTS = stats.qmc.Sobol(2, seed=0).random(4096)
LAWS = [stats.uniform(), stats.uniform()]


def log_score(emulator):
    y = plateau.simulate(POINTS, np.random.default_rng(1))
    return emulator.predict_distribution(POINTS).logpdf(y).mean()


def staged(X, rng):
    """The latent values of runs, and a response that yields in stages."""
    latent = rng.normal(4 * X[:, 0], 0.4)
    return latent, latent + 0.25 * np.sin(3 * latent) - 2


def staged_runs(n=400):
    rng = np.random.default_rng(0)
    X = rng.random((n, 1))
    return X, *staged(X, rng)


def curve_of(emulator):
    return emulator.fits_[0].alternatives[0][1].curve


def test_the_curve_recovers_the_latent_scale_and_keeps_the_mean_and_spread():
    X, latent, y = staged_runs()
    z = curve_of(se.HeteroscedasticGP().fit(X, y))(y)
    assert np.corrcoef(y, latent)[0, 1] < 0.99
    assert np.corrcoef(z, latent)[0, 1] > 0.998
    np.testing.assert_allclose([z.mean(), z.std()], [y.mean(), y.std()])


def test_a_family_that_passes_its_tests_does_not_hide_a_curve():
    """Each of these tables has a family that no score test faults, and that a curve beats by far."""
    for seed in (1, 8):
        rng = np.random.default_rng(seed)
        X = rng.random((400, 4))
        latent = rng.normal(1.5 * X[:, 0] ** 2 + np.cos(2.5 * X[:, 1]) * X[:, 2] + 0.6 * X[:, 3], 0.3)
        y = np.maximum(latent, 3 * latent - 3)
        curve = curve_of(se.HeteroscedasticGP().fit(X, y))
        assert 1.8 < curve.slope(np.array(0.8)) / curve.slope(np.array(2.5)) < 4.5


@pytest.mark.parametrize("seed", [0, 1])
def test_the_steps_of_counts_are_no_evidence_for_a_knee_or_a_curve(seed):
    rng = np.random.default_rng(seed)
    X = rng.random((1500, 2))
    chance = stats.logistic.cdf(2.5 * X[:, 0] ** 2 + X[:, 1] - 1.5)
    emulator = se.HeteroscedasticGP().fit(X, rng.binomial(20, chance))
    assert emulator.fits_[0].alternatives[0][1].name == "binomial"


def test_a_chance_cluster_of_the_greatest_runs_does_not_close_the_tail():
    X, _, y = staged_runs()
    top = np.argsort(y)[-5:]
    y[top] = y[top].mean() + 1e-3 * np.arange(5)
    emulator, wanted = se.HeteroscedasticGP().fit(X, y), 1e-5
    curve, (inner, greatest) = curve_of(emulator), np.sort(y)[[-21, -1]]
    assert curve.slope(greatest) > 1.5 * curve.slope(greatest + 1)
    assert curve.slope(greatest + 1) == pytest.approx((curve(greatest) - curve(inner)) / (greatest - inner))
    level = brentq(lambda v: stats.norm.sf(v, 4 * POINTS[:, 0], 0.4).mean() - wanted, 4, 9)
    lower, upper = se.estimate(emulator, LAWS[:1], risk.ReturnLevel(wanted), random_state=0).interval(0.9)
    assert lower < level + 0.25 * np.sin(3 * level) - 2 < upper


def test_a_drawn_curve_moves_only_the_tails_and_the_interval_of_a_far_level_follows_it():
    X, _, y = staged_runs()
    emulator, rng, wanted = se.HeteroscedasticGP().fit(X, y), np.random.default_rng(0), 1e-5
    model, points = emulator.fits_[0].alternatives[0][1], POINTS[:256, :1]
    emulator.fits_ = [model]
    values = draw_latents(points, lambda _, count: rng.standard_normal((400, count)))
    drawn, fixed = model.link(values), replace(model, tails=None).link(values)
    for z in np.quantile(y, [0.1, 0.5, 0.9]):
        np.testing.assert_allclose(drawn.sf(z), fixed.sf(z), rtol=1e-9, atol=1e-12)
    grid = np.linspace(y.max() - 0.5, y.max() + 5, 100)
    curves = np.array([drawn.sf(z).mean(axis=1) for z in grid]).T
    levels = [np.interp(-np.log(wanted), -np.log(curve + 1e-300), grid) for curve in curves]
    found = se.estimate(emulator, points, risk.ReturnLevel(wanted), random_state=0).interval(0.9)
    expected = np.quantile(levels, [0.05, 0.95])
    np.testing.assert_allclose(np.ravel(found), expected, atol=0.15 * np.ptp(expected))


def test_an_output_beside_a_shaped_one_is_fitted_as_it_would_be_alone():
    X, y = plateau.runs()
    alone = se.HeteroscedasticGP(log_output=True).fit(X, y[:, 1])
    np.testing.assert_allclose(plateau.fitted().predict(POINTS)[:, 1], alone.predict(POINTS), rtol=1e-10)


def test_the_shape_predicts_new_runs_better_and_finds_the_probabilities():
    X, y = plateau.runs()
    plain, shaped = se.HeteroscedasticGP(log_output=True, shape="normal").fit(X, y[:, 0]), plateau.fitted(1)
    assert log_score(shaped) > log_score(plain) + 0.05
    threshold = plateau.response(2.0)
    truth = plateau.sf(POINTS, threshold).mean()
    misses = [
        abs(np.log(se.exceedance(each, POINTS, [threshold]).probability / truth)) for each in (shaped, plain)
    ]
    assert misses[0] < min(misses[1], np.log(1.5))


@pytest.mark.parametrize("kind", ["replications", "collapse"])
def test_the_curve_is_found_with(kind):
    rng = np.random.default_rng(0)
    X = np.repeat(rng.random((12, 1)), 120, axis=0) if kind == "replications" else rng.random((500, 1))
    latent, y = staged(X, rng)
    collapsed = rng.random(len(X)) < 0.3 * X[:, 0] if kind == "collapse" else None
    curve = curve_of(se.HeteroscedasticGP().fit(X, y, collapsed=collapsed))
    assert np.corrcoef(curve(y), latent)[0, 1] > 0.995


def test_units_and_row_order_do_not_matter():
    X, _, y = staged_runs()
    first, second = se.HeteroscedasticGP().fit(X, y), se.HeteroscedasticGP().fit(X[::-1], 1e6 * y[::-1] + 3e5)
    np.testing.assert_allclose(curve_of(first).slopes, curve_of(second).slopes, rtol=1e-5)
    quantiles = [each.predict_distribution(X[:20]).quantile(0.99) for each in (first, second)]
    np.testing.assert_allclose(quantiles[0], (quantiles[1] - 3e5) / 1e6, rtol=1e-5)


def test_a_warm_start_keeps_the_curve():
    X, _, y = staged_runs(440)
    emulator = se.HeteroscedasticGP(warm_start=True)
    curve, new = curve_of(emulator.fit(X[:400], y[:400])), staged(POINTS[:, :1], np.random.default_rng(1))[1]
    before = emulator.predict_distribution(POINTS[:, :1]).logpdf(new).mean()
    assert curve_of(emulator.fit(X, y)) is curve
    assert emulator.predict_distribution(POINTS[:, :1]).logpdf(new).mean() == pytest.approx(before, abs=0.05)
    assert "curved" not in emulator.set_params(shape="normal").fit(X, y).summary().outputs["y"].shape


def test_normal_scatter_that_grows_with_the_mean_is_seldom_taken_for_a_curve():
    curved = 0
    for rng in map(np.random.default_rng, range(6)):
        X = rng.random((300, 2))
        emulator = se.HeteroscedasticGP().fit(X, rng.normal(3 * X[:, 0], 0.05 + X[:, 0]))
        curved += isinstance(emulator.fits_[0].alternatives[0][1], Curved)
    assert curved <= 1


def test_the_distribution_is_consistent_with_itself():
    emulator = plateau.curved()
    p = emulator.predict_distribution(POINTS[:5])
    y = np.geomspace(0.02, 12, 20001)[:, None, None]
    density = np.exp(p.logpdf(y))
    np.testing.assert_allclose(trapezoid(density, y, axis=0), 1, rtol=1e-5)
    np.testing.assert_allclose(trapezoid(density * np.log(y), y, axis=0), p.mean, atol=1e-3)
    np.testing.assert_allclose(p.cdf(p.quantile(0.9)), 0.9)
    np.testing.assert_allclose(p.median, emulator.predict(POINTS[:5]))
    np.testing.assert_allclose((p.rvs(20_000, 0) > p.quantile(0.9)).mean(axis=0), 0.1, atol=0.01)
    # On a curved scale, the median's error is half the range that holds it as often as ±1 sd would.
    low, high = np.quantile(emulator.sample_paths(POINTS[:5], 20_000, 0), stats.norm.cdf([-1, 1]), axis=0)
    np.testing.assert_allclose((high - low) / 2, emulator.predict(POINTS[:5], return_std=True)[1], rtol=0.03)


def test_risk_tools_agree_with_draws_of_the_distribution():
    emulator, limits = plateau.curved(), np.array([1.6, 3.0])
    draws = emulator.predict_distribution(POINTS).rvs(60, 0).reshape(-1, 2)
    shares, mixture = (draws > limits).mean(axis=0), risk.mixture(emulator, POINTS)
    np.testing.assert_allclose(se.exceedance(emulator, POINTS, [limits]).probability[0], shares, rtol=0.03)
    either = risk.joint_exceedance(emulator, POINTS, [limits], random_state=0).probability
    np.testing.assert_allclose(either, (draws > limits).any(axis=1).mean(), rtol=0.03)
    np.testing.assert_allclose(mixture.sf(limits), shares, rtol=0.03)
    np.testing.assert_allclose(mixture.median, np.median(draws, axis=0), rtol=0.01)
    np.testing.assert_allclose(np.sqrt(mixture.variance), np.log(draws).std(axis=0), rtol=0.01)
    slope = (mixture.cdf(limits + 1e-6) - mixture.cdf(limits - 1e-6)) / 2e-6
    np.testing.assert_allclose(mixture.pdf(limits), slope, rtol=1e-5)


@pytest.mark.parametrize("threshold", [None, [1.6, 3.0]])
def test_the_random_response_is_the_quantile_function(threshold):
    emulator, u = plateau.curved(), np.linspace([-3, 2], [3, -2], 30)
    g, points = risk.RandomResponse(emulator, threshold), np.column_stack([POINTS[:30], u])
    scores = u @ np.linalg.cholesky(emulator.noise_correlation_).T
    quantiles = emulator.predict_distribution(points[:, :2]).quantile(stats.norm.cdf(scores))
    np.testing.assert_allclose(g(points), quantiles if threshold is None else threshold - quantiles)
    differences = np.stack([(g(points + h) - g(points - h)) / 2e-5 for h in 1e-5 * np.eye(4)], axis=-1)
    np.testing.assert_allclose(g.gradient(points), differences, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize(("scale", "transform"), [("model", np.log), ("output", np.asarray)])
def test_sobol_indices_are_those_of_the_simulator(scale, transform):
    nodes = (np.arange(100) + 0.5) / 100
    X = np.stack(np.meshgrid(nodes, nodes, indexing="ij"), axis=-1).reshape(-1, 2)
    latent = plateau.latent_mean(X).reshape(100, 100, 1) + plateau.NOISE * stats.norm.ppf(nodes)
    y = transform(plateau.response(latent))
    found = risk.sobol_indices(plateau.fitted(1), LAWS, 4096, 0, scale=scale)
    first = [y.mean(axis=others).var() / y.var() for others in ((1, 2), (0, 2))]
    np.testing.assert_allclose(found.first_order, first, atol=0.04)
    np.testing.assert_allclose(found.total, [y.var(axis=k).mean() / y.var() for k in (0, 1)], atol=0.04)
    assert found.noise_share == pytest.approx(y.var(axis=2).mean() / y.var(), abs=0.04)


def test_the_sampler_proposes_what_it_would_for_runs_that_were_curved_by_hand():
    emulator, by_hand = plateau.curved(), copy.copy(plateau.curved())
    curved, other = emulator.fits_
    by_hand.fits_ = [curved.inner, other]
    proposed = [
        se.ThresholdWeightedVariance(threshold, output=0, random_state=0).propose(each, LAWS, 5)
        for each, threshold in [(emulator, 1.5), (by_hand, np.exp(curved.curve(np.log(1.5))))]
    ]
    np.testing.assert_allclose(*proposed, atol=1e-6)


def test_cross_validation_scores_each_fold_with_its_own_shape():
    X, y = plateau.runs(200)
    y, fold, emulator = y[:, 0], np.arange(200) % 2, se.HeteroscedasticGP(log_output=True)
    reference = np.repeat(POINTS[:30], 200, axis=0)
    reference = reference, plateau.simulate(reference, np.random.default_rng(0))
    output = validation.validate(emulator, X, y, folds=fold, reference=reference).outputs["y"]
    log_scores, crps, medians = np.empty((3, 200))
    for held in (fold == 0, fold == 1):
        p = emulator.fit(X[~held], y[~held]).predict_distribution(X[held])
        assert not p.is_normal
        log_scores[held], medians[held] = -p.logpdf(y[held]) - np.log(y[held]), np.log(p.median)
        draws = np.log(p.rvs((2, 500), 0))
        crps[held] = np.mean(np.abs(draws[0] - np.log(y[held])) - np.abs(draws[0] - draws[1]) / 2, axis=0)
    assert output.scores["emulator"].log_score == pytest.approx(log_scores.mean())
    assert output.scores["emulator"].crps == pytest.approx(crps.mean(), rel=0.01)
    np.testing.assert_allclose(output.mean, medians)
    assert np.corrcoef(output.reference_moments[[1, 3]])[0, 1] > 0.9


def test_diagnostics_and_plots_follow_the_shape():
    emulator = plateau.fitted(1)
    X, y = plateau.runs(300, seed=1)
    errors = validation.diagnose(emulator, X, y[:, 0]).standardized_errors
    np.testing.assert_allclose(
        stats.norm.cdf(errors), emulator.predict_distribution(X).cdf(y[:, 0]), atol=1e-9
    )
    x, median = plot_fit(emulator, against=0).lines[0].get_data()
    points = np.column_stack([x, np.full(len(x), np.median(emulator.X_train_[:, 1]))])
    np.testing.assert_allclose(median, emulator.predict(points))
    assert plot_scatter(emulator).get_ylabel() == "scatter of ln(y)"


def test_the_search_ends_where_part_of_the_domain_has_no_scatter(monkeypatch):
    X, y, groups = hard_problem(832)
    (runs,) = TrainingTable.checked(X, y, groups, None, None).split(False)
    pilot = ShapePilot(HeldOutFit(fit_normal(runs, Options())))
    steps, value = [], CurveLikelihood.value
    monkeypatch.setattr(CurveLikelihood, "value", lambda *arguments: steps.append(1) or value(*arguments))
    curve = find_curve(pilot)
    assert curve is None or np.isfinite(curve.warp(y)).all()
    assert 0 < len(steps) < 2500


def test_the_evidence_beyond_the_residuals_ignores_a_large_offset():
    rng = np.random.default_rng(0)
    X = rng.random((80, 2))
    y = np.sin(3 * X[:, 0]) + X[:, 1] + 0.1 * rng.standard_normal(80)
    fit = fit_normal(se.HeteroscedasticGP()._table(X, y).split(False)[0], Options())
    evidence = curve_likelihood(ShapePilot(HeldOutFit(fit)), fit).held_out.log_evidence_beyond_residuals
    assert evidence(y + 1e9) == pytest.approx(evidence(y), abs=1e-3)
