import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import uq_stochemu as se
from tests.shared_data import data_path
from uq_stochemu.io.records import accelerograms

G = 9.80665
VALUES = np.array([0.01, -0.25, -0.125, 0.5, 0.0625])
ROWS = "  .1000000E-01 -.2500000E+00 -.1250000E+00\n  .5000000E+00  .6250000E-01\n"
PEER = "PEER NGA RECORD\nTown, 1/1/2000, Dam, 90\nACCELERATION TIME SERIES IN UNITS OF G\n"
AT2 = PEER + "NPTS=      5, DT=   .0200 SEC,\n" + ROWS
COLUMNS = "time (s),acceleration (g)\n0.00,0.01\n0.02,-0.25\n0.04,-0.125\n0.06,0.5\n0.08,0.0625\n"
SINGLE = "0.01\n-0.25\n-0.125\n0.5\n0.0625\n"
IN_G = {"units": "g"}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("records") / "record.txt"

    def write_and_read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return se.read_record(path, **options)

    return write_and_read


@pytest.mark.parametrize(
    ("name", "count", "dt", "first", "last"),
    [
        ("NGA_no_1063_RRS228.AT2", 1991, 0.01, -0.731461e-02, 0.115999e-02),
        ("RSN77_SFERN_PUL164.AT2", 4172, 0.01, -0.4486975e-03, -0.3428101e-03),
        ("elCentro.AT2", 1559, 0.02, 0.0063, 0.0),
    ],
)
def test_peer_files_as_distributed(name, count, dt, first, last):
    record = se.read_record(data_path("formats", name))
    assert (len(record.acceleration), record.dt, record.start) == (count, dt, None)
    np.testing.assert_allclose(record.acceleration[[0, -1]], [first * G, last * G])


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (AT2, {}),
        (AT2, {"dt": 0.02, "units": "G"}),
        (PEER + "5    0.0200    NPTS, DT\n" + ROWS, {}),
        (
            PEER.replace("OF G", "OF G. FILTER POINTS: HP=0.1 Hz LP=40.0 Hz") + "npts=5,dt=.02 sec\n" + ROWS,
            {},
        ),
        (PEER + "NPTS= 5, DT= .02\n .1000D-01-.2500D+00-.1250D+00 .5000D+00 .6250D-01\n", {}),
        (PEER + "NPTS= 5, DT= .02\n1.0E-02-2.5E-01-1.25E-01 5.0E-01 6.25E-02 0.0 0.0\n", {}),
        (AT2.replace("\n", "\r\n").encode("utf-16"), {}),
        (AT2.replace("\n", "\r") + "\x1a", {}),
        (AT2.replace(".", ","), {}),
        (COLUMNS, {}),
        ("\ufeff# a note\n\n" + COLUMNS + ",\n", {}),
        (COLUMNS.replace(",", ";").replace(".", ","), {}),
        (COLUMNS.replace(",", "\t").replace(".", ","), {}),
        (COLUMNS.replace("-", "\N{MINUS SIGN}"), {}),
        (
            "\n".join(
                '"' + row.replace(",", '","').replace(".", ",") + '"' for row in COLUMNS.split("\n")[:-1]
            ),
            {},
        ),
        ("t [ms] a [cm/s^2]\n" + "\n".join(f"{20 * i} {100 * G * v}" for i, v in enumerate(VALUES)), {}),
        ("\n".join(f"{0.02 * i} 7 {v}" for i, v in enumerate(VALUES)), {"column": 2, **IN_G}),
        ("\n".join(f"{v} 7" for v in VALUES), {"column": 0, "dt": 0.02, **IN_G}),
        (SINGLE, {"dt": 0.02, **IN_G}),
        (SINGLE.replace(".", ","), {"dt": 0.02, **IN_G}),
        (SINGLE.replace("\n", "\n\n"), {"dt": 0.02, **IN_G}),
        ("# dt = 0.02 s, units: g\n" + SINGLE, {}),
        ("1994 Northridge, in g\n" + SINGLE, {"dt": 0.02}),
    ],
)
def test_every_spelling_gives_the_same_record(read, content, options):
    record = read(content, **options)
    np.testing.assert_allclose(record.acceleration, G * VALUES)
    np.testing.assert_allclose(record.time, 0.02 * np.arange(5))


