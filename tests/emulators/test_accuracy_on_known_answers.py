import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import uq_stochemu as se
from tests.benchmarks import datasets
from tests.benchmarks.synthetic import shortfall_against_regression, synthetic
from tests.emulators.simulators import points, runs, true_deviation, true_mean
from tests.gp.dense_reference import DenseGP
from tests.shared_data import data_path
from uq_stochemu.emulators import ApproximationWarning, DataWarning
from uq_stochemu.emulators.tables.options import KERNELS


def divergence(emulator, X):
    predicted = emulator.predict_distribution(X)
    return datasets.gaussian_kl(true_mean(X), true_deviation(X) ** 2, predicted.mean, predicted.variance)


@pytest.mark.parametrize("kind", [se.HeteroscedasticGP, se.ERSE, se.PRSE])
def test_changing_scatter_is_learned(kind):
    X, y = runs(100, 4)
    assert (
        divergence(kind().fit(X, y), points())
        < 0.07
        < 0.2
        < divergence(se.GaussianProcess().fit(X, y), points())
    )


def test_only_the_epistemic_variance_shrinks_with_more_runs():
    few, many = (se.HeteroscedasticGP().fit(*runs(100, n)).predict_distribution(points()) for n in (2, 50))
    assert many.epistemic_variance.mean() < 0.2 * few.epistemic_variance.mean()
    assert many.log_variance_variance.mean() < 0.2 * few.log_variance_variance.mean()
    assert_allclose(many.aleatoric_variance, true_deviation(points()) ** 2, rtol=0.15)


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_fixed_kernel_and_trend_give_the_textbook_posterior(kernel):
    X, y = runs(30)
    emulator = se.GaussianProcess(kernel=kernel, trend=[1], log_inputs=None).fit(X, y)
    field = emulator.models_[0].mean_field
    assert field.posterior.kernel.name == kernel
    dense = DenseGP(field.features(X), (y - field.offset) / field.scale, field.posterior.hyperparameters, [1])
    mean, covariance = dense.predict(field.features(points(5)))
    assert_allclose(emulator.predict(points(5)), field.offset + field.scale * mean, atol=1e-6)
    assert_allclose(field.covariance(points(5), points(5)), field.scale**2 * covariance, atol=1e-7)
    # The uncertainty of the hyperparameters comes on top.
    added = np.linalg.eigvalsh(emulator.predict_covariance(points(5)) - field.scale**2 * covariance)
    assert added.min() > -1e-7 and added.max() > 1e-6


def test_published_stages_follow_their_equations():
    X, y = runs(40, 3)
    stages = se.PRSE().fit(X, y).stages_[0]
    expected = [y[(site == X).all(axis=1)].var(ddof=1) for site in stages["replicated_inputs"]]
    assert_allclose(stages["sample_variance"], expected)

    once, twice = se.ERSE().fit(X, y), se.ERSE(n_iterations=2).fit(X, y)
    stages = once.stages_[0]
    assert_allclose(stages["squared_deviations"], (y - stages["primitive_mean"].mean(X)) ** 2, atol=1e-12)
    assert_allclose(twice.stages_[0]["squared_deviations"], (y - once.predict(X)) ** 2, atol=1e-12)
    scale = once.predict_distribution(X).aleatoric_variance / np.exp(stages["log_variance"].mean(X))
    assert_allclose(scale, scale[0])  # eq. A4
    floored = se.ERSE(nugget_floor=50.0).fit(X, y).stages_[0]["log_variance"].posterior.hyperparameters
    assert floored.noise_variance >= 49.999 * floored.process_variance


def test_the_published_kernel_takes_the_product_form_where_the_data_call_for_it():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (200, 4))
    additive, round_ = np.abs(X).sum(axis=1), np.linalg.norm(X, axis=1)
    fits = [se.ERSE().fit(X, rng.normal(mean, noise)) for mean, noise in ((additive, 0.02), (round_, 0.3))]
    assert [fit.models_[0].mean_field.posterior.kernel.product for fit in fits] == [True, False]


def test_known_noise_is_used_and_reported():
    X, y = runs(120, 1)
    emulator = se.GaussianProcess().fit(X, y, noise_variance=true_deviation(X) ** 2)
    assert_allclose(
        emulator.predict_distribution(points()).aleatoric_variance, true_deviation(points()) ** 2, rtol=0.01
    )
    assert divergence(emulator, points()) < 0.08
    with pytest.warns(UserWarning, match="times the variance that was given"):
        constant = se.GaussianProcess().fit(X, y, noise_variance=0.3).predict_distribution(points())
    assert_allclose(constant.aleatoric_variance, 0.3)


def test_without_noise_the_runs_are_interpolated():
    X = runs(40, 1)[0]
    predicted = se.GaussianProcess(noise="none").fit(X, true_mean(X)).predict_distribution(X)
    assert_allclose(predicted.mean, true_mean(X), atol=1e-3)
    assert predicted.variance.max() < 1e-6
    assert not predicted.aleatoric_variance.any()


