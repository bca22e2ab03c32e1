"""Read a ground-motion record: PEER AT2 files in their several header styles, or plain columns."""

import os
import re

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.io.text import read_text
from uq_stochemu.seismic.record import GRAVITY, Record, check_time_step

MAX_RECORD_BYTES = 64 * 2**20
_MAX_HEADER_LINES = 100
_UNITS = {"g": GRAVITY, "m/s2": 1.0, "cm/s2": 0.01, "mm/s2": 0.001, "in/s2": 0.0254, "ft/s2": 0.3048}

_NUMBER = r"[-+]?(?:\d{1,40}(?:[.,]\d{0,40})?|[.,]\d{1,40})(?:[ed][-+]?\d{1,3})?"
_COUNT_AND_STEP = (
    re.compile(rf"NPTS\s*=\s*(?P<count>\d{{1,12}})[\s,;]*DT\s*=\s*(?P<dt>{_NUMBER})", re.I | re.A),
    re.compile(rf"^\s*(?P<count>\d{{1,12}})[\s,;]+(?P<dt>{_NUMBER})[\s,;]+NPTS[\s,;]*DT", re.I | re.A),
)
_STATED_STEP = re.compile(rf"\b(?:dt|time[ _]step)\s*[=:]\s*({_NUMBER})\s*(ms)?", re.I | re.A)
_STATED_UNIT = re.compile(
    r"(?<![a-z/])(?P<length>mm|cm|m|in|ft) ?[/_] ?s(?:ec)? ?(?:\^?2|\*\*2|²|/ ?s(?:ec)?)"
    r"|(?:[(\[_]|\b(?:units?(?: of| are)?|in)[ :=]+)(?P<named>g|gal)(?![\w/])",
    re.I,
)
_OTHER_QUANTITY = re.compile(r"\b(velocity|displacement) time (?:history|series)", re.I)
_BLANK = ' \t,;"'
_MISSING = r"(?:nan|inf|n/?a|null|none)\b|#(?:N/A|[A-Z/0]+[!?])"  # data all the same, and refused as such
_COMMENT = re.compile(rf"\s*(?!{_MISSING})(?:[#%!]|//)")
_STARTS_AS_DATA = re.compile(rf"""[\s"',;]*[-+]?(?:[.,]?\d|{_MISSING})""", re.I)
_WORD = re.compile(rf"(?<![\w#])(?!{_MISSING})[^\W\d]{{4}}", re.I)
# Fixed-width Fortran fields leave no space before a minus sign.
_GLUED_SIGN = re.compile(r"(?<=[\d.])(?=-\d*\.\d)")


def read_record(
    path: str | os.PathLike[str],
    *,
    dt: float | None = None,
    units: str | None = None,
    column: int | None = None,
) -> Record:
    """Read one acceleration history and convert it to m/s².

    A PEER AT2 file needs no option. Plain text holds one column of accelerations (give `dt`, in seconds),
    or time and then accelerations; with several of those, `column` picks one, counting the file's columns
    from 0. `units` is "g", "m/s2", "cm/s2", "mm/s2", "in/s2" or "ft/s2", and is needed unless the header
    states one. An option that contradicts the file is an error. Files over 64 MiB are refused.
    """
    given_step = None if dt is None else check_time_step(dt)
    given_unit = None if units is None else _unit_name(units)
    text = read_text(path, max_bytes=MAX_RECORD_BYTES)
    lines = text.replace("\N{MINUS SIGN}", "-").replace("\N{NO-BREAK SPACE}", " ").split("\n")
    try:
        return _read_peer(lines, given_step, given_unit, column) or _read_columns(
            lines, given_step, given_unit, column
        )
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def unit_factor(units: str) -> float:
    """Metres per second squared in one of `units`."""
    return _UNITS[_unit_name(units)]


