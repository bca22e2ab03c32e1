"""Find a table's delimiter, names and units among the first rows of a file."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from uq_stochemu.io.cells import is_missing, is_number, unguard

MAX_COLUMNS = 20_000
MAX_LINE_CHARACTERS = 2**20
SPACES, WIDE_SPACES = " ", "  "
# In the order of preference when several fit equally well.
_DELIMITERS = ("\t", ";", "|", ",", SPACES, WIDE_SPACES)
_SAMPLE_ROWS, _FEWEST_SAMPLE_ROWS, _SAMPLE_CELLS = 200, 12, 6000

_WORD = re.compile(r'"((?:[^"]|"")*)"(?=\s|$)|(\S+)')
_COMMENT_MARK = re.compile(r"\s*(#+|%+|//)")
_UNIT = re.compile(
    r"|-|1|%|°C?|\[.*\]|\(.*\)|unitless|rad|deg|sec|inch|in|inps2?|mps2?|ft|kips?|ksi|psi|lbf?|ea"
    r"|[kMGmcµ]?(m|s|g|N|Pa|Hz|J|W|K)([/*·.^ ]?([kcm]?(m|s|g|N)|[23²³]))*"
)


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Layout:
    """`names` is None without a header; the runs start after line `last_heading_line`."""

    width: int
    names: list[str] | None
    units: list[str] | None
    last_heading_line: int
    header_cells: list[str] | None = None
    # Whether the header fits, the share of rows of the same width, and the share of cells that are numbers.
    fit: tuple[int, float, float] = (0, 0.0, 0.0)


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
        raise ValueError(
            f"line {number} opens a quotation that it does not close. Remove the quote."
        ) from None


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


def sample_rows(rows: Iterable[Row], header: int | None) -> list[Row]:
    """Enough rows, from the header on if its line is known, to tell the layout."""
    sample: list[Row] = []
    numbers = 0
    for row in islice((row for row in rows if row.line >= (header or 0)), _SAMPLE_ROWS):
        if len(row.cells) > MAX_COLUMNS:
            raise ValueError(f"line {row.line} has more than the limit of {MAX_COLUMNS:,} columns.")
        sample.append(row)
        numbers += len(row.cells)
        if numbers > _SAMPLE_CELLS and len(sample) >= _FEWEST_SAMPLE_ROWS:
            break
    return sample


def find_delimiter(text: str, header: int | None) -> tuple[str, Layout]:
    """The delimiter under which the first rows look most like a table, and the layout that it gives."""
    head = text[:MAX_LINE_CHARACTERS]
    declared = re.match(r'"?sep=([^\n])"?[^\w\n]*\n', head)  # Excel's way to name the delimiter
    delimiters = [mark for mark in _DELIMITERS if mark in head or mark == SPACES]
    if declared and declared[1] in _DELIMITERS:
        delimiters = [declared[1]]
    layouts, errors = {}, []
    for delimiter in delimiters:
        try:
            layouts[delimiter] = find_layout(sample_rows(split_rows(text, delimiter), header), header)
        except ValueError as error:
            errors.append(error)
    # Any text is a table of one column; that reading must not hide what is wrong with a wider one.
    tables = {mark: layout for mark, layout in layouts.items() if layout.width > 1 or layout.fit[2] > 0.5}
    if errors and not any(layout.fit[2] for layout in tables.values()):
        raise errors[0]
    tables = tables or layouts
    best = max(tables, key=lambda mark: (tables[mark].fit[2] > 0, tables[mark].fit, tables[mark].width > 1))
    return best, tables[best]


def is_remark(cells: list[str], width: int) -> bool:
    """A comment, or a rule of dashes."""
    if _COMMENT_MARK.match(cells[0]):
        return len(cells) != width or not any(map(is_number, cells))
    return _is_rule(cells)


def _is_rule(cells: list[str]) -> bool:
    text = "".join(cells)
    return not text.strip("-=_+:| \t") and any(mark * 3 in cell for mark in "-=_" for cell in cells)


def clean_name(cell: str) -> str:
    return unguard(" ".join(cell.replace("\u200b", "").split()))


def find_layout(rows: list[Row], header: int | None) -> Layout:
    """Tell titles, names and units from runs. `header` is the line of the names, 0 for none, None to find."""
    rows = [row for row in rows if not _is_rule(row.cells)]
    if not rows:
        raise ValueError("it is empty." if not header else f"it has nothing on or after line {header}.")
    numeric = {row.line: [is_number(cell) for cell in row.cells] for row in rows}
    counted = [row for row in rows if any(numeric[row.line]) and not _COMMENT_MARK.match(row.cells[0])]
    counted = counted or rows[-1:]
    # Of equally common widths take the last, since titles come first.
    width = Counter(len(row.cells) for row in reversed(counted)).most_common(1)[0][0]
    runs = [row for row in counted if len(row.cells) == width]
    late_runs = runs[len(runs) // 2 :]
    number_columns = [
        k for k in range(width) if 2 * sum(numeric[r.line][k] for r in late_runs) >= len(late_runs)
    ]

    if header == 0:
        first = next(row for row in runs)
        return Layout(width, None, None, first.line - 1, fit=_fit(2, rows, first.line - 1, width, numeric))
    headings = _headings(rows, header, width, number_columns, runs)
    if not headings:
        return _without_header(rows, width, runs, numeric)
    units = None
    following = next((row for row in rows if row.line > headings[-1].line), None)
    if following and len(following.cells) == width and _is_units_row(following, number_columns):
        units = following
    elif len(headings) > 1 and _is_units_row(headings[-1], number_columns):
        units = headings.pop()
    names = _names(headings[-1])
    last = (units or headings[-1]).line
    return Layout(
        width,
        [""] * (width - len(names)) + names
        if _lacks_first_name(names, width, runs)
        else _padded(names, width),
        _padded([cell.strip("[]() ") for cell in _names(units)], width) if units else None,
        last,
        headings[-1].cells,
        _fit(2 if len(names) == width else 1, rows, last, width, numeric),
    )


def _names(row: Row) -> list[str]:
    """A row's cells without the comment mark that Dakota, quoFEM and numpy.savetxt put before names."""
    first, *rest = row.cells
    if mark := _COMMENT_MARK.match(first):
        first = first[mark.end() :]
        if not first.strip():
            return [clean_name(cell) for cell in rest]
    return [clean_name(cell) for cell in (first, *rest)]


