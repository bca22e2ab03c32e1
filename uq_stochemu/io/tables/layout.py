"""Find a table's delimiter, names and units among the first rows of a file."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from uq_stochemu.io.tables.cells import is_missing, is_number, is_text, unguard
from uq_stochemu.io.tables.columns import is_id_name
from uq_stochemu.io.tables.limits import MAX_COLUMNS
from uq_stochemu.io.tables.rows import (
    MAX_LINE_CHARACTERS,
    SPACES,
    WIDE_SPACES,
    Row,
    comment_mark,
    is_remark,
    is_rule,
    split_rows,
)

HEADER_OPTION = "header=, --header-line"
# In the order of preference when several fit equally well.
_DELIMITERS = ("\t", ";", "|", ",", SPACES, WIDE_SPACES)
_SAMPLE_ROWS, _FEWEST_SAMPLE_ROWS, _SAMPLE_CELLS = 200, 12, 6000
_LONGEST_UNIT = 20
_UNIT = re.compile(
    r"|-|1|%|°C?|\[.*\]|\(.*\)|unitless|rad|deg|sec|inch|in|inps2?|mps2?|ft|kips?|ksi|psi|lbf?|ea"
    r"|[kMGmcµ]?(m|s|g|N|Pa|Hz|J|W|K|rad)([/*·.^ ]?([kc]?[msgN]|[23²³]))*"
)


class Fit(NamedTuple):
    """How much the rows look like a table; the greatest wins."""

    header: int  # 2: a name for each column, 1: none needed or given, 0: the names do not fit
    rows_of_full_width: float
    cells_that_are_numbers: float
    has_columns: bool


@dataclass(frozen=True)
class Layout:
    """The runs start after `last_heading_line`. `fault` says why the table cannot be read, if so."""

    width: int
    number_columns: list[int]
    fit: Fit
    share_of_runs: float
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
        if len(row.cells) > MAX_COLUMNS:
            raise ValueError(f"line {row.line} has more than the limit of {MAX_COLUMNS:,} columns.")
        sample.append(row)
        cells += len(row.cells)
        if cells > _SAMPLE_CELLS and len(sample) >= _FEWEST_SAMPLE_ROWS:
            break
    return sample


def find_delimiter(text: str, header: int | None) -> tuple[str, Layout]:
    """The delimiter under which the first rows look most like a table, and the layout that it gives."""
    head = text[:MAX_LINE_CHARACTERS]
    delimiters = [mark for mark in _DELIMITERS if mark in head or mark in (",", SPACES)]
    declared = re.match(r'"?sep=([\t;|,])"?[^\w\n]*\n', head)  # Excel's way to name the delimiter
    if declared:
        delimiters, text = [declared[1]], text[declared.end() - 1 :]
    layouts, errors = {}, []
    for delimiter in delimiters:
        try:
            layouts[delimiter] = find_layout(sample_rows(split_rows(text, delimiter), header), header)
        except ValueError as error:
            errors.append(error)
    # Any text is a table of one column; that reading must not hide what is wrong with a wider one.
    most_runs = max((layout.share_of_runs for layout in layouts.values()), default=0)
    if errors and not most_runs:
        raise errors[0]
    # A wrong delimiter can make a perfect table of one or two rows, with all the others for titles.
    best = max(layouts, key=lambda mark: (2 * layouts[mark].share_of_runs > most_runs, layouts[mark].fit))
    return best, layouts[best]


def find_layout(rows: list[Row], header: int | None) -> Layout:
    """Tell titles, names and units from runs. `header` is the names' line, 0 for none, None to find it."""
    rows = [row for row in rows if not is_rule(row.cells)]
    if header and (not rows or rows[0].line != header):
        raise ValueError(f"line {header} holds no names. Check the line's number ({HEADER_OPTION}).")
    if not rows:
        raise ValueError("it is empty.")
    sample = _Sample(rows)
    if header == 0:
        return sample.without_header(asked=True)
    headings = rows[:1] if header else sample.headings()
    return sample.with_header(headings) if headings else sample.without_header(asked=False)


def _names(row: Row) -> list[str]:
    """A row's cells without the comment mark that Dakota, quoFEM and numpy.savetxt put before names."""
    cells = list(row.cells)
    if mark := comment_mark(cells):
        cells[0] = cells[0].removeprefix(mark)
        cells = cells if cells[0].strip() else cells[1:]
    return [
        unguard(" ".join(unicodedata.normalize("NFC", cell.replace("\u200b", "")).split())) for cell in cells
    ]