def _read_peer(lines: list[str], dt: float | None, units: str | None, column: int | None) -> Record | None:
    """The record, or None if no line gives NPTS and DT in one of PEER's styles."""
    matches = (
        (index, style.search(line[:500]))
        for index, line in enumerate(lines[:_MAX_HEADER_LINES])
        for style in _COUNT_AND_STEP
    )
    last, found = next(((index, match) for index, match in matches if match), (0, None))
    if found is None:
        return None
    header = lines[:last]
    if column is not None:
        raise ValueError("an AT2 file holds one history, row after row. Leave out `column`.")
    values = [
        _number(field, number)
        for number, line in enumerate(lines[last + 1 :], last + 2)
        if not re.match(r"\s*(?:#|\*+ *[A-Za-z])", line)  # a comment, or "*** End of Data ***"
        for field in _split(line, "," if "," in line and "." in line else None)
    ]
    count = int(found["count"])
    # Some writers fill the last row with zeros.
    if len(values) < count or len(values) >= count + 8 or any(values[count:]):
        raise ValueError(
            f"line {last + 1} announces {count} values but {len(values)} follow. "
            "The file is cut short or edited: fetch it again, or correct NPTS."
        )
    step = _agreed_step(_number(found["dt"].rstrip(","), last + 1), dt)
    return Record(np.array(values[:count]) * _scale(header, units, default="g"), step, _description(header))


def _read_columns(lines: list[str], dt: float | None, units: str | None, column: int | None) -> Record:
    header, line_numbers, table = _table(lines)
    width = table.shape[1]
    stated = _STATED_STEP.search(" ".join(line[:500] for line in header))
    if stated:
        dt = _agreed_step(_number(stated[1].rstrip(","), 1) * (1e-3 if stated[2] else 1.0), dt)
    has_time = width > 1 and (dt is None or bool(np.all(np.diff(table[:, 0]) > 0)))
    start = None
    if has_time:
        in_milliseconds = bool(header) and re.search(r"[(\[_]ms\b", header[-1]) is not None
        time = table[:, 0] * (1e-3 if in_milliseconds else 1.0)
        dt, start = _agreed_step(_even_step(time, line_numbers), dt), float(time[0])
    if dt is None:
        raise ValueError("the file has no time column and no NPTS/DT line. Give dt, in seconds.")
    choices = range(int(has_time), width)
    if column is None and len(choices) == 1:
        column = choices[0]
    if column is None or column not in choices:
        raise ValueError(
            f"accelerations may be in columns {choices[0]} to {choices[-1]}, counted from 0. "
            f"Pick one with `column`; got {column!r}."
        )
    return Record(
        table[:, int(column)] * _scale(header, units, default=None), dt, _description(header), start
    )


def _table(lines: list[str]) -> tuple[list[str], list[int], Array]:
    """The text above the numbers, the line number of each row, and the numbers (rows, columns)."""
    body = [(n, line) for n, line in enumerate(lines, 1) if line.strip(_BLANK) and not _COMMENT.match(line)]
    numeric = [i for i, (_, line) in enumerate(body) if _STARTS_AS_DATA.match(line[:500])]
    # A title may start with a year, but goes on in words.
    start = next((i for i in numeric if not _WORD.search(body[i][1][:500])), min(numeric, default=len(body)))
    if len(body) - start < 2:
        raise ValueError("found fewer than two rows of numbers. Give a PEER AT2 file, or one sample a line.")
    separator = _separator([line for _, line in body[start:]])
    while start and _is_damaged_row(body[start - 1][1], body[start][1], separator):
        start -= 1  # so that it is refused below, and not dropped as a heading
    numbers = [number for number, _ in body[start:]]
    rows = [[_number(field, number) for field in _split(line, separator)] for number, line in body[start:]]
    for number, row in zip(numbers, rows, strict=True):
        if len(row) != len(rows[0]):
            raise ValueError(
                f"line {number} has {len(row)} values and line {numbers[0]} has {len(rows[0])}. Give one "
                "sample a line; values that run row after row need a line 'NPTS= n, DT= dt' above."
            )
    empty = [n for n in range(numbers[0], numbers[-1]) if not lines[n - 1].strip(_BLANK)]
    # Without a time column nothing else would show that a sample is missing. Double spacing is harmless.
    if len(rows[0]) == 1 and empty and len(empty) != len(rows) - 1:
        raise ValueError(f"line {empty[0]} is empty, so a sample may be missing. Fill it in or remove it.")
    header = [line for line in lines[: numbers[0] - 1] if line.strip(_BLANK)]
    return header[-_MAX_HEADER_LINES:], numbers, np.array(rows)


