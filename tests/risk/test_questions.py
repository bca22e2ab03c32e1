"""Return levels and means, against closed forms and brute force on the emulator's own laws."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import uq_stochemu as se
from uq_stochemu.emulators import DataWarning, ExtrapolationWarning
from uq_stochemu.risk import Conditional, Expectation, HazardCurve, PowerMean, Probability, ReturnLevel

pytestmark = pytest.mark.filterwarnings("ignore::uq_stochemu.emulators.ExtrapolationWarning")
LAWS = {"a": stats.norm(), "b": stats.norm()}
NODES, WEIGHTS = np.linspace(-8, 8, 81), stats.norm.pdf(np.linspace(-8, 8, 81)) * 0.2
GRID = pd.DataFrame({"a": NODES.repeat(81), "b": np.tile(NODES, 81)})
GRID_WEIGHTS = np.outer(WEIGHTS, WEIGHTS).ravel()
KINDS = {
    "normal": lambda level, rng: rng.normal(level, 0.5),
    "maxima": lambda level, rng: rng.gumbel(level, 0.4),
    "counts": lambda level, rng: rng.poisson(np.exp(1 + level / 3)),
    "zeros": lambda level, rng: np.maximum(rng.normal(level, 0.5), 0.0),
    "logged": lambda level, rng: rng.lognormal(level / 4, 0.3),
    "two outputs": lambda level, rng: rng.normal([level, 10 - 2 * level], 0.5).T,
}
ONE_OUTPUT = list(KINDS)[:-1]


def runs(kind, n=150, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(-5, 5, (n, 2)), columns=["a", "b"])
    return X, KINDS[kind]((X.a + X.b / 2).to_numpy(), rng)


@cache
def fitted(kind):
    return se.HeteroscedasticGP(log_output=kind == "logged").fit(*runs(kind))


@cache
def on_grid(kind):
    return fitted(kind).predict_distribution(GRID, check_domain=False)


@cache
def collapsing():
    (X, y), rng = runs("normal"), np.random.default_rng(1)
    return se.HeteroscedasticGP(shape="normal").fit(X, y, collapsed=X.a + rng.standard_normal(len(y)) > 3.5)


def ask(emulator, question, inputs=LAWS, **options):
    options.setdefault("n_samples", 2**14)
    return se.estimate(
        fitted(emulator) if isinstance(emulator, str) else emulator,
        inputs,
        question,
        random_state=0,
        **options,
    )


@pytest.mark.parametrize("kind", ["normal", "maxima", "zeros", "logged"])
def test_a_level_is_passed_with_its_probability(kind):
    found = ask(kind, ReturnLevel([0.1, 1e-3, 1e-6]))
    passed = on_grid(kind).sf(found.value[:, None]) @ GRID_WEIGHTS
    if kind == "maxima":  # a few long tails rule the last probability, so its level is held among the draws
        assert passed[2] > 1.5e-6 and found.interval(0.4)[1][2] == found.value[2] < found.interval(0.7)[1][2]
        passed = passed[:2]
    assert_allclose(passed, [0.1, 1e-3, 1e-6][: len(passed)], rtol=0.04)
    assert np.all(found.standard_error < 0.01 * found.value)


def test_a_low_level_of_each_output():
    found = ask("two outputs", ReturnLevel(1e-4, tail="lower"))
    assert found.value.shape == (1, 2)
    assert_allclose(GRID_WEIGHTS @ on_grid("two outputs").cdf(found.value), 1e-4, rtol=0.04)


def test_a_level_of_counts_or_zeros_is_one_of_their_values():
    found = ask("counts", ReturnLevel([0.3, 0.003]))
    passed, reached = (on_grid("counts").sf(found.value[:, None] - step) @ GRID_WEIGHTS for step in (0, 1))
    assert np.all((passed <= [0.3, 0.003]) & (reached > [0.3, 0.003]))
    assert not np.any(np.array([found.value, *found.interval()]) % 1)
    assert ask("zeros", ReturnLevel(0.8)).value == 0


@pytest.mark.parametrize("kind", ["normal", "maxima"])
def test_the_bounds_of_a_level_are_where_those_of_its_probability_cross(kind):
    found = ask(kind, ReturnLevel(1e-4))
    lower, upper = se.exceedance(fitted(kind), LAWS, np.ravel(found.interval(0.8)), random_state=0).interval(
        0.8
    )
    assert_allclose([lower[0], upper[1]], 1e-4, rtol=0.25)


def test_intervals_hold_the_truth():
    truths = stats.norm(0, 1.5**0.5).isf(1e-4), 1.5, 3 * 1.5**2
    held = []
    for seed in range(20):
        emulator = se.HeteroscedasticGP(shape="normal").fit(*runs("normal", 60, seed))
        questions = ReturnLevel(1e-4), Expectation(np.square), PowerMean(4)
        lower, upper = np.hstack([ask(emulator, each, n_samples=2048).interval(0.9) for each in questions])
        held.append((lower < np.power(truths, [1, 1, 1 / 4])) & (np.power(truths, [1, 1, 1 / 4]) < upper))
    assert np.all(np.mean(held, axis=0) >= 0.75) and np.mean(held) < 1


@pytest.mark.parametrize("kind", ONE_OUTPUT)
def test_a_mean_is_the_integral_of_the_exceedance_curve(kind):
    edges = np.arange(2.0, 60) if kind == "counts" else np.linspace(2, 14, 121)
    middles = (edges[1:] + edges[:-1]) / 2
    near = GRID_WEIGHTS > 1e-9
    curve = fitted(kind).predict_distribution(GRID[near], False).sf(middles[:, None]) @ GRID_WEIGHTS[near]
    found = ask(kind, Expectation(lambda y: np.maximum(y - 2, 0)), n_samples=10_000)
    assert_allclose(found.value, curve @ np.diff(edges), rtol=0.02)
    lower, upper = found.interval()
    assert 0.3 * found.value < lower < found.value < upper < 3 * found.value


def test_plain_means_and_powers_have_their_closed_forms():
    law = on_grid("two outputs")
    assert_allclose(ask("two outputs", Expectation()).value, [GRID_WEIGHTS @ law.mean], atol=2e-3)
    second, fourth = (
        law.mean**2 + law.variance,
        law.mean**4 + 6 * law.mean**2 * law.variance + 3 * law.variance**2,
    )
    expected = (GRID_WEIGHTS @ second) ** (1 / 2), (GRID_WEIGHTS @ fourth) ** (1 / 4)
    assert_allclose(ask("two outputs", PowerMean([2, 4])).value, expected, rtol=5e-3)


def test_a_function_of_single_numbers_serves_too():
    by_number, by_array = (
        ask("normal", Expectation(each), n_samples=256) for each in (lambda y: max(y, 0), lambda y: y.clip(0))
    )
    assert_array_equal(by_number.value, by_array.value)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(-3, 3), st.floats(-3, 3), st.floats(-8, -0.5), st.sampled_from(ONE_OUTPUT))
def test_at_fixed_inputs_the_answers_are_those_of_the_predicted_law(a, b, exponent, kind):
    point, probability = pd.DataFrame({"a": [a], "b": [b]}), 10**exponent
    law = fitted(kind).predict_distribution(point)
    for scatter, chance in (("aleatoric", probability), ("total", max(probability, 0.01))):
        level = ask(kind, ReturnLevel(chance), {}, given=point, scatter=scatter).value
        own = law if scatter == "total" else fitted(kind).response_models_[0].law(point.to_numpy(), False)
        expected = own.quantile(1 - np.array(chance))
        assert_allclose(level, expected if own is law else fitted(kind).scale_.to_units(expected), 1e-5, 1e-6)
    assert_allclose(ask(kind, Probability(1.5), {}, given=point).value, law.sf(1.5), rtol=1e-9)
    assert_allclose(ask(kind, Expectation(lambda y: y > 1.5), {}, given=point).value, law.sf(1.5), atol=4e-3)


def test_each_given_row_has_its_answer_and_its_conditional_law():
    laws = {"b": Conditional(lambda a: stats.norm(a, 0.5))}
    found = ask("normal", ReturnLevel(0.01), laws, given={"a": [-1.0, 0.0, 2.0]})
    for a, level in zip(found.given.a, found.value, strict=True):
        law = fitted("normal").predict_distribution(pd.DataFrame({"a": a, "b": a + 0.5 * NODES}), False)
        assert law.sf(level) @ WEIGHTS == pytest.approx(0.01, rel=0.02)
    table = ask("two outputs", Probability([0, 1, 2]), laws, given={"A": [0.0, 1.0]}, n_samples=64).to_frame()
    assert list(table)[:4] == ["A", "output", "threshold", "value"] and len(table) == 12
    first = table.query("A == 1 and output == 'y0' and threshold == 1").value.item()
    assert first == pytest.approx(stats.norm.sf(1, 1.5, np.hypot(0.5, 0.25)), abs=0.06)


def test_weighted_scenarios_are_summed_exactly():
    table = pd.DataFrame(
        {"a": [0.0, 2.0, 4.5], "b": [0.0, 1.0, 4.0], "probability": [0.99, 0.01 - 1e-7, 1e-7]}
    )
    law = fitted("normal").predict_distribution(table[["a", "b"]])
    found = ask("normal", ReturnLevel(3e-8), table)
    exact = optimize.brentq(lambda t: law.sf(t) @ table.probability - 3e-8, 0, 20, xtol=1e-12)
    assert found.value == pytest.approx(exact, rel=1e-6) and found.standard_error == 0
    assert ask("normal", Expectation(), table).value == pytest.approx(law.mean @ table.probability, abs=1e-6)


def test_a_hazard_curve_makes_the_answers_annual():
    levels = np.geomspace(0.05, 5, 30)
    laws = {"a": HazardCurve(levels, 1e-3 * levels**-2), "b": 0.0}
    fine = np.geomspace(0.05, 5, 4001)
    law = fitted("normal").predict_distribution(
        pd.DataFrame({"a": np.r_[np.sqrt(fine[1:] * fine[:-1]), 5], "b": 0.0})
    )
    rates = np.r_[-np.diff(1e-3 * fine**-2), 1e-3 / 25]
    assert ask("normal", Probability(3.0), laws).value == pytest.approx(law.sf(3.0) @ rates, rel=0.02)
    assert law.sf(ask("normal", ReturnLevel(years=5000), laws).value) @ rates == pytest.approx(2e-4, rel=0.03)
    with pytest.warns(UserWarning, match="starts at 0.05"):
        assert ask("normal", Expectation(), laws).value == pytest.approx(law.mean @ rates, rel=0.01)
    with pytest.raises(ValueError, match="it has both"):
        ask("normal", ReturnLevel(years=50, runs_per_year=10), laws)


def test_years_are_a_probability_a_run():
    by_years, plain = ReturnLevel(years=50, runs_per_year=200), ReturnLevel(1e-4)
    assert_allclose(ask("normal", by_years).value, ask("normal", plain).value, rtol=1e-9)
    assert ask("normal", by_years).labels == ["50-year level of y"]


def test_a_collapse_is_an_infinite_response():
    law = collapsing().predict_distribution(GRID, False)
    chance = law.collapse_probability @ GRID_WEIGHTS
    with pytest.warns(ExtrapolationWarning, match="infinite: collapse alone"):
        found = ask(collapsing(), ReturnLevel([3 * chance, chance / 2]))
    assert law.sf(found.value[0]) @ GRID_WEIGHTS == pytest.approx(3 * chance, rel=0.02)
    lower, upper = found.interval()
    assert found.value[1] == upper[1] == np.inf and lower[0] < found.value[0] < upper[0]
    with pytest.warns(ExtrapolationWarning, match="infinite, because runs can collapse"):
        assert ask(collapsing(), PowerMean(4), n_samples=512).value == np.inf
    capped = ask(collapsing(), Expectation(lambda y: y > 2.5)).value
    assert capped == pytest.approx(law.sf(2.5) @ GRID_WEIGHTS, rel=0.02)


@pytest.mark.parametrize(
    ("power", "words"), [(11, "rests on scatter that is rarer"), (20, "may be infinite")]
)
def test_a_mean_says_when_it_rests_on_the_far_tail(power, words):
    with pytest.warns(ExtrapolationWarning, match=words):
        ask("logged", PowerMean(power), {"a": 0.0, "b": 0.0})


@pytest.mark.filterwarnings("error")
def test_an_ordinary_question_gets_no_warning():
    """Much of the law lies outside the runs, but the answer does not rest on it."""
    ask("normal", PowerMean(4))
    ask("normal", ReturnLevel(1e-3), {"a": stats.gumbel_l(2, 2), "b": stats.norm()})


def test_an_answer_from_outside_the_runs_names_the_input():
    with pytest.warns(ExtrapolationWarning, match=r"'a' in \d+.*% of the answer"):
        ask("normal", ReturnLevel(1e-5), {"a": stats.expon(), "b": stats.norm()})


def test_failed_runs_give_every_answer_its_worst_case():
    X, y = runs("normal")
    emulator = se.HeteroscedasticGP(shape="normal").fit(X, y, failed=X.b > 2.5)
    chance, law = (
        emulator.failure_.probability(GRID.to_numpy()) @ GRID_WEIGHTS,
        emulator.predict_distribution(GRID, False),
    )
    with pytest.warns(DataWarning, match="runs failed"):
        probability, level, loss = (
            ask(emulator, each)
            for each in (Probability(2), ReturnLevel([0.1, 1e-4]), Expectation(lambda y: y > 2))
        )
    assert probability.worst_case - probability.value == pytest.approx(chance, rel=0.05)
    assert law.sf(level.worst_case[0]) @ GRID_WEIGHTS == pytest.approx(0.1 - chance, rel=0.02)
    assert level.worst_case[1] == np.inf and "worst_case" in level.to_frame()
    assert loss.worst_case == pytest.approx(loss.value + chance * (1 - loss.value), rel=0.02)


@pytest.mark.parametrize("question", [ReturnLevel(1e-3), PowerMean(4)], ids=repr)
def test_workers_and_pickling_change_nothing(question):
    found, threaded = ask("maxima", question), ask("maxima", question, n_jobs=2)
    for other in (threaded, pickle.loads(pickle.dumps(found))):
        assert_array_equal([other.value, *other.interval()], [found.value, *found.interval()])
    assert "lower" in found._repr_html_() and "value=array" in repr(found)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ReturnLevel(), "either its probability"),
        (lambda: ReturnLevel(50), "below 1"),
        (lambda: ReturnLevel(years=1, runs_per_year=0.5), "Check years and runs_per_year"),
        (lambda: ask("normal", ReturnLevel(years=50)), "needs runs_per_year"),
        (lambda: PowerMean(0), "positive number"),
        (lambda: Expectation(4), "function of y"),
        (lambda: ask("normal", Expectation(np.log)), "NaN at y = -.*support="),
        (lambda: ask("normal", 0.02), "such as Probability"),
        (lambda: ask("normal", Expectation(), given={"c": [1]}), "among the inputs"),
        (lambda: ask("normal", Expectation(), given={"a": [1, "x"]}), "'x' for 'a' in row 1"),
    ],
)
def test_a_wrong_question_is_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
