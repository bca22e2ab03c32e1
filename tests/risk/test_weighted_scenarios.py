import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tests.risk.known_emulator import KnownModel, known
from tests.risk.named_emulator import taking
from uq_stochemu.design import initial_design
from uq_stochemu.risk import as_input_law, exceedance
from uq_stochemu.risk.inputs.conversion import law_for

TABLE = pd.DataFrame({"hs": [1, 9, 2, 7], "tp": [5, 12, 6, 3], "Probability": [0.7, 1e-20, 0.3, 0]})


@pytest.mark.parametrize(
    "inputs",
    [
        TABLE,
        TABLE.assign(note="calm").iloc[:, ::-1],
        TABLE.to_dict("list"),
        {("hs", "tp"): TABLE},
        TABLE[["hs", "tp"]].assign(**{"probability [%]": 99.5 * TABLE.Probability}),
        as_input_law(TABLE.assign(depth=1.0)),
    ],
)
def test_the_column_weighs_the_rows(inputs):
    law = as_input_law(inputs, ["tp", "hs"])
    assert_array_equal(law.rows, [[5, 1], [12, 9], [6, 2]])
    assert_allclose(law.weights, [0.7, 1e-20, 0.3])
    assert (law.sample(4000, 0)[:, 1] == 1).mean() == pytest.approx(0.7, abs=0.025)
    assert law.from_normal(np.outer([0, 1, 9.2, 9.3], [1, 1]))[:, 1].tolist() == [1, 2, 2, 9]


def test_a_wanted_input_is_no_weight():
    law = as_input_law(TABLE, ["hs", "probability"])
    assert law.weights is None and law.rows.shape == (4, 2)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1.5, -0.5], "-0.5 in row 1"),
        ([1, np.nan], "nan in row 1"),
        ([3, 4], "up to 7.*Divide"),
        (["a", "b"], "text"),
    ],
)
def test_wrong_weights_are_refused(weights, message):
    with pytest.raises(ValueError, match=message):
        as_input_law({"a": [1, 2], "probability": weights})


def test_discrete_laws_have_every_combination_in_the_emulators_codes():
    laws = {"n": stats.binom(2, 0.1), "soil": {"sand": 0.7, "rock": 0.3}, "k": 4.0}
    laws["m"] = stats.rv_discrete(values=([1.5, 4], [0.2, 0.8]))(loc=1)
    law = law_for(taking("soil", "m", "n", "k", soil=["clay", "rock", "sand"]), laws)
    parts = [(1, 0.3), (2, 0.7)], [(2.5, 0.2), (5, 0.8)], [(0, 0.81), (1, 0.18), (2, 0.01)], [(4, 1)]
    expected = {tuple(v for v, _ in row): np.prod([p for _, p in row]) for row in itertools.product(*parts)}
    assert dict(zip(map(tuple, law.rows), law.weights, strict=True)) == pytest.approx(expected)
    assert len(as_input_law([stats.randint(0, 10)] * 5).rows) == 100_000
    for inputs in ([stats.randint(0, 10)] * 30, [stats.poisson(2)], [stats.Uniform(a=0, b=3)]):
        assert as_input_law(inputs).rows is None and as_input_law(inputs).weights is None


@pytest.mark.parametrize("seed", range(5))
def test_the_quantile_map_gives_each_value_its_probability(seed):
    weights = np.random.default_rng(seed).dirichlet(np.full(8, 0.3))
    for inputs in (stats.rv_discrete(values=(range(8), weights)), {"a": range(8), "probability": weights}):
        law = as_input_law({**inputs, "a": np.arange(8)} if isinstance(inputs, dict) else inputs)
        values = law.from_unit((np.arange(10_000)[:, None] + 0.5) / 10_000)[:, 0].astype(int)
        assert_allclose(np.bincount(values, minlength=8) / 10_000, weights, atol=1.1e-4)


@pytest.mark.parametrize("as_table", [False, True])
def test_importance_sampling_finds_a_rare_row_between_common_ones(as_table):
    values, weights = [0, 1, 2], [0.6, 1e-7, 0.4 - 1e-7]
    first = {"x0": values, "probability": weights}
    laws = (first if as_table else {"x0": stats.rv_discrete(values=(values, weights))}) | {"x1": stats.norm()}
    emulator = known(2, KnownModel(lambda X: 10 * (X[:, 0] == 1) + X[:, 1], 0.1))
    assert exceedance(emulator, laws, 10, 20_000, 0).probability == pytest.approx([5e-8], rel=0.1)


def test_a_design_runs_rare_scenarios_too():
    for n in (3, 8):
        assert set(initial_design(n, TABLE, random_state=0)[:, 0]) == {1, 2, 9}
    X = initial_design(30, {("hs", "tp"): TABLE, "load": stats.norm()}, random_state=0)
    assert np.unique(X[:, 0], return_counts=True)[1].tolist() == [10, 10, 10]
    assert set(initial_design(5, TABLE, bounds=[(0, 5), (0, 20)], random_state=0)[:, 0]) == {1, 2}
