"""Each kind of shape is learned by default. The references are the simulators' own laws."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, ndtr, ndtri

import uq_stochemu as se
from tests.benchmarks import shape_problems as problems


def fitted(simulator, inputs, runs, seed=0, **options):
    return se.HeteroscedasticGP(**options).fit(*problems.Simulator(simulator, inputs, runs).table(seed))


def words(emulator, output="y"):
    return emulator.summary().outputs[output].shape


def inner_points(inputs):
    return np.random.default_rng(1).uniform(0.1, 0.9, (200, inputs))


def test_a_log_scale_is_found_and_the_moments_stay_those_of_y():
    emulator, X = fitted(problems.unthought_of_log, 3, 200), inner_points(3)
    p, median = emulator.predict_distribution(X), problems.unthought_of_log(X, 0.5, None)
    assert "lognormal" in words(emulator) and not p.cdf(0.0).any()
    assert np.median(p.mean / p.quantile(0.5)) == pytest.approx(np.exp(0.5**2 / 2), rel=0.04)
    assert np.median(p.quantile(0.99) / median) == pytest.approx(np.exp(0.5 * ndtri(0.99)), rel=0.2)


def test_growth_that_turns_straight_is_not_carried_on_as_exponential():
    def growth(X, u, v):
        return np.logaddexp(0, 12 * X[:, 0] - 5 + 0.4 * ndtri(u))

    with pytest.warns(UserWarning, match="outside"):
        assert fitted(growth, 1, 150).predict([[1.5]]) == pytest.approx(13, rel=0.3)


@pytest.mark.parametrize(
    ("law", "word"),
    [(stats.gumbel_r, "Gumbel ("), (stats.gumbel_l, "Gumbel, of minima"), (stats.t(4), "heavy tails")],
)
def test_skew_and_tails_give_the_far_quantiles(law, word):
    emulator, X = fitted(lambda X, u, v: 4 * X[:, 0] - 2 + law.ppf(u), 1, 500), inner_points(1)
    quantiles = emulator.predict_distribution(X).quantile(np.array([[0.005], [0.995]]))
    beyond = law.cdf(quantiles[0] - 4 * X[:, 0] + 2).mean(), law.sf(quantiles[1] - 4 * X[:, 0] + 2).mean()
    assert word in words(emulator)
    assert np.abs(np.log(np.divide(beyond, 0.005))).max() < np.log(2.5)


def test_a_skew_may_change_sides_with_an_input():
    ratios = []
    for seed in range(3):
        p = fitted(problems.turning_skew, 2, 400, seed).predict_distribution([[0.5, 0.02], [0.5, 0.98]])
        low, median, high = p.quantile(np.array([[0.025], [0.5], [0.975]]))
        ratios.append((high - median) / (median - low))
    left, right = np.mean(ratios, axis=0)
    assert left < 1 and right > 1.5


def test_a_response_that_yields_in_stages_gets_a_curved_scale():
    def stages(X, u, v):
        demand = 4 * X[:, 0] + 0.4 * ndtri(u)
        return demand + 0.25 * np.sin(3 * demand) - 2

    emulator, X = fitted(stages, 1, 400), inner_points(1)
    levels = np.array([[0.05], [0.5], [0.95]])
    assert "curved scale" in words(emulator)
    assert np.abs(emulator.predict_distribution(X).quantile(levels) - stages(X, levels, None)).mean() < 0.06


def test_a_plateau_that_moves_is_found_past_an_earlier_stage():
    emulator = fitted(problems.stages_and_plateau, 3, 800)
    X, levels = np.array([[0.95, 0.1, 0.9], [0.95, 0.9, 0.9], [0.45, 0.5, 0.5]]), np.array([[0.5], [0.99]])
    assert "levels off above a height that moves" in words(emulator) and "curved scale" in words(emulator)
    expected = problems.stages_and_plateau(X, levels, None)
    assert emulator.predict_distribution(X).quantile(levels) == pytest.approx(expected, abs=0.1)
    warm = emulator.set_params(warm_start=True).fit(*problems.SHAPED["Stages, then a plateau"].table(0, 850))
    assert warm.predict_distribution(X).quantile(levels) == pytest.approx(expected, abs=0.1)


def test_few_runs_leave_the_scatter_in_doubt_and_the_far_band_allows_for_it():
    simulator, outside = problems.Simulator(problems.normal_wave, 2, 50), {"normal": [], "auto": []}
    X = inner_points(2)
    mean, deviation = problems.normal_wave(X, 0.5, None), 0.1 + 0.4 * X[:, 0]
    for seed in range(6):
        for shape, shares in outside.items():
            p = se.HeteroscedasticGP(shape=shape).fit(*simulator.table(seed)).predict_distribution(X)
            low, high = (p.quantile(np.array([[1e-4], [1 - 1e-4]])) - mean) / deviation
            shares.append(np.mean(ndtr(low) + ndtr(-high)))
    assert np.mean(outside["auto"]) < np.mean(outside["normal"]) / 2


def test_doubt_about_the_scatter_leaves_the_moments_on_a_log_scale_finite_and_near():
    emulator = fitted(lambda X, u, v: np.exp(3 * X[:, 0] + (0.3 + X[:, 1]) * ndtri(u)), 2, 80)
    p, deviation = emulator.predict_distribution([[0.5, 0.7]]), stats.lognorm(1.0, scale=np.exp(1.5)).std()
    assert p.log_variance_variance[0] > 0.1
    assert 0.5 < np.sqrt(p.variance[0]) / deviation < 2


def test_a_cut_is_found_though_a_steep_mean_leaves_normal_scatter():
    assert "two regimes" in words(fitted(problems.slanted_cut, 3, 400))


def test_two_branches_have_their_chances_and_little_between_them():
    emulator, X = fitted(problems.two_branches, 3, 250), inner_points(3)
    p, middle = emulator.predict_distribution(X), 1 + X[:, 0] ** 2 / 2
    assert "two regimes" in words(emulator)
    assert np.abs(p.sf(middle) - expit(8 * (X[:, 0] - 0.75) + X[:, 2])).mean() < 0.06
    assert np.mean(p.cdf(middle + 0.1) - p.cdf(middle - 0.1)) < 0.005


@pytest.mark.parametrize("shape", ["auto", "normal"])
def test_a_mean_that_jumps_is_followed_up_to_the_cut(shape):
    emulator, X = fitted(problems.slanted_cut, 3, 200, shape=shape), inner_points(3)
    errors = np.abs(emulator.predict(X) - problems.slanted_cut(X, 0.5, None))
    assert errors[np.abs(X[:, 0] + 0.6 * X[:, 1] - 1) > 0.03].max() < 0.2


def test_a_mass_at_zero_has_its_probability_and_nothing_lies_below():
    X, errors = inner_points(2), []
    for seed in range(5):
        p = fitted(problems.mass_at_zero, 2, 200, seed).predict_distribution(X)
        errors.append(np.abs(p.cdf(0.0) - ndtr((1.6 - 2 * X[:, 0] - X[:, 1] ** 2) / 0.4)))
        assert not p.cdf(-1e-12).any()
    assert np.mean(errors) < 0.05


def test_a_mass_at_a_cap_has_its_probability_and_nothing_lies_above():
    X = inner_points(2)
    with pytest.warns(UserWarning, match="equal its maximum"):
        p = fitted(problems.mass_at_a_cap, 2, 250).predict_distribution(X)
    survives = stats.weibull_min(2.5, scale=np.exp(2 * X[:, 0] - X[:, 1] + 0.5)).sf(6.0)
    assert np.abs(p.sf(6 - 1e-9) - survives).mean() < 0.03
    assert not p.sf(6.0).any()


def test_a_share_stays_between_zero_and_one():
    X = inner_points(2)
    p, mean = fitted(problems.share, 2, 250).predict_distribution(X), expit(4 * X[:, 0] - 2.5 + X[:, 1])
    assert not p.cdf(0.0).any() and not p.sf(1.0).any()
    assert np.abs(p.quantile(0.9) - stats.beta.ppf(0.9, 12 * mean, 12 * (1 - mean))).mean() < 0.04


def test_counts_are_whole_and_follow_their_law():
    X, levels = inner_points(2), np.arange(15)[:, None]
    p = fitted(problems.counts, 2, 250).predict_distribution(X)
    truth = stats.poisson(np.exp(3 * X[:, 0] + np.cos(3 * X[:, 1]) / 2 - 1))
    assert np.abs(p.cdf(levels) - truth.cdf(levels)).max(axis=0).mean() < 0.08
    draws = p.rvs(20, random_state=0)
    assert (draws == np.round(draws)).all() and draws.min() == 0


def test_a_plateau_moves_with_the_strength():
    emulator, X = fitted(problems.moving_plateau, 3, 300), np.array([[0.7, 0.1, 0.5], [0.7, 0.9, 0.5]])
    assert "levels off above a height that moves" in words(emulator)
    truth = problems.moving_plateau(X, 0.99, None)
    assert emulator.predict_distribution(X).quantile(0.99) == pytest.approx(truth, abs=0.1)


def test_a_plateau_is_found_though_the_first_start_of_its_search_is_poor():
    rng = np.random.default_rng(5)
    X = rng.random((300, 3))
    level, height = 1.2 * X[:, 0] + 0.4 * np.sin(3 * X[:, 2]), 1.4 * (1 + 0.5 * X[:, 1])

    def response(u):
        elastic = np.exp(level + 0.3 * u)
        return np.minimum(elastic, height + 0.2 * (elastic - height))

    emulator = se.HeteroscedasticGP(log_output=True).fit(X, response(rng.standard_normal(300)))
    assert "levels off above a height that moves" in words(emulator)
    errors = np.log(emulator.predict_distribution(X).quantile(0.95) / response(ndtri(0.95)))
    assert np.sqrt(np.mean(errors**2)) < 0.03


@pytest.mark.parametrize("name", ["Normal wave, 30 runs", "Normal and positive, 60 runs"])
def test_normal_scatter_costs_next_to_nothing(name):
    simulator, costs = problems.NORMAL[name], []
    points, observed = simulator.table(999, 1000)
    for seed in range(24):
        fits = (se.HeteroscedasticGP(shape=shape).fit(*simulator.table(seed)) for shape in ("normal", "auto"))
        costs.append(np.subtract(*(fit.predict_distribution(points).logpdf(observed).mean() for fit in fits)))
    assert np.mean(costs) < 0.01


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("runs", [3, 8, 21])
@pytest.mark.parametrize("name", problems.SHAPED)
def test_a_tiny_table_of_any_shape_gives_a_proper_law(name, runs):
    X, y = problems.SHAPED[name].table(runs, runs)
    emulator = se.HeteroscedasticGP().fit(X, y)
    p = emulator.predict_distribution(X)
    low, high = p.quantile(np.array([[0.01], [0.99]]))
    assert np.isfinite([low, high, p.mean, p.variance]).all() and words(emulator)
    assert np.mean((low - 1e-3 * np.ptp(y) <= y) & (y <= high + 1e-3 * np.ptp(y))) > 0.85


def test_an_exact_simulator_with_a_floor_gets_no_scatter():
    X, points = np.linspace(0, 1, 40)[:, None], np.linspace(0.5, 0.98, 30)[:, None]
    p = se.HeteroscedasticGP().fit(X, np.maximum(X[:, 0] ** 2 - 0.16, 0)).predict_distribution(points)
    assert np.abs(p.quantile(np.array([[0.05], [0.95]])) - points.T**2 + 0.16).max() < 0.01


def test_shapes_go_with_groups_collapse_and_several_outputs():
    rng = np.random.default_rng(0)
    X, groups = rng.random((240, 2)), np.arange(240) % 40
    latent = 3 * X[:, 0] + 0.3 * rng.standard_normal(40)[groups] + 0.4 * rng.standard_normal(240)
    y, collapsed = np.c_[np.exp(latent), np.maximum(latent - 1.5, 0)], rng.random(240) < 0.3 * X[:, 1]
    emulator = se.HeteroscedasticGP().fit(X, y, groups=groups, collapsed=collapsed)
    p = emulator.predict_distribution([[0.5, 0.5]])
    truth = 0.85 * np.array([0.5, 0.5])
    assert p.cdf(np.array([np.exp(1.5), 0.0]))[0] == pytest.approx(truth, abs=0.12)
    assert not p.cdf(-1e-9).any()


@pytest.mark.parametrize("name", ["Log scale", "Two branches", "Mass at zero", "Counts", "Moving plateau"])
def test_a_warm_start_keeps_the_shape_and_learns_from_the_added_runs(name):
    simulator = problems.SHAPED[name]
    (X, y), (points, observed) = simulator.table(0, 190), simulator.table(9, 400)
    emulator = se.HeteroscedasticGP(warm_start=True).fit(X[:150], y[:150])
    before = emulator.response_models_[0]
    after = emulator.fit(X, y).response_models_[0]
    old, new = (model.law(points) for model in (before, after))
    assert type(after.alternatives[0][1]) is type(before.alternatives[0][1])
    assert not np.allclose(old.quantile(0.9), new.quantile(0.9))
    assert new.log_likelihood(observed).mean() > old.log_likelihood(observed).mean() - 0.1


def test_an_unknown_shape_is_refused():
    with pytest.raises(ValueError, match=r"shape must be 'auto' or one of 'normal', .*; got 'pareto'"):
        fitted(problems.share, 2, 10, shape="pareto")
