"""Fits of maxima, lives, counts, shares and states, against the laws that made them."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import uq_stochemu as se
from uq_stochemu.emulators import ApproximationWarning, DataWarning

pytestmark = pytest.mark.filterwarnings("ignore::uq_stochemu.emulators.ExtrapolationWarning")

STATES = np.array([0.0, 0.03, 0.2, 1.0])
# From a level of order one to the law of a run, and the words by which `summary()` knows it.
KINDS = {
    "maxima": (lambda level: stats.gumbel_r(3 * level, 0.3 + 0.2 * expit(level)), "Gumbel"),
    "minima": (lambda level: stats.gumbel_l(3 * level, 0.4), "of minima"),
    "lives": (lambda level: stats.weibull_min(1.6, scale=np.exp(1.5 * level)), "Weibull"),
    "durations": (lambda level: stats.gamma(1.5, scale=np.exp(level)), "gamma"),
    "shares": (lambda level: stats.beta(4 * expit(2 * level - 1), 4 * expit(1 - 2 * level)), "beta"),
    "events": (lambda level: stats.poisson(np.exp(level)), "Poisson"),
    "clusters": (lambda level: stats.nbinom(2, 2 / (2 + np.exp(1 + level))), "negative binomial"),
    "survivors": (lambda level: stats.binom(15, expit(2 * level)), "binomial of 15 trials"),
}
POINTS = np.array([[0.2, 0.3], [0.5, 0.8], [0.8, 0.5]])


def level(X):
    return X[:, 0] + 0.5 * np.sin(4 * X[:, 1])


@cache
def table(kind, runs=400, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.random((runs, 2))
    if kind == "states":
        return X, STATES[np.digitize(level(X) + 0.3 * rng.standard_normal(runs), [0.3, 0.8, 1.3])]
    if kind == "normal":
        return X, rng.normal(level(X), 0.1 + 0.2 * X[:, 0])
    if kind == "rounded":
        return X, np.round(3 * rng.normal(level(X), 0.15)) / 3
    if kind == "capped":
        return X, np.minimum(rng.gumbel(level(X), 0.2), 1.3)
    if kind == "zeros":
        return X, (rng.random(runs) < expit(2 * level(X))) * rng.gamma(3, np.exp(level(X)))
    return X, KINDS[kind][0](level(X)).rvs(random_state=rng).astype(float)


@cache
def fitted(kind, runs=400, seed=0):
    return se.HeteroscedasticGP().fit(*table(kind, runs, seed))


def divergence(emulator, kind, X):
    """Kullback-Leibler's, from the true law to the predicted one."""
    truth = KINDS[kind][0](level(np.asarray(X)[:, :2].astype(float)))
    y = truth.ppf((np.arange(200)[:, None] + 0.5) / 200)
    density = truth.logpmf if hasattr(truth.dist, "pmf") else truth.logpdf
    return np.mean(density(y) - emulator.predict_distribution(X).given_no_collapse.logpdf(y))


@pytest.mark.parametrize("kind", KINDS)
def test_the_family_is_found_and_named(kind):
    """In two tables of three. A fluke can hide it: the first table of maxima has a short tail by chance."""
    fits = [fitted(kind, 400, seed) for seed in (0, 2, 3)]
    assert sum(KINDS[kind][1] in str(each.summary()) for each in fits) >= 2
    assert np.median([divergence(each, kind, table(kind, 50, 1)[0]) for each in fits]) < 0.03


def test_states_keep_their_values_and_their_chances():
    law = fitted("states").predict_distribution(POINTS)
    expected = stats.norm.cdf(np.array([[0.3], [0.8], [1.3], [np.inf]]), level(POINTS), 0.3)
    assert_allclose(law.cdf(STATES[:, None]), expected, atol=0.08)
    assert set(law.rvs(200, random_state=0).ravel()) <= set(STATES)


def test_rounded_runs_enter_by_their_intervals():
    """The scatter is under half a step, which a density would take for none at all in places."""
    steps = np.arange(-1, 6)[:, None] / 3
    expected = stats.norm.cdf(steps + 1 / 6, level(POINTS), 0.15)
    assert_allclose(fitted("rounded").predict_distribution(POINTS).cdf(steps), expected, atol=0.1)


