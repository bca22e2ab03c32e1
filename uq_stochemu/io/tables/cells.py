"""Turn the text of cells into numbers, as Fortran, C and spreadsheets around the world write them.

A column travels as one string with `SEPARATOR` between its cells: a million cells then take the room of
their text, and a search over a whole column is one call.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from uq_stochemu._support.rows import IN_A_FILE

SEPARATOR = "\x00"
UNCOMPUTED = "#FORMULA!"  # stands for a workbook's formula that has no stored value

_MISSING = {"", "na", "n/a", "nan", "-nan", "+nan", "null", "none", "<na>", "-", "--", "?", ".", "–", "—"}
# A spreadsheet's error, a Fortran field too narrow for its value, and the NaNs of Microsoft's C library.
_FAILED = re.compile(
    r"#(n/a|div/0!|value!|num!|ref!|name\?|null!|formula!)|\*{2,}|[+-]?(1\.#(ind|[qs]nan)0*|nan\(\w*\))"
)
_INFINITE = re.compile(r"([+-]?)(inf|infinity|1\.#inf0*|∞)")
_SYMBOLS = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_LONGEST_NUMBER = 400


def _number_pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{grouping} ']\d{{3}})+|\d*"
    # Fortran writes D for a double's exponent, and drops the letter when the exponent has three digits.
    fraction = rf"[{decimal}](?P<fraction>\d*)(?:(?<=\d)(?P<bare>[+-]\d{{3}})$)?"
    return re.compile(
        rf"(?P<sign>[+-]?)(?=[{decimal}]?\d)(?P<whole>{whole})(?:{fraction})?"
        r"(?:[edq](?P<exponent>[+-]?\d{1,4}))?(?P<percent> ?%)?",
        re.ASCII,
    )


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
# Text that a spreadsheet would run as a formula, or that we would take for a comment or for this guard.
_NEEDS_GUARD = re.compile(r"'*(\s*[=+\-@＝＋－＠]|[\t\r#%])")


def guard(text: str) -> str:
    """Put an apostrophe before text that would otherwise not stay text."""
    return "'" + text if _NEEDS_GUARD.match(text) else text


def unguard(text: str) -> str:
    """The inverse of `guard`."""
    return text[1:] if text.startswith("'") and _NEEDS_GUARD.match(text, 1) else text


def is_missing(cell: str) -> bool:
    cell = cell.strip().lower()
    return cell in _MISSING or bool(_FAILED.fullmatch(cell))


def parse_number(cell: str, decimal: str = ".") -> float | None:
    """The value of a cell, NaN if it marks a missing value, or None if it is text."""
    cell = cell.strip().lower()
    if len(cell) > _LONGEST_NUMBER:
        return None
    cell = cell if cell.isascii() else cell.translate(_SYMBOLS)
    if match := _NUMBER[decimal].fullmatch(cell):
        exponent = int(match["exponent"] or match["bare"] or 0) - (2 if match["percent"] else 0)
        whole = re.sub(r"\D", "", match["whole"])
        return float(f"{match['sign']}0{whole}.{match['fraction'] or ''}e{exponent}")
    if match := _INFINITE.fullmatch(cell):
        return float(match[1] + "inf")
    return np.nan if is_missing(cell) else None


def is_number(cell: str) -> bool:
    """Whether the cell holds a number under either decimal mark."""
    return not is_missing(cell) and (parse_number(cell) is not None or parse_number(cell, ",") is not None)


def is_text(cell: str) -> bool:
    return not is_missing(cell) and not is_number(cell)


def convert_column(column: str, decimal: str) -> Any:
    """An array of integers, floats or booleans if every cell is one, else of text (None where empty)."""
    numbers = _plain_numbers(column, decimal)
    if numbers is not None:
        return numbers
    cells = [cell.strip() for cell in column.split(SEPARATOR)]
    values = []
    for cell in cells:
        if (value := parse_number(cell, decimal)) is None:
            break
        values.append(value)
    else:
        return np.array(values, dtype=float)
    if all(cell.lower() in ("true", "false") for cell in cells):
        return np.array([cell.lower() == "true" for cell in cells])
    return np.array([unguard(cell) or None for cell in cells], dtype=object)


def _plain_numbers(column: str, decimal: str) -> Any:
    """The quick way, for columns that Python's own conversion reads correctly; None for the others."""
    if "_" in column or (decimal == "," and "." in column):
        return None
    cells = column.replace(decimal, ".").replace("D", "e").split(SEPARATOR)
    unsigned = [] if "-" in column else [(int, np.uint64)]  # NumPy 1 would wrap a negative number around
    for convert, dtype in [(int, np.int64), *unsigned, (float, np.float64)]:
        try:
            return np.fromiter(map(convert, cells), dtype, len(cells))
        except (ValueError, OverflowError):
            continue
    return None


def choose_decimal(columns: Mapping[str, str], delimiter: str) -> str:
    """The decimal mark of a table, from cells that can be read in one way only."""
    if not any(re.search(r"\d,|,\d", column) for column in columns.values()):
        return "."
    proof: dict[str, str] = {}  # by mark: a cell in which it can only be the decimal mark
    doubt: dict[str, str] = {}  # by mark: a cell such as 1,234
    grouping = False
    for name, column in columns.items():
        for row, cell in _marked_cells(column):
            place = f"{cell.strip()!r} in row {row + 1} of column {name!r} {IN_A_FILE}"
            readings = [mark for mark in ".," if parse_number(cell, mark) is not None]
            if len(readings) == 2:
                doubt.setdefault("," if "," in cell else ".", place)
            elif readings:
                proof.setdefault(readings[0], place)
                grouping |= ("," if readings[0] == "." else ".") in cell
    marks = {**doubt, **proof}
    if "," not in marks:
        return "."
    if "." not in marks and ("," in proof or delimiter == ";"):
        return ","
    if len(proof) == 1 and (grouping or (delimiter == "," and "." in proof)):
        return next(iter(proof))
    raise ValueError(
        f"the decimal mark could be a point or a comma: see {' and '.join(marks.values())}. "
        "Name it (decimal=, --decimal), and use the same one throughout."
    )


def _marked_cells(column: str, most: int = 200) -> list[tuple[int, str]]:
    """The first cells with a point and the first with a comma, unless the column is mostly text."""
    cells = column.split(SEPARATOR)
    head = [cell for cell in cells[:most] if not is_missing(cell)]
    if 2 * sum(map(is_number, head)) < len(head):
        return []
    found = []
    for mark in ".,":
        rows = [row for row, cell in enumerate(cells) if mark in cell and not is_missing(cell)]
        found += [(row, cells[row]) for row in rows[:most]]
    return found
