"""Mass, stiffness and damping matrices in the Matrix Market format.

SciPy's `mmread` silently reads 2,5 as 2 and 2.5D+03 as 2.5, so NumPy parses the entries here.
"""

import gzip
import io
import re
import warnings
import zlib
from typing import Any

import numpy as np
from scipy import sparse

from uq_stochemu.io.text import MAX_TEXT_BYTES, FilePath, check_size, decode, read_bytes

MAX_ROWS = 10_000_000
_BANNER = re.compile(
    r"\s*%%?MatrixMarket\s+matrix\s+(coordinate|array)\s+(real|double|integer|complex)\s+"
    r"(general|symmetric|skew-symmetric|hermitian)[ \t]*\n",
    re.IGNORECASE,
)
_SIZES = re.compile(r"(?:[ \t]*(?:%.*)?\n)*+[ \t]*([0-9]{1,12}(?:[ \t]+[0-9]{1,12}){1,2})[ \t]*\n")


def read_matrix(path: FilePath) -> Any:
    """A SciPy CSR matrix from a Matrix Market file, which may be gzipped. Repeated entries add up."""
    content = read_bytes(path, MAX_TEXT_BYTES)
    try:
        if content.startswith(b"\x1f\x8b"):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_TEXT_BYTES + 1)
            check_size("its unpacked content", len(content), MAX_TEXT_BYTES)
        return _parse(decode(content, "it") + "\n")
    except (ValueError, OSError, EOFError, zlib.error) as error:
        raise ValueError(f"Cannot read {path}: {error}") from None


def _parse(text: str) -> Any:
    banner = _BANNER.match(text)
    if not banner:
        raise ValueError(
            "its first line must be like '%%MatrixMarket matrix coordinate real symmetric', with real, "
            f"integer or complex values; it is {text.lstrip()[:70].partition(chr(10))[0]!r}."
        )
    form, field, symmetry = (word.lower() for word in banner.groups())
    sizes = _SIZES.match(text, banner.end())
    if not sizes or len(sizes[1].split()) != 2 + (form == "coordinate"):
        raise ValueError(
            f"after the comments it needs the rows, the columns{' and the entries' * (form != 'array')}."
        )
    rows, columns, *stated = map(int, sizes[1].split())
    if not (0 < rows <= MAX_ROWS and 0 < columns <= MAX_ROWS):
        raise ValueError(f"its size is {rows} x {columns}; each must lie between 1 and {MAX_ROWS:,}.")
    if symmetry != "general" and rows != columns:
        raise ValueError(f"a {symmetry} matrix must be square, and this one is {rows} x {columns}.")
    triangle = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    count = stated[0] if stated else rows * columns if symmetry == "general" else triangle
    body = re.sub(r"%.*", "", text[sizes.end() :]).replace("D", "E").replace("d", "e")
    width = 2 * bool(stated) + 1 + (field == "complex")
    entries = _entries(body, count, width, first_line=text.count("\n", 0, sizes.end()) + 1)
    if not count:
        return sparse.csr_matrix((rows, columns))
    if stated:
        _check_places(entries[:, :2], rows, columns, symmetry)
        return _from_entries(entries, (rows, columns), symmetry)
    rows_and_columns = np.indices((columns, rows)).reshape(2, -1)[::-1]
    if symmetry != "general":
        rows_and_columns = np.array(np.triu_indices(rows, int(symmetry == "skew-symmetric"))[::-1])
    return _from_entries(np.column_stack([*(rows_and_columns + 1), entries]), (rows, columns), symmetry)


def _from_entries(entries: Any, shape: tuple[int, int], symmetry: str) -> Any:
    """From rows that hold a row, a column and a real or complex value."""
    values = entries[:, 2] + 1j * entries[:, 3] if entries.shape[1] == 4 else entries[:, 2]
    matrix = sparse.csr_matrix((values, tuple(entries[:, :2].T.astype(np.int64) - 1)), shape=shape)
    if symmetry == "general":
        return matrix
    mirror = (matrix - sparse.diags(matrix.diagonal())).T
    return matrix + {"symmetric": mirror, "hermitian": mirror.conj(), "skew-symmetric": -mirror}[symmetry]


def _entries(body: str, count: int, width: int, first_line: int) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about an empty body
            entries = np.loadtxt(io.StringIO(body), comments=None, ndmin=2)
        valid = np.isfinite(entries).all() and (entries.shape[1] == width or not entries.size)
    except ValueError:
        valid = False
    if not valid:
        for number, line in enumerate(body.split("\n"), first_line):
            if line.strip() and not _holds_numbers(line, width):
                raise ValueError(
                    f"line {number} needs {width} finite numbers with a decimal point; it is {line[:70]!r}."
                )
        raise ValueError("its entries are not plain numbers. Export it again.")
    if len(entries) != count:
        raise ValueError(f"it should hold {count:,} entries, and holds {len(entries):,}. Export it again.")
    return entries


def _holds_numbers(line: str, width: int) -> bool:
    try:
        return len(line.split()) == width and bool(np.isfinite([float(word) for word in line.split()]).all())
    except ValueError:
        return False


def _check_places(places: Any, rows: int, columns: int, symmetry: str) -> None:
    bad = np.flatnonzero(((places < 1) | (places > [rows, columns]) | (places % 1 != 0)).any(axis=1))
    if bad.size:
        row, column = places[bad[0]]
        raise ValueError(
            f"entry {bad[0] + 1} is in row {row:g}, column {column:g}, outside the {rows} x {columns} "
            "matrix. Rows and columns count from 1."
        )
    row, column = places.astype(np.int64).T
    above, below = (row * columns + column)[row < column], (column * columns + row)[row > column]
    if symmetry != "general" and np.intersect1d(above, below).size:
        raise ValueError(
            f"it is marked {symmetry} but holds both triangles, which would count twice. Mark it general."
        )
