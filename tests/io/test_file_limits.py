"""Files past a limit are refused within little memory, and a failed write leaves the earlier file whole."""

import contextlib
import json
import os
import struct
import subprocess
import sys
import zipfile

import numpy as np
import pytest

import uq_stochemu as se
from tests.io.saved_models import fitted
from uq_stochemu.io import write_table
from uq_stochemu.io.tables import limits
from uq_stochemu.plots.common import new_figure, save_figure

resource = pytest.importorskip("resource")
MEBIBYTE = 2**20

UNDER_A_CAP = """
import json, resource, sys
import openpyxl, psutil
from uq_stochemu.io import load, read_laws, read_table
cap = psutil.Process().memory_info().vms + 60 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for path in sys.argv[1:]:
    try:
        {"uqse": load, "toml": read_laws}.get(path.rpartition(".")[2], read_table)(path)
        print(json.dumps("read"))
    except Exception as error:
        print(json.dumps(f"{type(error).__name__}: {error}"))
"""


def bomb(path, member, stated_size):
    """A zip file whose member unpacks to 80 MiB, whatever size its directory states."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("format.json", json.dumps({"format": "uq-stochemu model", "version": 1}))
        with archive.open(member, "w") as stream:
            for _ in range(80):
                stream.write(bytes(MEBIBYTE))
    content = bytearray(path.read_bytes())
    struct.pack_into("<I", content, content.rfind(b"PK\x01\x02") + 24, stated_size)
    path.write_bytes(content)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on address space")
def test_oversized_files_are_refused_under_a_memory_cap(tmp_path):
    expected = {}
    for name, size in [("huge.csv", 513), ("huge.uqse", 1025), ("huge.toml", 2)]:
        with (tmp_path / name).open("wb") as sparse:
            sparse.truncate(size * MEBIBYTE)
        expected[name] = f"larger than the limit of {size - 1} MiB"
    for name, member, stated, message in [
        ("bomb.uqse", "arrays/0.npy", 2000 * MEBIBYTE, "unpacked content is larger"),
        ("lying.uqse", "arrays/0.npy", 100, "damaged"),
        ("bomb.xlsx", "[Content_Types].xml", 300 * MEBIBYTE, "unpacked content is larger"),
        ("lying.xlsx", "[Content_Types].xml", 100, "not a readable xlsx"),
    ]:
        bomb(tmp_path / name, member, stated)
        expected[name] = message
    with zipfile.ZipFile(tmp_path / "bzip2.uqse", "w", zipfile.ZIP_BZIP2) as archive:
        archive.writestr("format.json", "{}")
    (tmp_path / "long_line.csv").write_text("1," * 5_000_000)
    (tmp_path / "wide.csv").write_text(("1," * 30_000 + "1\n") * 3)
    (tmp_path / "long.csv").write_text("1\n" * 10_000_001)
    expected |= {
        "long.csv": "10,000,000 rows",
        "bzip2.uqse": "other than deflate",
        "long_line.csv": "line is longer",
        "wide.csv": "20,000 columns",
    }

    run = subprocess.run(
        [sys.executable, "-c", UNDER_A_CAP, *expected], cwd=tmp_path, capture_output=True, check=True
    )
    for message, line in zip(expected.values(), run.stdout.splitlines(), strict=True):
        assert json.loads(line).startswith("ValueError") and message in json.loads(line)


def test_too_many_cells_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 5)
    (tmp_path / "a.csv").write_text("a,b\n1,2\n3,4\n5,6\n")
    with pytest.raises(ValueError, match="5 cells"):
        se.read_table(tmp_path / "a.csv")


WRITERS = {
    "a.uqse": lambda path: se.save(fitted("erse"), path),
    "a.csv": lambda path: write_table({"x": np.sqrt(range(999))}, path),
    "a.xlsx": lambda path: write_table({"x": [1.5]}, path),
    "a.png": lambda path: save_figure(new_figure()[0], path),
}


@contextlib.contextmanager
def no_room(folder):
    """The system refuses to let any file grow past 2,000 bytes."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@contextlib.contextmanager
def ctrl_c(folder):
    """An interrupt arrives just after the first write to a new file in the folder."""

    def watch(frame, event, function):
        if event == "c_return" and function.__name__.startswith("write") and len(os.listdir(folder)) > 1:
            raise KeyboardInterrupt

    try:
        with pytest.raises(KeyboardInterrupt):
            sys.setprofile(watch)
            yield
    finally:
        sys.setprofile(None)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("accident", [no_room, ctrl_c])
def test_a_write_that_stops_half_way_leaves_the_earlier_file_whole(tmp_path, name, accident):
    WRITERS[name](tmp_path / name)
    earlier = (tmp_path / name).read_bytes()
    with accident(tmp_path):
        WRITERS[name](tmp_path / name)
    assert (tmp_path / name).read_bytes() == earlier
    assert os.listdir(tmp_path) == [name]
