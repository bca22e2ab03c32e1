import csv
import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from uq_stochemu import GaussianProcess
from uq_stochemu.io import prediction_table, read_runs, read_table, write_run_sheet, write_table

FORMULAS = ["=1+1", "+cmd|' /C calc'!A0", "-2+3", "@SUM(A1)", "'=already", "a;=1+1", "#REF", "% drift"]


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx"])
@given(
    floats=st.lists(st.floats(), min_size=3, max_size=3),
    integers=st.lists(st.integers(-(2**63), 2**63 - 1), min_size=3, max_size=3),
    text=st.text("ab=+-@'\",;|#% é字", min_size=1, max_size=6),
)
def test_what_is_written_is_read_back_exactly(tmp_path_factory, suffix, floats, integers, text):
    label = " ".join(f"{text}z".split())
    table = pd.DataFrame({label: integers, "value": floats, "record": label, "done": [True, False, True]})
    path = tmp_path_factory.getbasetemp() / f"round{suffix}"
    write_table(table, path)
    pd.testing.assert_frame_equal(read_table(path), table, check_exact=True)


def test_no_csv_cell_starts_a_formula_but_numbers_keep_their_sign(tmp_path):
    table = pd.DataFrame({"=name": FORMULAS, "value": -1.5})
    write_table(table, tmp_path / "a.csv")
    header, *rows = csv.reader((tmp_path / "a.csv").read_text().splitlines())
    assert header == ["'=name", "value"]
    assert [row[0][0] for row in rows] == list("'''''a''")
    assert {row[1] for row in rows} == {"-1.5"}
    assert '"a;=1+1"' in (tmp_path / "a.csv").read_text()
    assert read_table(tmp_path / "a.csv")["=name"].tolist() == FORMULAS


def test_a_workbook_stores_text_as_text(tmp_path):
    write_table({"=name": FORMULAS, "value": np.arange(8) / 3}, tmp_path / "a.xlsx")
    page = openpyxl.load_workbook(tmp_path / "a.xlsx").active
    assert {cell.data_type for cell in page["A"]} == {"s"}
    assert [cell.value for cell in page["A"]][:5] == ["=name", *FORMULAS[:4]]
    assert [cell.value for cell in page["B"]][1:] == list(np.arange(8) / 3)


def test_a_byte_order_mark_is_written_only_where_excel_needs_it(tmp_path):
    write_table({"a": [1]}, tmp_path / "a.csv")
    write_table({"µ": [1]}, tmp_path / "b.csv")
    assert (tmp_path / "a.csv").read_bytes() == b"a\n1\n"
    assert (tmp_path / "b.csv").read_bytes().startswith(b"\xef\xbb\xbf")


def test_a_named_index_and_units_survive(tmp_path):
    write_table(pd.DataFrame({"a": [0.5, 2]}, pd.Index([7, 9], name="eval_id")), tmp_path / "a.csv")
    assert read_table(tmp_path / "a.csv")["a"].to_dict() == {7: 0.5, 9: 2}
    write_table({"a": [0.5, 2]}, tmp_path / "a.csv", units={"a": "furlong"})
    assert read_table(tmp_path / "a.csv").attrs["units"] == {"a": "furlong"}


def test_an_unknown_suffix_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"\.csv, \.tsv"):
        write_table({"a": [1]}, tmp_path / "a.parquet")


@pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")
def test_libreoffice_opens_text_as_text_and_its_workbook_reads_back(tmp_path):
    table = pd.DataFrame({"=name": FORMULAS, "value": np.arange(-4, 4) / 8})
    write_table(table, tmp_path / "text.csv")
    write_table(table, tmp_path / "book.xlsx")
    table.to_csv(tmp_path / "unguarded.csv", index=False)
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    files = ["text.csv", "book.xlsx", "unguarded.csv"]
    subprocess.run(
        ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", "saved", *files],
        cwd=tmp_path,
        check=True,
        capture_output=True,
        timeout=300,
    )

    def kinds(name):
        return {cell.data_type for cell in openpyxl.load_workbook(tmp_path / "saved" / name).active["A"]}

    assert "f" in kinds("unguarded.xlsx")
    for name in ("text.xlsx", "book.xlsx"):
        assert kinds(name) == {"s"}
        pd.testing.assert_frame_equal(read_table(tmp_path / "saved" / name), table)


@pytest.mark.parametrize(
    ("text", "written"),
    [
        ("load;span\n0,5;1,234\n", "load;span;half\n0,5;1,234;0,25\n"),
        ("load;span\n0.5;2\n", "load;span;half\n0.5;2;0.25\n"),
        ("load;span\n1;2\n", "load;span;half\n1;2;0,5\n"),
        ("load\n0,5\n1,25\n", "load;half\n0,5;0,25\n1,25;0,625\n"),
        ("load,span\n0.5,2\n", "load,span,half\n0.5,2,0.25\n"),
    ],
)
def test_a_table_read_with_semicolons_is_written_with_them(tmp_path, text, written):
    (tmp_path / "in.csv").write_text(text)
    table = read_table(tmp_path / "in.csv")
    table["half"] = table["load"] / 2
    for part in (table[["half"]], table):
        write_table(part, tmp_path / "out.csv")
        assert read_table(tmp_path / "out.csv").equals(part)
    assert (tmp_path / "out.csv").read_text() == written


def test_predictions_and_the_next_sheet_keep_the_semicolons(tmp_path):
    rows = "".join(f"{k};{k + 50};{k},5;{2 * k + 1},0;ok\n" for k in range(8))
    (tmp_path / "runs.csv").write_text("run;seed;load;sag;status\n" + rows)
    runs = read_runs(tmp_path / "runs.csv")
    write_table(prediction_table(runs.fit(GaussianProcess()), runs.table), tmp_path / "predicted.csv")
    predicted = pd.read_csv(tmp_path / "predicted.csv", sep=";", decimal=",")
    np.testing.assert_allclose(predicted["sag_median"], 2 * predicted["load"], atol=1e-3)
    write_run_sheet([[0.25]], tmp_path / "next.csv", ["sag"], after=runs)
    assert (tmp_path / "next.csv").read_text().endswith(";0,25;;\n")
