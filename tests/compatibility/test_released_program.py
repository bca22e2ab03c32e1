"""A program that uses only what a release's manual showed. If it fails, a promise is broken.

Edit it only along with an upgrade step in docs/changelog.md.
It asserts meanings (shapes, identities, closeness to a known truth), so a better fit passes too, and it
imports nothing from the other tests.
"""

import json
import pickle
import subprocess
import sys
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone

import uq_stochemu as se
from uq_stochemu import design, dynamics, io, plots, risk, seismic, validation
from uq_stochemu.emulators import (
    Emulator,
    ExtrapolationWarning,
    OutputModel,
    OutputScale,
    PredictiveDistribution,
)

pytestmark = pytest.mark.filterwarnings("ignore")

INPUTS, OUTPUTS = ["load", "span"], ["drift", "accel"]
LAWS = {"load": stats.uniform(0, 1), "span": stats.uniform(0, 1)}
POINTS = np.array([[0.2, 0.3], [0.5, 0.7], [0.8, 0.4]])
GRID = (np.indices((100, 100)).reshape(2, -1).T + 0.5) / 100
CORRELATION = 0.8


def log_mean(X):
    return np.column_stack([np.sin(3 * X[:, 0]) + X[:, 1], 2 * X[:, 0] - 0.5 * X[:, 1]])


def log_deviation(X):
    return 0.08 * np.exp(1.6 * X[:, :1])


def true_sf(threshold, X=GRID):
    return stats.norm.sf(np.log(threshold), log_mean(X), log_deviation(X))


def runs(sites=240, replications=1):
    rng = np.random.default_rng(0)
    X = np.repeat(rng.random((sites, 2)), replications, axis=0)
    noise = rng.standard_normal((len(X), 2)) @ [[1, CORRELATION], [0, 0.6]]
    y = np.exp(log_mean(X) + log_deviation(X) * noise)
    return pd.DataFrame(X, columns=INPUTS), pd.DataFrame(y, columns=OUTPUTS)


def simulator(x, seed):
    X = np.atleast_2d(x)
    return {"drift": np.exp(np.random.default_rng(seed).normal(log_mean(X), log_deviation(X)))[0, 0]}


@cache
def both():
    return se.HeteroscedasticGP(log_output=True, random_state=0).fit(*runs())


@cache
def drift():
    X, y = runs()
    return se.HeteroscedasticGP(log_output=True, random_state=0).fit(X, y["drift"])


def true_collapse(X):
    return stats.norm.cdf(6 * (X[:, 0] - 0.7))


@cache
def collapsing():
    X, y = runs()
    collapsed = np.random.default_rng(1).random(len(X)) < true_collapse(X.to_numpy())
    return se.GaussianProcess(log_output=True).fit(X, y["drift"].mask(collapsed), collapsed=collapsed)


def differences(function, X, step=1e-4):
    return np.stack([(function(X + h) - function(X - h)) / (2 * step) for h in step * np.eye(X.shape[1])], -1)


