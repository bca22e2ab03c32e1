"""Statuses, several files, and the roles of columns, as every command reads them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import uq_stochemu as se
from uq_stochemu.design import FailedRunsWarning
from uq_stochemu.io import prediction_table, read_runs, write_run_sheet, write_table
from uq_stochemu.io.tables.runs import select_runs

RNG = np.random.default_rng(0)
PLAIN = pd.DataFrame({"a": RNG.random(12), "b": RNG.random(12), "y": 1 + RNG.random(12)})
SHEET = pd.concat([pd.DataFrame({"run": range(12), "seed": range(50, 62)}), PLAIN], axis=1).assign(status="")


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def changed(table, column, cells):
    table = table.astype({column: object})
    for row, cell in cells.items():
        table.loc[row, column] = cell
    return table


def read(*tables, **options):
    for k, table in enumerate(tables, 1):
        write_table(table, f"t{k}.csv")
    return read_runs([f"t{k + 1}.csv" for k in range(len(tables))], **options)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.lists(st.sampled_from(["ok", "collapsed", "failed", "pending"]), min_size=12, max_size=12),
    st.lists(st.booleans(), min_size=12, max_size=12),
)
def test_a_status_may_stand_in_its_column_or_in_place_of_the_result(statuses, in_place):
    sheet = SHEET.astype({"y": object})
    for row, (status, here) in enumerate(zip(statuses, in_place, strict=True)):
        if status == "pending":
            sheet.loc[row, "y"] = None
        elif status != "ok":
            sheet.loc[row, "y" if here else "status"] = f" {status.title()}"
    runs = select_runs(sheet)
    assert (runs.status.tolist(), runs.input_names, runs.output_names) == (statuses, ["a", "b"], ["y"])
    np.testing.assert_array_equal(runs.y, PLAIN["y"].where(runs.status == "ok")[runs.X.index])
    assert runs.collapsed.sum() == statuses.count("collapsed")


def test_runs_without_a_result_are_left_out_or_counted_only_on_request():
    table = changed(PLAIN, "y", {2: None, 5: np.inf, 7: "collapse"})
    with pytest.raises(ValueError, match=r"rows 3, 6 \(counting from 1.*--drop-failed"):
        read(table)
    dropped, counted = read(table, failed="drop"), read(table, failed="collapsed")
    assert dropped.counts == counted.counts == {"ok": 9, "collapsed": 1, "failed": 2, "pending": 0}
    assert (len(dropped.X), dropped.collapsed.sum(), len(counted.X), counted.collapsed.sum()) == (
        10,
        1,
        12,
        3,
    )
    with pytest.warns(FailedRunsWarning, match="2 of 12 runs failed"):
        dropped.fit(se.GaussianProcess())
    with pytest.raises(ValueError, match=r"'1\.2 mm'.* row 5"):
        read(changed(table, "y", {4: "1.2 mm"}), failed="drop")


@pytest.mark.parametrize("n_words", [7, 11, 12])
def test_words_among_the_results_never_make_another_column_the_output(n_words):
    runs = read(changed(PLAIN, "y", dict.fromkeys(range(n_words), "collapse")))
    assert (runs.output_names, runs.collapsed.sum()) == (["y"], n_words)
    with pytest.raises(ValueError, match="Column 'y' has 'blew up'"):
        read(changed(PLAIN, "y", dict.fromkeys(range(min(n_words, 11)), "blew up")))


def test_a_failed_run_shows_which_columns_of_a_sheet_are_results():
    sheet = changed(changed(changed(SHEET, "b", {3: None}), "y", {3: None}), "status", {3: "failed"})
    assert read(sheet).output_names == ["b", "y"]


def test_a_result_that_stands_first_is_not_taken_for_an_input_with_a_gap():
    sheet = changed(changed(SHEET, "y", {3: None}), "status", {3: "failed"}).iloc[:, ::-1]
    with pytest.raises(ValueError, match=r"'y' is empty only where.*Name the outputs"):
        read(sheet)
    assert read(sheet, outputs=["y"]).input_names == ["b", "a"]


def test_other_programs_statuses():
    assert read(PLAIN.assign(outcome=["ok", "collapsed"] * 6)).collapsed.sum() == 6
    assert read(PLAIN.assign(status=0)).output_names == ["y"]
    with pytest.raises(ValueError, match=r"status in row 1.*--status none"):
        read(PLAIN.assign(status=[0, 3] * 6))
    assert read(PLAIN.assign(status=[0, 3] * 6), status=False).output_names == ["y"]
    with pytest.warns(UserWarning, match="'Collapsed' is not used"):
        read(PLAIN.assign(Collapsed=[True, False] * 6))


def test_files_with_the_same_columns_are_one_table():
    write_table(PLAIN[:5], "runs-2.csv")
    PLAIN[5:].rename(columns=str.upper)[["Y", "B", "A"]].to_csv(
        "runs-10.csv", sep=";", decimal=",", index=False
    )
    runs = read_runs("runs-*.csv")
    np.testing.assert_allclose(np.c_[runs.X, runs.y], PLAIN, rtol=1e-15)
    assert read(PLAIN[["a"]], PLAIN[["b", "y"]]).output_names == ["b", "y"]
    assert len(read(PLAIN[:6], PLAIN[6:]).X) == len(read(SHEET[:6].assign(mw=6.5), SHEET[6:]).X) == 12
    assert read(PLAIN[:6].assign(cost=2.5), PLAIN[6:], outputs=["y"]).input_names == ["a", "b"]


@pytest.mark.parametrize(
    ("tables", "options", "message"),
    [
        ((PLAIN[["a", "b"]], PLAIN[::-1]), {}, "same order"),
        ((PLAIN[:4], PLAIN[4:8], PLAIN[8:].assign(c=1.5)), {}, "t3.csv is not more runs of t1.csv.*'c'"),
        ((SHEET, SHEET[3:4]), {}, "twice, in row 4 of t1.csv and row 1 of t2.csv"),
        ((SHEET[:6], SHEET[6:].drop(columns="b")), {"inputs": ["a", "b"]}, "t2.csv has no column 'b'"),
        ((SHEET[:6], SHEET[6:].drop(columns="b")), {}, "t2.csv has no column 'b'"),
        ((SHEET[:6], SHEET[6:].rename(columns={"y": "drift"})), {}, "has no column"),
        ((SHEET.drop(columns="status").assign(minutes=3.5, status=""),), {}, "duration"),
    ],
)
def test_what_could_be_misread_is_refused(tables, options, message):
    with pytest.raises(ValueError, match=message):
        read(*tables, **options)


def test_units_must_agree_between_files_and_with_the_points():
    write_table(PLAIN, "kn.csv", units={"a": "kN"})
    write_table(PLAIN, "n.csv", units={"a": "N"})
    with pytest.raises(ValueError, match=r"'a' is in N in n\.csv, and in kN"):
        read_runs(["kn.csv", "n.csv"])
    with pytest.raises(ValueError, match="'a' is in N, but in kN"):
        prediction_table(read_runs("kn.csv").fit(se.GaussianProcess()), se.read_table("n.csv"))


@pytest.mark.filterwarnings("ignore:1 runs have no result")
def test_the_fit_names_a_row_as_the_reader_does():
    first = changed(SHEET[:6], "y", {1: None})
    for cell in (-1.0, "x1"):
        with pytest.raises(ValueError, match=r"row 3 of t2\.csv \(counting from 1"):
            read(first, changed(SHEET[6:], "y", {8: cell})).fit(se.GaussianProcess(log_output=True))


def test_dakotas_responses_are_the_outputs():
    runs = read(PLAIN.set_axis(["x1", "response_fn_1", "response_fn_2"], axis=1))
    assert (runs.input_names, runs.output_names) == (["x1"], ["response_fn_1", "response_fn_2"])


@pytest.mark.parametrize(("header", "name"), [("% steel", "% steel"), ("# storeys", "storeys"), ("%a", "a")])
def test_a_first_name_may_start_with_a_comment_mark(header, name):
    PLAIN.rename(columns={"a": header}).to_csv("t.csv", index=False)
    for typed in (header, header.lstrip("#% ")):
        assert read_runs("t.csv", inputs=[typed]).input_names == [name]


def test_sheets_and_predictions_from_python():
    earlier = read(SHEET)
    write_run_sheet([[0.1, 0.2]], "next.csv", after=earlier)
    assert se.read_table("next.csv")[["run", "a", "b"]].to_numpy().tolist() == [[12, 0.1, 0.2]]
    with pytest.raises(FileExistsError):
        write_run_sheet([[0.1, 0.2]], "next.csv")
    with pytest.warns(UserWarning, match=r"still running: row 1 of next\.csv"):
        emulator = read_runs(["t1.csv", "next.csv"]).fit(se.GaussianProcess())
    table = prediction_table(emulator, PLAIN[["b", "a"]], [0.9])
    np.testing.assert_allclose(table["y_q90"], emulator.predict_distribution(PLAIN[["a", "b"]]).quantile(0.9))
    assert prediction_table(emulator, [[0.5, 0.5]], draws=7).shape == (7, 3)
