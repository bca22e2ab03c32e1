"""Tables in Parquet, NumPy and MATLAB files. Nothing in them is ever unpickled."""

import io
import math
import struct
import zipfile
import zlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from uq_stochemu._support.extras import require
from uq_stochemu.io.archives import ZIP_SIGNATURE, check_archive, read_member
from uq_stochemu.io.tables.columns import find_columns, list_names, name_key
from uq_stochemu.io.tables.limits import check_table_size
from uq_stochemu.io.text import MAX_TEXT_BYTES, MEBIBYTE, check_size

_NPY_SIGNATURE = b"\x93NUMPY"
_MAT_HEADER_BYTES, _MAT_COMPRESSED = 128, 15
_TO_CONVERT = {
    b"\xd0\xcf\x11\xe0": "an xls or password-protected workbook. Save it as plain xlsx or CSV.",
    b"MATLAB 7.3": "a MATLAB 7.3 file. Save it again with save(name, '-v7'), or use writetable.",
    b"\x89HDF": "an HDF5 file. Export the table as CSV or Parquet.",
    b"ARROW1": "a Feather file. Convert it with pandas.read_feather(name).to_parquet(new_name).",
    b"\x80\x04\x95": "a pickle, which can run any code. Load it yourself, and write it as CSV or Parquet.",
    b"\x80\x05\x95": "a pickle, which can run any code. Load it yourself, and write it as CSV or Parquet.",
}


def binary_table(content: bytes, variables: str | None) -> pd.DataFrame | None:
    """None for text and for workbooks. `variables` picks among the arrays of a file that holds several."""
    for signature, advice in _TO_CONVERT.items():
        if content.startswith(signature):
            raise ValueError(f"it is {advice}")
    if content.startswith(b"PAR1") and b"\0" in content:
        return _checked(_from_parquet(content))
    if content.startswith(_NPY_SIGNATURE):
        return _checked(_side_by_side({"x": _guarded("NumPy", lambda: _array(content))}, None, lone="x1"))
    if content.startswith(b"MATLAB 5.0"):
        return _checked(_side_by_side(_matlab_arrays(content), variables))
    if content.startswith(ZIP_SIGNATURE) and (arrays := _npz_arrays(content)):
        return _checked(_side_by_side(arrays, variables))
    return None


def _guarded(kind: str, read: Callable[[], Any]) -> Any:
    try:
        return read()
    except MemoryError:
        raise
    except Exception as error:  # the libraries pass on whatever their parsers raise
        raise ValueError(f"it is not a readable {kind} file ({str(error)[:200]}). Export it again.") from None


def _from_parquet(content: bytes) -> pd.DataFrame:
    parquet = require("pyarrow.parquet", "parquet")
    file = _guarded("Parquet", lambda: parquet.ParquetFile(io.BytesIO(content)))
    about = file.metadata
    check_table_size(about.num_rows, about.num_columns)
    unpacked = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
    check_size("its unpacked content", unpacked, MAX_TEXT_BYTES)
    table = _guarded("Parquet", lambda: file.read(use_threads=False).to_pandas(use_threads=False))
    if isinstance(table.index, pd.MultiIndex):
        table = table.reset_index()
    numbered = list(map(str, table.columns)) == [str(k) for k in range(table.shape[1])]
    return table.set_axis([f"x{k + 1}" if numbered else str(n).strip() for k, n in enumerate(table)], axis=1)


def _array(content: bytes) -> Any:
    """NumPy would allocate whatever the header announces."""
    stream = io.BytesIO(content)
    is_first_version = np.lib.format.read_magic(stream) == (1, 0)
    read_header = (
        np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
    )
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise ValueError("it holds Python objects, which are not read; store numbers or text")
    if math.prod(shape) * max(dtype.itemsize, 1) > len(content):
        raise ValueError("it announces more values than it holds")
    return np.load(io.BytesIO(content), allow_pickle=False)


def _npz_arrays(content: bytes) -> dict[str, Any] | None:
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return None  # the reader of workbooks reports it
    if not all(name.endswith(".npy") for name in archive.namelist()):
        return None
    check_archive(archive, MAX_TEXT_BYTES)
    return _guarded("NumPy", lambda: {n[:-4]: _array(read_member(archive, n)) for n in archive.namelist()})


