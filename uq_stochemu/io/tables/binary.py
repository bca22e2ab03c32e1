"""Tables in Parquet, NumPy and MATLAB files. Nothing in them is ever unpickled."""

import io
import math
import re
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from uq_stochemu._support.extras import require
from uq_stochemu.emulators.tables.names import names_of_levels
from uq_stochemu.io.archives import ZIP_SIGNATURE, check_archive, read_member
from uq_stochemu.io.tables.columns import find_columns, list_names, name_key
from uq_stochemu.io.tables.limits import check_table_size
from uq_stochemu.io.text import MAX_TEXT_BYTES, MEBIBYTE, check_size

_NPY_SIGNATURE = b"\x93NUMPY"
_MAT_HEADER_BYTES, _MAT_COMPRESSED = 128, 15
# Version 4 has no signature. It starts with five integers: a type, rows, columns, 0 or 1, the name's length.
_MAT_4 = re.compile(rb"(?s)(.\0\0\0.{8}[\0\1]\0{3}.\0{3}|\0\0[\3\4]..{8}\0{3}[\0\1]\0{3}.)[A-Za-z]\w*\0")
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
    if content.startswith(b"MATLAB 5.0") or _MAT_4.match(content):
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
    if table.columns.nlevels > 1:
        table.columns = names_of_levels(table.columns)
    numbered = list(map(str, table.columns)) == [str(k) for k in range(table.shape[1])]
    table.columns = [f"x{k + 1}" if numbered else str(name).strip() for k, name in enumerate(table)]
    # As in a text file, only an index without a name, or Dakota's, is no column.
    if table.index.names in ([None], ["eval_id"]):
        return table
    copies = [
        name
        for name in table.index.names
        if name in table and table[name].equals(table.index.to_frame()[name])
    ]
    table = table.drop(columns=copies).reset_index(allow_duplicates=True)
    return table.rename(columns=str)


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
    if not _MAT_4.match(content):
        size = _guarded("MATLAB", lambda: _unpacked_size(content))
        check_size("its unpacked content", size, MAX_TEXT_BYTES)
    arrays = _matlab_variables(content, typed=False)
    # SciPy tells a logical from a small number only in a mode that drops imaginary parts.
    if any(array.dtype == np.uint8 for array in arrays.values()):
        with warnings.catch_warnings(action="ignore", category=np.exceptions.ComplexWarning):
            typed = _matlab_variables(content, typed=True)
        arrays |= {
            name: array for name, array in typed.items() if name in arrays and arrays[name].dtype == np.uint8
        }
    return arrays


def _matlab_variables(content: bytes, typed: bool) -> dict[str, Any]:
    """The variables, and the fields of a struct as if they were variables."""
    from scipy.io import loadmat

    stored = _guarded("MATLAB", lambda: loadmat(io.BytesIO(content), mat_dtype=typed))
    if "__function_workspace__" in stored:
        raise ValueError(
            "it holds a MATLAB table or another object. Use writetable, or save the struct that "
            "table2struct gives."
        )
    arrays: dict[str, Any] = {}
    for name, value in stored.items():
        if fields := getattr(getattr(value, "dtype", None), "names", None):
            for field in fields:
                key = field if field not in stored and field not in arrays else f"{name}.{field}"
                arrays[key] = value[field].item() if value.size == 1 else _by_run(value[field])
        elif not name.startswith("__"):
            arrays[name] = value
    return {name: _matlab_text(np.asarray(value)) for name, value in arrays.items()}


def _by_run(field: Any) -> Any:
    """A field of a struct array, with a row for each element. An empty one is a missing value."""
    cells = [np.ravel(cell) for cell in field.ravel(order="F")]
    filled = [cell for cell in cells if cell.size]
    if filled and all(cell.dtype.kind == "U" for cell in filled):
        return np.array(["".join(cell.astype(str)) for cell in cells])
    if len({cell.size for cell in filled}) > 1 or any(cell.dtype.kind not in "biuf" for cell in filled):
        return field.ravel()  # refused if it is among the arrays to read
    missing = np.full(filled[0].size if filled else 1, np.nan)
    return np.array([cell if cell.size else missing for cell in cells])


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
