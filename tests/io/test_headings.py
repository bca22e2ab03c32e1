"""Names are told from titles, units and settings by their form, and no column is lost."""

import random
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from uq_stochemu.io import read_runs, read_table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

VALUES = np.random.default_rng(0).random((12, 3)).round(4) + 1
NAMES = ["depth", "flow", "head"]


@pytest.fixture
def write(tmp_path):
    def write(head, delimiter=","):
        body = "".join(delimiter.join(f"{value:.4f}" for value in row) + "\n" for row in VALUES)
        (tmp_path / "runs.txt").write_text(head + "\n" + body, encoding="utf-8")
        return tmp_path / "runs.txt"

    return write


def check(table, names=NAMES):
    assert list(table) == names
    np.testing.assert_allclose(table, VALUES, rtol=1e-14)


def test_units_that_no_list_holds(write):
    plain = ["l/min", "°Bx", "mAh", "[furlong]", "(day)", "%", "€/t", "-", "kg·m²", "µSv"]
    words = ["year", "bar", "lux", "mol", "USD", "INVALID", "days", "ppm", ""]
    for seed in range(150):
        rng = random.Random(seed)
        delimiter = rng.choice(",;\t")
        units = rng.sample([rng.choice(plain), *rng.sample(words, 2)], 3)
        title = rng.choice(["", "Pump tests\n", "# of 2031\n\n"])
        table = read_table(write(f"{title}{delimiter.join(NAMES)}\n{delimiter.join(units)}", delimiter))
        check(table)
        assert table.attrs["units"] == {n: u.strip("[]()") for n, u in zip(NAMES, units, strict=True) if u}


@pytest.mark.parametrize(
    ("head", "delimiter"),
    [
        ("depth,flow,head\nm,gal,ft", ","),
        ("depth,flow,head\n1,m/s,ft", ","),
        ("depth,flow,head\n%,gal/h,ft", ","),
        ("pump,trial,three\ndepth,flow,head\n-,-,-", ","),
        ("# depth flow head\n# m l/s m", " "),
        ("#TITLE: pump trial three\n#COLUMN_NAMES: depth| flow| head\n#COLUMN_UNITS: m| l/s| ft", " "),
        ("# Fields: depth flow head\n# Date: first of May\n# Units: m gal ft", " "),
    ],
)
def test_names_with_units(write, head, delimiter):
    table = read_table(write(head, delimiter))
    check(table)
    assert list(table.attrs["units"]) == NAMES


@pytest.mark.parametrize(
    "head",
    [
        "Pump trial\nleft,right,top\n-4,4,9\ndepth,flow,head",
        "Inputs,Inputs,Outputs\ndepth,flow,head",
        "Inputs,,Outputs\ndepth,flow,head",
        "pump,trial,three\n\ndepth,flow,head",
        "# pump,trial,three\ndepth,flow,head",
    ],
)
def test_names_below_other_rows(write, head):
    check(read_table(write(head)))


def test_a_doubt_is_named_and_the_line_of_the_names_settles_it(write):
    path = write("depth,flow,head\nfathoms,gallons,cubits")
    with pytest.warns(UserWarning, match="line 2 was taken for the names.*--header-line"):
        read_table(path)
    check(read_table(path, header=1))
    with pytest.warns(UserWarning, match="line 1 for a title"):
        check(read_table(write("Trial of pumps\ndepth flow head", " ")))


def test_a_first_run_of_words_is_no_heading(tmp_path):
    (tmp_path / "runs.csv").write_text("site,head\nnorth,failed\nsouth,1.5\neast,2.5\nwest,3.5\n")
    assert read_table(tmp_path / "runs.csv")["site"].tolist() == ["north", "south", "east", "west"]


def test_no_run_is_taken_for_settings_or_units(write, tmp_path):
    assert len(read_table(write("depth,flow,head\n1.5,2.5,3.5\nsee,the,log"))) == 14
    (tmp_path / "runs.csv").write_text("load,head\nunit,1.5\nunit,2.5\nhalf,3.5\n")
    assert read_table(tmp_path / "runs.csv")["head"].tolist() == [1.5, 2.5, 3.5]


def test_a_column_that_is_merged_all_the_way_down_is_one(tmp_path):
    book = openpyxl.Workbook()
    for line, (first, *others) in enumerate([NAMES, *VALUES.tolist()], 1):
        book.active.append([first, None, *others])
        book.active.merge_cells(f"A{line}:B{line}")
    book.save(tmp_path / "runs.xlsx")
    check(read_table(tmp_path / "runs.xlsx"))


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize(
    ("upper", "lower", "names"),
    [
        (NAMES, [0, 0, 0], NAMES),
        (["depth", "head", "head"], [0, 0, 1], ["depth", "head_0", "head_1"]),
        (["depth", "head", "head"], ["", "mean", "peak"], ["depth", "head_mean", "head_peak"]),
        (["flow", "flow", "head"], ["mean", "peak", "mean"], ["flow_mean", "flow_peak", "head"]),
        (["in", "in", "out"], NAMES, NAMES),
    ],
)
@pytest.mark.parametrize("index", [None, "trial"])
def test_names_on_two_levels(tmp_path, suffix, upper, lower, names, index):
    frame = pd.DataFrame(VALUES, columns=pd.MultiIndex.from_arrays([upper, lower])).rename_axis(index)
    if suffix == "parquet":
        pytest.importorskip("pyarrow")
        frame.columns = pd.MultiIndex.from_arrays([upper, list(map(str, lower))])
    getattr(frame, {"xlsx": "to_excel"}.get(suffix, f"to_{suffix}"))(tmp_path / f"runs.{suffix}")
    table = read_table(tmp_path / f"runs.{suffix}")
    check(table.set_index(index) if index else table, names)


def test_a_second_level_that_could_be_a_run_is_named(write):
    with pytest.warns(UserWarning, match="second line of names"):
        assert len(read_runs(write("depth,flow,head\n0,0,0"), inputs=NAMES[:2]).X) == 13


@pytest.mark.parametrize(
    ("stored", "computed", "expected"),
    [
        ("<f>A2*2</f><v/>", False, None),
        ("<f>A2*2</f><v>0</v>", False, None),  # as XlsxWriter leaves it
        ("<f>A2*2</f><v>0</v>", True, 0),
        ("<f>A2*2</f><v>3</v>", False, 3),
        ('<f>""</f><v></v>', True, np.nan),
    ],
)
def test_a_formula_is_read_by_its_value_or_refused_by_name(tmp_path, stored, computed, expected):
    book = openpyxl.Workbook()
    book.calculation.fullCalcOnLoad = not computed
    for row in [NAMES, [1.5, "=1", 2.5]]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    with zipfile.ZipFile(tmp_path / "a.xlsx") as first, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as second:
        cell = '<c r="B2"' + ' t="str"' * ('""' in stored) + f">{stored}</c>"
        for name in first.namelist():
            second.writestr(name, re.sub('<c r="B2".*?</c>', cell, first.read(name).decode()))
    if expected is None:
        with pytest.raises(ValueError, match="formulas under 'flow'"):
            read_table(tmp_path / "b.xlsx")
    else:
        np.testing.assert_array_equal(read_table(tmp_path / "b.xlsx"), [[1.5, expected, 2.5]])