def test_capped_runs_enter_by_their_intervals():
    law = fitted("capped").predict_distribution(POINTS)
    assert_allclose(np.exp(law.logpdf(1.3)), stats.gumbel_r.sf(1.3, level(POINTS), 0.2), atol=0.06)
    assert not law.sf(1.3).any()


def _six_digits(y):
    return np.array([float(f"{value:g}") for value in y])


# How the table changes, how its values do, and whether zero stays a likely bound.
CHANGES = {
    "units": (lambda X: X * [1e3, 1e-2], lambda y: 7.3e-4 * y, 0.005),
    "sign": (lambda X: X, lambda y: -y, 0.005),
    "columns": (lambda X: X[:, ::-1], lambda y: y, 0.005),
    "single precision": (lambda X: X, lambda y: (0.1 * y).astype(np.float32), 0.005),
    "six digits": (lambda X: X, lambda y: _six_digits(y / 7), 0.005),
    "offset": (lambda X: X + 50, lambda y: y + 273.15, 0.03),
}
LOOSER = {("offset", "clusters"): 0.08, ("offset", "survivors"): 0.05}


@pytest.mark.parametrize(
    "kind",
    ["normal", "maxima", "lives", "shares", "clusters", "survivors", "states", "rounded", "capped", "zeros"],
)
@pytest.mark.parametrize("change", CHANGES)
def test_the_fit_does_not_depend_on_how_the_table_was_written(kind, change):
    """Each change also shuffles the rows."""
    (X, y), (of_inputs, of_values, tolerance) = table(kind, 160), CHANGES[change]
    rows, cuts = np.random.default_rng(1).permutation(len(y)), np.unique(y)
    cuts = np.quantile((cuts[1:] + cuts[:-1]) / 2, [0.1, 0.5, 0.9], method="nearest")[:, None]
    law = (
        se.HeteroscedasticGP()
        .fit(of_inputs(X)[rows], of_values(y)[rows])
        .predict_distribution(of_inputs(POINTS))
    )
    found = (law.sf if change == "sign" else law.cdf)(
        np.array([of_values(each) for each in cuts], dtype=float)
    )
    # An end at one or at zero is likelier beforehand.
    tolerance = LOOSER.get((change, kind), max(tolerance, 0.03 * (kind == "shares")))
    assert_allclose(found, fitted(kind, 160).predict_distribution(POINTS).cdf(cuts), atol=tolerance)


@pytest.mark.parametrize(
    ("shape", "kind"),
    [
        ("gev", "maxima"),
        ("gumbel", "minima"),
        ("weibull", "lives"),
        ("beta", "shares"),
        ("poisson", "events"),
    ],
)
def test_a_named_family_is_the_only_one(shape, kind):
    emulator = se.HeteroscedasticGP(shape=shape).fit(*table(kind, 150))
    assert {model.name for _, model in emulator.response_models_[0].alternatives} == {shape}
    assert divergence(emulator, kind, table(kind, 50, 1)[0]) < 0.06


def test_a_named_family_is_that_of_y_under_log_output():
    emulator = se.HeteroscedasticGP(shape="weibull", log_output=True).fit(*table("lives"))
    assert divergence(emulator, "lives", table("lives", 50, 1)[0]) < 0.03
    law = emulator.predict_distribution(POINTS)
    assert_allclose(law.mean, np.log(law.rvs(20_000, random_state=0)).mean(axis=0), atol=0.02)


@pytest.mark.parametrize(("shape", "cause"), [("poisson", "whole numbers"), ("ordinal", "distinct values")])
def test_a_family_that_cannot_give_the_runs_is_refused(shape, cause):
    with pytest.raises(ValueError, match=f"shape='{shape}' needs .*{cause}.*shape='auto'"):
        se.HeteroscedasticGP(shape=shape).fit(*table("maxima", 40))


