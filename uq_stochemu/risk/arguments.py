"""Checks of the arguments that the risk functions share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.tables.screening import warn_caller
from uq_stochemu.risk.inputs.conversion import input_names
from uq_stochemu.risk.inputs.names import match

MAX_PROBABILITIES = 10_000


def one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return value


def tail_sign(tail: str) -> float:
    """+1 where large responses are the concern, -1 where small ones are."""
    return 1.0 if one_of("tail", tail, ("upper", "lower")) == "upper" else -1.0


def includes_epistemic(scatter: str) -> bool:
    return one_of("scatter", scatter, ("total", "aleatoric")) == "total"


def sample_count(value: Any, least: int, most: int) -> int:
    """`n_samples` as an int; 1e6 is accepted."""
    number = isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)
    if not number or not least <= value <= most or value != int(value):
        raise ValueError(f"n_samples must be a whole number from {least} to {most:,}; got {value!r}.")
    return int(value)


def tail_area(level: Any) -> float:
    """The probability on each side of a central interval."""
    if not isinstance(level, float | np.floating) or not 0 < level < 1:
        raise ValueError(f"level must lie strictly between 0 and 1, such as 0.9; got {level!r}.")
    return float(1 - level) / 2


def position(argument: str, key: Any, names: Sequence[str]) -> int:
    """The index of an input or output given by index, or by name as laws are matched."""
    if isinstance(key, str) and key in names:
        return names.index(key)
    if isinstance(key, str) and (found := match([key], names)):
        return names.index(next(iter(found)))
    if isinstance(key, int | np.integer) and not isinstance(key, bool) and -len(names) <= key < len(names):
        return int(key) % len(names)
    raise ValueError(f"{argument} must be one of {list(names)} or an index below {len(names)}; got {key!r}.")


def select_outputs(emulator: Emulator, output: Any, thresholds: Any = None) -> list[int]:
    """Indices of the outputs asked for: by `output`, else by the keys of `thresholds`, else all."""
    input_names(emulator)
    names = list(emulator.output_names_)
    if output is None:
        output = list(thresholds.keys()) if _by_name(thresholds) else names
    keys = list(output) if isinstance(output, list | tuple | np.ndarray) else [output]
    chosen = [position("output", key, names) for key in keys]
    if not chosen or len(set(chosen)) < len(chosen):
        raise ValueError(f"Choose at least one of the outputs {names}, each once; got {keys}.")
    return chosen


def _by_name(thresholds: Any) -> bool:
    """A dict, or a Series or DataFrame labelled with text."""
    labelled = hasattr(thresholds, "keys") and all(isinstance(key, str) for key in thresholds.keys())  # noqa: SIM118
    return isinstance(thresholds, Mapping) or labelled


def threshold_table(
    emulator: Emulator, thresholds: Any, outputs: list[int], vector_is_row: bool = False
) -> Array:
    """Thresholds as (thresholds, outputs), in y's units.

    A vector serves every output in turn, or, under `vector_is_row`, holds one value for each output.
    """
    names = [emulator.output_names_[k] for k in outputs]
    if _by_name(thresholds):
        given = {
            position("A key of thresholds", key, emulator.output_names_): v for key, v in thresholds.items()
        }
        if missing := [name for k, name in zip(outputs, names, strict=True) if k not in given]:
            raise ValueError(f"thresholds has no entry for the outputs {missing}.")
        columns = [np.atleast_1d(_numbers(given[k])) for k in outputs]
        if len({column.shape for column in columns} - {(1,)}) > 1 or any(c.ndim > 1 for c in columns):
            raise ValueError("Give every output one threshold, or a list as long as the others'.")
        table = np.stack(np.broadcast_arrays(*columns), axis=1)
    else:
        table = _numbers(thresholds)
        if table.ndim < 2:
            table = table.reshape((1, -1) if vector_is_row and len(outputs) > 1 else (-1, 1))
    if table.ndim != 2 or table.size == 0 or table.shape[1] not in (1, len(outputs)):
        raise ValueError(
            f"thresholds must be a number, a list, an array of shape (thresholds, {len(outputs)}) or a dict "
            f"for the outputs {names}; got shape {table.shape}."
        )
    if len(table) * len(outputs) > MAX_PROBABILITIES:
        raise ValueError(
            f"{len(table):,} thresholds for {len(outputs)} output(s) pass the limit of "
            f"{MAX_PROBABILITIES:,} probabilities in one call. Use fewer, and interpolate."
        )
    if np.isnan(table).any():
        raise ValueError(f"Threshold {np.argwhere(np.isnan(table))[0, 0]} (counted from 0) is NaN or None.")
    if emulator.log_output and (table < 0).any():
        warn_caller(
            f"The threshold {table.min():g} is negative, so every response of this log_output emulator "
            "exceeds it. Thresholds are in y's units, not logarithms."
        )
    return np.broadcast_to(table, (len(table), len(outputs))).copy()


def _numbers(values: Any) -> Array:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"thresholds must be numbers in y's units: {error}") from None
