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
from itertools import islice, repeat
from pathlib import Path
from typing import Any

from uq_stochemu.io.archives import check_archive, read_member, unpacked_copy
from uq_stochemu.io.tables.cells import UNCOMPUTED, guard, is_number, is_text
from uq_stochemu.io.tables.rows import Row
from uq_stochemu.io.text import MEBIBYTE

MAX_UNPACKED_BYTES = 256 * MEBIBYTE
MAX_SHEET_ROWS, MAX_SHEET_COLUMNS = 1_048_576, 16_384  # those of the format
MAX_SHEET_CELLS = 4_000_000
_ROWS_SEARCHED_FOR_NUMBERS = 200
_FORMULA = re.compile(rb"</(\w+:)?f>")
_MERGED_IN_A_ROW = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,2}):([A-Z]{1,3})\2"')
_TO_BE_COMPUTED = re.compile(rb'fullCalcOnLoad="(1|true)"')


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
    with _reading():
        archive = zipfile.ZipFile(io.BytesIO(content))
    check_archive(archive, MAX_UNPACKED_BYTES)
    with _reading():
        unpacked = unpacked_copy(archive)
        sheets = _sheets(unpacked, values=True)
        formulas = _sheets(unpacked, values=False) if _FORMULA.search(unpacked.getbuffer()) else {}
    if sheet is not None:
        chosen = [title for title in sheets if title.strip().casefold() == str(sheet).strip().casefold()]
    elif len(sheets) == 1:
        chosen = list(sheets)
    else:
        chosen = [title for title, page in sheets.items() if _holds_numbers(page, formulas.get(title))]
    if len(chosen) != 1:
        raise ValueError(f"choose one of its sheets (sheet=, --sheet): {', '.join(map(repr, sheets))}.")
    page, written = sheets[chosen[0]], formulas.get(chosen[0])
    # XlsxWriter, which pandas prefers, stores 0 for every formula and asks for them to be computed.
    has_placeholders = written is not None and _TO_BE_COMPUTED.search(unpacked.getbuffer())
    pairs = (pair for _, row in _cells(page, written) for pair in row)
    zeros = bool(has_placeholders) and not any(cell.value for cell, is_formula in pairs if is_formula)
    return _unmerged(_rows(page, written, zeros), read_member(archive, page._worksheet_path))


def _unmerged(rows: Iterator[Row], source: bytes) -> Iterator[Row]:
    """A name that is merged across columns stands above each. openpyxl's quick reader passes over merges."""
    from openpyxl.utils import column_index_from_string as column

    spans: dict[int, list[tuple[int, int]]] = {}
    for first, line, last in _MERGED_IN_A_ROW.findall(source):
        spans.setdefault(int(line), []).append((column(first.decode()) - 1, column(last.decode())))
    for line, cells in rows:
        # Columns that are merged in row after row are just one wide column.
        for start, stop in {*spans.get(line, ())} - {*spans.get(line - 1, ()), *spans.get(line + 1, ())}:
            if start < min(stop, len(cells)) and is_text(cells[start]) and stop <= MAX_SHEET_COLUMNS:
                cells[start:stop] = [cells[start]] * (stop - start)
        yield Row(line, cells)


def _sheets(unpacked: io.BytesIO, values: bool) -> dict[str, Any]:
    """By title. openpyxl gives either the formulas or their stored values."""
    import openpyxl

    workbook = openpyxl.load_workbook(unpacked, read_only=True, data_only=values, keep_links=False)
    for page in workbook.worksheets:
        page.reset_dimensions()  # some writers state a wrong size
    return {page.title: page for page in workbook.worksheets}


def _holds_numbers(page: Any, written: Any) -> bool:
    rows = islice(_rows(page, written), _ROWS_SEARCHED_FOR_NUMBERS)
    return any(UNCOMPUTED in row.cells or any(map(is_number, row.cells)) for row in rows)


def _cells(page: Any, written: Any) -> Iterator[tuple[int, list[tuple[Any, bool]]]]:
    """Each row's number, and its cells with whether the page as `written` has a formula there."""
    rows, visited = enumerate(zip(page.rows, written.rows if written else repeat(None), strict=False), 1), 0
    while True:
        with _reading():
            block = list(islice(rows, 100))
        if not block:
            return
        for number, (cells, sources) in block:
            visited += len(cells)
            if number > MAX_SHEET_ROWS or visited > MAX_SHEET_CELLS:
                raise ValueError(
                    f"it is past the limit of {MAX_SHEET_ROWS:,} rows or {MAX_SHEET_CELLS:,} cells in a "
                    "sheet, empty ones included. Save it as CSV."
                )
            yield number, [(a, b.data_type == "f") for a, b in zip(cells, sources or cells, strict=True)]


def _rows(page: Any, written: Any, zeros_are_uncomputed: bool = False) -> Iterator[Row]:
    for number, row in _cells(page, written):
        # A formula that gave an empty text has no value either, but the type "str".
        cells = [
            UNCOMPUTED
            if is_formula and (zeros_are_uncomputed or (cell.value is None and cell.data_type != "str"))
            else _text(cell.value)
            for cell, is_formula in row
        ]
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
