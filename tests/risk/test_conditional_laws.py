import itertools
import math
import pickle

import numpy as np
import pytest
from joblib.externals.loky.backend.reduction import dumps
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tests.risk.known_emulator import KnownModel, known
from uq_stochemu.design import initial_design
from uq_stochemu.risk import as_input_law, exceedance
from uq_stochemu.risk.inputs.conditional import Conditional

Z = np.random.default_rng(0).normal(size=(12, 3)) * 3
SEA = {
    "hs": stats.weibull_min(1.5, scale=2.8),
    "tp": Conditional(lambda hs: stats.lognorm(0.1, scale=5 + hs)),
    "current": Conditional(lambda tp, hs: stats.weibull_min(2, scale=hs / tp)),
}


def test_the_map_is_the_inverse_rosenblatt_transform_in_any_order():
    hs = 2.8 * (-stats.norm.logsf(Z[:, 0])) ** (1 / 1.5)
    tp = (5 + hs) * np.exp(0.1 * Z[:, 1])
    expected = np.c_[hs, tp, hs / tp * np.sqrt(-stats.norm.logsf(Z[:, 2]))]
    for items in itertools.permutations(SEA.items()):
        assert as_input_law(dict(items)).names == list(dict(items))
        law = pickle.loads(dumps(as_input_law(dict(items), list(SEA))))
        assert_allclose(law.from_normal(Z), expected, rtol=1e-11)
    assert_allclose(law.from_unit(stats.norm.cdf(Z / 3)), law.from_normal(Z / 3))
    assert not law.independent and law.rows is None


@pytest.mark.parametrize(
    "function",
    [
        lambda a, b: stats.norm(np.hypot(a, b), 2),
        lambda a, b: stats.Normal(mu=np.hypot(a, b), sigma=2),
        lambda a, b: stats.norm(math.hypot(a, b), 2),
        lambda a, b: stats.norm(np.linalg.norm([a, b]), 2),
        lambda a, /, *, b, sd=2: stats.norm(np.hypot(a[:], b), sd),
        lambda a, b: pytest.importorskip("openturns").Normal(np.hypot(a, b), 2),
        lambda a, b: pytest.importorskip("UQpy").distributions.Normal(np.hypot(a, b), 2),
    ],
)
def test_every_way_to_write_a_law_gives_the_same(function):
    law = as_input_law({"a": stats.norm(), "B [m]": stats.norm(), "c": Conditional(function)})
    for scores in (Z, Z[:1], np.c_[np.ones((12, 2)), Z[:, 2]]):
        expected = np.hypot(*scores.T[:2]) + 2 * scores[:, 2]
        assert_allclose(law.from_normal(scores)[:, 2], expected, rtol=1e-9)


def test_a_category_is_passed_as_its_levels_and_functions_of_rows_keep_their_weights():
    speed = Conditional(lambda soil: {"rock": 800, "sand": 300}[soil])
    law = as_input_law({"speed": speed, "soil": {"sand": 0.7, "rock": 0.3}})
    assert_array_equal(law.rows, [[800, 0], [300, 1]])
    assert_allclose(law.weights, [0.3, 0.7])


def test_samples_can_be_parents_and_a_parent_need_not_be_wanted():
    laws = {"a": [0.0, 10.0], "b": Conditional(lambda a: stats.norm(a))}
    a, b = as_input_law(laws).sample(2000, 0).T
    assert stats.kstest(b - a, "norm").pvalue > 0.01
    assert as_input_law(laws, ["b"]).sample(2000, 0).mean() == pytest.approx(5, abs=0.4)


def test_a_rare_event_matches_the_closed_form():
    laws = {"x0": stats.norm(), "x1": Conditional(lambda x0: stats.norm(0.6 * x0, 0.8))}
    r = exceedance(known(2, KnownModel(lambda X: X[:, 1], 0.1)), laws, 5.6, 20_000, 0)
    assert r.probability == pytest.approx([stats.norm.sf(5.6 / 1.01**0.5)], rel=0.06)


def test_a_design_reaches_the_conditional_tails():
    hs, tp, _ = initial_design(200, SEA, random_state=0).T
    assert 3 < np.abs(np.log(tp / (5 + hs)) / 0.1).max() < 3.8


def test_a_parent_that_leaves_the_range_only_far_out_does_no_harm():
    law = as_input_law({"v": stats.norm(10, 1.5), "t": Conditional(lambda v: stats.norm(0, v))})
    X = law.from_normal([[-12, 1], [0, 1]])
    assert X[0, 0] == -8 and 0 < X[0, 1] < 1 and X[1, 1] == 10
    with pytest.raises(ValueError, match=r"'t' has no valid law where v = -2"):
        as_input_law({"v": stats.norm(10, 3), "t": Conditional(lambda v: stats.norm(0, v))}).from_normal(
            [[-4, 0]]
        )


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"a": Conditional(lambda b: b), "b": Conditional(lambda a: a)}, "circle: '.' needs '.' needs"),
        ({"a": Conditional(lambda a: a)}, "circle"),
        ({"a": 1, "b": Conditional(lambda c: c)}, "conditional on 'c', which is not among"),
        ({"a": 1, "b": Conditional(lambda a: None)}, "NoneType"),
        ({"a": 1, "b": Conditional(lambda a: {}["key"])}, "where a = 1: KeyError"),
        ({"a": 1, "b": Conditional(lambda a: stats.multivariate_normal([a, a]))}, "distribution of 1"),
        ({"a": 1, "b": lambda a: stats.norm(a)}, "wrap it in risk.Conditional"),
        ([1, Conditional(lambda a: a)], "one dict"),
    ],
)
def test_faults_name_their_cause(inputs, message):
    with pytest.raises((TypeError, ValueError), match=message):
        as_input_law(inputs)


def test_a_law_is_no_function():
    with pytest.raises(TypeError, match="takes a function"):
        Conditional(stats.norm())