@pytest.mark.parametrize("shape", ["auto", "normal", "gumbel"])
def test_nothing_is_predicted_outside_the_support(shape):
    X, y = table("shares", 60)
    emulator = se.HeteroscedasticGP(shape=shape, support=(20, 25)).fit(X, 20 + 5 * y)
    law = emulator.predict_distribution(np.r_[POINTS, [[3.0, 0.4], [-3.0, 0.4]]])
    assert not law.sf(25.0).any() and not law.cdf(20 - 1e-9).any()


def test_the_support_gives_a_binomial_its_trials():
    X = table("events")[0]
    y = np.random.default_rng(0).binomial(40, expit(level(X) - 1))
    assert "binomial of 40 trials" in str(
        se.HeteroscedasticGP(shape="binomial", support=(0, 40)).fit(X, y).summary()
    )


@pytest.mark.parametrize(
    ("support", "message"),
    [((0.5, None), "0.5 to inf, but it lies outside .* Widen"), ((2, 1), "rising order"),
     (3, "rising order"), ({"z": (0, 1)}, r"names \['z'\]")],
)  # fmt: skip
def test_a_wrong_support_is_refused(support, message):
    with pytest.raises(ValueError, match=message):
        se.HeteroscedasticGP(support=support).fit(*table("shares", 40))


@pytest.mark.parametrize("kind", ["maxima", "lives", "shares", "clusters"])
@pytest.mark.parametrize("extra", ["groups", "category", "collapse", "fidelity"])
def test_a_family_takes_what_else_a_table_says(kind, extra):
    (X, y), points = table(kind, 240), table(kind, 50, 1)[0]
    order, plain = np.arange(len(y)), divergence(fitted(kind, 240), kind, points)
    options = {"groups": {"groups": order % 6}, "collapse": {"collapsed": order % 9 == 0}}.get(extra, {})
    if extra == "category":
        X, points = (
            pd.DataFrame({"a": each[:, 0], "b": each[:, 1], "soil": np.resize(["clay", "sand"], len(each))})
            for each in (X, points)
        )
    if extra == "fidelity":
        X, y = np.r_[X, table(kind, 200, 2)[0]], np.r_[y, 0.8 * table(kind, 200, 2)[1]]
        options = {"fidelity": np.arange(len(y)) < 240}
    assert divergence(se.HeteroscedasticGP().fit(X, y, **options), kind, points) < plain + 0.02


def test_outputs_that_move_together_follow_their_leaders_family():
    rng = np.random.default_rng(0)
    X = rng.random((300, 2))
    scatter = 0.3 * rng.gumbel(size=(300, 1)) + 0.02 * rng.standard_normal((300, 10))
    emulator = se.HeteroscedasticGP().fit(X, np.outer(3 * level(X), np.linspace(1, 1.3, 10)) + scatter)
    assert len(set(emulator.leaders_)) <= 3
    expected = stats.gumbel_r.ppf(0.99, np.outer(3 * level(POINTS), np.linspace(1, 1.3, 10)), 0.3)
    assert_allclose(emulator.predict_distribution(POINTS).quantile(0.99), expected, atol=0.25)


@pytest.mark.parametrize("seed", [0, 4, 5])
def test_few_groups_widen_the_interval_and_keep_the_fit(seed):
    rng = np.random.default_rng(seed)
    X, groups = np.tile(rng.random((60, 2)), (5, 1)), np.arange(5).repeat(60)
    effects = 0.35 * rng.standard_normal(5)
    y = np.exp(level(X) + effects[groups] + 0.35 * rng.standard_normal(300))
    told, untold = (
        se.HeteroscedasticGP().fit(X, y, groups=each).predict_distribution(POINTS) for each in (groups, None)
    )
    assert_allclose(told.median, untold.median, rtol=0.1)
    added = (told.epistemic_variance - untold.epistemic_variance) / untold.mean**2
    growth = 2 * np.exp(effects.var() + 0.35**2) - 1  # of a lognormal's variance with that of its logarithm
    assert_allclose(added, growth * effects.var(ddof=1) / 5, rtol=0.5)