@pytest.mark.parametrize("kind", [se.HeteroscedasticGP, se.ERSE, se.PRSE, se.GaussianProcess])
def test_every_emulator_learns_the_law(kind):
    X, y = runs(50, 5)
    emulator = kind(log_output=True)
    assert emulator.fit(X, y["drift"]) is emulator and isinstance(emulator, Emulator)
    assert clone(emulator).get_params() == emulator.get_params()
    assert (emulator.n_features_in_, emulator.input_names_) == (2, INPUTS)
    p = emulator.predict_distribution(POINTS)
    assert isinstance(p, PredictiveDistribution) and p.log_output and p.collapse_probability is None
    assert_allclose(p.mean, log_mean(POINTS)[:, 0], atol=0.15)
    assert_allclose(p.variance, p.epistemic_variance + p.aleatoric_variance)
    assert np.all(p.epistemic_variance > 0) and np.all(p.log_variance_variance >= 0)
    if kind is not se.GaussianProcess:
        assert_allclose(np.log(p.aleatoric_variance) / 2, np.log(log_deviation(POINTS)[:, 0]), atol=0.5)
    median, deviation = emulator.predict(POINTS, return_std=True)
    assert_allclose(median, p.median, rtol=1e-6)
    assert_allclose(deviation, median * np.sqrt(p.epistemic_variance), rtol=0.1)
    assert emulator.score(X, y["drift"]) > 0.5
    assert_array_equal(pickle.loads(pickle.dumps(emulator)).predict(POINTS), emulator.predict(POINTS))
    if kind in (se.ERSE, se.PRSE):
        stages = emulator.stages_[0]
        assert isinstance(stages["response"], OutputModel)
        assert_allclose(stages["response"].mean(POINTS), p.mean)
        assert np.ptp(np.log(p.aleatoric_variance) - stages["log_variance"].mean(POINTS)) < 1e-9
    if kind is se.ERSE:
        squares = (np.log(y["drift"]) - stages["primitive_mean"].mean(X.to_numpy())) ** 2
        assert_allclose(stages["squared_deviations"], squares, atol=1e-9)
    if kind is se.PRSE:
        by_site = np.log(y["drift"]).groupby(X["load"]).var()
        assert_allclose(stages["sample_variance"], by_site[stages["replicated_inputs"][:, 0]])


def test_known_noise_no_noise_groups_and_a_warm_start():
    X, y = (table.to_numpy() for table in runs(60))
    exact = se.GaussianProcess(noise="none", kernel="matern52", trend="constant").fit(X, log_mean(X))
    assert_allclose(exact.predict(X), log_mean(X), atol=2e-3)
    assert not exact.predict_distribution(POINTS).aleatoric_variance.any()
    known = se.GaussianProcess(log_output=True).fit(X, y[:, 0], noise_variance=0.04)
    assert_allclose(known.predict_distribution(POINTS).aleatoric_variance, 0.04)
    records = np.arange(60) % 12
    shifted = log_mean(X)[:, 1] + np.linspace(-1, 1, 12)[records] + 0.05 * np.cos(np.arange(60))
    grouped = se.GaussianProcess().fit(X, shifted, groups=records).predict_distribution(POINTS)
    assert np.all(grouped.epistemic_variance > 0.01) and np.all(grouped.aleatoric_variance > 0.2)
    warm = se.HeteroscedasticGP(log_output=True, warm_start=True).fit(X[:55], y[:55, 0]).fit(X, y[:, 0])
    assert_array_equal(warm.X_train_, X)
    assert_allclose(np.log(warm.predict(POINTS)), log_mean(POINTS)[:, 0], atol=0.3)


def test_several_outputs_gradients_covariance_and_paths():
    emulator = both()
    p, gradients = emulator.predict_distribution(POINTS), emulator.predict_gradients(POINTS)
    assert emulator.output_names_ == OUTPUTS and len(emulator.stages_) == 2 and not emulator.is_approximate_
    assert_allclose(p.mean, log_mean(POINTS), atol=0.15)
    assert emulator.noise_correlation_[0, 1] == pytest.approx(CORRELATION, abs=0.1)
    for position, name in enumerate(["mean", "epistemic_variance", "aleatoric_variance"]):
        slope = differences(lambda X, name=name: getattr(emulator.predict_distribution(X), name), POINTS)
        assert_allclose(getattr(gradients, name), slope, rtol=1e-2, atol=1e-5)
        assert gradients[position].shape == (3, 2, 2)
    assert_allclose(np.diagonal(emulator.predict_covariance(POINTS)).T, p.epistemic_variance, rtol=1e-6)
    paths = emulator.sample_paths(POINTS, 400, random_state=1)
    assert paths.shape == (400, 3, 2)
    assert_allclose(np.log(paths).var(axis=0), p.epistemic_variance, rtol=0.4)
    draws = np.log(p.rvs(4000, random_state=0))
    assert np.corrcoef(draws[:, 1].T)[0, 1] == pytest.approx(CORRELATION, abs=0.15)
    shuffled = pd.DataFrame({"span": POINTS[:, 1], "note": "", "load": POINTS[:, 0]})
    assert_array_equal(emulator.check_inputs(shuffled), POINTS)
    assert_array_equal(emulator.domain_.upper, emulator.X_train_.max(axis=0))
    with pytest.warns(ExtrapolationWarning, match="load"):
        emulator.predict([[5.0, 0.5]])


