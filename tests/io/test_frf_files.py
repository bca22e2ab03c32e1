import gzip
import struct

import numpy as np
import pytest
import pyuff
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from tests.shared_data import data_path
from uq_stochemu.io import read_frf, read_matrix, write_table
from uq_stochemu.io.responses.reading import response_table

FREQUENCIES = np.array([10.0, 20.0, 30.0])
RESPONSE = np.array([10j, -100, 1])
MATRIX = "%%MatrixMarket matrix coordinate real symmetric\n% springs\n2 2 3\n1 1 2.5\n2 1 -1e0\n2 2 4\n"


def written(folder, content, name="lines.csv"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def universal(folder, *changes):
    """One data set 58 for each dict of changes, written by pyuff."""
    path = folder / "test.uff"
    path.unlink(missing_ok=True)
    for change in changes:
        fields = {"type": 58, "func_type": 4, "rsp_node": 7, "rsp_dir": -3, "ref_node": 1, "ref_dir": 3}
        fields |= {"x": FREQUENCIES, "data": RESPONSE, "abscissa_spacing": 1, "abscissa_spec_data_type": 18}
        fields |= {"ordinate_spec_data_type": 12, "orddenom_spec_data_type": 13}
        pyuff.UFF(str(path)).write_sets(fields | change, "add")
    return path


@pytest.mark.parametrize(
    ("text", "layout", "name"),
    [
        ("freq_hz,re1,im1\n10,0,10\n20,-100,0\n30,1,0", None, "channel1"),
        ("Imag(Tip);Frequency [kHz];Real(tip)\n10;0,01;0\n0;0,02;-100\n0;0,03;1", None, "Tip"),
        ("f,Magnitude (dB),Phase (°),Coherence\n10,20,90,1\n20,40,180,1\n30,0,0,1", None, "channel1"),
        ("rpm,a_mag [rad/N],a_phase [deg]\n600,10,90\n1200,100,-180\n1800,1,360", None, "a"),
        ("Hz,low_re,low_im\n10,0,10\n20,-100,0\n30,1,0", None, "low"),
        (
            f"omega,abs,arg_rad\n{20 * np.pi},10,{np.pi / 2}\n{40 * np.pi},100,{np.pi}\n{60 * np.pi},1,0",
            None,
            "channel1",
        ),
        ("10 20 90\n20 40 180\n30 0 0", "db-deg", "channel1"),
    ],
)
def test_tables_in_every_form(tmp_path, text, layout, name):
    frequencies, response = read_frf(written(tmp_path, text), layout=layout)
    np.testing.assert_allclose(frequencies, FREQUENCIES)
    np.testing.assert_allclose(response[name], RESPONSE, atol=1e-12)


@pytest.mark.parametrize("names", [["1X:2Z", "tip"], ["gain", "high"], ["db", "re"], ["f", "a/b [g]"]])
@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_written_tables_read_back(tmp_path, names, suffix):
    response = np.column_stack([RESPONSE, RESPONSE / 3])
    write_table(response_table(FREQUENCIES, response, names), tmp_path / f"out{suffix}")
    _, table = read_frf(tmp_path / f"out{suffix}")
    assert list(table) == names
    np.testing.assert_allclose(table, response, rtol=1e-15)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("10,1,2\n20,3,4", "layout="),
        ("f,mag,phase\n10,1,2\n20,3,4", "has no unit"),
        ("f,re1,im2\n10,1,2\n20,3,4", "only the real"),
        ("f,re,im\n10,1,2\n20,,4", "'re' has no value in row 2"),
        ("f,re,im\n-10,1,2\n20,3,4", "line 1 of the frequency"),
        ("f,mag,deg\n10,-20,2\n20,3,4", "decibels"),
        ("f,db,deg\n10,1e9,2\n20,3,4", "line 1 of channel1"),
        ("f,re,real,im\n10,1,2,3\n20,3,4,5", "the same thing"),
        ("f,re1,im1,mag2\n10,1,2,3\n20,3,4,5", "some have none"),
    ],
)
def test_ambiguous_or_bad_tables_are_explained(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read_frf(written(tmp_path, text))


def test_other_columns_are_named_when_left_out(tmp_path):
    with pytest.warns(UserWarning, match="'temperature'"):
        assert read_frf(written(tmp_path, "f,mag,temperature\n1,2,20\n2,3,21"))[1].shape == (2, 1)


def test_the_measured_files_agree():
    (f, table), (g, uff) = (
        read_frf(data_path("frf_measured", name)) for name in ("frf.csv", "measurement.uff")
    )
    np.testing.assert_array_equal(f, g)
    np.testing.assert_allclose(uff.to_numpy()[1:], table.to_numpy()[1:], rtol=1e-9)


def test_uneven_binary_frequencies_may_be_of_single_or_double_precision(tmp_path):
    form = {"binary": 1, "abscissa_spacing": 0}
    original = universal(tmp_path, form, form | {"func_type": 6, "data": 3 * RESPONSE}, form).read_bytes()
    lines = list(zip(FREQUENCIES, RESPONSE.real, RESPONSE.imag, strict=True))
    doubles, mixed = (b"".join(struct.pack(form, *line) for line in lines) for form in ("=ddd", "=fdd"))
    for layout in (doubles, mixed):
        content = original.replace(doubles, layout).replace(mixed, layout)
        assert content.count(layout) == 2
        frequencies, response = read_frf(written(tmp_path, content, "other.uff"))
        np.testing.assert_array_equal(frequencies, FREQUENCIES)
        np.testing.assert_array_equal(response, np.c_[RESPONSE, RESPONSE])
    with pytest.raises(ValueError, match="data set 1 is damaged"):
        read_frf(written(tmp_path, content.replace(mixed, mixed[:-8]), "short.uff"))


@pytest.mark.parametrize("form", [{}, {"binary": 1}, {"abscissa_spacing": 0}])
def test_universal_files(tmp_path, form):
    path = universal(
        tmp_path, form, form | {"func_type": 6, "data": np.ones(3)}, form | {"data": 2 * RESPONSE}
    )
    frequencies, response = read_frf(path.rename(tmp_path / "renamed.txt"))
    assert list(response) == ["7-Z:1Z", "7-Z:1Z #2"]
    np.testing.assert_array_equal(frequencies, FREQUENCIES)
    np.testing.assert_array_equal(response, np.column_stack([RESPONSE, 2 * RESPONSE]))


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("\n", "  \n").encode("utf-8-sig"),
        lambda text: text.replace("e+", "D+"),
    ],
)
def test_resaved_universal_files(tmp_path, resave):
    path = written(tmp_path, resave(universal(tmp_path, {}).read_text()), "again.unv")
    np.testing.assert_array_equal(read_frf(path)[1].iloc[:, 0], RESPONSE)


