import numpy as np
import pandas as pd
import pytest

from tests.shared_data import data_path
from uq_stochemu.io import read_table
from uq_stochemu.io.tables.runs import select_inputs, select_runs


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    numbers = {name: rng.random(12) for name in ["Sa (g)", "ID", "drift[1]", "drift[2]", "PFA"]}
    ids = {"k": range(1, 13), "Run ID": rng.permutation(12), "seed": rng.integers(99, size=12)}
    return pd.DataFrame({**ids, "record": list("aabbccddeeff"), "date": "2024-03-01", **numbers})


def test_ids_text_and_later_responses_are_not_inputs(table):
    runs = select_runs(table, outputs=["DRIFT[1] "])
    assert runs.input_names == ["Sa (g)", "ID"]  # an ID with fractions is an inner diameter
    assert runs.y.name == "drift[1]"
    assert runs.chosen == {"record": "the groups"}
    assert runs.ignored == {
        "k": "counts the rows",
        "Run ID": "an id",
        "seed": "an id",
        "date": "text",
        "drift[2]": "follows an output",
        "PFA": "follows an output",
    }


def test_a_response_taken_for_an_input_gives_a_warning(recwarn):
    X = pd.DataFrame(np.random.default_rng(0).random((50, 3)), columns=["a", "b", "c"])
    runs = X.assign(drift=np.exp(3 * X["a"] + X["c"]), accel=X["b"] ** 2)
    select_runs(runs, outputs=["drift"])
    select_runs(runs, ["a", "drift"], ["accel"])
    assert not recwarn
    with pytest.warns(UserWarning, match="responses: 'drift'"):
        select_runs(runs, outputs=["accel"])


def test_wildcards_commas_and_named_ids(table):
    runs = select_runs(table, ["k,sa  (G)"], ["drift[*", "pfa"], groups="Record")
    assert runs.input_names == ["k", "Sa (g)"]
    assert runs.output_names == ["drift[1]", "drift[2]", "PFA"]
    assert runs.fit_options["groups"].tolist() == list("aabbccddeeff")


def test_a_sweep_of_whole_numbers_is_an_input_when_there_is_no_other():
    assert select_runs(pd.DataFrame({"n": range(20), "y": np.sqrt(range(20))})).input_names == ["n"]


def test_names_that_differ_in_case_only_need_the_exact_one():
    table = pd.DataFrame({"Fy": [1.5], "fy": [2.5], "y": [3.5]})
    assert select_runs(table, ["fy"]).X["fy"].tolist() == [2.5]
    with pytest.raises(ValueError, match="'FY' could be any of 'Fy', 'fy'"):
        select_runs(table, ["FY"])


@pytest.mark.parametrize(
    "cells", [["1.5", "2.5O", "3.5"], ["1.5", "2.5 kN", "3.5 kN"], [1.5, np.inf, 2], [1, None, 2]]
)
def test_a_slip_in_an_input_is_an_error_and_not_a_dropped_column(cells):
    with pytest.raises(ValueError, match=r"Column 'a' has .* in row 2"):
        select_runs(pd.DataFrame({"a": cells, "b": [1.5, 2, 3], "y": [1.5, 2, 3]}))


def test_wrong_names(table):
    with pytest.raises(ValueError, match=r"no column 'PFB'\. Did you mean 'PFA'"):
        select_runs(table, outputs=["PFB"])
    with pytest.raises(ValueError, match="both an input and an output"):
        select_runs(table, ["PFA"], ["pfa"])


@pytest.mark.parametrize("marks", [[0, 1, 0], ["no", "YES", "No"], [False, True, False], [None, "x", None]])
def test_collapsed_runs_need_no_output(marks):
    table = pd.DataFrame({"a": [1.5, 2, 3], "y": ["0.1", "DNC", "0.3"], "c": marks})
    runs = select_runs(table, collapsed="C")
    assert runs.collapsed.tolist() == [False, True, False]
    np.testing.assert_array_equal(runs.y, [0.1, np.nan, 0.3])


@pytest.mark.parametrize("marks", [[0, 2, 0], ["no", "maybe", "no"], [0, None, 1]])
def test_unclear_collapse_marks_are_refused(marks):
    with pytest.raises(ValueError, match=r"Column 'c' has .* in row 2"):
        select_runs(pd.DataFrame({"a": [1.5, 2, 3], "y": [1.5, 2, 3], "c": marks}), collapsed="c")


def test_points_are_matched_by_name_or_else_by_position(table):
    np.testing.assert_array_equal(select_inputs(table, ["pfa", "id"]), table[["PFA", "ID"]])
    assert select_inputs(pd.DataFrame({"x1": [1], "x2": [2]}), ["b", "a"]).to_dict("list") == {
        "b": [1],
        "a": [2],
    }
    assert select_inputs(pd.DataFrame({"x1": [1], "x2": [2]}), ["X2", "X1"]).to_numpy().tolist() == [[2, 1]]


def test_dakota_bookkeeping_is_left_out():
    runs = select_runs(read_table(data_path("formats", "dakotaTab_truss.out")), outputs=["node_*"])
    assert runs.input_names == ["Au", "Ao", "P", "E"]