def test_the_model_of_one_output():
    """Where forms are averaged it is the leading one, so it need only be near the emulator."""
    p = both().predict_distribution(POINTS)
    assert len(both().models_) == 2
    for k, model in enumerate(both().models_):
        assert isinstance(model, OutputModel)
        mean, epistemic, aleatoric = model.moments(POINTS)
        assert_allclose(mean, p.mean[:, k], atol=0.1)
        assert_allclose(aleatoric, p.aleatoric_variance[:, k], rtol=0.5)
        assert_allclose(model.mean(POINTS), mean)
        assert_allclose(model.aleatoric_variance(POINTS, mean), aleatoric)
        assert_allclose(model.mean_field.predict(POINTS), [mean, epistemic])
        inputs = model.variance_inputs(POINTS)
        assert inputs.shape == (3, 2 + model.variance_uses_mean)
        assert_allclose(model.noise_scale * np.exp(model.log_variance_field.mean(inputs)), aleatoric)
        assert_allclose(model.log_variance_variance(POINTS), model.log_variance_field.predict(inputs)[1])
        assert_allclose(model.gradients(POINTS).mean, differences(model.mean, POINTS), rtol=1e-2, atol=1e-4)


def test_a_predictive_distribution_with_normal_scatter():
    p, y = collapsing().predict_distribution(POINTS[:2]), np.array([1.7, 4.0])
    standing, law = p.given_no_collapse, stats.lognorm(np.sqrt(p.variance), scale=np.exp(p.mean))
    assert_allclose(
        [standing.cdf(y), standing.sf(y), standing.logpdf(y)], [law.cdf(y), law.sf(y), law.logpdf(y)]
    )
    assert_allclose([standing.median, standing.quantile(0.9)], [law.median(), law.ppf(0.9)])
    assert_allclose(p.median, law.ppf(0.5 / (1 - p.collapse_probability)))
    assert p.sf(np.array([1.0, 2.0, 3.0])[:, None]).shape == (3, 2)
    assert_allclose(np.mean(p.rvs(4000, random_state=0) > y, axis=0), p.sf(y), atol=0.03)


def test_the_modelling_scale():
    scale, y = both().scale_, np.array([[1.5, 2.0], [3.0, 0.5]])
    assert isinstance(scale, OutputScale)
    assert_allclose([scale.to_model(y), -scale.log_slope(y)], [np.log(y)] * 2)
    assert_allclose(scale.to_units(scale.to_model(y)), y)


def test_collapse_and_fragility():
    emulator = collapsing()
    p = emulator.predict_distribution(POINTS)
    assert drift().collapse_ is None
    assert_allclose(emulator.collapse_.probability(POINTS), p.collapse_probability)
    assert_allclose(p.collapse_probability, true_collapse(POINTS), atol=0.15)
    assert_allclose(p.cdf(4.0), (1 - p.collapse_probability) * p.given_no_collapse.cdf(4.0))
    assert np.isinf(p.quantile(0.9)[2]) and np.isfinite(emulator.predict(POINTS)).all()
    overall = se.exceedance(emulator, LAWS, np.inf, 2048, 0).probability
    assert overall == pytest.approx(true_collapse(GRID).mean(), abs=0.06)
    curve = risk.fragility(emulator, "load", levels=np.linspace(0.3, 0.95, 8), n_samples=64, random_state=0)
    lower, upper = curve.interval(0.9)
    assert np.all((lower <= curve.probability) & (curve.probability <= upper))
    assert curve.median == pytest.approx(0.7, abs=0.08)
    assert curve.lognormal([curve.median]) == pytest.approx(0.5)
    assert 1e-4 < curve.annual_rate([0.1, 0.5, 1.0], [1e-1, 1e-2, 1e-3]).rate < 1e-1