def _matlab_arrays(content: bytes) -> dict[str, Any]:
    """The variables, and the fields of a struct as if they were variables."""
    from scipy.io import loadmat

    check_size("its unpacked content", _guarded("MATLAB", lambda: _unpacked_size(content)), MAX_TEXT_BYTES)
    stored = _guarded("MATLAB", lambda: loadmat(io.BytesIO(content)))
    if "__function_workspace__" in stored:
        raise ValueError(
            "it holds a MATLAB table or another object. Use writetable, or save the struct that "
            "table2struct(T, 'ToScalar', true) gives."
        )
    arrays: dict[str, Any] = {}
    for name, value in stored.items():
        if getattr(getattr(value, "dtype", None), "names", None) and value.size == 1:
            arrays |= {
                f if f not in stored and f not in arrays else f"{name}.{f}": value[f].item()
                for f in value.dtype.names
            }
        elif not name.startswith("__"):
            arrays[name] = value
    return {name: _matlab_text(np.asarray(value)) for name, value in arrays.items()}


def _matlab_text(value: Any) -> Any:
    """A cell array of texts arrives as an array of arrays."""
    if value.dtype == object and all(np.asarray(cell).dtype.kind == "U" for cell in value.flat):
        return np.array(["".join(cell) for cell in value.flat]).reshape(value.shape)
    return value


def _unpacked_size(content: bytes) -> int:
    """SciPy unpacks without a bound. Counting stops just past the limit."""
    order = "<" if content[_MAT_HEADER_BYTES - 2 : _MAT_HEADER_BYTES] == b"IM" else ">"
    start, total = _MAT_HEADER_BYTES, 0
    while start + 8 <= len(content) and total <= MAX_TEXT_BYTES:
        kind, size = struct.unpack_from(f"{order}II", content, start)
        if kind == _MAT_COMPRESSED:
            unpacker = zlib.decompressobj()
            for at in range(start + 8, start + 8 + size, MEBIBYTE // 64):
                if total <= MAX_TEXT_BYTES:
                    total += len(
                        unpacker.decompress(content[at : min(at + MEBIBYTE // 64, start + 8 + size)])
                    )
        start += 8 + size
    return total


def _side_by_side(arrays: Mapping[str, Any], wanted: str | None, lone: str | None = None) -> pd.DataFrame:
    """A vector is a column, and a matrix X the columns X1, X2, ... Those of an array named y are outputs."""
    names = (
        find_columns(arrays, [wanted], "array") if wanted else [n for n, a in arrays.items() if a.size > 1]
    )
    blocks = {name: _block(name, arrays[name], lone) for name in names}
    if len({len(block) for block in blocks.values()}) != 1:
        shapes = ", ".join(f"{name} {arrays[name].shape}" for name in list(arrays)[:20])
        raise ValueError(
            f"its arrays need one row for each run, but it holds {shapes or 'none'}. Name those "
            "to read, as in X,y (sheet=, --sheet)."
        )
    check_table_size(len(blocks[names[0]]), sum(block.shape[1] for block in blocks.values()))
    table = pd.concat(blocks.values(), axis=1)
    outputs = [column for name in names if name_key(name) == "y" for column in blocks[name]]
    # Among vectors such as x, y and z, the name y means no more than in any other table.
    if outputs and len(names) == 2:
        table.attrs["outputs"] = outputs
    return table


def _block(name: str, array: Any, lone: str | None) -> pd.DataFrame:
    array = array.reshape(-1) if array.ndim == 0 or (array.ndim == 2 and 1 in array.shape) else array
    fields = {field: array[field] for field in array.dtype.names or ()}
    if array.ndim > 2 or any(part.ndim > 1 for part in fields.values()):
        raise ValueError(
            f"{name!r} has the shape {array.shape}. Give a vector or a matrix, a row for each run."
        )
    check_table_size(len(array), array.shape[1] if array.ndim == 2 else 1)
    if not fields:
        fields = (
            {lone or name: array} if array.ndim == 1 else {f"{name}{k}": v for k, v in enumerate(array.T, 1)}
        )
    if odd := [field for field, values in fields.items() if values.dtype.kind not in "biufUS"]:
        raise ValueError(
            f"{list_names(odd)} holds neither real numbers nor text. Name the others (sheet=, --sheet)."
        )
    native = {
        f: v.astype(str if v.dtype.kind == "S" else v.dtype.newbyteorder("=")) for f, v in fields.items()
    }
    return pd.DataFrame(native)


def _checked(table: pd.DataFrame) -> pd.DataFrame:
    if table.empty:
        raise ValueError("it has no rows of values. Check that it is the right file, and complete.")
    if table.columns.has_duplicates:
        raise ValueError(
            f"two columns are named {table.columns[table.columns.duplicated()][0]!r}. Rename one."
        )
    table.attrs = {"units": {}} | {key: table.attrs[key] for key in ("outputs",) if key in table.attrs}
    return table