@pytest.mark.parametrize(("size", "inputs"), [(30, 1), (30, 12), (100, 6)])
def test_linear_data_do_no_worse_than_regression(size, inputs):
    assert (
        np.mean([shortfall_against_regression(se.HeteroscedasticGP, size, inputs, s) for s in range(20)])
        < 0.05
    )


def test_an_input_that_spans_decades_gets_a_log_scale_and_a_plain_one_does_not():
    rng = np.random.default_rng(0)
    X = np.column_stack([10 ** rng.uniform(-3, 1, 120), rng.normal(size=120)])

    def mean(X):
        return np.sin(np.log(X[:, 0])) + 0.5 * X[:, 1] ** 2

    emulator = se.HeteroscedasticGP().fit(X, rng.normal(mean(X), 0.1))
    assert emulator.log_inputs_ == ["x0"]
    assert np.std(emulator.predict(X) - mean(X)) < 0.07


def test_a_hump_does_not_stretch_the_gap_between_the_lowest_values_of_an_input():
    """The tower's load rises from the lowest wind, of 5 m/s, up to the rated one."""
    runs = se.read_table(data_path("turbine_loads") / "runs.csv")
    emulator = se.HeteroscedasticGP().fit(runs[["case", "wind_speed"]], runs.tower_fa_max, groups=runs.seed)
    median, error = emulator.predict(runs[["case"]][:4].assign(wind_speed=[4.5, 5, 5.5, 6]), return_std=True)
    assert np.all(np.diff(median) > 0)
    assert error[2] < 1.2 * error[1]


def test_index_features_find_a_bend_that_no_axis_follows():
    X, y, sites, score = synthetic("kink", 0)
    free, fixed = (
        se.HeteroscedasticGP(kernel=k).fit(X, y).predict_distribution(sites) for k in ("auto", "matern52")
    )
    assert score(free.mean, free.variance) < 0.6 * score(fixed.mean, fixed.variance)


def shared_records(rng, records):
    groups = np.repeat(np.arange(records), 8)
    X = np.column_stack([rng.random(len(groups)), rng.random((records, 2))[groups]])
    return X, 2 * X[:, 0] + 0.5 * rng.normal(size=records)[groups] + 0.1 * rng.normal(size=len(X)), groups


@pytest.mark.parametrize("kind", [se.HeteroscedasticGP, se.GaussianProcess, se.ERSE])
def test_the_group_effect_counts_as_scatter_of_a_new_group(kind):
    rng = np.random.default_rng(0)
    (X, y, groups), (new_X, new_y, _) = shared_records(rng, 40), shared_records(rng, 500)
    predicted = kind().fit(X, y, groups=[f"record {g}" for g in groups]).predict_distribution(new_X)
    assert predicted.aleatoric_variance.mean() == pytest.approx(0.26, rel=0.4)
    assert 0.83 < np.mean(np.abs(predicted.cdf(new_y) - 0.5) < 0.45) < 0.96


def test_erse_does_not_take_the_records_effects_for_the_mean():
    """On these records the likeliest primitive mean runs through them, and leaves deviations of 0.002."""

    def analysis(rng, records):
        groups, level = np.divmod(np.arange(8 * records), 8)
        X = np.column_stack([level / 7, rng.random((records, 2))[groups]])
        effect = 0.15 * rng.normal(size=(records, 8)).cumsum(axis=1).ravel()  # a variance of 0.1 on average
        return X, 2 * X[:, 0] + np.sin(4 * X[:, 1]) + effect, groups

    rng = np.random.default_rng(7)
    (X, y, groups), (new_X, new_y, _) = analysis(rng, 20), analysis(rng, 300)
    emulator = se.ERSE().fit(X, y, groups=groups)
    assert emulator.stages_[0]["squared_deviations"].mean() > 0.02
    # The true law scores 0.18.
    assert -emulator.predict_distribution(new_X, check_domain=False).logpdf(new_y).mean() < 0.5


def test_records_scaled_until_collapse_do_not_bias_the_survivors():
    def analysis(rng, records):
        groups, level = np.divmod(np.arange(12 * records), 12)
        y = 0.25 * level + 0.6 * rng.normal(size=records)[groups] + 0.03 * rng.normal(size=len(level))
        return level[y < 1.5, None] / 4, y[y < 1.5], groups[y < 1.5]

    rng = np.random.default_rng(0)
    (X, y, groups), (new_X, new_y, _) = analysis(rng, 50), analysis(rng, 2000)
    high = new_X[:, 0] >= 1.5
    predicted = se.HeteroscedasticGP().fit(X, y, groups=groups).predict(new_X[high])
    assert abs(np.mean(predicted - new_y[high])) < 0.2 < np.mean(new_X[high, 0] - new_y[high]) / 3


def test_undeclared_groups_are_noticed_but_a_grid_is_not(recwarn):
    X, y, _ = shared_records(np.random.default_rng(0), 10)
    grid = np.array(np.meshgrid(*[np.arange(5.0)] * 3)).reshape(3, -1).T
    se.GaussianProcess().fit(grid, grid.sum(axis=1) + np.random.default_rng(0).normal(size=125))
    assert not recwarn
    with pytest.warns(DataWarning, match="'x1' and 'x2' repeat together in 10 blocks"):
        se.GaussianProcess().fit(X, y)


