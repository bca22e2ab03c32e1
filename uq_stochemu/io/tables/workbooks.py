"""Read and write the cells of xlsx workbooks."""

import errno
import io
import math
import os
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from uq_stochemu.io.archives import check_archive, unpacked_copy
from uq_stochemu.io.tables.cells import guard, is_number
from uq_stochemu.io.tables.rows import Row
from uq_stochemu.io.text import MEBIBYTE

MAX_UNPACKED_BYTES = 256 * MEBIBYTE
MAX_SHEET_ROWS, MAX_SHEET_COLUMNS = 1_048_576, 16_384  # those of the format
MAX_SHEET_CELLS = 4_000_000
_ROWS_SEARCHED_FOR_NUMBERS = 200


@contextmanager
def _reading() -> Iterator[None]:
    """openpyxl has no error type of its own for damage, and warns about styles that we do not use."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(
            f"it is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV."
        ) from None


def sheet_rows(content: bytes, sheet: str | None) -> Iterator[Row]:
    """The rows that are not blank, as text, of the named sheet or of the only one that holds numbers."""
    import openpyxl

    with _reading():
        archive = zipfile.ZipFile(io.BytesIO(content))
    check_archive(archive, MAX_UNPACKED_BYTES)
    with _reading():
        workbook = openpyxl.load_workbook(
            unpacked_copy(archive), read_only=True, data_only=True, keep_links=False
        )
        sheets = {page.title: page for page in workbook.worksheets}
    if sheet is not None:
        chosen = [title for title in sheets if title.strip().casefold() == str(sheet).strip().casefold()]
    elif len(sheets) == 1:
        chosen = list(sheets)
    else:
        chosen = [title for title, page in sheets.items() if _holds_numbers(page)]
    if len(chosen) != 1:
        raise ValueError(f"choose one of its sheets (sheet=, --sheet): {', '.join(map(repr, sheets))}.")
    return _rows(sheets[chosen[0]])


def _holds_numbers(page: Any) -> bool:
    return any(any(map(is_number, row.cells)) for row in islice(_rows(page), _ROWS_SEARCHED_FOR_NUMBERS))


def _rows(page: Any) -> Iterator[Row]:
    page.reset_dimensions()  # some writers state a wrong size
    rows, visited = enumerate(page.iter_rows(values_only=True), 1), 0
    while True:
        with _reading():
            block = list(islice(rows, 100))
        if not block:
            return
        for number, values in block:
            visited += len(values)
            if number > MAX_SHEET_ROWS or visited > MAX_SHEET_CELLS:
                raise ValueError(
                    f"it is past the limit of {MAX_SHEET_ROWS:,} rows or {MAX_SHEET_CELLS:,} cells in a "
                    "sheet, empty ones included. Save it as CSV."
                )
            cells = [_text(value) for value in values]
            while cells and not cells[-1].strip():
                cells.pop()
            if cells:
                yield Row(number, cells)


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float) and abs(value) >= 1 and math.isfinite(value) and "e" not in repr(value):
        return f"{value!r}e0"  # so that 1.234 can never pass for a thousand
    return str(value).replace("\x00", "")


def write_sheet(rows: Iterable[Sequence[Any]], path: Path) -> None:
    """Write rows of Python values; text is stored as text, whatever it starts with."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    workbook = openpyxl.Workbook(write_only=True)
    page = workbook.create_sheet("table")

    def cell(value: Any) -> Any:
        if value is None or isinstance(value, bool):
            return value
        # A sheet's numbers are finite doubles, which cannot hold a 64-bit seed.
        exact = isinstance(value, int | float) and math.isfinite(value)
        exact = exact and (isinstance(value, float) or abs(value) <= 2**53)
        text = repr(value) if exact else re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", " ", str(value))
        result = WriteOnlyCell(page, guard(text) if text.startswith(("'", "#", "%")) else text)
        result.data_type = "n" if exact else "s"  # openpyxl would round to 16 digits, and run "=..."
        return result

    try:
        for row in rows:
            page.append([cell(value) for value in row])
        workbook.save(path)
    except Exception as error:
        # Where lxml is installed it writes the sheet, and reports a full disk as "IO_ENOSPC".
        if not (code := getattr(errno, str(error).removeprefix("IO_"), None)):
            raise
        raise OSError(code, os.strerror(code)) from None
