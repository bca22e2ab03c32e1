"""Find a table's delimiter, names and units among the first rows of a file."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import groupby, islice, pairwise
from statistics import median
from typing import NamedTuple

from uq_stochemu.emulators.tables.names import flat_names
from uq_stochemu.io.tables.cells import is_missing, is_number, is_text
from uq_stochemu.io.tables.columns import is_id_name
from uq_stochemu.io.tables.limits import MAX_LINE_CHARACTERS, check_table_size
from uq_stochemu.io.tables.rows import SPACES, WIDE_SPACES, Row, is_remark, is_rule, split_rows
from uq_stochemu.io.tables.statuses import meaning

HEADER_OPTION = "header=, --header-line"
# In the order of preference when several fit equally well.
_DELIMITERS = ("\t", ";", "|", ",", SPACES, WIDE_SPACES)
_SAMPLE_ROWS, _FEWEST_SAMPLE_ROWS, _SAMPLE_CELLS = 200, 12, 6000
# The forms of a unit ([s], m/s, °C, kWh) and those of a name (f_y, x1, "load (kN)").
_AS_A_UNIT = re.compile(r"^[\[(].*[\])]$|^[^\[(]*[/^%°²³·*$€£]|^[a-zµμ][A-Z]\w?$|^[-–]$")
_AS_A_NAME = re.compile(r"_|^[^\W\d]+[014-9]$|^[\w ]+[\[(]|.{21}")


class Layout(NamedTuple):
    """The runs start after `last_heading_line`. `fault` says why the table cannot be read, if so."""

    width: int
    number_columns: list[int]
    last_heading_line: int
    header: Row | None = None
    names: list[str] | None = None
    units: list[str] | None = None
    fault: str = ""
    doubt: str = ""


def sample_rows(rows: Iterable[Row], header: int | None) -> list[Row]:
    """Enough rows, from the header on if its line is known, to tell the layout."""
    sample: list[Row] = []
    cells = 0
    for row in islice((row for row in rows if row.line >= (header or 0)), _SAMPLE_ROWS):
        check_table_size(0, len(row.cells))
        sample.append(row)
        cells += len(row.cells)
        if cells > _SAMPLE_CELLS and len(sample) >= _FEWEST_SAMPLE_ROWS:
            break
    return sample


def find_delimiter(text: str, header: int | None) -> tuple[str, Layout]:
    """The delimiter under which the first rows look most like a table, and the layout that it gives."""
    head = text[:MAX_LINE_CHARACTERS]
    delimiters = [mark for mark in _DELIMITERS if mark in head or mark in (",", SPACES)]
    if declared := re.match(r'"?sep=([\t;|,])"?[^\w\n]*\n', head):  # Excel's way to name the delimiter
        delimiters, text = [declared[1]], text[declared.end() - 1 :]
    layouts, fits, errors = {}, {}, []
    for mark in delimiters:
        try:
            sample = Sample(sample_rows(split_rows(text, mark), header), header, mark == SPACES)
            layouts[mark] = sample.layout()
            fits[mark] = sample.fit(layouts[mark])
        except ValueError as error:
            errors.append(error)
    # Any text is a table of one column; that reading must not hide what is wrong with a wider one.
    most_runs = max((share for share, _ in fits.values()), default=0)
    if errors and not most_runs:
        raise errors[0]
    # A wrong delimiter can make a perfect table of one or two rows, with all the others for titles.
    best = max(fits, key=lambda mark: (2 * fits[mark][0] > most_runs, fits[mark][1]))
    return best, layouts[best]


class Sample:
    """The first rows under one delimiter. `header` is the names' line, 0 for none, or None to find it."""

    def __init__(self, rows: list[Row], header: int | None, spaced: bool = False) -> None:
        self.rows = rows = [row for row in rows if not is_rule(row.cells)]
        self.header, self.spaced = header, spaced
        if header and (not rows or rows[0].line != header):
            raise ValueError(f"line {header} holds no names. Check the line's number ({HEADER_OPTION}).")
        if not rows:
            raise ValueError("it is empty.")
        self.numeric = {row.line: [is_number(cell) for cell in row.cells] for row in rows}
        counted = [row for row in rows if any(self.numeric[row.line]) and not row.mark]
        counted = counted or rows[-1:]
        # Of equally common widths take the last, since titles come first.
        self.width = Counter(len(row.cells) for row in reversed(counted)).most_common(1)[0][0]
        self.runs = [row for row in counted if len(row.cells) == self.width]
        late = [self.numeric[row.line] for row in self.runs[len(self.runs) // 2 :]]
        self.number_columns = [k for k in range(self.width) if 2 * sum(row[k] for row in late) >= len(late)]

    def layout(self) -> Layout:
        found = self._headings() if self.header is None else self.rows[: bool(self.header)]
        if found:
            return self._with_header(found)
        first, fault = self.runs[0], ""
        above = [row for row in self.rows if row.line < first.line]
        if self.header is None and any(map(is_text, self._above_numbers(first))):
            fault = (
                f"line {first.line} mixes numbers and text, and could be the names or a run. Give the "
                f"line of the names, or 0 if there are none ({HEADER_OPTION})."
            )
        elif self.header is None and above:
            fault = self._count_fault(above[-1])
        return Layout(self.width, self.number_columns, above[-1].line if above else 0, fault=fault)

    def fit(self, layout: Layout) -> tuple[float, tuple[float, ...]]:
        """The share of the rows that are runs; and how well names, widths and numbers fit a table."""
        body = [r for r in self.rows if r.line > layout.last_heading_line and not is_remark(r, self.width)]
        whole = [row for row in body if len(row.cells) == self.width]
        filled = sum(not is_missing(cell) for row in whole for cell in row.cells)
        numbers = [sum(self.numeric[row.line]) for row in whole]
        named = bool(layout.header and len(layout.header.names) == self.width)
        fit = 0 if layout.fault else 1 + named, len(whole) / max(len(body), 1), sum(numbers) / max(filled, 1)
        return sum(map(bool, numbers)) * bool(self.number_columns) / len(self.rows), (*fit, self.width > 1)

    def _aligned(self, row: Row) -> list[str]:
        """One name for each column. R and quoFEM write none above a first column that labels the rows."""
        names = row.names
        if names and len(names) == self.width - 1 and any(run.cells[-1].strip() for run in self.runs):
            labels = [run.cells[0].strip() for run in self.runs]
            if _distinct(labels) and (all(map(str.isdecimal, labels)) or all(map(is_text, labels))):
                return ["", *names]
        return (names + [""] * self.width)[: self.width]

    def _above_numbers(self, row: Row) -> list[str]:
        cells = self._aligned(row)
        return [cells[column] for column in self.number_columns]

    def _could_be_names(self, row: Row) -> bool:
        cells, is_note = self._above_numbers(row), row.mark and ":" in "".join(row.names[:1])
        is_whole = all(cells[self.number_columns[0] == 0 :]) and not any(row.names[self.width :])
        return is_whole and not is_note and sum(map(is_text, cells)) > sum(map(is_number, cells))

    def _headings(self) -> list[Row]:
        """The rows above the first run that could hold the names."""
        if not self.number_columns:
            return [row for row in self.rows if len(row.cells) >= self.width][:1]
        # A frame without names gets the header 0, 1, ...; a run like that would be among integers.
        first, later = self.rows[0].names or [""], [c.strip() for run in self.runs[1:] for c in run.cells]
        counts = first[not first[0] :] == [str(k) for k in range(self.width - (not first[0]))]
        if counts and self.width > 1 and (not first[0] or 2 * sum(map(str.isdecimal, later)) < len(later)):
            return self.rows[:1]
        found: list[Row] = []
        for row, below in pairwise([*self.rows, self.rows[-1]]):
            cells = self._above_numbers(row)
            if row in self.runs and any(map(is_number, cells)) and (found or not any(map(is_text, cells))):
                # Names and one row of values, after a title or before a gap, are settings (NetLogo's).
                is_header = all(map(_is_name, below.names)) and len(set(below.names)) == self.width > 1
                is_new = found and not below.mark and all(below.names != each.names for each in found)
                if not (is_header and is_new and (found[-1] != self.rows[0] or below.line > row.line + 1)):
                    break
                found = []
            elif found and (_says_units(row) or all(is_text(c) and not _is_name(c) for c in cells)):
                break
            elif self._could_be_names(row) and not (row.mark and found and not found[-1].mark):
                found.append(row)
        return found

    def _are_names_and_units(self, upper: Row, lower: Row) -> tuple[bool, bool]:
        """Of two rows of text that could also be a title and the names; and whether their form is plain."""
        names, cells = self._above_numbers(upper), self._above_numbers(lower)
        units, others = (sum(bool(form.search(c)) for c in cells) for form in (_AS_A_UNIT, _AS_A_NAME))
        if not _distinct(names) or not _distinct(cells) or 2 * (units - others) > len(cells):
            return _distinct(names), True
        if units < others or upper.line + 1 < lower.line or (upper.mark and not lower.mark):
            return False, True
        first, *words = " ".join(upper.names).split()
        is_sentence = self.spaced or len(words) >= self.width
        may_be_title = is_sentence and (first.istitle() or any(map(is_number, words)))
        if may_be_title and not any(map(str.istitle, words)):
            return units > others, False
        lengths = [len(cell) for cell in cells]
        is_short = median(lengths) <= max(4, median(map(len, names)))
        are_symbols = 1 < max(lengths) <= 4 and min(lengths) < 4 and len(cells) > 1
        return units > others or is_short, (units > others or are_symbols) and not may_be_title

    def _holds_units(self, row: Row) -> bool:
        """Text in place of every number is no run. The unit 1 needs other units beside it."""
        cells = self._above_numbers(row)
        texts = set(filter(_is_name, cells))
        is_backed = len(texts) > 1 or any(map(_AS_A_UNIT.search, texts))
        is_textual = not any(is_number(cell) and not (cell == "1" and is_backed) for cell in cells)
        return len(row.names) == self.width and is_textual and bool(texts or set(cells) - {""} == {"-"})

    def _with_header(self, found: list[Row]) -> Layout:
        header, units, doubt = found[-1], None, ""
        below = self.rows[self.rows.index(header) + 1 :][:1]
        if len(found) > 1 and not any(self._holds_units(row) and not row.mark for row in below):
            upper = found[-2]
            has_units, is_plain = self._are_names_and_units(upper, header)
            header, other, role = (upper, header, "units") if has_units else (header, upper, "a title")
            doubt = (
                f"line {header.line} was taken for the names, and line {other.line} for {role}. If that is "
                f"wrong, give the line of the names ({HEADER_OPTION})."
            ) * (not is_plain)
        names, last = self._aligned(header), header.line
        if not _distinct(names) and (index := self.rows.index(header)):
            names = flat_names(self._aligned(self.rows[index - 1]), names)
        places = [str(place) for _, run in groupby(names) for place, _ in enumerate(run)]
        for row in self.rows[self.rows.index(header) + 1 :]:
            if row.cells[0].strip() == "%" and len(row.cells) == self.width:  # a unit, not a comment
                row = Row(row.line, ["[%]", *row.cells[1:]])
            cells = self._aligned(row)
            is_places = cells[1:] == places[1:] != [] and not (_distinct(names) and (names[0] or cells[0]))
            if is_places or (not _distinct(names) and self._holds_units(row)):
                names = flat_names(names, cells)  # a second level: words, or each column's place in a vector
            elif not names[0] and _is_name(cells[0]) and not any(cells[1:]) and not _says_units(row):
                names[0] = cells[0]  # pandas names the index on a line of its own
            elif _says_units(row) or (self._holds_units(row) and (not row.mark or row in found)):
                units = units or [cell.strip("[]() ") for cell in cells]
            elif not is_remark(row, self.width):
                break
            last = row.line
        # Tools put % before names that spaces divide, or before several lines. This one is a percentage.
        if len(header.names) == len(header.cells) == self.width and re.match(r"\s*% ", header.cells[0]):
            is_alone = sum("%" in row.mark for row in self.rows) == 1
            names[0] = "% " * (is_alone and not is_id_name(names[0])) + names[0]
        fault = self._count_fault(header) if any(header.names[self.width :]) else ""
        return Layout(self.width, self.number_columns, last, header, names, units, fault, doubt)

    def _count_fault(self, header: Row) -> str:
        return (
            f"line {header.line} has {sum(map(bool, header.names))} names, but line {self.runs[-1].line} "
            f"has {self.width} values. Give every column a name, in quotes if it has spaces, or give 0 as "
            f"the line of the names if there are none ({HEADER_OPTION})."
        )


def _distinct(cells: list[str]) -> bool:
    return len(set(cells) - {""}) == len(cells) - cells.count("")


def _is_name(cell: str) -> bool:
    return is_text(cell) and meaning(cell) not in ("failed", "collapsed")


def _says_units(row: Row) -> bool:
    has_values = any(is_number(cell) and cell.strip() != "1" for cell in row.cells)
    return not has_values and bool(
        re.match(r"(?i)\W*(column.)?units?[\]) ]*[:|]", "|".join([*row.cells, ""]))
    )