@pytest.mark.parametrize("spoiled", [[3e5], [3e5, -8e6], np.full(30, -999.0), 1e6 * np.arange(1, 41)])
def test_blow_ups_are_named_and_leave_the_scatter_alone(spoiled):
    X, y = table("normal", 160)
    with pytest.warns(DataWarning, match="far from the rest"):
        emulator = se.HeteroscedasticGP().fit(X, np.r_[spoiled, y[len(spoiled) :]])
    law, rows = emulator.predict_distribution(X), slice(len(spoiled), None)
    assert (
        np.mean(law.logpdf(y)[rows]) > np.mean(fitted("normal", 160).predict_distribution(X).logpdf(y)) - 0.4
    )


@pytest.mark.filterwarnings("error::uq_stochemu.emulators.DataWarning")
def test_a_long_tail_is_no_blow_up():
    rng = np.random.default_rng(0)
    X = rng.random((300, 2))
    law = se.HeteroscedasticGP().fit(X, rng.lognormal(level(X), 1.0)).predict_distribution(POINTS)
    assert_allclose(np.log(law.quantile(0.999)), level(POINTS) + 3.09, atol=0.45)


@pytest.mark.parametrize(("shape", "count"), [("poisson", 9), ("binomial", 14)])
def test_a_named_law_of_counts_leaves_room_for_what_groups_share(shape, count):
    rng = np.random.default_rng(0)
    X, groups = rng.random((300, 2)), np.arange(300) % 30

    def run(levels):
        return rng.poisson(np.exp(1 + levels)) if shape == "poisson" else rng.binomial(20, expit(levels - 1))

    emulator = se.HeteroscedasticGP(shape=shape).fit(X, run(X[:, 0] + rng.normal(0, 0.8, 30)[groups]), groups)
    truth = np.mean(run(rng.normal(0.5, 0.8, 100_000)) > count)
    assert 0.3 < emulator.predict_distribution([[0.5, 0.5]]).sf(count)[0] / truth < 3


def test_a_named_law_of_counts_keeps_extra_zeros_and_a_cap():
    X, rng = table("events", 200)[0], np.random.default_rng(0)
    y = rng.poisson(np.exp(1.3 + level(X) / 2))
    zeros, capped = (
        se.HeteroscedasticGP(shape="poisson").fit(X, each)
        for each in (y * (np.arange(200) % 2), y.clip(0, 7))
    )
    assert_allclose(zeros.predict_distribution(POINTS).cdf(0), 0.5, atol=0.12)
    assert not capped.predict_distribution(POINTS).sf(7).any()


@pytest.mark.parametrize("shape", ["binomial", "negative_binomial"])
@pytest.mark.parametrize("events", [1, 3])
def test_rare_events_are_counts(shape, events):
    law = (
        se.HeteroscedasticGP(shape=shape)
        .fit(table("events", 80)[0], np.arange(80) < events)
        .predict_distribution(POINTS)
    )
    assert np.all((law.mean > 0) & (law.mean < 0.2))


@pytest.mark.parametrize(("kind", "end"), [("lives", 0.0), ("shares", 1.0)])
def test_one_run_on_a_bound_leaves_the_bound_there(kind, end):
    X, y = table(kind, 160)
    law = se.HeteroscedasticGP().fit(X, np.r_[end, y[1:]]).predict_distribution(X)
    assert not law.cdf(-1e-9).any() and (kind == "lives" or not law.sf(1.0).any())


def test_a_very_long_tail_of_maxima_is_followed():
    X = table("maxima", 600)[0]
    truth = stats.genextreme(-0.7, level(POINTS), 0.3)
    y = stats.genextreme.rvs(-0.7, level(X), 0.3, random_state=0)
    law = se.HeteroscedasticGP(shape="gev").fit(X, y).predict_distribution(POINTS)
    assert_allclose(np.log(law.sf(truth.isf(0.01)) / 0.01), 0, atol=np.log(2.5))
    assert np.isfinite(law.variance).all()