def _padded(names: list[str], width: int) -> list[str]:
    return (names + [""] * width)[:width]


def _lacks_first_name(names: list[str], width: int, runs: list[Row]) -> bool:
    """R, pandas and quoFEM write no name above a first column that counts or labels the rows."""
    if len(names) != width - 1 or not names:
        return False
    labels = [row.cells[0].strip() for row in runs]
    is_label = all(label.isdecimal() for label in labels) or not any(map(is_number, labels))
    return is_label and len(set(labels)) == len(labels) and any(row.cells[-1].strip() for row in runs)


def _headings(
    rows: list[Row], header: int | None, width: int, number_columns: list[int], runs: list[Row]
) -> list[Row]:
    """The rows above the first run that could hold the names."""
    if header:
        if rows[0].line != header:
            raise ValueError(f"line {header} holds no names. Check header= or --header-line.")
        return rows[:1]
    headings: list[Row] = []
    for row in rows:
        names = _names(row)
        cells = _padded(
            [""] * (width - len(names)) + names if _lacks_first_name(names, width, runs) else names, width
        )
        telling = [cells[column] for column in number_columns]
        has_text = any(not is_number(cell) and not is_missing(cell) for cell in telling)
        is_comment = bool(_COMMENT_MARK.match(row.cells[0]))
        if len(row.cells) == width and not is_comment and number_columns:
            if (headings and any(map(is_number, telling))) or (not has_text and any(telling)):
                break
        named = sum(bool(cells[column]) for column in number_columns if column) >= len(
            set(number_columns) - {0}
        )
        if named and not any(names[width:]) and (has_text or not number_columns):
            if not number_columns:
                return [row]
            if not (is_comment and headings and not _COMMENT_MARK.match(headings[-1].cells[0])):
                headings.append(row)
    return headings


def _is_units_row(row: Row, number_columns: list[int]) -> bool:
    names = _names(row)
    if names and names[0].lower().strip("[]():") in ("unit", "units"):
        return True
    cells = [names[column] for column in number_columns if column < len(names)]
    has_text = any(not is_number(cell) and not is_missing(cell) for cell in cells)
    return has_text and all(len(cell) < 30 and _UNIT.fullmatch(cell) for cell in cells)


def _without_header(rows: list[Row], width: int, runs: list[Row], numeric: dict[int, list[bool]]) -> Layout:
    above = [row for row in rows if row.line < runs[0].line]
    if not above:
        return Layout(width, None, None, 0, fit=_fit(1, rows, 0, width, numeric))
    named = sum(map(bool, _names(above[-1])))
    raise ValueError(
        f"line {above[-1].line} has {named} names, but line {runs[0].line} has {width} values. Give every "
        "column a name (quote names with spaces), or say that there are none (header=0, --header-line 0)."
    )


def _fit(
    header_fit: int, rows: list[Row], after: int, width: int, numeric: dict[int, list[bool]]
) -> tuple[int, float, float]:
    body = [row for row in rows if row.line > after and not is_remark(row.cells, width)]
    whole = [row for row in body if len(row.cells) == width]
    filled = sum(not is_missing(cell) for row in whole for cell in row.cells)
    numbers = sum(sum(numeric[row.line]) for row in whole)
    return header_fit, len(whole) / max(len(body), 1), numbers / max(filled, 1)
