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