def test_bad_universal_files_are_explained(tmp_path):
    text = universal(tmp_path, {}, {}).read_text()
    lines = text.splitlines(keepends=True)
    for content, message in [
        ("".join(lines[:-1]), "cut off"),
        ("".join(lines[:-2] + lines[-1:]), "states 3 lines and holds 2"),
        (text.replace("e+02", "x+02"), "data set 1 is damaged"),
        (universal(tmp_path, {"func_type": 1}).read_text(), "no frequency response"),
        (universal(tmp_path, {}, {"x": 2 * FREQUENCIES}).read_text(), "different frequencies"),
        (universal(tmp_path, {"data": np.ones(3)}).read_text(), "not complex"),
    ]:
        with pytest.raises(ValueError, match=message):
            read_frf(written(tmp_path, content, "bad.uff"))


@given(
    seed=st.integers(0, 99),
    dense=st.booleans(),
    symmetry=st.sampled_from(["general", "symmetric", "hermitian", "skew-symmetric"]),
)
def test_matrices_read_back(tmp_path, seed, dense, symmetry):
    generator = np.random.default_rng(seed)
    a = generator.normal(size=(4, 4)) * (generator.random((4, 4)) < 0.6)
    a = {
        "general": a[:3],
        "symmetric": a + a.T,
        "hermitian": a + a.T + 1j * (a - a.T),
        "skew-symmetric": a - a.T,
    }
    scipy.io.mmwrite(
        tmp_path / "a.mtx", a[symmetry] if dense else sparse.coo_matrix(a[symmetry]), symmetry=symmetry
    )
    np.testing.assert_allclose(read_matrix(tmp_path / "a.mtx").toarray(), a[symmetry], rtol=1e-15)


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(MATRIX.encode(), mtime=0),
        MATRIX.replace("\n", "\r\n").encode("utf-16"),
        MATRIX.replace("-1e0", "-0.1D+01").replace("2.5", "+2.5\n\n% more").upper().strip(),
        MATRIX.replace("real", "integer"),
        MATRIX.replace("2 1 -", "1.0 2e0 -"),
    ],
)
def test_resaved_matrices(tmp_path, content):
    np.testing.assert_array_equal(
        read_matrix(written(tmp_path, content, "k.mtx")).toarray(), [[2.5, -1], [-1, 4]]
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2.5", "2,5", "line 4 needs 3 finite numbers"),
        ("2.5", "nan", "line 4"),
        ("2 2 4\n", "", "should hold 3 entries"),
        ("2 2 3", "2 2 99999999999", "should hold"),
        ("2 2 3", "99999999 99999999 3", "between 1 and"),
        ("1 1 2.5", "0 0 2.5", "count from 1"),
        ("1 1 2.5", "1 2 -1", "both triangles"),
        ("real", "pattern", "first line"),
    ],
)
def test_bad_matrices_are_explained(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message):
        read_matrix(written(tmp_path, MATRIX.replace(old, new), "k.mtx"))


EDITS = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.integers(0, 8),
        st.sampled_from([*"\n -,.09e%+\0é", "", "nan", "    -1\n", "1e999"]),
    ),
    min_size=1,
    max_size=3,
)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", ["csv", "uff", "binary.uff", "mtx"])
@settings(max_examples=60)
@given(edits=EDITS)
def test_damaged_files_give_finite_values_or_a_clear_error(tmp_path, kind, edits):
    content = {"csv": b"f,re1,im1,db2,deg2\n10,1,2,3,4\n20,3,4,5,6\n", "mtx": MATRIX.encode()}.get(kind)
    content = content or universal(tmp_path, *[{"binary": int(kind != "uff")}] * 2).read_bytes()
    for place, length, text in edits:
        start = int(place * len(content))
        content = content[:start] + text.encode() + content[start + length :]
    path = written(tmp_path, content, f"damaged.{kind}")
    try:
        values = read_matrix(path).data if kind == "mtx" else np.column_stack(read_frf(path))
    except ValueError as error:
        assert path.name in str(error)
    else:
        assert np.isfinite(values).all()