def test_risk():
    result = se.exceedance(both(), LAWS, [3.0, 5.0], n_samples=4096, random_state=0)
    assert isinstance(result, risk.Exceedance) and list(result.output_names) == OUTPUTS
    assert_allclose(result.probability, [true_sf(t).mean(axis=0) for t in (3, 5)], atol=0.04)
    lower, upper = result.interval(0.9)
    assert np.all((lower < result.probability) & (result.probability < upper) & (upper - lower < 0.2))
    assert np.all(result.standard_error < 0.01) and len(result.to_frame()) == 4
    by_hand = drift().predict_distribution(GRID[::37]).sf(5.0).mean()
    assert se.exceedance(drift(), GRID[::37], 5.0).probability == pytest.approx(by_hand)
    assert se.exceedance(drift(), GRID[::37], 5.0, tail="lower").probability == pytest.approx(1 - by_hand)
    joint = [risk.joint_exceedance(both(), LAWS, [3.0, 3.0], 2048, 0, event=e) for e in ("any", "all")]
    assert sum(each.probability for each in joint) == pytest.approx(result.probability[0].sum(), abs=0.01)

    mixed = risk.mixture(drift(), {"load": 0.5, "span": LAWS["span"]}, 256, 0)
    assert mixed.mean == pytest.approx(np.sin(1.5) + 0.5, abs=0.1)
    assert mixed.cdf(mixed.quantile(0.8)) == pytest.approx(0.8, abs=1e-4)
    indices = risk.sobol_indices(both(), LAWS, 256, 0, output="accel")
    assert_allclose(np.ravel(indices.first_order), [0.83, 0.05], atol=0.1)
    assert_allclose(indices.noise_share, 0.12, atol=0.05)

    g, points = risk.RandomResponse(drift(), threshold=5.0), risk.with_noise(LAWS).sample(4096, 0)
    assert np.mean(g(points) < 0) == pytest.approx(result.probability[1, 0], abs=0.02)
    some = np.column_stack([POINTS, [-1, 0.3, 1]])
    assert_allclose(g.gradient(some), differences(g, some), rtol=1e-2, atol=1e-4)
    assert_allclose(risk.as_input_law(LAWS).from_unit(POINTS), POINTS)