@pytest.mark.parametrize("replications", [1, 4])
def test_correlation_of_the_scatter_is_learned_and_sampled(replications):
    X = runs(300 // replications, replications)[0]
    noise = stats.multivariate_normal(cov=[[1, -0.7], [-0.7, 1]]).rvs(len(X), random_state=0)
    y = np.column_stack([true_mean(X), 9 * true_mean(X)]) + true_deviation(X)[:, None] * noise
    emulator = se.HeteroscedasticGP().fit(X, y)
    assert emulator.noise_correlation_[0, 1] == pytest.approx(-0.7, abs=0.12)
    draws = emulator.predict_distribution(points(1)).rvs(5000, random_state=0)[:, 0]
    assert np.corrcoef(draws.T)[0, 1] == pytest.approx(emulator.noise_correlation_[0, 1], abs=0.03)


@pytest.mark.parametrize("kind", [se.HeteroscedasticGP, se.ERSE])
def test_a_large_table_is_approximated_says_so_and_gains_from_every_run(kind, monkeypatch, tmp_path):
    for module in ("gp.solvers.low_rank", "emulators.fitting.surface", "emulators.fitting.pipeline"):
        monkeypatch.setattr(f"uq_stochemu.{module}.MOST_EXACT_SITES", 400)
    monkeypatch.setattr("uq_stochemu.emulators.fitting.surface._CALIBRATION_SITES", 400)
    X, y = runs(4000, 1)
    with pytest.warns(ApproximationWarning, match="4,000 distinct sites"):
        emulator = kind().fit(X, y)
    assert emulator.is_approximate_
    assert divergence(emulator, points()) < 0.5 * divergence(kind().fit(X[:400], y[:400]), points())
    se.save(emulator, tmp_path / "large.model")
    before, after = (e.predict_distribution(points()) for e in (emulator, se.load(tmp_path / "large.model")))
    assert np.array_equal(before.variance, after.variance)


@pytest.mark.parametrize(
    ("kind", "output", "most"),
    [
        (se.HeteroscedasticGP, "drift_1", 0.093),
        (se.HeteroscedasticGP, "accel_3", 0.185),
        (se.ERSE, "drift_1", 0.13),
        (se.ERSE, "accel_3", 0.25),
    ],
)
def test_shear_building(kind, output, most):
    data_path("shear_building")
    assert datasets.shear_building_kl(kind, 500, output) <= most


def test_incremental_dynamic_analysis():
    data_path("ida_rc8_frame")
    density, coverage = datasets.ida_scores(lambda: se.HeteroscedasticGP(log_output=True))
    assert density < 0.28
    assert 0.86 < coverage < 0.94


def test_a_bend_that_only_the_quiet_end_shows_is_found():
    """Under constant noise these runs look like a line."""
    for seed in range(3):
        rng = np.random.default_rng(seed)
        x, points = rng.random(120), np.linspace(0.7, 1, 30)
        y = 3 * x - 6 * np.maximum(x - 0.8, 0) ** 2 + np.exp(-4 * x) * rng.standard_normal(120)
        truth = 3 * points - 6 * np.maximum(points - 0.8, 0) ** 2
        found, missed = (
            np.abs(kind().fit(x[:, None], y).predict(points[:, None]) - truth).max()
            for kind in (se.HeteroscedasticGP, se.GaussianProcess)
        )
        assert found < 0.05 < missed


def quiet_plateau(X):
    level = 3 * X[:, 0] + 2 * X[:, 1]
    return np.minimum(level, 2.5), np.where(level < 2.5, 0.3, 0.05)


def steep_and_noisy_start(X):
    return np.minimum(np.log(X[:, 0] + 0.02) + X[:, 1], 0), 0.05 + 0.3 * (1 - X[:, 0]) ** 3


@pytest.mark.parametrize(("law", "inputs", "seed"), [(quiet_plateau, 8, 1), (steep_and_noisy_start, 6, 23)])
def test_a_rough_kernel_does_not_swallow_the_scatter(law, inputs, seed):
    """Under constant noise these runs favour Matérn 1/2 with almost no noise."""
    rng = np.random.default_rng(seed)
    X = rng.random((200, inputs))
    emulator, points = se.HeteroscedasticGP().fit(X, rng.normal(*law(X))), rng.random((1000, inputs))
    scatter = np.sqrt(emulator.predict_distribution(points).aleatoric_variance)
    assert np.median(scatter / law(points)[1]) == pytest.approx(1, abs=0.25)


def test_a_truly_rough_mean_is_not_taken_for_scatter():
    rng = np.random.default_rng(0)
    x = np.sort(rng.random(150))
    walk = np.cumsum(rng.normal(0, np.sqrt(np.diff(x, prepend=0))))
    emulator = se.HeteroscedasticGP().fit(x[:, None], rng.normal(walk, 0.005))
    assert np.sqrt(np.mean((emulator.predict(x[:, None]) - walk) ** 2)) < 0.015
