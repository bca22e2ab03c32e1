import pickle

import numpy as np
import pandas as pd
import pytest
from joblib.externals.loky.backend.reduction import dumps
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tests.risk.named_emulator import taking
from uq_stochemu.risk.inputs.conditional import Conditional
from uq_stochemu.risk.inputs.conversion import law_for
from uq_stochemu.risk.inputs.given import law_given
from uq_stochemu.risk.inputs.hazard import HazardCurve

Z = np.random.default_rng(0).normal(size=(6, 3))
ABC, N = taking("a", "b", "c"), stats.norm()
CHAIN = {"c": Conditional(lambda b: stats.norm(b)), "a": N}


@pytest.mark.parametrize(
    "inputs",
    [
        [N, N],
        [N, stats.expon(), N],
        {"C": N, "a": N},
        {"c": N, "b": 1.0, "a": N},
        stats.multivariate_normal(np.zeros(3)),
    ],
)
def test_the_others_or_all_may_be_described(inputs):
    at = pickle.loads(dumps(law_given(ABC, inputs, ["b"])))
    for value in (2.0, -1.0):
        assert at([value]).names == ["a", "b", "c"]
        assert_allclose(at([value]).from_normal(Z), np.c_[Z[:, 0], np.full(6, value), Z[:, 2]])


@pytest.mark.parametrize("own", [{}, {"b": N}, {"b": Conditional(lambda a: stats.norm(a))}])
def test_a_conditional_law_sees_the_value(own):
    for inputs in (CHAIN | own, law_for(ABC, CHAIN | own) if own else CHAIN):
        at = law_given(ABC, inputs, ["b"])
        for value in (2.0, -1.0):
            assert_allclose(at([value]).from_normal(Z), np.c_[Z[:, 0], np.full(6, value), value + Z[:, 2]])


@pytest.mark.parametrize("own", [{}, {"soil": {"rock": 0.5, "sand": 0.5}}])
def test_categories_go_by_the_emulators_codes(own):
    emulator = taking("soil", "speed", "roof", soil=["clay", "rock", "sand"], roof=["dome", "flat"])
    laws = {"speed": Conditional(lambda soil: {"clay": 150, "rock": 800, "sand": 300}[soil]), "roof": "flat"}
    for inputs in (laws | own, law_for(emulator, laws | own) if own else laws):
        at = law_given(emulator, inputs, ["soil"])
        assert [at([code]).rows.tolist() for code in (0, 2)] == [[[0, 150, 1]], [[2, 300, 1]]]
    with pytest.raises(ValueError, match="never run"):
        at([3])


def test_rows_and_weights_stay():
    table = pd.DataFrame({"id": ["p", "q"], "c": [1, 2], "a": [3, 4], "probability": [0.1, 0.9]})
    for inputs in (table, table.assign(b=0.0)):
        law = law_given(ABC, inputs, ["b"])([7])
        assert_array_equal(law.rows, [[3, 7, 1], [4, 7, 2]])
        assert_allclose(law.weights, [0.1, 0.9])
    assert law_given(ABC, [5, 6, 7], ["c", "a"])([1, 2]).rows.tolist() == [[2, b, 1] for b in (5, 6, 7)]
    for inputs in (None, {}, [N, N, N]):
        assert law_given(ABC, inputs, ["c", "a", "b"])([1, 2, 3]).rows.tolist() == [[2, 3, 1]]


def test_a_fixed_input_has_no_rate():
    laws = {"a": N, "b": HazardCurve([1, 2], [0.1, 0.01]), "c": N}
    assert law_given(ABC, laws, ["a"])([1]).hazard[0] == 1
    assert law_given(ABC, laws, ["b"])([1]).rate is None


@pytest.mark.parametrize(
    ("inputs", "names", "message"),
    [(None, ["a"], "no law for"), ({"a": N}, ["b"], r"no law for \['c'\]"), ([N], ["d"], "must be among")],
)
def test_faults_name_their_cause(inputs, names, message):
    with pytest.raises(ValueError, match=message):
        law_given(ABC, inputs, names)
