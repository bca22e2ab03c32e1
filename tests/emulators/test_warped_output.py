"""`warp_output` against a simulator whose law is known, through everything that takes an emulator."""

import warnings

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import trapezoid

import uq_stochemu as se
from tests import plateau
from tests.benchmarks.hard_problems import outcome
from uq_stochemu import risk, validation
from uq_stochemu.emulators import ExtrapolationWarning
from uq_stochemu.emulators.shapes.curve_likelihood import CurveLikelihood
from uq_stochemu.plots import plot_fit, plot_scatter

POINTS = stats.qmc.Sobol(2, seed=0).random(4096)
LAWS = [stats.uniform(), stats.uniform()]


def log_score(emulator):
    y = plateau.simulate(POINTS, np.random.default_rng(1))
    return emulator.predict_distribution(POINTS).logpdf(y).mean()


def test_the_warp_recovers_the_latent_scale():
    _, y = plateau.runs()
    assert np.corrcoef(np.log(y[:, 0]), plateau.latent_of(y[:, 0]))[0, 1] < 0.98
    assert np.corrcoef(plateau.fitted(1).scale_.to_model(y[:, 0]), plateau.latent_of(y[:, 0]))[0, 1] > 0.998


def test_warped_runs_keep_their_mean_and_spread():
    _, y = plateau.runs()
    z, logs = plateau.fitted().scale_.to_model(y), np.log(y)
    np.testing.assert_allclose([z.mean(0), z.std(0)], [logs.mean(0), logs.std(0)])


def test_an_output_that_needs_no_warp_is_fitted_as_without_the_option():
    X, y = plateau.runs()
    plain = se.HeteroscedasticGP(log_output=True).fit(X, y[:, 1])
    assert plateau.fitted().models_[1].warp is None
    np.testing.assert_allclose(plateau.fitted().predict(POINTS)[:, 1], plain.predict(POINTS), rtol=1e-10)


def test_the_warp_predicts_new_runs_better_and_finds_the_probabilities():
    X, y = plateau.runs()
    plain, warped = se.HeteroscedasticGP(log_output=True, shape="normal").fit(X, y[:, 0]), plateau.fitted(1)
    assert log_score(warped) > log_score(plain) + 0.05
    threshold = plateau.response(2.0)
    truth = plateau.sf(POINTS, threshold).mean()
    misses = [
        abs(np.log(se.exceedance(each, POINTS, [threshold]).probability / truth)) for each in (warped, plain)
    ]
    assert misses[0] < min(misses[1], np.log(1.5))


@pytest.mark.parametrize("kind", ["replications", "groups", "collapse"])
def test_the_warp_is_found_in_every_kind_of_table(kind):
    rng, options = np.random.default_rng(0), {}
    X = np.repeat(rng.random((12, 2)), 120, axis=0) if kind == "replications" else rng.random((300, 2))
    latent = rng.normal(plateau.latent_mean(X), plateau.NOISE)
    if kind == "groups":
        options["groups"] = np.arange(300) % 30
        latent += rng.normal(0, 0.3, 30)[options["groups"]]
    if kind == "collapse":
        options["collapsed"] = rng.random(300) < 0.3 * X[:, 0]
    emulator = se.HeteroscedasticGP(log_output=True, warp_output=True)
    emulator.fit(X, plateau.response(latent), **options)
    assert np.corrcoef(emulator.scale_.to_model(plateau.response(latent)), latent)[0, 1] > 0.995


def test_units_and_row_order_do_not_matter():
    X, y = plateau.runs(150)
    first = se.HeteroscedasticGP(warp_output=True).fit(X, y[:, 0])
    second = se.HeteroscedasticGP(warp_output=True).fit(X[::-1], 1e6 * y[::-1, 0] + 3e8)
    assert first.scale_.is_warped
    quantiles = [each.predict_distribution(X[:20]).quantile(0.99) for each in (first, second)]
    np.testing.assert_allclose(quantiles[0], (quantiles[1] - 3e8) / 1e6, rtol=1e-5)


