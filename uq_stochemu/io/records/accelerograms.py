"""Read a ground-motion record: PEER AT2 files in their several header styles, ESM, or plain columns."""

import contextlib
import os
import re
from pathlib import Path

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.io.records import obspy_files
from uq_stochemu.io.records.headers import NUMBER, Header, states_a_step, unit_name
from uq_stochemu.io.text import MAX_RECORD_BYTES, FilePath, read_text
from uq_stochemu.seismic.record import Record, check_time_step

_MAX_HEADER_LINES = 100
_COUNT_AND_STEP = (
    re.compile(rf"NPTS\s*=\s*(?P<count>\d{{1,12}})[\s,;]*DT\s*=\s*{NUMBER}", re.I | re.A),
    re.compile(rf"^\s*(?P<count>\d{{1,12}})[\s,;]+(?P<dt>{NUMBER})[\s,;]+NPTS[\s,;]*DT", re.I | re.A),
)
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

    PEER AT2, ESM and K-NET files need no option; K-NET needs ObsPy. Plain text holds one column of
    accelerations (give `dt`, in seconds), or time and then accelerations; with several of those, `column`
    picks one, counting the file's columns from 0. `units`, such as "g", "mg" or "cm/s2", is needed unless
    the header states one. An option that contradicts the file is an error. Files over 64 MiB are refused.
    """
    given_step = None if dt is None else check_time_step(dt)
    if not obspy_files.is_seismological(Path(path)):
        return read_text_record(path, given_step, units, column)
    try:
        if column is not None:
            raise ValueError("it has no columns. Leave out `column`.")
        channel = obspy_files.read_only_channel(Path(path), units)
        return Record(channel.acceleration, _agreed_step([channel.dt], given_step), channel.label)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def read_text_record(
    path: FilePath, dt: float | None, units: str | None, column: int | None, is_scaled: bool = False
) -> Record:
    """`is_scaled` says that the caller multiplies the values, so they may be counts."""
    options = None if dt is None else check_time_step(dt), units and unit_name(units), column, is_scaled
    text = read_text(path, max_bytes=MAX_RECORD_BYTES)
    lines = text.replace("\N{MINUS SIGN}", "-").replace("\N{NO-BREAK SPACE}", " ").split("\n")
    try:
        return _read_peer(lines, *options) or _read_columns(lines, *options)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _read_peer(
    lines: list[str], dt: float | None, units: str | None, column: int | None, is_scaled: bool
) -> Record | None:
    """The record, or None if no line gives NPTS and DT in one of PEER's styles."""
    matches = (
        (index, style.search(line[:500]))
        for index, line in enumerate(lines[:_MAX_HEADER_LINES])
        for style in _COUNT_AND_STEP
    )
    last, found = next(((index, match) for index, match in matches if match), (0, None))
    if found is None:
        return None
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
    header = Header([line[:500] for line in lines[: last + 1]], [""])
    steps = (
        [_number(found["dt"], last + 1)]
        if "dt" in found.groupdict()
        else Header(header.lines[-1:], []).steps()
    )
    factor = header.factor(0, units, "g", is_scaled)
    return Record(np.array(values[:count]) * factor, _agreed_step(steps, dt), _description(lines[:last]))


def _read_columns(
    lines: list[str], dt: float | None, units: str | None, column: int | None, is_scaled: bool
) -> Record:
    text, line_numbers, table, separator = _table(lines)
    width = table.shape[1]
    header = Header.above(text, width, separator)
    if wrong := [count for count in header.counts() if count != len(table)]:
        raise ValueError(
            f"the header announces {wrong[0]} samples but {len(table)} rows follow. The file is cut short or "
            "edited: fetch it again, or correct the count."
        )
    if steps := header.steps():
        dt = _agreed_step(steps, dt)
    clock = header.time_column()
    if clock is None and width > 1 and not header.is_acceleration(0):
        clock = 0 if dt is None or np.all(np.diff(table[:, 0]) > 0) else None
    choices = [k for k in range(width) if k != clock and not (clock and k < clock and header.is_counter(k))]
    column = _chosen_column(header, choices or [0], column)
    start = None
    if clock is not None:
        dt, start = _step_and_start(header, clock, table[:, clock], line_numbers, dt)
    if dt is None:
        raise ValueError("the file has no time column and states no step. Give dt, in seconds.")
    factor = header.factor(column, units, None, is_scaled)
    return Record(table[:, column] * factor, dt, _description(text), start)