def test_the_header_and_the_first_time_are_kept(read):
    assert read(AT2).description == PEER.strip()
    assert read("3.5 1\n3.6 2\n", units="m/s²").start == 3.5


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (AT2[:-15], {}, "announces 5 values but 4"),
        (AT2 + " 0.3\n", {}, "announces 5 values but 6"),
        (AT2.replace("ACCELERATION", "VELOCITY").replace("OF G", "OF CM/S"), {}, "velocity history"),
        (AT2.replace("OF G", "OF FURLONGS"), {}, "Give units"),
        (AT2.replace(".5000000E+00", "************"), {}, "line 6 has"),
        (AT2.replace(".0200", ".0000"), {}, "positive time step"),
        (AT2, {"dt": 0.01}, "time step is 0.02"),
        (AT2, {"units": "m/s2"}, "header says g"),
        (AT2, {"column": 1}, "Leave out `column`"),
        (COLUMNS.replace("0.04,-0.125\n", ""), {}, r"evenly spaced time \(line 4"),
        (COLUMNS.replace("-0.125", "NaN"), {}, "line 4 has 'NaN'"),
        (COLUMNS.replace("-0.125", ""), {}, "line 4 has 1 values"),
        ("NaN\n" + SINGLE, {"dt": 0.02, **IN_G}, "line 1 has 'NaN'"),
        ("0.01x\n" + SINGLE, {"dt": 0.02, **IN_G}, "line 1 has '0.01x'"),
        (COLUMNS.replace("0.00,", "n/a,"), {}, "line 2 has 'n/a'"),
        (COLUMNS.replace("0.00,", "#DIV/0!,"), {}, "line 2 has '#DIV/0!'"),
        (COLUMNS.replace("0.00,", "about 0.00,"), {}, "line 2 has 'about 0.00'"),
        (COLUMNS.replace(",0.01", ",missing"), {}, "line 2 has 'missing'"),
        (COLUMNS.replace("\n", ",note\n"), {}, "line 2 has 'note'"),
        (SINGLE.replace("0.5", "#N/A"), {"dt": 0.02, **IN_G}, "line 4 has '#N/A'"),
        (SINGLE.replace("0.5", ""), {"dt": 0.02, **IN_G}, "line 4 is empty"),
        (SINGLE, IN_G, "Give dt"),
        (SINGLE, {"dt": 0.02}, "Give units"),
        (SINGLE, {"dt": 0.02, "units": "mph"}, "units must be"),
        (ROWS, {"dt": 0.02, **IN_G}, "NPTS"),
        ("0 1 2\n1 2 3\n", IN_G, "columns 1 to 2"),
        ("1 long title\n0.5,1\n", IN_G, "fewer than two rows"),
        ("", {}, "fewer than two rows"),
        (b"PK\3\4\0\0\xff\xfe binary \0 data", {}, "not a text file"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_a_file_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(accelerograms, "MAX_RECORD_BYTES", 100)
    with pytest.raises(ValueError, match="limit"):
        read(AT2)


@given(st.lists(st.floats(-50, 50), min_size=2, max_size=20), st.sampled_from([" ", ",", ";", "\t", ", "]))
def test_written_columns_come_back_exactly(read, values, separator):
    text = "\n".join(f"{i / 256:.4f}{separator}{value!r}" for i, value in enumerate(values))
    np.testing.assert_array_equal(read(text, units="m/s2").acceleration, values)


PIECES = [
    "",
    ",",
    ";",
    '"',
    "\n",
    " ",
    "-",
    ".",
    "e",
    "9" * 30,
    "1e400",
    "NPTS=",
    "dt=0",
    "\0",
    "٣",
    "ı",
    "(ms)",
    "ſ",
]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=300)
@given(
    st.sampled_from([AT2, COLUMNS, "dt=0.02 in/s2\n" + SINGLE]),
    st.lists(st.tuples(st.integers(0, 220), st.integers(0, 12), st.sampled_from(PIECES)), max_size=4),
)
def test_a_damaged_file_gives_a_record_or_an_error_that_names_it(read, text, edits):
    for start, length, piece in edits:
        text = text[: start % len(text)] + piece + text[start % len(text) + length :] + "\n"
    try:
        record = read(text)
    except ValueError as error:
        assert "record.txt" in str(error)
    else:
        assert np.isfinite(record.acceleration).all()
        assert record.dt > 0