def test_validation_and_plots(tmp_path):
    X, y = runs(90)
    report = se.validate(se.HeteroscedasticGP(log_output=True), X, y["drift"], folds=3, random_state=0)
    assert isinstance(report, validation.Validation) and report.verdict in ("trust", "caution")
    held_out = report.outputs["drift"]
    assert {"emulator", "linear"} <= set(held_out.scores) and set(report.fold) == {0, 1, 2}
    assert np.std(held_out.mean - log_mean(X.to_numpy())[:, 0]) < 0.15
    assert json.loads(json.dumps(report.to_dict()))["runs"] == 90 and "emulator" in str(report)
    sites = GRID[::97]
    truth = log_mean(sites)[:, 0], log_deviation(sites)[:, 0]
    assert 0 < validation.reference_scores(drift().predict_distribution(sites), *truth).kl < 0.1
    fresh = np.exp(np.random.default_rng(3).normal(*truth))
    assert 0.7 < np.std(validation.diagnose(drift(), sites, fresh).standardized_errors) < 1.3
    plots.save_figure(plots.plot_fit(drift(), "load").figure, tmp_path / "fit.png", 30)
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_designs_the_sampler_and_a_campaign(tmp_path):
    X = design.initial_design(12, LAWS, random_state=0)
    made = design.run_design(simulator, X, tmp_path / "design.jsonl", random_state=0, progress=False)
    assert made.X.shape == (12, 2) and made.ok.all() and len(set(made.seeds)) == 12
    assert made.y[3, 0] == simulator(made.X[3], made.seeds[3])["drift"]
    assert made.fit(se.GaussianProcess()).output_names_ == ["drift"]
    new = se.ThresholdWeightedVariance(6.0, random_state=0).propose(drift(), LAWS, 4)
    assert new.shape == (4, 2) and np.median(true_sf(6.0, new)[:, 0]) > 0.02

    options = {"emulator": se.GaussianProcess(log_output=True), "initial": 30, "random_state": 0}
    campaign = design.Campaign(LAWS, 4.0, tmp_path / "campaign.jsonl", **options)
    batch = campaign.ask()
    results = [simulator(x, seed) for x, seed in zip(batch.X, batch.seeds, strict=True)]
    campaign.tell(batch.ids, [np.nan, *results[1:]])
    estimate = campaign.run(simulator, budget=35, progress=False)
    assert (estimate.n_runs, estimate.n_failed) == (35, 1)
    assert_allclose(estimate.probability, true_sf(4.0)[:, 0].mean(), atol=0.15)
    assert np.all((estimate.lower <= estimate.probability) & (estimate.probability <= estimate.upper))
    assert_array_equal(design.read_journal(tmp_path / "campaign.jsonl").X, campaign.runs.X)


def test_files_and_commands(tmp_path, monkeypatch):
    def command(line):
        call = [sys.executable, "-m", "uq_stochemu", *line.split(), "--json"]
        return json.loads(subprocess.run(call, stdout=subprocess.PIPE, check=True).stdout)

    monkeypatch.chdir(tmp_path)
    table = pd.concat(runs(80), axis=1)
    io.write_table(table, "runs.csv")
    assert_allclose(se.read_table("runs.csv")[table.columns], table)
    se.save(both(), "both.uqse")
    assert_array_equal(io.load("both.uqse").predict(POINTS), both().predict(POINTS))
    uniform = 'distribution = "uniform"\nlower = 0\nupper = 1\n'
    (tmp_path / "laws.toml").write_text("".join(f"[inputs.{name}]\n{uniform}" for name in INPUTS))

    command("fit runs.csv -x load span -y drift --log-output --emulator hetgp -o model.uqse")
    model = se.load("model.uqse")
    assert type(model) is se.HeteroscedasticGP and model.log_output
    command("predict model.uqse --at load=0.5 span=0.7 -o predicted.csv")
    row, p = se.read_table("predicted.csv").iloc[0], model.predict_distribution(POINTS[1:2])
    columns = ["drift_median", "drift_q95", "drift_log_mean"]
    assert_allclose(row[columns].astype(float), np.r_[p.median, p.quantile(0.95), p.mean], rtol=1e-4)
    found = command("risk model.uqse --laws laws.toml -t 3 5 -n 2048")
    expected = se.exceedance(model, io.read_laws("laws.toml"), [3, 5], 2048, 0).probability
    assert_allclose(found["probability"], expected, atol=0.005)
    assert np.all(np.less(found["lower"], found["upper"]))
    checked = command("validate runs.csv -x load span -y drift --log-output --emulator gp --folds 2")
    assert checked["verdict"] in ("trust", "caution", "distrust") and checked["runs"] == 80
    command("design --laws laws.toml --runs 9 --outputs drift -o first.csv")
    assert len(se.read_table("first.csv")) == 9
    io.write_table(table.drop(columns="accel"), "made.csv")
    command("suggest made.csv --laws laws.toml -y drift --log-output -t 6 --runs 3 -o next.csv")
    assert se.read_table("next.csv")[INPUTS].shape == (3, 2)