def _is_damaged_row(line: str, next_line: str, separator: str | None) -> bool:
    """As wide as the row below it, and with a decimal number among its fields."""
    fields = _split(line, separator)
    return (
        len(fields) == len(_split(next_line, separator))
        and not _STATED_STEP.search(line[:500])
        and any(re.fullmatch(r"[-+]?\d*[.,]\d+(?:[eEdD][-+]?\d+)?", field.strip(' \t"')) for field in fields)
    )


def _separator(rows: list[str]) -> str | None:
    """None stands for white space. A comma is a decimal mark wherever something else divides the fields."""
    if any(";" in row for row in rows):
        return ";"
    if any("." in row or ", " in row or '","' in row for row in rows):
        return "," if any("," in row for row in rows) else None
    if all(row.count(",") <= 1 for row in rows) or any(len(row.split()) > 1 for row in rows):
        return None
    return ","


def _split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return _GLUED_SIGN.sub(" ", line.rstrip(",; \t")).split()
    line = line.rstrip(separator + " \t")
    return line.split('","') if separator == "," and '","' in line else line.split(separator)


def _number(field: str, line_number: int) -> float:
    text = field.strip(' \t"').lower().replace(",", ".").replace("d", "e")
    try:
        value = float(text) if "_" not in text else np.nan
    except ValueError:
        value = np.nan
    if not -1e100 < value < 1e100:
        raise ValueError(
            f"line {line_number} has {field.strip()[:40]!r} where a finite number belongs. Fix it."
        )
    return value


def _even_step(time: Array, line_numbers: list[int]) -> float:
    steps = np.diff(time)
    step = float(time[-1] - time[0]) / len(steps)
    # Times printed to few digits jitter by a fraction of a step, but never drift off the grid.
    drift = np.abs(time - time[0] - step * np.arange(len(time)))
    if step <= 0 or drift.max() > 0.2 * step:
        row = int(np.argmax(np.abs(steps - np.median(steps)))) + 1
        raise ValueError(
            f"the first column is not an evenly spaced time (line {line_numbers[row]}: {time[row]:g} after "
            f"{time[row - 1]:g}). Put an even time first, or give dt if the file has none."
        )
    return float(f"{step:.12g}")


def _agreed_step(found: float, given: float | None) -> float:
    if given is not None and abs(found - given) > 1e-3 * given:
        raise ValueError(f"the file's time step is {found:g} s, but dt is {given:g}. Leave out dt.")
    return found if given is None else given


def _unit_name(units: str) -> str:
    name = (
        re.sub(r"[\s^*]", "", str(units).lower()).replace("²", "2").replace("sec", "s").replace("s/s", "s2")
    )
    name = "cm/s2" if name == "gal" else name
    if name not in _UNITS:
        raise ValueError(f"units must be one of {', '.join(_UNITS)}; got {units!r}.")
    return name


def _scale(header: list[str], given: str | None, default: str | None) -> float:
    """Metres per second squared in one of the file's units."""
    text = " ".join(line[:500] for line in header)
    if other := _OTHER_QUANTITY.search(text):
        raise ValueError(f"this is a {other[1].lower()} history. Give the acceleration file (.AT2).")
    stated = {_unit_name(unit["named"] or f"{unit['length']}/s2") for unit in _STATED_UNIT.finditer(text)}
    if given is not None:
        if stated and given not in stated:
            raise ValueError(f"the header says {min(stated)}, but units is {given}. Leave out units.")
        return _UNITS[given]
    if len(stated) == 1:
        return _UNITS[stated.pop()]
    if default is None or stated or re.search(r"units of", text, re.I):
        raise ValueError(f"the header does not state one known unit. Give units, one of {', '.join(_UNITS)}.")
    return _UNITS[default]


def _description(header: list[str]) -> str:
    return "\n".join(line.strip() for line in header if line.strip())
