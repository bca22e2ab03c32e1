import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from uq_stochemu.risk import as_input_law


def test_marginals_follow_their_quantiles_and_constants_stay():
    law = as_input_law([stats.lognorm(0.3), 2.5, stats.Normal(mu=1, sigma=2), stats.poisson(3)])
    U = np.random.default_rng(0).random((50, 4))
    expected = [stats.lognorm(0.3).ppf(U[:, 0]), np.full(50, 2.5), stats.norm(1, 2).ppf(U[:, 2])]
    expected.append(stats.poisson(3).ppf(U[:, 3]))
    np.testing.assert_allclose(law.from_unit(U), np.transpose(expected))
    np.testing.assert_allclose(law.from_normal(stats.norm.ppf(U)), np.transpose(expected))
    assert law.independent


def test_like_marginals_are_independent_under_an_integer_seed():
    X = as_input_law([stats.norm(), stats.norm()]).sample(4000, 1)
    assert abs(np.corrcoef(X.T)[0, 1]) < 0.06


def test_the_ends_of_the_unit_interval_give_finite_points():
    law = as_input_law([stats.norm(), stats.expon()])
    for low, high in (law.from_unit([[0, 0], [1, 1]]), law.from_normal([[-50, -50], [50, 50]])):
        assert np.isfinite([low, high]).all()
        assert low[0] < -7 and 0 <= low[1] < 1e-11 and high[0] > 7 and high[1] > 25


@pytest.mark.parametrize("correlation", [0.6, 1.0])
def test_multivariate_normal_in_very_different_units(correlation):
    scale = np.array([1e-3, 2e8])
    covariance = np.array([[1, correlation], [correlation, 1]]) * np.outer(scale, scale)
    law = as_input_law(stats.multivariate_normal([0, 0], covariance, allow_singular=True))
    factor = law.from_normal(np.eye(2)).T
    np.testing.assert_allclose(factor @ factor.T, covariance, rtol=1e-7)
    assert not law.independent


@given(st.permutations(["a", "b", "c", "d"]))
def test_a_dict_is_matched_by_name_in_any_order(names):
    joint = stats.multivariate_normal([10, 20], [[1, 0.5], [0.5, 1]])
    law = as_input_law({"c": 3.0, ("a", "b"): joint, "d": stats.uniform(40, 2)}, names)
    medians = {"a": 10, "b": 20, "c": 3, "d": 41}
    np.testing.assert_allclose(law.from_unit(np.full((1, 4), 0.5))[0], [medians[name] for name in names])
    U = np.full((1, 4), 0.5)
    U[0, names.index("d")] = 1
    assert law.from_unit(U)[0, names.index("d")] == pytest.approx(42)


def test_columns_of_samples_stay_together():
    a = np.arange(5.0)
    X = as_input_law({"a": a, "noise": stats.norm(), "b": list(2 * a)}).sample(100, 0)
    np.testing.assert_array_equal(X[:, 2], 2 * X[:, 0])
    np.testing.assert_array_equal(as_input_law({"a": a, "k": 7}).rows, np.c_[a, np.full(5, 7)])


def test_a_frame_is_matched_by_name_and_other_columns_are_ignored():
    frame = pd.DataFrame({"id": ["p", "q"], " B": [1, 2], "a": [3.0, 4.0]})
    np.testing.assert_array_equal(as_input_law(frame, ["a", "b"]).rows, [[3, 1], [4, 2]])


def test_a_row_of_a_frame_is_one_scenario():
    assert as_input_law(pd.Series({"b": 1.0, "a": 2.0}), ["a", "b"]).rows.tolist() == [[2, 1]]


def test_laws_without_a_quantile_map_are_sampled_reproducibly():
    kde = stats.gaussian_kde(np.random.default_rng(0).normal(size=(2, 30)))
    for inputs in (stats.multivariate_t([0, 0], df=5), kde, lambda n, rng: rng.random((n, 2))):
        law = as_input_law(inputs)
        assert law.sample(1, 3).shape == (1, 2)
        np.testing.assert_array_equal(law.sample(4, 3), law.sample(4, 3))
        with pytest.raises(ValueError, match="no quantile map"):
            law.from_unit(np.full((1, 2), 0.5))


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ([], "empty"),
        ([stats.norm(), None], r"inputs\[1\].*NoneType"),
        ([stats.norm(0, -1), 1], r"inputs\[0\].*parameters"),
        ([stats.lognorm, 1], "lacks parameters"),
        ([stats.norm(), np.nan], "finite"),
        ([stats.norm()], "describes 1 input"),
        (np.array([[0, 1], [2, np.inf]]), "row 1 .*column 1"),
        (pd.DataFrame({"a": [1.0, 2, 3], "b": ["0.5", "0.7", "x"]}), "'b'.*not numeric"),
        ({"a": 1, "c": 2}, r"no law for \['b'\] and also names \['c'\]"),
        ({"a": [1, 2], "b": [1, 2, 3]}, "lengths"),
        ({"a": stats.multivariate_normal([0, 0])}, "tuple"),
        ({"a": 1, ("a", "b"): [1, stats.norm()]}, "twice"),
        (lambda n, rng: rng.random((2, n)), "must return"),
    ],
)
def test_bad_laws_name_the_cause(inputs, message):
    with pytest.raises((TypeError, ValueError), match=message):
        as_input_law(inputs, ["a", "b"])


def test_no_host_is_loaded_without_one_of_its_objects():
    script = (
        "import sys; from scipy import stats; from uq_stochemu.risk import as_input_law;"
        "as_input_law([stats.norm(), lambda n, rng: rng.random(n)]);"
        "print([m for m in sys.modules if 'uqpy' in m.lower() or 'openturns' in m])"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"


@pytest.mark.parametrize(
    "law",
    [
        stats.uniform(-2, scale=5),
        stats.norm(),
        stats.norm(scale=[3.0], loc=1),
        stats.lognorm(0.4, 2, 3),
        stats.lognorm(s=1.5, scale=0.1),
    ],
)
def test_the_common_laws_keep_their_quantiles_and_the_digits_of_both_tails(law):
    converted, U = as_input_law([law]), np.array([[1e-12], [0.3], [0.999]])
    np.testing.assert_allclose(converted.from_unit(U), law.ppf(U), rtol=1e-14)
    np.testing.assert_allclose(converted.from_normal([[9.0]])[0], law.isf(stats.norm.sf(9.0)), rtol=1e-12)
