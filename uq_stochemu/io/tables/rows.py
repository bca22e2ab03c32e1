"""Split text into rows of cells, and tell remarks from runs."""

import csv
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from uq_stochemu.io.tables.cells import is_missing, is_number, unguard
from uq_stochemu.io.tables.limits import MAX_LINE_CHARACTERS

SPACES, WIDE_SPACES = " ", "  "
SUMMARY_LABEL = re.compile(r"\s*((grand |sub)?totals?|sum|mean|average)\s*:?\s*", re.IGNORECASE)

_WORD = re.compile(r'"((?:[^"]|"")*)"(?=\s|$)|(\S+)')
_COMMENT_MARK = re.compile(r"\s*(#+|%+|//)")
_LABEL = re.compile(r"\s*[#%/]+\s*(?:column.)?(names|columns|fields|units)\s*:", re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def mark(self) -> str:
        """The #, % or // that starts the row, if any; a spreadsheet's #N/A is none."""
        mark = _COMMENT_MARK.match(self.cells[0])
        return mark[0] if mark and not is_missing(self.cells[0]) else ""

    @property
    def names(self) -> list[str]:
        """The cells without the mark that Dakota puts before names, or a label such as "#COLUMN_NAMES:"."""
        first = self.cells[0].removeprefix(self.mark)
        cells = [first] * bool(first.strip() or not self.mark) + self.cells[1:]
        if _LABEL.match(" ".join(self.cells[:2])):
            listed = "\n".join(cells).partition(":")[2].strip()
            cells = re.split("[|,;]" if re.search("[|,;]", listed) else "\n", listed)
        return [
            unguard(" ".join(unicodedata.normalize("NFC", c.replace("\u200b", "")).split())) for c in cells
        ]


def _lines(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        if end - start > MAX_LINE_CHARACTERS:
            raise ValueError(f"a line is longer than the limit of {MAX_LINE_CHARACTERS:,} characters.")
        yield text[start:end]
        start = end


def split_rows(text: str, delimiter: str) -> Iterator[Row]:
    """Every row that is not blank, with the number of its line."""
    if delimiter in (SPACES, WIDE_SPACES):
        for number, line in enumerate(_lines(text), 1):
            if not line.isspace():
                yield Row(number, _split_on_spaces(line, delimiter))
        return
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                if reader.line_num > number and _swallows_rows(cells, delimiter):
                    raise csv.Error
                yield Row(number, cells)
            number = reader.line_num + 1
    except csv.Error:
        raise ValueError(f"line {number} opens a quotation that never ends. Remove the quote.") from None


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """A quoted cell may hold line breaks, but one that holds whole rows comes from a stray quote."""
    inner_lines = (line.split(delimiter) for cell in cells for line in cell.split("\n")[1:])
    return any(len(parts) >= len(cells) and any(map(is_number, parts)) for parts in inner_lines)


def _split_on_spaces(line: str, delimiter: str) -> list[str]:
    if delimiter == WIDE_SPACES:
        return re.split(r"\s{2,}|\t", line.strip())
    if '"' not in line:
        return line.split()
    return [word or quoted.replace('""', '"') for quoted, word in _WORD.findall(line)]


def is_rule(cells: list[str]) -> bool:
    """A line of dashes or the like."""
    drawing = "-=_`+:| \t"
    if cells[0].strip(drawing) or "".join(cells).strip(drawing):
        return False
    return any(mark * 3 in cell for mark in "-=_`" for cell in cells)


def is_remark(row: Row, width: int) -> bool:
    """A comment or a rule. A row with numbers and the full width is a run, whatever it starts with."""
    return len(row.cells) != width or not any(map(is_number, row.cells)) if row.mark else is_rule(row.cells)