def test_frequency_responses_and_ground_motions():
    lines, between = np.linspace(1, 20, 30), np.array([6.9, 7.1, 15.3])

    def response(f):
        return 1 / (49 - f**2 + 0.3j * f)

    assert_allclose(
        se.FRFEmulator().fit(lines, response(lines)).predict(between), response(between), rtol=1e-3
    )
    assert_allclose(
        dynamics.ModulusGP().fit(lines, response(lines)).predict(lines), abs(response(lines)), 0.01
    )
    ground = np.sin(2 * np.pi * np.arange(1001) * 0.01)
    assert seismic.peak_values(ground, 0.01)[0] == pytest.approx(1)


def test_uqpy():
    pytest.importorskip("UQpy")
    from UQpy.distributions import Uniform
    from UQpy.surrogates.baseclass import Surrogate

    import uq_stochemu_uqpy as plugin

    X, y = (table.to_numpy() for table in runs(80))
    surrogate = plugin.HeteroscedasticGP(log_output=True)
    surrogate.fit(X, y[:, 0])
    median, deviation = surrogate.predict(POINTS, True)
    assert isinstance(surrogate, Surrogate) and (median.shape, deviation.shape) == ((3, 1), (3,))
    assert_allclose(np.log(median), log_mean(POINTS)[:, :1], atol=0.25)
    model = plugin.run_model(surrogate, samples=np.column_stack([POINTS, np.ones(3)]))
    assert_allclose(model.qoi_list, surrogate.predict_distribution(POINTS).quantile(stats.norm.cdf(1)), 1e-5)
    assert len(plugin.with_noise([Uniform(), Uniform()])) == 3
    probability = se.exceedance(surrogate, [Uniform(), Uniform()], 4.0, 2048, 0).probability
    assert probability == pytest.approx(true_sf(4.0)[:, 0].mean(), abs=0.08)


def test_openturns(tmp_path):
    ot = pytest.importorskip("openturns")
    import uq_stochemu_openturns as plugin

    X, y = (table.to_numpy() for table in runs(80))
    algorithm = plugin.HeteroscedasticGPAlgorithm(ot.Sample(X), ot.Sample(y[:, :1]), log_output=True)
    algorithm.run()
    assert isinstance(algorithm.getResult(), ot.MetaModelResult)
    assert_allclose(np.log(algorithm.getResult().getMetaModel()(POINTS)), log_mean(POINTS)[:, :1], atol=0.25)
    result, p = plugin.EmulatorResult(drift()), drift().predict_distribution(POINTS)
    for function, expected in [
        (result.getMeanFunction(), p.mean),
        (result.getAleatoricVarianceFunction(), p.aleatoric_variance),
        (result.getEpistemicVarianceFunction(), p.epistemic_variance),
        (result.getQuantileFunction(0.9), p.quantile(0.9)),
    ]:
        assert_allclose(np.ravel(function(POINTS)), expected, rtol=1e-6)
    law = result.getConditionalDistribution(POINTS[1])
    assert law.computeCDF(5.0) == pytest.approx(p.cdf(5.0)[1], abs=1e-3)
    assert result.getRandomResponse()([*POINTS[1], 0.0])[0] == pytest.approx(p.median[1], rel=1e-5)
    inputs = ot.JointDistribution([ot.Uniform(0, 1)] * 2)
    assert plugin.with_noise(inputs).getDimension() == 3

    # As the docs say, a study holds the variance exactly only if the law is normal.
    normal = se.HeteroscedasticGP(log_output=True, shape="normal").fit(X, y[:, 0])
    labels, p = (
        plugin.save_study(normal, tmp_path / "study.xml", inputs=inputs),
        normal.predict_distribution(POINTS),
    )
    study = ot.Study(str(tmp_path / "study.xml"))
    study.load()
    for label, expected in [("median", p.median), ("aleatoric_variance", p.aleatoric_variance)]:
        study.fillObject(label, function := ot.Function())
        assert label in labels
        assert_allclose(np.ravel(function(POINTS)), expected, rtol=1e-4)
    assert plugin.read_distribution(tmp_path / "study.xml", "input_distribution").getDimension() == 2
