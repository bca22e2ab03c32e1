"""Untidy tables give the clean table's values, or an error that names the cause."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tests.shared_data import data_path
from uq_stochemu import read_table
from uq_stochemu.io.tables.cells import parse_number

CLEAN = "load,stiffness,drift\n1.5,2100.25,0.001\n-2.25,1900.5,0.02\n3,2000,1e-104\n"
VALUES = {"load": [1.5, -2.25, 3], "stiffness": [2100.25, 1900.5, 2000], "drift": [0.001, 0.02, 1e-104]}
HEADER, BODY = CLEAN.split("\n", 1)


@pytest.fixture
def read(tmp_path):
    def read(content, second=None, **options):
        paths = []
        for name, text in (("a.dat", content), ("b.dat", second)):
            if text is not None:
                paths.append(tmp_path / name)
                paths[-1].write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_table(*paths, **options)

    return read


UNTIDY = {
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "uneven tabs": CLEAN.replace(",", "\t").replace("5\t", "5\t\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "aligned decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "thousands": CLEAN.replace(",", ";").replace(".", ",").replace("2100", "2.100").replace("2000", "2.000"),
    "quoted thousands": CLEAN.replace("2100.25", '"2,100.25"').replace("2000", '"2,000"'),
    "markdown": "|load|stiffness|drift|\n|---|---|---|\n"
    + "".join(f"| {line.replace(',', ' | ')} |\n" for line in BODY.split()),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "fortran": CLEAN.replace("0.001", "1.0D-03").replace("1e-104", "0.1-103").replace("0.02", ".2d-1"),
    "percent": CLEAN.replace("0.02", "2%"),
    "unicode minus": CLEAN.replace("-2", "−2"),
    "titles": "Frame 3, run of 2024\n\nRuns: 3\n" + CLEAN,
    "padded title": "Frame 3,,\n,,\n" + CLEAN,
    "title with numbers": "Frame 3 of 12\ndt 0.01\n" + CLEAN.replace(",", " "),
    "title as wide as the table": "Frame of steel\nrun 12\n" + CLEAN.replace(",", " "),
    "blank rows": "\n\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "comments": "# made by hand\n" + HEADER + "\n# second try, with damping, at 5%\n" + BODY + "# end\n",
    "savetxt": "# " + CLEAN.replace(",", " "),
    "stray spaces": CLEAN.replace(",", " ,\xa0").replace("load", " load"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing delimiters in runs only": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "joined files": CLEAN.replace("\n-2", f"\n\ufeff{HEADER}\n-2"),
    "carriage returns": CLEAN.replace("\n", "\r"),
    "dos": CLEAN.replace("\n", "\r\n") + "\x1a",
    "units": HEADER + "\nkN,kN/m,-\n" + BODY,
    "repeated units beside an unknown one": HEADER + "\ntonf,-,-\n" + BODY,
    "units after a blank row": HEADER + "\n\nHz,-,-\n" + BODY,
    "units in brackets": HEADER + "\n[kip],[kip/in],[]\n" + BODY,
    **{name: CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]},
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", UNTIDY)
def test_an_untidy_file_gives_the_clean_values(read, kind):
    assert read(UNTIDY[kind]).to_dict("list") == VALUES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        (CLEAN + "4,5\n", "line 5 has 2 value"),
        (HEADER + "\n4,5\n" + BODY, "line 2 has 2 value"),
        (CLEAN + "4,5,6,7\n", "line 5 has 4 value"),
        ("id,a,b\nx,1,2\ny,3,4\nTotal,4,6\n", "line 4 is a summary"),
        ("a,a\n1,2\n", "columns 1 and 2 are both named 'a'"),
        ("a b c d\n1.5 2 3\n4.5 5 6\n", "line 1 has 4 names"),
        ("a,b\n1.5,2,3\n4.5,5,6\n", "line 1 has 2 names"),
        ("name,0.1,0.2\n1,2.5,3\n2,3.5,4\n", "could be the names or a run"),
        ("a\tb\n1,234\t5\n2,345\t6\n", "'1,234' in row 1 of column 'a'"),
        ("a;b\n1,5;2.5\n2,5;3.5\n", "point or a comma"),
        ("a;b\n1,5;2.500\n2,5;3.500\n", "point or a comma"),
        ('a,b,c\n1,2,"x\n3,4,y\n5,6,z\n', "line 2 opens a quotation"),
        (b"\xd0\xcf\x11\xe0 old", "Save it as plain xlsx"),
        (b"\x1f\x8b\x08\x00\x00\x00\x91\x92\x93\x94\x95\x96\x97", "not a text file"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
    ],
)
def test_an_ambiguous_or_broken_file_names_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_options_settle_ambiguous_files(read):
    assert read("a\tb\n1,234\t5\n", decimal=",")["a"].tolist() == [1.234]
    assert read("a\tb\n1,234\t5\n", decimal=".")["a"].tolist() == [1234]
    assert list(read("name,0.1,0.2\n1,2.5,3\n2,3.5,4\n", header=1)) == ["name", "0.1", "0.2"]
    assert read("a title\n1 2 3\n4 5 6\n", header=0).to_dict("list") == {
        "x1": [1, 4],
        "x2": [2, 5],
        "x3": [3, 6],
    }
    assert list(read("ρ,b\n1,2\n".encode("cp1253"), encoding="cp1253")) == ["ρ", "b"]


def test_two_rows_that_could_both_be_names_give_a_warning(read):
    with pytest.warns(UserWarning, match="line 2 was taken for the names"):
        assert list(read("span,load\nfurlong,stone\n1,2\n")) == ["furlong", "stone"]


@pytest.mark.parametrize("first", ["#N/A", "", "NaN", "*******", "1.#QNAN"])
def test_a_missing_first_value_does_not_turn_its_run_into_names(read, first):
    table = read(CLEAN.replace("1.5", first))
    assert table["drift"].tolist() == VALUES["drift"]
    np.testing.assert_array_equal(table["load"], [np.nan, -2.25, 3])


@pytest.mark.parametrize("slip", ["", "(0.5)", "failed"])
def test_a_slip_does_not_make_spaces_the_delimiter(read, slip):
    table = read(
        f"record\tload kN\tE\tdrift\nEl Centro\t1.5\t2\t{slip}\nKobe\t2.5\t3\t0.5\nChi\t3.5\t4\t0.7\n"
    )
    assert table["load kN"].tolist() == [1.5, 2.5, 3.5]


def test_names_and_labels_with_single_spaces_in_aligned_text(read):
    table = read("record     PFA (g)  Sa\nEl Centro  0.5      1\nLoma Prieta  0.7    2\n")
    assert table.to_dict("list") == {
        "record": ["El Centro", "Loma Prieta"],
        "PFA (g)": [0.5, 0.7],
        "Sa": [1, 2],
    }


def test_a_failed_first_run_is_not_taken_for_units(read):
    assert len(read(HEADER + "\n1.5,-,-\n" + BODY)) == 4


def test_one_column(read):
    assert read("drift\n1,5\n2,25\n")["drift"].tolist() == [1.5, 2.25]
    assert read("peak drift\n1.5\n2.25\n").to_dict("list") == {"peak drift": [1.5, 2.25]}


@pytest.mark.parametrize("index", [True, False])
def test_the_numbers_that_pandas_writes_for_names_are_not_a_run(read, index):
    values = np.random.default_rng(0).random((4, 3))
    np.testing.assert_array_equal(read(pd.DataFrame(values).to_csv(index=index)), values)


def test_seeds_keep_every_digit(read):
    assert read(f"seed,y\n{2**64 - 1},1\n3,2\n")["seed"].tolist() == [2**64 - 1, 3]
    assert read(f"seed,y\n{2**64 - 1},1\n-3,2\n")["seed"].tolist() == [2.0**64, -3]


@pytest.mark.parametrize("cell", ["1_000", "1-2", "2024-101", "1e", "0x10", "1.2.3", "1,23,4", "e5", "+"])
def test_text_that_resembles_a_number_stays_text(read, cell):
    assert parse_number(cell) is None
    assert read(f"a\tb\n{cell}\t1\n")["a"].tolist() == [cell]


def test_two_files_are_joined_by_id_or_by_row(read):
    assert read("run,a\n1,.1\n2,.2\n", "Run,y\n2,20\n1,10\n").to_dict("list")["y"] == [10, 20]
    assert read("%eval_id a\n1 .1\n2 .2\n", "%eval_id y\n2 20\n1 10\n")["y"].tolist() == [10, 20]
    assert read("1 2\n3 4\n", "5\n6\n").to_dict("list") == {"x1": [1, 3], "x2": [2, 4], "y1": [5, 6]}
    for second, message in [
        ("y\n1\n", "2 rows and the table of outputs 1"),
        ("run,y\n1,1\n3,2\n", "Run 2 is in the table of inputs only"),
        ("a,y\n.1,1\n.3,2\n", "differ in row 2"),
    ]:
        with pytest.raises(ValueError, match=message):
            read("run,a\n1,.1\n2,.2\n", second)


def test_workbook_with_notes_title_and_offset(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["These are notes"])
    page = book.create_sheet("Runs")
    for row in [
        ["Frame 3"],
        [],
        [None, *VALUES],
        *([None, *run] for run in zip(*VALUES.values(), strict=True)),
    ]:
        page.append(row)
    book.save(tmp_path / "a.xlsx")
    assert read_table(tmp_path / "a.xlsx").to_dict("list") == VALUES
    book.create_sheet("More").append([1, 2])
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(ValueError, match="'Runs', 'More'"):
        read_table(tmp_path / "a.xlsx")
    assert read_table(tmp_path / "a.xlsx", sheet="runs").to_dict("list") == VALUES


@pytest.mark.parametrize(
    ("name", "first_column", "options"),
    [
        ("dakotaTab_truss.out", "Au", {"skiprows": 1, "usecols": range(2, 8)}),
        ("dakotaTab_percent_header.out", "E", {"skiprows": 1, "usecols": range(1, 7)}),
        ("inputTab.out", "E", {"skiprows": 1, "delimiter": ","}),
        ("demands_s4.csv", "1-PFA-0-1", {"skiprows": 2, "delimiter": ",", "usecols": range(1, 20)}),
    ],
)
def test_files_of_real_tools_agree_with_numpy(name, first_column, options):
    numbers = read_table(data_path("formats", name)).select_dtypes("number")
    assert numbers.columns[0] == first_column
    np.testing.assert_array_equal(numbers, np.loadtxt(data_path("formats", name), **options))


def test_pelicun_units_and_quofem_pair():
    units = read_table(data_path("formats", "demands_s4.csv")).attrs["units"]
    assert (units["1-PFA-0-1"], units["1-SA_1.13-0-1"]) == ("inps2", "g")
    table = read_table(data_path("formats", "inputTab.out"), data_path("formats", "outputTab.out"))
    assert table.shape == (50, 6)
    assert table.attrs["outputs"] == ["Node_3_Disp_2", "Node_2_Disp_2"]
