import io
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from uq_stochemu.io import read_runs, read_table
from uq_stochemu.io.tables import binary

X, Y = np.random.default_rng(0).random((2, 6, 2))
COLUMNS = {"a": X[:, 0], "soil": np.array(["rock", "clay"] * 3), "drift": Y[:, 0]}
CELLS = COLUMNS | {"soil": COLUMNS["soil"].astype(object)}


def parquet(file):
    pytest.importorskip("pyarrow")
    pd.DataFrame(COLUMNS).to_parquet(file)


def stored(tmp_path, write):
    with open(tmp_path / "runs", "wb") as file:
        write(file)
    return tmp_path / "runs"


@pytest.mark.parametrize(
    "write",
    [
        lambda file: np.savez_compressed(file, **COLUMNS, version=2),
        lambda file: np.save(file, np.rec.fromarrays(list(COLUMNS.values()), names=list(COLUMNS))),
        lambda file: savemat(file, CELLS, do_compression=True),
        lambda file: savemat(file, {"runs": CELLS}, oned_as="column"),
        parquet,
    ],
)
def test_every_format_gives_the_same_table(tmp_path, write):
    assert read_table(stored(tmp_path, write)).to_dict("list") == pd.DataFrame(COLUMNS).to_dict("list")


@pytest.mark.parametrize("save", [lambda file, arrays: np.savez(file, **arrays), savemat])
def test_matrices_of_inputs_and_outputs(tmp_path, save):
    path = stored(tmp_path, lambda file: save(file, {"Y": Y, "X": X.astype(">f8"), "grid": np.arange(4)}))
    with pytest.raises(ValueError, match=r"grid \(.*4.*\).*--sheet"):
        read_table(path)
    runs = read_runs(path, sheet="y,x")
    assert (runs.input_names, runs.output_names) == (["X1", "X2"], ["Y1", "Y2"])
    np.testing.assert_array_equal(np.c_[runs.X, runs.y], np.c_[X, Y])


def boastful(file):
    member = io.BytesIO()
    np.lib.format.write_array_header_1_0(member, {"descr": "<f8", "fortran_order": False, "shape": (10**11,)})
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("x.npy", member.getvalue())


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda file: np.savez(file, x=np.array([{}, {}])), "Python objects"),
        (lambda file: pickle.dump(COLUMNS, file), "pickle"),
        (lambda file: file.write(b"MATLAB 7.3 MAT-file" + bytes(600)), "-v7"),
        (lambda file: file.write(b"MATLAB 5.0 MAT-file" + bytes(600)), "not a readable MATLAB"),
        (lambda file: np.savez(file, x=np.ones((2, 2, 2))), "shape"),
        (lambda file: savemat(file, {"h": X[:, 0] * 1j}), "neither real"),
        (lambda file: savemat(file, {"x": np.zeros(10**5)}, do_compression=True), "limit"),
        (boastful, "more values than it holds"),
    ],
)
def test_what_is_not_read_is_explained(tmp_path, monkeypatch, write, message):
    monkeypatch.setattr(binary, "MAX_TEXT_BYTES", 10**5)
    with pytest.raises(ValueError, match=message):
        read_table(stored(tmp_path, write))


@pytest.mark.parametrize("as_struct", [False, True])
def test_a_matlab_logical_is_true_or_false_and_a_small_count_is_not(tmp_path, as_struct):
    arrays = {"n": np.uint8([0, 1, 1, 0, 1, 0]), "drift": Y[:, 0], "yielded": Y[:, 0] > 0.5}
    path = stored(tmp_path, lambda file: savemat(file, {"s": arrays, "z": 1j} if as_struct else arrays))
    assert read_table(path).dtypes.tolist() == [np.uint8, float, bool]
    assert read_runs(path).output_names == ["drift"]


def test_a_matlab_file_of_version_4(tmp_path):
    runs = read_runs(stored(tmp_path, lambda file: savemat(file, {"X": X, "y": Y}, format="4")))
    np.testing.assert_array_equal(np.c_[runs.X, runs.y], np.c_[X, Y])


def test_a_struct_array_has_an_element_for_each_run(tmp_path):
    elements = [(x, soil, y) for x, soil, y in zip(X, COLUMNS["soil"], [*Y[:5, 0], []], strict=True)]
    runs = np.array(elements, dtype=[("x", object), ("soil", object), ("drift", object)])
    table = read_table(stored(tmp_path, lambda file: savemat(file, {"runs": runs})))
    assert (list(table), table["soil"].tolist()) == (["x1", "x2", "soil", "drift"], ["rock", "clay"] * 3)
    np.testing.assert_array_equal(table[["x1", "x2", "drift"]], np.c_[X, [*Y[:5, 0], np.nan]])


@pytest.mark.parametrize(("index", "drop"), [("a", True), ("a", False), (["a", "soil"], True)])
def test_a_parquet_index_with_a_name_is_a_column(tmp_path, index, drop):
    pytest.importorskip("pyarrow")
    path = stored(tmp_path, pd.DataFrame(COLUMNS).set_index(index, drop=drop).to_parquet)
    assert read_table(path).to_dict("list") == pd.DataFrame(COLUMNS).to_dict("list")
