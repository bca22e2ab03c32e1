"""Designs on emulators that are formulas, against closed forms and brute force."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import minimize_scalar
from scipy.special import ndtr, ndtri

import uq_stochemu as se
from tests.risk.known_emulator import Error, KnownCollapse, KnownModel, known
from uq_stochemu.decisions import DesignProblem, NoSafeDesignWarning
from uq_stochemu.emulators.domain import ExtrapolationWarning
from uq_stochemu.risk import Conditional, Expectation, HazardCurve, PowerMean, Probability, ReturnLevel

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*any of 2 runs")

BETA = -ndtri(1e-3)
RARE = [(Probability(0.0), 1e-3)]
LOAD = {"load": stats.norm(0, 0.8)}


def named(names, *models, **options):
    emulator = known(len(names), *models, **options)
    emulator.input_names_ = emulator.feature_names_in_ = list(names)
    return emulator


def bar(error=0.0, scatter=0.6):
    """y = load - size + scatter; under LOAD it has unit variance."""
    return named(["size", "load"], KnownModel(lambda X: X[:, 1] - X[:, 0], scatter, Error(error)))


def sized(limits=RARE, sizes=(0, 8), cost=lambda size: size):
    return DesignProblem({"size": sizes}, cost, limits)


@settings(max_examples=3)
@given(st.floats(-7, -1), st.floats(0.2, 5), st.integers(-9, 9), st.integers(0, 99))
def test_two_variables_at_any_probability_price_and_unit(decades, price, power, seed):
    """The least a + price × b with a × b = c is 2 √(price × c)."""
    unit, product = 10.0**power, np.exp(-0.2 * ndtri(10**decades))
    model = KnownModel(lambda X: 0.2 * X[:, 2] - np.log(X[:, 0] / unit * X[:, 1]), 0.12)
    problem = DesignProblem(
        {"a": (0.2 * unit, 6 * unit), "b": (0.2, 6)},
        lambda a, b: a + price * unit * b,
        [(Probability(0.0), 10**decades)],
    )
    found = se.optimize(named(["a", "b", "load"], model, reach=1e12), LOAD, problem, random_state=seed)
    assert found.is_safe
    assert found.cost == pytest.approx(2 * unit * np.sqrt(price * product), rel=3e-3)
    assert 0.95 < found.answers[0].value[0] / 10**decades <= 1


def test_confidence_its_price_and_what_runs_would_save():
    """The mean is off by one normal shift, so the true optimum is normal too."""
    found = se.optimize(bar(0.2), LOAD, sized(), confidence=0.9, random_state=0)
    assert found.cost == pytest.approx(BETA + 0.2 * ndtri(0.9), abs=0.03)
    assert 0.9 <= found.safe_share < 0.92
    assert found.cost - found.premium == pytest.approx(BETA * np.hypot(1, 0.2), abs=0.01)
    assert found.cost - found.saving == pytest.approx(BETA, abs=0.02)
    assert found.cost_interval(0.8) == pytest.approx(BETA + 0.2 * ndtri([0.1, 0.9]), abs=0.03)
    assert "would save about 0.2" in found.summary()


def test_confidence_prefers_the_variable_that_is_well_known():
    """The error is in proportion to b, which is the cheaper way to safety on average."""
    model = KnownModel(lambda X: -X[:, 0] - X[:, 1], 1.0, Error(1.0))
    model.mean_covariance = lambda A, B: 0.01 * np.outer(A[:, 1], B[:, 1])
    model.mean_covariance.sd = 0.0
    problem = DesignProblem({"a": (0, 5), "b": (0, 5)}, lambda a, b: a + 0.95 * b, RARE)
    plain, sure = (se.optimize(named("ab", model), {}, problem, each, 0).variables for each in (None, 0.9))
    assert plain == pytest.approx({"a": 0, "b": BETA}, abs=0.02)
    assert sure == pytest.approx({"a": BETA, "b": 0}, abs=0.05)


def test_limits_that_bind_share_the_doubt_and_slack_ones_take_none():
    models = [KnownModel(lambda X, k=k: -X[:, k], 1.0, Error(0.3)) for k in (0, 1)]
    limits = [(Probability(0.0), 1e-3), (Probability(4.0, output=0), 1e-3)]
    problem = DesignProblem({"a": (0, 8), "b": (0, 8)}, lambda a, b: a + b, limits)
    found = se.optimize(named("ab", *models), {}, problem, 0.9, 0)
    assert list(found.variables.values()) == pytest.approx([BETA + 0.3 * ndtri(0.95)] * 2, abs=0.05)
    assert found.safe_share >= 0.9
    assert list(found.to_frame().quantity) == ["cost", "P(y0 > 0)", "P(y1 > 0)", "P(y0 > 4)"]


@pytest.mark.parametrize(
    ("limit", "size"),
    [
        ((ReturnLevel(1e-3), 0.5), BETA - 0.5),
        ((ReturnLevel(years=10, runs_per_year=100), 0.0), BETA),
        ((ReturnLevel(1e-3, "lower"), -5.0), 5 - BETA),
        ((Probability(0.0, "lower"), (0.999, None)), BETA),
        ((Expectation(), -2.0), 2.0),
        ((Expectation(np.exp), 0.1), 0.5 - np.log(0.1)),
        ((Expectation(lambda y: y > 0), 0.05), -ndtri(0.05)),
        ((PowerMean(2), (3.0, None)), np.sqrt(8)),
        ((Probability([0.0, -1.0]), [1e-3, 1e-2]), 1 - ndtri(1e-2)),
    ],
)
def test_any_question_is_a_limit(limit, size):
    found = se.optimize(bar(), LOAD, sized([limit]), random_state=0)
    assert found.variables["size"] == pytest.approx(size, abs=0.02)


@pytest.mark.parametrize("inputs", [{}, LOAD])
def test_a_cost_may_be_a_function_plus_an_expected_loss(inputs):
    """The newsvendor: stock until the chance of running short is the ratio of the prices."""
    emulator = bar() if inputs else named(["size"], KnownModel(lambda X: -X[:, 0], 1.0))
    cost = [lambda size: size, Expectation(lambda y: 20 * np.maximum(y, 0))]
    found = se.optimize(emulator, inputs, sized([], cost=cost), random_state=0)
    assert found.variables["size"] == pytest.approx(-ndtri(1 / 20), abs=0.06)
    assert found.cost == pytest.approx(20 * stats.norm.pdf(ndtri(1 / 20)), rel=5e-3)


def test_the_least_return_level_within_a_budget():
    problem = sized([(lambda size: 3 * size, 6.0)], cost=ReturnLevel(1e-3))
    found = se.optimize(bar(), LOAD, problem, random_state=0)
    assert (found.variables["size"], found.cost) == pytest.approx((2, BETA - 2), abs=0.01)


def test_the_deeper_of_several_hollows():
    def strength(x):
        return np.sin(3 * x) + 0.15 * x

    model = KnownModel(lambda X: -X[:, 0] - strength(X[:, 1]), 1.0)
    problem = DesignProblem({"size": (0, 8), "shape": (0, 8)}, lambda size: size, RARE)
    found = se.optimize(named(["size", "shape"], model), {}, problem, random_state=0)
    best = minimize_scalar(lambda x: -strength(x), bounds=(6, 8))
    assert found.variables == pytest.approx({"size": BETA + best.fun, "shape": best.x}, abs=0.02)


@settings(max_examples=3)
@given(st.integers(0, 999))
def test_listed_variables_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.uniform(0, 3, (2, 8)).tolist()
    emulator = named(["a", "b", "load"], KnownModel(lambda X: X[:, 2] - X[:, 0] - X[:, 1], 0.6))
    problem = DesignProblem({"a": [*a, 3.2], "b": b}, lambda a, b: a**2 + 2 * b, RARE)
    costs = [(x**2 + 2 * y, x + y) for x, y in itertools.product([*a, 3.2], b)]
    least, most = (min(cost for cost, total in costs if total > BETA + slack) for slack in (-0.01, 0.01))
    assert least <= se.optimize(emulator, LOAD, problem, random_state=seed).cost <= most


def test_listed_beside_continuous_variables():
    model = KnownModel(lambda X: -X[:, 0] * X[:, 1], 1.0)
    problem = DesignProblem(
        {"size": (0, 2), "grade": range(1, 7)}, lambda size, grade: 5 * size + grade, RARE
    )
    found = se.optimize(named(["size", "grade"], model), {}, problem, random_state=0)
    assert found.variables == pytest.approx({"size": BETA / 4, "grade": 4}, abs=2e-3)


def test_a_variable_may_be_the_nominal_value_of_an_input():
    inputs = {"size": Conditional(lambda nominal: stats.norm(nominal, 0.5)), **LOAD}
    problem = DesignProblem({"nominal": (0, 8)}, lambda nominal: nominal, RARE)
    assert se.optimize(bar(), inputs, problem, random_state=0).cost == pytest.approx(
        BETA * np.hypot(1, 0.5), abs=0.01
    )


@pytest.mark.parametrize("form", ["samples", "weighted", "sampler"])
def test_laws_without_quantiles(form):
    loads = 0.8 * ndtri((np.arange(5000) + 0.5) / 5000)
    grid = np.linspace(-4, 4, 81)
    inputs = {
        "samples": pd.DataFrame({"load": loads}),
        "weighted": pd.DataFrame(
            {"load": grid, "probability": np.diff(ndtr(np.linspace(-4.05, 4.05, 82) / 0.8))}
        ),
        "sampler": lambda n, rng: rng.normal(0, 0.8, n),
    }[form]
    assert se.optimize(bar(), inputs, sized(), random_state=0).cost == pytest.approx(BETA, abs=0.04)


def test_a_limit_on_an_annual_rate():
    levels = np.geomspace(0.1, 50, 40)
    emulator = named(["size", "im"], KnownModel(lambda X: np.log(X[:, 1] / X[:, 0]), 0.3))
    inputs = {"im": HazardCurve(levels, 1e-3 * levels**-2.5)}
    size = (10 * np.exp((2.5 * 0.3) ** 2 / 2)) ** (1 / 2.5)  # Cornell's closed form, at 1e-4 a year
    for limit in ((Probability(0.0), 1e-4), (ReturnLevel(years=1e4), 0.0)):
        assert se.optimize(emulator, inputs, sized([limit], (1, 9)), 0.5, 0).cost == pytest.approx(
            size, rel=0.01
        )


def test_a_level_that_collapse_makes_infinite_in_most_designs():
    collapse = KnownCollapse(lambda X: 4 - X[:, 0])
    emulator = named(["size"], KnownModel(lambda X: 0 * X[:, 0], 1.0), collapse=collapse)
    found = se.optimize(emulator, {}, sized([(ReturnLevel(1e-3), 9.0)]), random_state=0)
    assert found.cost == pytest.approx(4 + BETA, abs=0.01)


def test_the_variables_come_first_among_inputs_without_names():
    emulator = known(2, KnownModel(lambda X: X[:, 1] - X[:, 0], 0.6))
    assert se.optimize(emulator, [LOAD["load"]], sized(), random_state=0).cost == pytest.approx(
        BETA, abs=0.01
    )


@pytest.mark.parametrize("sizes", [(0, 2), [0.5, 1, 2]])
def test_without_a_safe_design_the_nearest_is_given(sizes):
    with pytest.warns(NoSafeDesignWarning, match=r"size = 2, where P\(y0 > 0\) is 0.022.*Widen"):
        found = se.optimize(bar(), LOAD, sized(sizes=sizes), random_state=0)
    assert (found.is_safe, found.variables, found.cost_interval()) == (False, {"size": 2}, (np.inf, np.inf))
    assert "No safe design" in found._repr_html_()


def test_a_design_that_only_the_confidence_rules_out():
    with pytest.warns(NoSafeDesignWarning, match="at 95% confidence.*more runs"):
        found = se.optimize(bar(0.2), LOAD, sized(sizes=(0, 3.3)), 0.95, 0)
    assert found.safe_share == pytest.approx(ndtr((3.3 - BETA) / 0.2), abs=0.03)


def test_a_design_outside_the_runs_is_warned_of():
    emulator = named(["size"], KnownModel(lambda X: -X[:, 0], 1.0), reach=1.0)
    with pytest.warns(ExtrapolationWarning, match="'size' in 100%"):
        se.optimize(emulator, {}, sized(), random_state=0)


def test_a_return_level_that_is_limited_to_its_own_floor_is_warned_of():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"hs": rng.random(150)})
    emulator = se.HeteroscedasticGP().fit(X, np.maximum(rng.normal(1 - X.hs, 0.5), 0))
    problem = DesignProblem({"hs": (0, 1)}, lambda hs: -hs, [(ReturnLevel(0.1, "lower"), (0, None))])
    with pytest.warns(UserWarning, match="equal the threshold 0.*raise it slightly"):
        best = se.optimize(emulator, {}, problem, random_state=0)
    assert "At an end of the range that you gave: hs." in best.summary()
    assert "end of the range" not in se.optimize(bar(), LOAD, sized(), random_state=0).summary()


def test_the_trade_off_is_the_closed_form():
    curve = se.optimize(bar(0.1, 1.0), {"load": 0}, sized(), random_state=0).trade_off()
    assert curve.value.to_numpy() == pytest.approx(ndtr(-curve.cost.to_numpy() / np.hypot(1, 0.1)), rel=0.03)
    assert curve.value.min() < 1e-4 < 1e-2 < curve.value.max()
    assert np.all((curve.lower < curve.value) & (curve.value < curve.upper))


def test_a_seed_fixes_all_figures_in_any_order_and_leaves_the_global_state():
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    first, second = (se.optimize(bar(0.2), {"load": [0.0, 0.5, 1.0]}, sized(), 0.8, 3) for _ in range(2))
    figures = first.variables, first.premium, first.cost_interval()
    assert (second.cost_interval(), second.premium, second.variables) == figures[::-1]
    assert np.array_equal(state, np.random.get_state()[1])  # noqa: NPY002


@pytest.mark.parametrize(
    ("cost", "value"),
    [(lambda b, a: a - b, 1), (lambda b: b, 2), (lambda x, y: x - y, 1), (lambda **both: both["a"], 3)],
)
def test_a_cost_takes_its_variables_by_name_or_in_order(cost, value):
    problem = DesignProblem({"a": (0, 5), "b": (0, 5)}, cost, RARE)
    assert problem.cost_terms[0]({"a": 3, "b": 2}) == value


def test_a_list_of_two_numbers_may_be_meant_as_bounds():
    with pytest.warns(UserWarning, match=r"write \(0, 8\)"):
        sized(sizes=[0, 8])
    assert sized(sizes={8, 0}).variables == {"size": [0, 8]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"variables": [(0, 8)]}, "dict by name"),
        ({"variables": {"size": 3}}, "fixed value belongs"),
        ({"variables": {"size": (8, 0)}}, "the lower first"),
        ({"variables": {"size": (0, None)}}, "two finite numbers"),
        ({"variables": {"size": []}}, "one or more"),
        ({"variables": {"size": range(10**12)}}, "limit is 10,000"),
        ({"variables": {"size": (0, 8), "n": range(201)}}, "200 beside continuous"),
        ({"variables": {f"v{k}": (0, 1) for k in range(21)}}, "1 to 20"),
        ({"variables": {"size": ["a", "b"]}}, "not a category"),
        ({"variables": {"sise": (0, 8)}, "cost": abs}, r"\['sise'\] are not among"),
        ({"variables": {"size": (0, 8), "paint": (0, 1)}}, "No Conditional law"),
        ({"cost": 3.0}, "must be a function"),
        ({"cost": Expectation}, "must be a function"),
        ({"cost": lambda size, other: 1}, "Name its parameters"),
        ({"cost": lambda size: np.nan}, "one finite number"),
        ({"cost": Probability([0, 1])}, "needs one"),
        ({"limits": []}, "emulator has no part"),
        ({"limits": [Probability(0.0)]}, "is a pair"),
        ({"limits": [(1e-3, Probability(0.0))]}, "must be a function"),
        ({"limits": [(Probability(0.0), np.nan)]}, "Limit 1 is nan"),
        ({"limits": [(Probability(0.0), 5)]}, "between 0 and 1"),
        ({"limits": [(Probability(0.0), [0.1, 0.2])]}, "one for each answer"),
        ({"limits": [(Probability(np.arange(51)), 0.1)]}, "pass the most, 50"),
        ({"limits": [(Probability(0.0, output="z"), 0.1)]}, "output must be one of"),
        ({"confidence": 90}, "such as 0.9"),
        ({"confidence": 0.999}, "belongs in a limit"),
        ({"inputs": {}}, r"no law for \['load'\]"),
    ],
)
def test_bad_input(changes, message):
    given = {
        "variables": {"size": (0, 8)},
        "cost": lambda size: size,
        "limits": RARE,
        "inputs": LOAD,
    } | changes
    with pytest.raises((TypeError, ValueError), match=message), warnings.catch_warnings(action="ignore"):
        problem = DesignProblem(given["variables"], given["cost"], given["limits"])
        se.optimize(bar(), given["inputs"], problem, given.get("confidence"))
