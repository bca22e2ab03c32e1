"""What `read_runs` makes of a column unasked: a category, the groups, a status, a code of failure."""

import numpy as np
import pandas as pd
import pytest

import uq_stochemu as se
from uq_stochemu.io.tables.runs import select_runs

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N = 30
RNG = np.random.default_rng(0)
PLAIN = pd.DataFrame({"a": RNG.random(N), "b": RNG.random(N), "y": 2 + RNG.random(N)})
BAD = np.arange(N) % 7 == 3


def beside(name, cells, place=2):
    table = PLAIN.copy()
    table.insert(place, name, np.resize(cells, N))
    return table


@pytest.mark.parametrize("levels", [["steel", "timber", "brick"], [True, False]])
def test_a_few_words_among_the_inputs_are_a_category(levels):
    table = beside("frame", levels, 1)
    runs = select_runs(table)
    assert (runs.input_names, runs.chosen) == (["a", "frame", "b"], {"frame": "a category"})
    assert runs.X["frame"].tolist() == table["frame"].tolist()
    assert select_runs(table, ["a", "b"]).input_names == ["a", "b"]


@pytest.mark.parametrize(
    "table",
    [
        beside("frame", ["steel", "timber"], 3),
        beside("frame", ["steel"]),
        beside("label", [f"trial {chr(65 + k)}" for k in range(N)]),
        beside("solver", ["converged", "slow"]),
        beside("job_status", ["fine", "slow"]),
        beside("started", ["2031-05-01", "2031-05-02"]),
        beside("[Run Number]", RNG.permutation(N)),
        beside("seed", [7]),
        beside("seed", [5, *range(5, 4 + N)]),
        beside("record", ["north", "south", None]),
    ],
)
def test_other_labels_get_no_role(table):
    runs = select_runs(table)
    assert (runs.input_names, runs.chosen, runs.fit_options) == (["a", "b"], {}, {})


def test_a_case_is_a_category_unless_it_names_the_sites():
    table = beside("Case", ["parked", "running", "fault"], 0).drop(columns="b")
    assert select_runs(table).chosen == {"Case": "a category"}
    table["a"] = table.groupby("Case")["a"].transform("first")
    assert select_runs(table).input_names == ["a"]


def test_a_category_with_a_gap_is_left_out_aloud():
    with pytest.warns(UserWarning, match="'frame' looks like a category.*rows 3, 6"):
        assert select_runs(beside("frame", ["steel", "timber", None])).input_names == ["a", "b"]


@pytest.mark.parametrize("place", [0, 3])
@pytest.mark.parametrize(
    ("name", "cells"), [("Seed", [11, 12, 13]), ("wind_seed", [4, 2]), ("record name", ["north", "south"])]
)
def test_a_seed_or_record_that_repeats_gives_the_groups(name, cells, place):
    table = beside(name, cells, place)
    runs = select_runs(table)
    assert (runs.input_names, runs.fit_options["groups"].tolist()) == (["a", "b"], table[name].tolist())
    assert select_runs(table, groups=False).fit_options == {}
    assert "groups" not in select_runs(table.assign(s=0.1), outputs=["y"], noise_std="s").fit_options


