"""Frequency responses in universal files (data sets 58 and 58b), through pyuff."""

import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.io.text import MEBIBYTE, FilePath, check_file, decode, read_bytes
from uq_stochemu.io.units import hertz_per_unit

MAX_BYTES = 256 * MEBIBYTE
MAX_DATA_SETS = 20_000
_FREQUENCY_RESPONSE = 4
_FREQUENCY_AXES = (0, 1, 18)  # unknown, general, frequency
_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")
_DELIMITER = re.compile(r"^ {4}-1[ \t]*$", re.MULTILINE)
_BINARY_HEADER = re.compile(rb"-1 *\r?\n {4}58[bB]")
# A data set 58b up to its values, if those are complex, of double precision (6) and unevenly spaced (0).
_UNEVEN_DOUBLES = re.compile(
    rb"-1 *\r?\n {4}58[bB] +(?P<order>[12]) .*\n(?:.*\n){6} +6 +(?P<lines>\d+) +0\b.*\n(?:.*\n){4}"
)
_END_OF_SET = re.compile(rb"(\r?\n)? {4}-1")


def is_universal_file(path: FilePath) -> bool:
    """By the suffix, or by a first line that is the delimiter -1."""
    check_file(path, np.iinfo(np.int64).max)
    if Path(path).suffix.lower() in (".uff", ".unv"):
        return True
    if not os.path.isfile(path):  # looking into a pipe would empty it
        return False
    with open(path, "rb") as stream:
        return bool(re.match(rb"\W*? {4}-1\s*\n", stream.read(256).replace(b"\0", b"")))


def read_universal_file(path: FilePath) -> tuple[Array, dict[str, Array]]:
    """The frequencies and the responses by name. Other functions, such as coherences, are passed over."""
    responses = [each for each in _functions(read_bytes(path, MAX_BYTES), path) if each["x"] is not None]
    if not responses:
        raise ValueError("it has no frequency response (data set 58 with function type 4). Export those.")
    channels: dict[str, Array] = {}
    for number, function in enumerate(responses, 1):
        name = f"{_point(function, 'rsp')}:{_point(function, 'ref')}"
        name = f"{name} #{number}" if name in channels else name
        if not function["x"].size == function["data"].size == function["num_pts"] > 0:
            raise ValueError(
                f"response {number} states {function['num_pts']} lines and holds {function['data'].size}. "
                "Export the file again."
            )
        if (
            not np.iscomplexobj(function["data"])
            or function["abscissa_spec_data_type"] not in _FREQUENCY_AXES
        ):
            raise ValueError(f"response {number} is not complex, or not over frequency. Export it as such.")
        if not np.array_equal(_hertz(function), _hertz(responses[0]), equal_nan=True):
            raise ValueError(
                f"responses 1 and {number} have different frequencies. Export them to separate files."
            )
        channels[name] = function["data"]
    return _hertz(responses[0]), channels


def _functions(content: bytes, path: FilePath) -> list[dict[str, Any]]:
    """Every data set 58, with data only if it is a frequency response."""
    import pyuff

    if not _BINARY_HEADER.search(content):
        content = _tidied(decode(content, path)).encode()
    # pyuff passes silently over a data set that is cut off.
    if not content.rstrip(b" \t\r\n\0\x1a").endswith(b"    -1"):
        raise ValueError("it does not end with the delimiter -1, so it is cut off or no universal file.")
    if content.count(b"    -1") > 2 * MAX_DATA_SETS:
        raise ValueError(f"it has more than the limit of {MAX_DATA_SETS:,} data sets. Split it.")
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "tidy.uff")
        copy.write_bytes(content)
        file, functions, uneven = pyuff.UFF(str(copy)), [], _uneven_doubles(content)
        for index, kind in enumerate(file.get_set_types()):
            try:
                if kind == 0:
                    raise ValueError("no type")
                if kind == 58:
                    header = file.read_sets(index, header_only=True)
                    form = header["binary"], header["ord_data_type"], header["abscissa_spacing"]
                    lines = next(uneven) if form == (1, 6, 0) else {}
                    if header["func_type"] != _FREQUENCY_RESPONSE:
                        functions.append(header)
                    else:
                        functions.append(header | lines if lines else file.read_sets(index))
            except Exception:  # pyuff raises nothing more specific
                raise ValueError(
                    f"data set {index + 1} is damaged, or not in the format's fixed columns. Export it again."
                ) from None
    return functions


def _uneven_doubles(content: bytes) -> Iterator[dict[str, Array]]:
    """The lines of each such data set 58b.

    The format keeps their frequencies in single precision. Before 2.8, pyuff wrote doubles, and each of its
    versions misreads the other layout without a word.
    """
    for header in _UNEVEN_DOUBLES.finditer(content):
        order, start, count = "<" if header["order"] == b"1" else ">", header.end(), int(header["lines"])
        for layout in (np.dtype(f"{order}f4,{order}c16"), np.dtype(f"{order}f8,{order}c16")):
            if (end := start + count * layout.itemsize) < len(content) and _END_OF_SET.match(content, end):
                lines = np.frombuffer(content, layout, count, start)
                yield {"x": lines["f0"].astype(float), "data": lines["f1"].astype(complex)}
                break
        else:
            raise ValueError("its length is not the stated one")


def _tidied(text: str) -> str:
    """Without the stray blanks, blank data lines and Fortran exponents on which pyuff would trip."""
    if len(_DELIMITER.findall(text)) % 2:
        raise ValueError(
            "a data set lacks its delimiter -1, so the file is cut off or damaged. Export it again."
        )
    text = re.sub(r"(?<=\d)[dD](?=[+-]\d\d)", "E", _DELIMITER.sub("    -1", text))
    return re.sub(r"(?<=[eE][+-]\d\d)[ \t]*\n\s*\n", "\n", text)


def _point(function: dict[str, Any], end: str) -> str:
    direction = function.get(f"{end}_dir") or 0
    axis = _DIRECTIONS[abs(direction)] if abs(direction) < len(_DIRECTIONS) else "?"
    return f"{function.get(f'{end}_node')}{'-' if direction < 0 else ''}{axis}"


def _hertz(function: dict[str, Any]) -> Array:
    unit = str(function.get("abscissa_axis_units_lab")).strip(" ()[]")
    return function["x"] * (
        1.0 if unit.lower() in ("", "none", "-") else hertz_per_unit(f"abscissa [{unit}]")
    )