def test_a_small_noisy_table_is_seldom_taken_as_exact():
    deviations = []
    for rng in map(np.random.default_rng, range(30)):
        X = rng.random((20, 5))
        y = X[:, 0] + np.sin(3 * X[:, 1]) + X[:, 2] * X[:, 3] + 0.2 * rng.standard_normal(20)
        deviations.append(
            se.HeteroscedasticGP().fit(X, y).predict_distribution(X).aleatoric_variance.mean() ** 0.5
        )
    assert np.sum(np.array(deviations) < 0.05) <= 1


def test_a_table_past_those_that_are_compared_is_learned_from_whole():
    sites = np.random.default_rng(0).random((60, 2))
    X, errors = sites.repeat(200, axis=0), []
    y = KINDS["events"][0](level(X)).rvs(random_state=0)
    for rows in (slice(None, None, 3), slice(None)):
        errors.append(
            se.HeteroscedasticGP().fit(X[rows], y[rows]).predict_distribution(sites).epistemic_variance
        )
    assert np.median(errors[1] / errors[0]) < 0.5


def test_peaks_that_grow_linearly_over_a_wide_range_are_not_taken_for_gumbel():
    """Their family has a logarithm as its link, and the basis suits a straight one."""
    leaders = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        X = rng.uniform([0.5, 0], [15, 1], (400, 2))
        y = stats.exponweib(1000, 2, scale=X[:, 0] * (0.35 + 0.02 * X[:, 1])).rvs(random_state=rng)
        leaders.append(se.HeteroscedasticGP().fit(X, y).fits_[0].alternatives[0][1].name)
    assert leaders.count("peaks") >= 3 and "gumbel" not in leaders


def test_a_few_runs_that_level_off_do_not_rule_out_all_beyond_them():
    ends = 0
    for seed in range(6):
        rng = np.random.default_rng(seed)
        X = rng.random((70, 1))
        demand = np.exp(3 * X[:, 0] - 1.5 + rng.normal(0, 0.35, 70))
        y = 3.3 * np.tanh(demand) + 0.03 * demand
        emulator = se.HeteroscedasticGP(log_output=True).fit(X, y)
        ends += "beta" in emulator.summary().outputs["y"].shape
        assert emulator.predict_distribution([[1.0]]).sf(3.8) > 0  # truly 1e-4
    assert ends


def test_negative_values_of_a_law_on_the_line_do_not_swamp_the_moments_of_ln_y():
    from uq_stochemu.emulators.laws.elementary import NormalLaw
    from uq_stochemu.emulators.laws.scales import Exponential, ExponentialLaw

    law = ExponentialLaw(NormalLaw(np.ones(1), np.full(1, 0.16)), Exponential(0.002))
    y = stats.norm(1, 0.4).ppf(np.linspace(0.01, 0.9999, 1000))
    assert law.cdf(np.log(y)) == pytest.approx(stats.norm(1, 0.4).cdf(y), abs=1e-4)
    assert np.log(y).var() < law.moments()[1] < 1.5


@pytest.mark.parametrize(("seed", "runs"), [(7, 40), (36, 25), (69, 25)])
def test_an_uncertain_scatter_leaves_the_moments_near_those_of_the_runs(seed, runs):
    rng = np.random.default_rng(seed)
    X = rng.random((runs, 2))
    y = (np.sin(3 * X[:, 0]) + X[:, 1] + 0.1) * rng.weibull(1.3, runs)
    law = se.HeteroscedasticGP().fit(X, y).predict_distribution(rng.random((300, 2)))
    assert law.mean.max() < y.max()
    assert np.sqrt(law.variance.max()) < 10 * y.max()


def test_on_a_large_table_a_scatter_too_fine_for_the_basis_is_not_taken_for_heavy_tails():
    rng = np.random.default_rng(0)
    X, points = rng.random((8000, 2)), rng.random((2000, 2))

    def deviation(X):
        return np.exp(0.8 * np.sin(10 * X[:, 0]) * np.sin(10 * X[:, 1]))

    with pytest.warns(ApproximationWarning):
        fitted = se.HeteroscedasticGP().fit(X, rng.normal(X[:, 1], deviation(X)))
    errors = np.log(fitted.predict_distribution(points).variance) / 2 - np.log(deviation(points))
    assert np.sqrt(np.mean(errors**2)) < 0.12