def _chosen_column(header: Header, choices: list[int], column: int | None) -> int:
    likely = [k for k in choices if not header.other_quantity(k)] or choices[:1]
    if column is None and len(likely) == 1:
        return likely[0]
    if column is None or column not in choices:
        raise ValueError(
            f"accelerations may be in columns {choices[0]} to {choices[-1]}, counted from 0. "
            f"Pick one with `column`; got {column!r}."
        )
    return int(column)


def _step_and_start(
    header: Header, column: int, values: Array, line_numbers: list[int], dt: float | None
) -> tuple[float, float | None]:
    """From a column of times, or one that counts the samples."""
    step, is_counter = _even_step(values, line_numbers), header.is_counter(column)
    unit = None if is_counter else header.seconds_per_unit(column)
    if unit is None and step >= 1:  # no accelerogram is sampled once a second: these are not seconds
        if dt is None:
            raise ValueError(
                f"the first column rises by {step:g}, so it counts samples or is not in seconds. Give dt, in "
                "seconds, or state its unit, as in 'time (ms)'."
            )
        unit = next((each for each in (1.0, 1e-3) if abs(step * each - dt) <= 1e-3 * dt), None)
        if step == 1 and unit != 1:
            return dt, None
    unit = unit or 1.0
    return _agreed_step([float(f"{step * unit:.12g}")], dt), float(values[0] * unit)


def _table(lines: list[str]) -> tuple[list[str], list[int], Array, str | None]:
    """The text above the numbers, the line number of each row, the numbers, and their separator."""
    body = [(n, line) for n, line in enumerate(lines, 1) if line.strip(_BLANK) and not _COMMENT.match(line)]
    numeric = [i for i, (_, line) in enumerate(body) if _STARTS_AS_DATA.match(line[:500])]
    # A title may start with a year, but goes on in words.
    start = next((i for i in numeric if not _WORD.search(body[i][1][:500])), min(numeric, default=len(body)))
    if len(body) - start < 2:
        raise ValueError("found fewer than two rows of numbers. Give a PEER AT2 file, or one sample a line.")
    separator = _separator([line for _, line in body[start:]])
    while start and _is_damaged_row(body[start - 1][1], body[start][1], body[start + 1][1], separator):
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
    return header[-_MAX_HEADER_LINES:], numbers, np.array(rows), separator


def _is_damaged_row(line: str, next_line: str, third_line: str, separator: str | None) -> bool:
    """It starts with the time before that of the row below; or is as wide, and holds a decimal number."""
    fields = _split(line, separator)
    with contextlib.suppress(ValueError, IndexError):
        first, second, third = (
            _number(_split(each, separator)[0], 0) for each in (line, next_line, third_line)
        )
        if third > second and abs(first - 2 * second + third) < 0.2 * (third - second):
            return True
    return (
        len(fields) == len(_split(next_line, separator))
        and not states_a_step(line[:500])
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


def _agreed_step(found: list[float], given: float | None) -> float:
    if not found:
        raise ValueError("its time step is not a number. Correct it.")
    if other := [step for step in found if abs(step - found[0]) > 1e-3 * found[0]]:
        raise ValueError(f"the header states the time steps {found[0]:g} s and {other[0]:g} s. Correct one.")
    if given is not None and abs(found[0] - given) > 1e-3 * given:
        raise ValueError(f"the file's time step is {found[0]:g} s, but dt is {given:g}. Leave out dt.")
    return check_time_step(found[0]) if given is None else given


def _description(header: list[str]) -> str:
    return "\n".join(line.strip() for line in header if line.strip())