@pytest.mark.parametrize(("tail", "factor"), [("upper", 1.01), ("lower", 0.99)])
def test_a_threshold_beyond_all_runs_earns_a_warning(tail, factor):
    emulator = plateau.fitted(1)
    extreme = emulator.y_train_.max() if tail == "upper" else emulator.y_train_.min()
    with pytest.warns(ExtrapolationWarning, match=f"most extreme run, {extreme:.4g}"):
        se.exceedance(emulator, POINTS, extreme * factor, tail=tail)
    with pytest.warns(ExtrapolationWarning, match="most extreme run"):
        risk.fragility(emulator, 0, extreme * factor, tail=tail)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        se.exceedance(emulator, POINTS, [extreme / factor, extreme / factor**999], tail=tail)


def test_a_warm_start_keeps_the_warp():
    X, y = plateau.runs(220)
    emulator = se.HeteroscedasticGP(log_output=True, warp_output=True, warm_start=True)
    warp = emulator.fit(X[:200], y[:200, 0]).models_[0].warp
    before = log_score(emulator)
    assert warp is not None
    assert emulator.fit(X, y[:, 0]).models_[0].warp is warp
    assert log_score(emulator) == pytest.approx(before, abs=0.05)
    assert not emulator.set_params(warp_output=False).fit(X, y[:, 0]).scale_.is_warped


def test_normal_scatter_that_grows_with_the_mean_is_seldom_taken_for_a_skew():
    warped = 0
    for rng in map(np.random.default_rng, range(6)):
        X = rng.random((300, 2))
        warped += (
            se.HeteroscedasticGP(warp_output=True)
            .fit(X, rng.normal(3 * X[:, 0], 0.05 + X[:, 0]))
            .scale_.is_warped
        )
    assert warped <= 1


def test_the_distribution_is_consistent_with_itself():
    emulator = plateau.fitted()
    p = emulator.predict_distribution(POINTS[:5])
    y = np.geomspace(0.02, 12, 20001)[:, None, None]
    density = np.exp(p.logpdf(y))
    np.testing.assert_allclose(trapezoid(density, y, axis=0), 1, rtol=1e-5)
    np.testing.assert_allclose(trapezoid(density * np.log(y), y, axis=0), p.plain_moments()[0], atol=1e-3)
    np.testing.assert_allclose(p.cdf(p.quantile(0.9)), 0.9)
    np.testing.assert_allclose(p.median, emulator.predict(POINTS[:5]))
    np.testing.assert_allclose((p.rvs(20_000, 0) > p.quantile(0.9)).mean(axis=0), 0.1, atol=0.01)
    paths = emulator.sample_paths(POINTS[:5], 20_000, 0)
    np.testing.assert_allclose(paths.std(axis=0), emulator.predict(POINTS[:5], return_std=True)[1], rtol=0.03)


def test_risk_tools_agree_with_draws_of_the_distribution():
    emulator, limits = plateau.fitted(), np.array([1.6, 3.0])
    draws = emulator.predict_distribution(POINTS).rvs(60, 0).reshape(-1, 2)
    shares, mixture = (draws > limits).mean(axis=0), risk.mixture(emulator, POINTS)
    np.testing.assert_allclose(se.exceedance(emulator, POINTS, [limits]).probability[0], shares, rtol=0.03)
    either = risk.joint_exceedance(emulator, POINTS, [limits], random_state=0).probability
    np.testing.assert_allclose(either, (draws > limits).any(axis=1).mean(), rtol=0.03)
    np.testing.assert_allclose(mixture.sf(limits), shares, rtol=0.03)
    np.testing.assert_allclose(mixture.median, np.median(draws, axis=0), rtol=0.01)
    np.testing.assert_allclose(mixture.plain_moments()[1], np.log(draws).std(axis=0), rtol=0.01)
    slope = (mixture.cdf(limits + 1e-6) - mixture.cdf(limits - 1e-6)) / 2e-6
    np.testing.assert_allclose(mixture.pdf(limits), slope, rtol=1e-5)


