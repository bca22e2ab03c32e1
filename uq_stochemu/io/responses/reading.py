"""Read measured frequency responses from tables and universal files, and write them as tables."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from uq_stochemu._support.types import Array
from uq_stochemu.io.responses.uff import is_universal_file, read_universal_file
from uq_stochemu.io.tables.columns import list_names, name_key, numeric_columns
from uq_stochemu.io.tables.reading import read_table
from uq_stochemu.io.text import FilePath
from uq_stochemu.io.units import hertz_per_unit

LAYOUTS = {
    "re-im": ("real", "imaginary"),
    "mag-deg": ("magnitude", "degrees"),
    "mag-rad": ("magnitude", "radians"),
    "db-deg": ("decibels", "degrees"),
    "db-rad": ("decibels", "radians"),
}
_LAYOUT_OPTION = f"Give layout= (--layout), one of {', '.join(LAYOUTS)}, for frequency followed by pairs"
# Tried in this order; all of a part's words are taken out of the channel's name.
_PARTS = {
    "ignored": {"coherence", "coh"},
    "real": {"re", "real"},
    "imaginary": {"im", "imag", "imaginary"},
    "degrees": {"deg", "degree", "degrees", "°"},
    "radians": {"rad", "radian", "radians"},
    "phase": {"phase", "angle", "arg", "ph"},
    "decibels": {"db"},
    "magnitude": {"mag", "magnitude", "amp", "amplitude", "abs", "modulus", "gain"},
}
_FILLERS = set().union(*_PARTS.values(), {"part"}) - _PARTS["ignored"]
_WORD = re.compile(r"[^\W\d_]+|\d+|°")
_UNIT = re.compile(r"\[.*\]|\([^()]*/.*\)")
_FREQUENCY_WORDS = {"f", "freq", "frequency", "frequencies", "hz", "khz", "omega", "ω", "rpm", "cpm", "cps"}


def read_frf(
    path: FilePath, *, layout: str | None = None, **table_options: Any
) -> tuple[Array, pd.DataFrame]:
    """The frequencies in Hz, (lines,), and a DataFrame with the complex response of each channel.

    The file is a universal file with data sets 58 or 58b, or any table that `read_table` reads, to which
    `table_options` go. A table's columns are known by their names: a frequency, and for each channel `re` and
    `im`, or `mag` or `db` and `phase_deg` or `phase_rad`. Magnitudes without a phase come back real.

    Args:
        layout: "re-im", "mag-deg", "mag-rad", "db-deg" or "db-rad", where names say nothing: read the columns
            as the frequency followed by such pairs.
    """
    if layout is not None and layout not in LAYOUTS:
        raise ValueError(f"layout must be one of {', '.join(LAYOUTS)}; got {layout!r}.")
    table = None if is_universal_file(path) else read_table(path, **table_options)
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            frequencies, channels = read_universal_file(path) if table is None else _from_table(table, layout)
        for name, values in {"the frequency": frequencies, **channels}.items():
            bad = np.flatnonzero(~np.isfinite(values) | (frequencies < 0))
            if bad.size:
                raise ValueError(
                    f"line {bad[0] + 1} of {name} is {values[bad[0]]}. Correct it, or remove it."
                )
    except ValueError as error:
        raise ValueError(f"Cannot read {path}: {error}") from None
    return frequencies, pd.DataFrame(channels)


def response_table(frequencies: Array, response: Array, names: Sequence[str]) -> dict[str, Array]:
    """Columns that `read_frf` reads back, for a response of shape (lines,) or (lines, channels)."""
    table = {"frequency_hz": frequencies}
    for name, values in zip(names, response.reshape(len(frequencies), len(names)).T, strict=True):
        if np.iscomplexobj(values):
            table |= {f"{name}_re": values.real, f"{name}_im": values.imag}
        else:
            table[f"{name}_magnitude"] = values
    return table


def _from_table(table: pd.DataFrame, layout: str | None) -> tuple[Array, dict[str, Array]]:
    units = table.attrs.get("units") or {}
    labels = {name: f"{name} [{units[name]}]" if units.get(name) else str(name) for name in table.columns}

    def numbers(name: Any) -> Array:
        return numeric_columns(table, [name])[name].to_numpy()

    if layout is not None:
        frequency, *rest = table.columns
        if not rest or len(rest) % 2:
            raise ValueError(
                f"layout {layout} needs a frequency and pairs, but there are {len(labels)} columns."
            )
        pairs = enumerate(zip(rest[::2], rest[1::2], strict=True), 1)
        parts = {f"channel{k}": dict(zip(LAYOUTS[layout], pair, strict=True)) for k, pair in pairs}
        _check_layout(labels, frequency, parts)
    else:
        frequency = _frequency_column(labels)
        parts = _channel_columns({name: label for name, label in labels.items() if name != frequency})
    channels = {
        name: _combine(name, {part: numbers(column) for part, column in columns.items()})
        for name, columns in parts.items()
    }
    if len({np.iscomplexobj(values) for values in channels.values()}) > 1:
        raise ValueError(
            "some channels have a phase and some have none. Add the phases, or remove those channels."
        )
    return numbers(frequency) * hertz_per_unit(labels[frequency]), channels


def _words(label: str) -> list[str]:
    return _WORD.findall(name_key(label))


def _frequency_column(labels: dict[Any, str]) -> Any:
    def is_frequency(label: str) -> bool:
        words = set(_words(label))
        return bool(words & _FREQUENCY_WORDS) and not words & (_FILLERS - _PARTS["radians"])

    found = [name for name, label in labels.items() if is_frequency(label)]
    if len(found) != 1:
        raise ValueError(
            f"one column must be named like frequency_hz, and {len(found)} of {list_names(labels)} are. "
            f"Rename them. Or: {_LAYOUT_OPTION}."
        )
    return found[0]


def _check_layout(labels: dict[Any, str], frequency: Any, parts: dict[str, dict[str, Any]]) -> None:
    """A layout stands in for names that say nothing, and does not overrule a unit or a quantity."""
    if set(_words(labels[frequency])) & {"time", "period"}:
        raise ValueError(f"the first column, {frequency!r}, is no frequency. Put the frequency first.")
    stands_for = {"degrees": "phase", "radians": "phase", "decibels": "magnitude"}
    for part, column in (pair for columns in parts.values() for pair in columns.items()):
        if (said := _channel_and_part(labels[column])[1]) not in (None, part, stands_for.get(part)):
            raise ValueError(
                f"the layout takes {column!r} for {part}, but its name says {said}. Correct one."
            )


def _channel_columns(labels: dict[Any, str]) -> dict[str, dict[str, Any]]:
    """For each channel, its columns by the part that they hold."""
    channels: dict[str, dict[str, Any]] = {}
    unknown = []
    for column, label in labels.items():
        name, part = _channel_and_part(label)
        if part is None:
            unknown.append(column)
        elif part != "ignored":
            name = next((known for known in channels if name_key(known) == name_key(name)), name)
            if part in channels.setdefault(name, {}):
                raise ValueError(f"{channels[name][part]!r} and {column!r} hold the same thing. Rename one.")
            channels[name][part] = column
    if not channels:
        raise ValueError(
            f"none of {list_names(labels)} is named like re, im, mag, db or phase_deg. Rename them. Or: "
            f"{_LAYOUT_OPTION}."
        )
    if unknown:
        warnings.warn(
            f"These columns are no part of a response and were left out: {list_names(unknown)}.", stacklevel=4
        )
    return channels


def _channel_and_part(label: str) -> tuple[str, str | None]:
    # These endings settle the matter, so that any name that `response_table` writes reads back.
    if ending := re.fullmatch(r"(.+?)_(re|im|magnitude|magnitude_low|magnitude_high)", label):
        return ending[1], {"re": "real", "im": "imaginary", "magnitude": "magnitude"}.get(
            ending[2], "ignored"
        )
    words = set(_words(re.sub(r"\w*/\w*", "", label)))  # a unit such as rad/N says nothing about the part
    bare = _WORD.sub(lambda word: "" if name_key(word[0]) in _FILLERS else word[0], _UNIT.sub("", label))
    name = re.sub(r"\(\s*\)", "", bare).strip(" _-.,:()")
    part = next((part for part, marks in _PARTS.items() if words & marks), None)
    return f"channel{name or 1}" if not name or name.isdigit() else name, part


def _combine(name: str, parts: dict[str, Array]) -> Array:
    if "real" in parts and "imaginary" in parts:
        return parts["real"] + 1j * parts["imaginary"]
    if "real" in parts or "imaginary" in parts or not parts.keys() & {"magnitude", "decibels"}:
        raise ValueError(
            f"{name!r} has only the {' and '.join(parts)} column. A channel needs re and im, or a "
            "magnitude and a phase, under names that are otherwise equal."
        )
    magnitude = parts["magnitude"] if "magnitude" in parts else 10 ** (parts["decibels"] / 20)
    if (magnitude < 0).any():
        raise ValueError(f"the magnitude of {name!r} is negative. If it is in decibels, put dB in its name.")
    if "degrees" in parts or "radians" in parts:
        return magnitude * np.exp(
            1j * (parts["radians"] if "radians" in parts else np.deg2rad(parts["degrees"]))
        )
    if "phase" in parts:
        raise ValueError(
            f"the phase of {name!r} has no unit. Put deg or rad in its name. Or: {_LAYOUT_OPTION}."
        )
    return magnitude