class _Sample:
    """The first rows under one delimiter, with the width and the columns of numbers that its runs share."""

    def __init__(self, rows: list[Row]) -> None:
        self.rows = rows
        self.numeric = {row.line: [is_number(cell) for cell in row.cells] for row in rows}
        counted = [row for row in rows if any(self.numeric[row.line]) and not comment_mark(row.cells)]
        counted = counted or rows[-1:]
        # Of equally common widths take the last, since titles come first.
        self.width = Counter(len(row.cells) for row in reversed(counted)).most_common(1)[0][0]
        self.runs = [row for row in counted if len(row.cells) == self.width]
        late = [self.numeric[row.line] for row in self.runs[len(self.runs) // 2 :]]
        self.number_columns = [k for k in range(self.width) if 2 * sum(row[k] for row in late) >= len(late)]

    def aligned(self, row: Row) -> list[str]:
        """One name for each column. R and quoFEM write none above a first column that labels the rows."""
        names = _names(row)
        if names and len(names) == self.width - 1 and any(run.cells[-1].strip() for run in self.runs):
            labels = [run.cells[0].strip() for run in self.runs]
            if len(set(labels)) == len(labels) and (
                all(map(str.isdecimal, labels)) or all(map(is_text, labels))
            ):
                return ["", *names]
        return (names + [""] * self.width)[: self.width]

    def above_numbers(self, row: Row) -> list[str]:
        cells = self.aligned(row)
        return [cells[column] for column in self.number_columns]

    def headings(self) -> list[Row]:
        """The rows above the first run that could hold the names."""
        if not self.number_columns:
            return [row for row in self.rows if len(row.cells) >= self.width][:1]
        if self._is_numbered_by_pandas():
            return self.rows[:1]
        headings: list[Row] = []
        for row in self.rows:
            cells = self.above_numbers(row)
            numbers, texts = sum(map(is_number, cells)), sum(map(is_text, cells))
            is_comment = bool(comment_mark(row.cells))
            if numbers and not is_comment and len(row.cells) == self.width and (headings or not texts):
                break
            all_named = all(cells[1:] if self.number_columns[0] == 0 else cells)
            comments_on_header = is_comment and headings and not comment_mark(headings[-1].cells)
            if (
                texts > numbers
                and all_named
                and not any(_names(row)[self.width :])
                and not comments_on_header
            ):
                headings.append(row)
        return headings

    def _is_numbered_by_pandas(self) -> bool:
        """A frame without names gets the header 0, 1, ...; a run like that would be among integers."""
        first = [cell.strip() for cell in self.rows[0].cells]
        numbers = first if first[0] else first[1:]
        counts = len(first) == self.width > 1 and numbers == [str(k) for k in range(len(numbers))]
        later = [cell.strip() for run in self.runs[1:] for cell in run.cells]
        return counts and (not first[0] or 2 * sum(map(str.isdecimal, later)) < len(later))

    def is_units(self, row: Row) -> bool:
        names = _names(row)
        if len(names) != self.width:
            return False
        if any(name.lower().strip("[]():") in ("unit", "units") for name in names):
            return not any(map(is_number, self.above_numbers(row))) or names[0].lower() == "units"
        cells = self.above_numbers(row)
        known = [cell for cell in cells if len(cell) <= _LONGEST_UNIT and _UNIT.fullmatch(cell)]
        # Names are never repeated or dashes, so beside such units a few unknown ones do no harm.
        cannot_be_names = "-" in known or len(set(known) - {""}) < len(known) - known.count("")
        all_units = len(known) == len(cells) or (cannot_be_names and not any(map(is_number, cells)))
        return all_units and (any(map(is_text, cells)) or set(cells) - {""} == {"-"})

    def with_header(self, headings: list[Row]) -> Layout:
        units, doubt = None, ""
        following = next((row for row in self.rows if row.line > headings[-1].line), None)
        if following and self.is_units(following):
            units = following
        elif len(headings) > 1:
            adjacent = headings[-2].line + 1 == headings[-1].line
            names = _names(headings[-1])
            if self.is_units(headings[-1]) and (adjacent or "-" in names or len(set(names)) < len(names)):
                units = headings.pop()
            elif adjacent and not comment_mark(headings[-2].cells):
                doubt = (
                    f"line {headings[-1].line} was taken for the names, and line {headings[-2].line} for a "
                    f"title. If that is wrong, give the line of the names ({HEADER_OPTION})."
                )
        header, last = headings[-1], (units or headings[-1]).line
        names, aligned = _names(header), self.aligned(header)
        # Tools put % before names that spaces divide, or before several lines. This one is a percentage.
        if len(names) == len(header.cells) == self.width and re.match(r"\s*% ", header.cells[0]):
            marked = [row for row in self.rows if comment_mark(row.cells).strip().startswith("%")]
            aligned[0] = f"% {aligned[0]}" if len(marked) == 1 and not is_id_name(aligned[0]) else aligned[0]
        fault = self._count_fault(header) if any(names[self.width :]) else ""
        return Layout(
            self.width,
            self.number_columns,
            *self._fit(0 if fault else 2 if len(names) == self.width else 1, last),
            last,
            header,
            aligned,
            [cell.strip("[]() ") for cell in self.aligned(units)] if units else None,
            fault,
            doubt,
        )

    def without_header(self, asked: bool) -> Layout:
        first = self.runs[0]
        above = [row for row in self.rows if row.line < first.line]
        fault = ""
        if not asked and any(map(is_text, self.above_numbers(first))):
            fault = (
                f"line {first.line} mixes numbers and text, and could be the names or a run. Give the "
                f"line of the names, or 0 if there are none ({HEADER_OPTION})."
            )
        elif not asked and above:
            fault = self._count_fault(above[-1])
        last = above[-1].line if above else 0
        return Layout(self.width, self.number_columns, *self._fit(0 if fault else 1, last), last, fault=fault)

    def _count_fault(self, header: Row) -> str:
        return (
            f"line {header.line} has {sum(map(bool, _names(header)))} names, but line {self.runs[-1].line} "
            f"has {self.width} values. Give every column a name, in quotes if it has spaces, or give 0 as "
            f"the line of the names if there are none ({HEADER_OPTION})."
        )

    def _fit(self, header_fit: int, after: int) -> tuple[Fit, float]:
        body = [row for row in self.rows if row.line > after and not is_remark(row.cells, self.width)]
        whole = [row for row in body if len(row.cells) == self.width]
        filled = sum(not is_missing(cell) for row in whole for cell in row.cells)
        numbers = sum(sum(self.numeric[row.line]) for row in whole)
        full_width = len(whole) / max(len(body), 1)
        runs = sum(any(self.numeric[row.line]) for row in whole) if self.number_columns else 0
        return Fit(header_fit, full_width, numbers / max(filled, 1), self.width > 1), runs / len(self.rows)