@pytest.mark.parametrize("threshold", [None, [1.6, 3.0]])
def test_the_random_response_is_the_quantile_function(threshold):
    emulator, points = plateau.fitted(), np.column_stack([POINTS[:30], np.linspace(-3, 3, 30)])
    g = risk.RandomResponse(emulator, threshold)
    quantiles = emulator.predict_distribution(points[:, :2]).quantile(stats.norm.cdf(points[:, 2:]))
    np.testing.assert_allclose(g(points), quantiles if threshold is None else threshold - quantiles)
    differences = np.stack([(g(points + h) - g(points - h)) / 2e-5 for h in 1e-5 * np.eye(3)], axis=-1)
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


def test_the_sampler_proposes_what_it_would_for_runs_that_were_warped_by_hand():
    (X, y), emulator = plateau.runs(), plateau.fitted(1)
    by_hand = se.HeteroscedasticGP().fit(X, emulator.scale_.to_model(y[:, 0]))
    proposed = [
        se.ThresholdWeightedVariance(threshold, random_state=0).propose(each, LAWS, 5)
        for each, threshold in [(emulator, 1.7), (by_hand, emulator.scale_.to_model(1.7))]
    ]
    np.testing.assert_allclose(*proposed, atol=1e-6)


def test_cross_validation_scores_each_fold_with_its_own_warp():
    X, y = plateau.runs(200)
    y, fold, emulator = y[:, 0], np.arange(200) % 2, se.HeteroscedasticGP(log_output=True, warp_output=True)
    reference = np.repeat(POINTS[:30], 200, axis=0)
    reference = reference, plateau.simulate(reference, np.random.default_rng(0))
    output = validation.validate(emulator, X, y, folds=fold, reference=reference).outputs["y"]
    log_scores, crps, medians = np.empty((3, 200))
    for held in (fold == 0, fold == 1):
        p = emulator.fit(X[~held], y[~held]).predict_distribution(X[held])
        assert p.scale.is_warped
        log_scores[held], medians[held] = -p.logpdf(y[held]) - np.log(y[held]), np.log(p.median)
        draws = np.log(p.rvs((2, 5000), 0))
        crps[held] = np.mean(np.abs(draws[0] - np.log(y[held])) - np.abs(draws[0] - draws[1]) / 2, axis=0)
    assert output.scores["emulator"].log_score == pytest.approx(log_scores.mean())
    assert output.scores["emulator"].crps == pytest.approx(crps.mean(), rel=0.01)
    np.testing.assert_allclose(output.mean, medians)
    assert np.corrcoef(output.reference_moments[[1, 3]])[0, 1] > 0.9


def test_diagnostics_and_plots_work_on_the_warped_scale():
    emulator = plateau.fitted(1)
    X, y = plateau.runs(300, seed=1)
    errors = validation.diagnose(emulator, X, y[:, 0]).standardized_errors
    np.testing.assert_allclose(
        stats.norm.cdf(errors), emulator.predict_distribution(X).cdf(y[:, 0]), atol=1e-9
    )
    x, median = plot_fit(emulator, against=0).lines[0].get_data()
    points = np.column_stack([x, np.full(len(x), np.median(emulator.X_train_[:, 1]))])
    np.testing.assert_allclose(median, emulator.predict(points))
    assert plot_scatter(emulator).get_ylabel() == "scatter of warped ln(y)"


def test_the_search_ends_where_part_of_the_domain_has_no_scatter(monkeypatch):
    steps, value = [], CurveLikelihood.value
    monkeypatch.setattr(CurveLikelihood, "value", lambda *arguments: steps.append(1) or value(*arguments))
    assert outcome(832) == "finite"
    assert 0 < len(steps) < 2500