def test_a_label_that_repeats_only_with_its_replications_is_no_group():
    sites = PLAIN.iloc[np.arange(N) // 3].assign(y=PLAIN["y"].to_numpy(), record=np.arange(N) // 3)
    assert select_runs(sites).fit_options == {}


def test_a_choice_gives_way_where_the_emulator_refuses_it():
    runs = select_runs(beside("frame", ["steel", "timber"]).assign(seed=np.arange(N) % 5))
    with pytest.warns(UserWarning, match="'frame' could not be used"):
        emulator = runs.fit(se.ERSE())
    assert (emulator.input_names_, len(set(emulator.groups_train_))) == (["a", "b"], 5)
    with pytest.raises(ValueError, match="cannot use the category"):
        select_runs(runs.table, ["a", "frame"]).fit(se.ERSE())


def test_any_other_refusal_is_not_retried():
    class Counting(se.GaussianProcess):
        calls = 0

        def fit(self, X, y, **options):
            Counting.calls += 1
            return super().fit(X, y, **options)

    runs = select_runs(beside("frame", ["steel", "timber"]).assign(seed=np.arange(N) % 5, y=PLAIN["y"] - 2.5))
    with pytest.raises(ValueError, match="log_output needs positive"):
        runs.fit(Counting(log_output=True))
    assert Counting.calls == 1


def test_groups_give_way_where_a_fit_cannot_learn_them(monkeypatch):
    table = beside("seed", [1, 2, 3], 0)
    fallen = table.assign(status=np.where(table["seed"] > 1, "collapsed", "ok"))
    for runs, emulator in [(table, se.GaussianProcess(noise="none")), (fallen, se.GaussianProcess())]:
        with pytest.warns(UserWarning, match="'seed' could not be used"):
            assert select_runs(runs).fit(emulator).groups_train_ is None
        with pytest.raises(ValueError, match="groups"):
            select_runs(runs, groups="seed").fit(emulator)
    monkeypatch.setattr("uq_stochemu.emulators.tables.training.MOST_GROUP_PAIRS", 299)
    with pytest.warns(UserWarning, match="'seed' could not be used.*299 pairs"):
        select_runs(table).fit(se.GaussianProcess())


@pytest.mark.parametrize(
    ("name", "cells", "options"),
    [
        ("seed", [1, 2, 3], {}),
        ("seed", [1, 2, 3, 4, 5], {"folds": np.arange(N) % 2}),
        ("frame", ["steel", "timber"], {"reference": (PLAIN[["a", "b"]], PLAIN["y"], np.ones(N))}),
        ("frame", ["steel", "timber"], {"reference": (PLAIN[["a", "b"]].to_numpy(), PLAIN["y"], np.ones(N))}),
    ],
)
def test_a_choice_gives_way_where_a_validation_cannot_use_it(name, cells, options):
    with pytest.warns(UserWarning, match=f"'{name}' could not be used"):
        select_runs(beside(name, cells)).validate(se.GaussianProcess(), **{"folds": 2} | options)


def test_four_groups_are_enough_to_validate():
    select_runs(beside("seed", [1, 2, 3, 4])).validate(se.GaussianProcess(), folds=2)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("2-ERROR", 1 * BAD),
        ("converged", ~BAD),
        ("is_converged", 1.0 * ~BAD),
        ("exit code", 139 * BAD),
        ("state", np.where(BAD, "Crashed", "done")),
        ("solver", np.where(BAD, "not converged", "converged")),
    ],
)
def test_a_solvers_flag_is_the_status(name, cells):
    runs = select_runs(beside(name, cells, 3))
    assert (runs.output_names, runs.chosen) == (["y"], {name: "the status"})
    np.testing.assert_array_equal(runs.status == "failed", BAD)
    assert select_runs(runs.table, status=False).counts["ok"] == N


def test_a_flag_that_may_be_the_structures_counts_only_if_named():
    for words in (("FAILED", "OK"), ("timeout", "nominal")):
        with pytest.warns(UserWarning, match="'outcome' is not used.*--status"):
            assert select_runs(beside("outcome", np.where(BAD, *words))).counts["ok"] == N
    with pytest.warns(UserWarning, match="'failed' is not used.*--status"):
        assert select_runs(beside("failed", BAD, 3)).counts["ok"] == N
    np.testing.assert_array_equal(
        select_runs(beside("success", 1 * ~BAD), status="success").status == "ok", ~BAD
    )


@pytest.mark.parametrize(("code", "columns"), [(-1, "yz"), (-999, "y"), (-9999.9, "y"), (-1e30, "y")])
def test_a_code_of_failure_is_no_result(code, columns):
    table = PLAIN.assign(z=RNG.random(N))
    table.loc[BAD, list(columns)] = code
    with pytest.warns(UserWarning, match="code of a failed run"):
        np.testing.assert_array_equal(select_runs(table, outputs=["y"]).status == "failed", BAD)
    assert select_runs(table, outputs=["y"], status=False).counts["ok"] == N


def test_a_code_that_could_be_a_result_is_named_and_dropped_on_request():
    table = PLAIN.assign(y=PLAIN["y"].mask(BAD, -1))
    with pytest.warns(UserWarning, match="'y' is -1 in rows 4, 11.*--drop-failed"):
        assert select_runs(table).counts["ok"] == N
    with pytest.warns(UserWarning, match="code of a failed run"):
        assert select_runs(table, failed="drop").counts["failed"] == BAD.sum()


def test_ordinary_results_are_never_taken_for_codes():
    for seed in range(150):
        rng = np.random.default_rng(seed)
        y = rng.choice([-100, -1, 0, 2]) + rng.choice([1, 5, 100]) * rng.standard_normal((N, 2))
        y = [y.round(), y.round(1), np.maximum(y, 0), np.sign(y)][seed % 4]
        assert select_runs(PLAIN.assign(y=y[:, 0], z=y[:, 1]), ["a", "b"], ["y", "z"]).counts["ok"] == N
