"""The numbers of an XML/H5 study: one data set for each collection, named by the collection's id."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from uq_stochemu._support.extras import require
from uq_stochemu._support.types import Array

MOST_NUMBERS = 50_000_000


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    h5py = require("h5py", "openturns")
    if not path.is_file():
        raise FileNotFoundError(f"The study keeps its numbers in {path}, which is missing. Copy both files.")
    try:
        # Through a Python file, because OpenTURNS may still hold HDF5's lock on a study that it has loaded.
        with path.open("rb") as raw, h5py.File(raw, "r") as file:
            yield file
    except (OSError, KeyError, RuntimeError, OverflowError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} is damaged or belongs to another study: {error}. Save both again."
        ) from None


def read_numbers(path: Path, sizes: Mapping[str, int]) -> dict[str, Array]:
    """The named data sets, which must have these sizes. OpenTURNS itself reads past a short one."""
    if (total := sum(sizes.values())) > MOST_NUMBERS:
        raise ValueError(f"The object has {total:,} numbers in {path}, and the limit is {MOST_NUMBERS:,}.")
    if not sizes:
        return {}
    with _opened(path) as file:
        return {name: _data_set(file, name, size)[()] for name, size in sizes.items()}


def _data_set(file: Any, name: str, size: int) -> Any:
    h5py = require("h5py", "openturns")
    if not isinstance(file.get(name, getlink=True), h5py.HardLink):
        raise ValueError(f"it has no data set {name}")
    data = file[name]
    if not isinstance(data, h5py.Dataset) or data.external or data.is_virtual:
        raise ValueError(f"its entry {name} is not a data set stored in the file itself")
    if data.shape != (size,) or data.dtype.kind not in "fu" or data.dtype.itemsize > 8:
        raise ValueError(f"its data set {name} is {data.dtype} {data.shape}, not {size} numbers")
    if data.chunks and data.chunks[0] > MOST_NUMBERS:
        raise ValueError(f"its data set {name} has an impossible layout")
    return data


def write_extended(source: Path, target: Path, in_use: set[str], added: Mapping[str, Array]) -> None:
    """Copy `source` with `added`, leaving out only the data sets of ids that are not `in_use`."""
    h5py = require("h5py", "openturns")
    with h5py.File(target, "w") as merged:
        if source.exists():  # OpenTURNS writes no H5 file for a study without numbers
            with _opened(source) as file:
                merged.attrs.update(file.attrs)
                for name in file:
                    link = file.get(name, getlink=True)
                    if name.isdigit() and name not in in_use:
                        continue
                    if isinstance(link, h5py.HardLink):
                        file.copy(name, merged)
                    else:
                        merged[name] = link
        for name, values in added.items():
            merged[name] = np.asarray(values)
