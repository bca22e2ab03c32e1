"""Read tables of runs as tools and people save them."""

import warnings
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

import pandas as pd

from uq_stochemu.io.archives import ZIP_SIGNATURE
from uq_stochemu.io.tables import workbooks
from uq_stochemu.io.tables.binary import binary_table
from uq_stochemu.io.tables.cells import SEPARATOR, UNCOMPUTED, choose_decimal, convert_column
from uq_stochemu.io.tables.columns import list_names
from uq_stochemu.io.tables.combining import join_tables
from uq_stochemu.io.tables.layout import HEADER_OPTION, Layout, Sample, find_delimiter, sample_rows
from uq_stochemu.io.tables.limits import check_table_size
from uq_stochemu.io.tables.quick_columns import quick_columns
from uq_stochemu.io.tables.rows import SUMMARY_LABEL, Row, is_remark, split_rows
from uq_stochemu.io.text import MAX_TEXT_BYTES, FilePath, decode, read_bytes

_BLOCK_CELLS = 100_000


def read_table(
    path: FilePath,
    outputs_path: FilePath | None = None,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV, aligned text, xlsx, Parquet, npz, mat, or a Dakota, quoFEM or pelicun table.

    Columns of numbers become numbers, with NaN where a value is missing; other columns stay text. Dakota's
    `eval_id`, or an unnamed first column, becomes the index. A row of units goes to `attrs["units"]`,
    and a delimiter of semicolons with its decimal mark to `attrs["marks"]`. A file without names gets
    x1, x2, ... An ambiguous file raises a ValueError that names the option to set.

    Args:
        path: The table.
        outputs_path: A second table with the outputs of the same runs, to put beside the first.
        sheet: The sheet of a workbook in which several hold numbers; or the arrays to read, as "X,y".
        encoding: The encoding of a text file without a byte-order mark, in place of the one detected.
        decimal: The decimal mark, "." or ",".
        header: The line that holds the names, counted from 1, or 0 if none does.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.', ',' or None; got {decimal!r}.")
    if header is not None and (not isinstance(header, int) or header < 0):
        raise ValueError(f"header must be a line number from 1, or 0 for no names, or None; got {header!r}.")
    tables = [
        _read(source, sheet, encoding, decimal, header)
        for source in (path, outputs_path)
        if source is not None
    ]
    return tables[0] if outputs_path is None else join_tables(*tables)


def _read(
    path: FilePath, sheet: str | None, encoding: str | None, decimal: str | None, header: int | None
) -> pd.DataFrame:
    stored = read_bytes(path, MAX_TEXT_BYTES)
    try:
        if (table := binary_table(stored, sheet)) is not None:
            return table
    except ValueError as error:
        raise ValueError(f"Cannot read {path}: {error}") from None
    content = stored if stored.startswith(ZIP_SIGNATURE) else decode(stored, path, encoding)
    del stored
    try:
        if isinstance(content, str):
            delimiter, layout = find_delimiter(content, header)
            rows = split_rows(content, delimiter)
        else:
            delimiter, (layout, rows) = "", _open_sheet(content, sheet, header)
        if layout.fault:
            raise ValueError(layout.fault)
        if layout.doubt:
            warnings.warn(f"In {path}, {layout.doubt}", stacklevel=2)
        columns = None
        if isinstance(content, str):
            check_table_size(content.count("\n") - layout.last_heading_line, layout.width)
            columns = None if decimal == "," else quick_columns(content, delimiter, layout)
        del content  # the rows hold it for as long as they need it
        return _build(layout, columns or _collect(rows, layout), delimiter, decimal)
    except ValueError as error:
        raise ValueError(f"Cannot read {path}: {error}") from None


def _open_sheet(content: bytes, sheet: str | None, header: int | None) -> tuple[Layout, Iterator[Row]]:
    rows = workbooks.sheet_rows(content, sheet)
    sample = sample_rows(rows, header)
    width = max((len(row.cells) for row in sample), default=0)
    return Sample(list(_filled(sample, width)), header).layout(), _filled(chain(sample, rows), width)


def _filled(rows: Iterable[Row], width: int) -> Iterator[Row]:
    """A sheet does not store the empty cells at the end of a row."""
    return (Row(line, cells + [""] * (width - len(cells))) for line, cells in rows)


def _collect(rows: Iterator[Row], layout: Layout) -> list[str]:
    """The text of each column, its cells joined by `SEPARATOR`."""
    runs = _runs(rows, layout)
    pieces: list[list[str]] = [[] for _ in range(layout.width)]
    count = 0
    while block := list(islice(runs, _BLOCK_CELLS // layout.width + 1)):
        count += len(block)
        check_table_size(count, layout.width)
        for column, cells in zip(pieces, zip(*block, strict=True), strict=True):
            column.append(SEPARATOR.join(cells))
    if not count:
        raise ValueError("it has no rows of values. Check that it is the right file, and complete.")
    return [SEPARATOR.join(pieces.pop(0)) for _ in range(layout.width)]


def _runs(rows: Iterator[Row], layout: Layout) -> Iterator[list[str]]:
    width, last, summaries = layout.width, None, 0
    header = layout.header.cells if layout.header else None
    # Rows may end early only where the last columns have no name, as after a delimiter that ends each line.
    needed = max((place for place, name in enumerate(layout.names or (), 1) if name), default=width)
    for row in rows:
        cells = row.cells
        if row.line <= layout.last_heading_line:
            continue
        if not cells[0][:1].isdigit():  # most runs start with a digit, and skip these checks
            if cells == header or is_remark(row, width):  # files joined end to end repeat the header
                continue
            summaries += bool(SUMMARY_LABEL.fullmatch(cells[0]))
        if len(cells) != width:
            if len(cells) < needed or any(map(str.strip, cells[width:])):
                raise ValueError(
                    f"line {row.line} has {len(cells)} value(s) where the other rows have {width}: "
                    f"{' '.join(cells)[:60]!r}. Complete or remove it; write NaN for a missing value."
                )
            cells = (cells + [""] * width)[:width]
        last = row
        yield cells
    if last and summaries == 1 and SUMMARY_LABEL.fullmatch(last.cells[0]):
        raise ValueError(f"line {last.line} is a summary ({last.cells[0].strip()!r}), not a run. Remove it.")


def _build(layout: Layout, contents: list[Any], delimiter: str, decimal: str | None) -> pd.DataFrame:
    """`contents` holds each column's joined text or, where they are known already, its numbers."""
    named = layout.names or [""] * layout.width
    blank = [isinstance(content, str) and not content.strip(SEPARATOR + " \t") for content in contents]
    kept = [k for k in range(layout.width) if named[k] or not blank[k]]
    if not kept:
        raise ValueError("it has no columns of values.")
    names = [named[k] if layout.names else f"x{place + 1}" for place, k in enumerate(kept)]
    _check_names(names)
    values = {name: contents[k] for name, k in zip(names, kept, strict=True)}
    texts = {name: content for name, content in values.items() if isinstance(content, str)}
    if formulas := [name for name, text in texts.items() if UNCOMPUTED in text]:
        raise ValueError(
            f"the formulas under {list_names(formulas)} have no stored values, as when a script wrote them. "
            "Open the workbook in a spreadsheet program and save it, or write numbers in their place."
        )
    decimal = decimal or choose_decimal(texts, delimiter)
    values |= {name: convert_column(text, decimal) for name, text in texts.items()}
    index = None
    if names[0] in ("", "eval_id") and len(names) > 1:
        index = pd.Index(values.pop(names[0]), name=names[0] or None)
    table = pd.DataFrame(values, index=index, copy=False)
    units = {named[k]: layout.units[k] for k in kept} if layout.units else {}
    if delimiter == ";" or (delimiter and layout.width == 1 and decimal == ","):
        has_fractions = (table.select_dtypes("float") % 1 > 0).any(axis=None)  # else the mark is unknown
        table.attrs["marks"] = (";", decimal if has_fractions else ",")
    table.attrs["units"] = {name: unit for name, unit in units.items() if name in values and unit}
    return table


def _check_names(names: list[str]) -> None:
    first_use: dict[str, int] = {}
    for place, name in enumerate(names, 1):
        if not name and place > 1:
            raise ValueError(f"column {place} has values but no name. Name it or remove it.")
        if first_use.setdefault(name, place) != place:
            raise ValueError(
                f"columns {first_use[name]} and {place} are both named {name!r}. Rename one, or give the "
                f"line of the names ({HEADER_OPTION})."
            )
