"""Write tables that spreadsheets open safely."""

import re
from collections.abc import Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from uq_stochemu._support.atomic import atomic_path
from uq_stochemu.io.tables import workbooks
from uq_stochemu.io.tables.cells import guard
from uq_stochemu.io.tables.columns import marks_of
from uq_stochemu.io.text import FilePath

_BLOCK_CELLS = 100_000
_DELIMITER_BY_SUFFIX = {".csv": ",", ".tsv": "\t", ".txt": "\t", ".xlsx": ""}


def check_table_format(path: FilePath) -> None:
    """Raise a ValueError unless `write_table` knows the suffix."""
    if Path(path).suffix.lower() not in _DELIMITER_BY_SUFFIX:
        raise ValueError(
            f"Cannot write a table as {path}: end the name in {', '.join(_DELIMITER_BY_SUFFIX)}."
        )


def write_table(table: Any, path: FilePath, units: Mapping[str, str] | None = None) -> None:
    """Write a DataFrame, or a dict of columns, as .csv, .tsv, .txt (tabs) or .xlsx, with every digit.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, which `read_table` removes.
    The index is written only if it has a name. With `units`, by column name, the layout is pelicun's: an
    unnamed first column that counts the rows, and a second row that starts with "Units".
    Otherwise a .csv keeps the semicolons and the decimal mark of a table that was read with semicolons.
    """
    check_table_format(path)
    delimiter, decimal = _DELIMITER_BY_SUFFIX[Path(path).suffix.lower()], "."
    if delimiter == "," and units is None:
        delimiter, decimal = marks_of(table).get("marks", (delimiter, decimal))
    table = pd.DataFrame(table)
    if table.index.name is not None and table.index.name not in table:
        table = table.reset_index()
    head = [[str(name) for name in table.columns]]
    if units is not None:
        head = [["", *head[0]], ["Units", *(str(units.get(name, "")) for name in table.columns)]]
    rows = chain(head, _python_rows(table, counted=units is not None))
    n_rows, n_columns = len(table) + len(head), len(head[0])
    if n_columns == 1:  # without a semicolon beside it, a decimal comma would be read as a delimiter
        decimal = "."
    fits_a_sheet = n_rows <= workbooks.MAX_SHEET_ROWS and n_columns <= workbooks.MAX_SHEET_COLUMNS
    if not delimiter and not (fits_a_sheet and n_rows * n_columns <= workbooks.MAX_SHEET_CELLS):
        raise ValueError(f"A table of shape {table.shape} is past the limits of a sheet. Write it as .csv.")
    with atomic_path(path) as scratch:
        if not delimiter:
            workbooks.write_sheet(rows, scratch)
            return
        texts = chain(*head, table.select_dtypes(exclude=["number", "bool"]).to_numpy().flat)
        # Excel reads UTF-8 only after a byte-order mark, which other tools would rather not see.
        encoding = "utf-8" if all(str(text).isascii() for text in texts) else "utf-8-sig"
        with scratch.open("w", encoding=encoding, newline="") as stream:
            stream.writelines(delimiter.join(_csv_cell(cell, decimal) for cell in row) + "\n" for row in rows)


def _python_rows(table: pd.DataFrame, counted: bool) -> Iterator[list[Any]]:
    step = _BLOCK_CELLS // max(table.shape[1], 1) + 1
    for start in range(0, len(table), step):
        block = table.iloc[start : start + step]
        values = np.where(block.isna().to_numpy(), np.nan, block.astype(object).to_numpy())
        for number, row in enumerate(values.tolist(), start):
            row = [value.item() if isinstance(value, np.generic) else value for value in row]
            yield [number, *row] if counted else row


def _csv_cell(value: Any, decimal: str) -> str:
    if isinstance(value, int | float):
        return repr(value).replace(".", decimal)
    # A spreadsheet may split on semicolons or tabs, whatever our delimiter is.
    text = guard(str(value).replace("\x00", " "))
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;|"\s]', text) else text
