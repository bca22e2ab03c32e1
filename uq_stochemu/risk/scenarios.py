"""A table of fixed inputs, and the law of all inputs at each of its rows."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.tables.screening import warn_caller
from uq_stochemu.risk.inputs.conversion import input_names
from uq_stochemu.risk.inputs.given import law_given
from uq_stochemu.risk.inputs.laws import InputLaw
from uq_stochemu.risk.inputs.names import match, resembles

if TYPE_CHECKING:
    import pandas as pd

MAX_ROWS = 10_000


def laws_given(emulator: Emulator, inputs: Any, given: Any) -> tuple["pd.DataFrame", list[InputLaw]]:
    """The table as a DataFrame, and its rows' laws. Columns that are no inputs are labels of the rows."""
    table = _table(given, input_names(emulator), "given")
    if not table.columns.is_unique:
        raise ValueError(f"given has the columns {list(table.columns)}. Name each once.")
    labels = label_columns(table, emulator.input_names_)
    _, names, rows = fixed_inputs(emulator, table.drop(columns=labels))
    free = [name for name in emulator.input_names_ if name not in names]
    if free and (unclear := [label for label in labels if _may_be_an_input(table[label], free)]):
        warn_caller(
            f"The columns {unclear} of given are no inputs, so they only label the rows, and {free} keep "
            "their laws. Name an input as the emulator does; make a label text, or remove it."
        )
    laws, overwritten = zip(*map(law_given(emulator, inputs, names).observed, rows), strict=True)
    if tied := [name for name in names if any(name in each for each in overwritten)]:
        warn_caller(
            f"`inputs` ties {tied} to inputs that stay random, and cannot be conditioned on the given "
            f"values. They are only set, while {free} are drawn as if nothing were known of them. For a "
            "conditional answer, give those too, or describe them by Conditional laws of the given inputs. "
            f"If setting is meant, leave {tied} out of `inputs`."
        )
    return table, list(laws)


def label_columns(table: "pd.DataFrame", names: list[str]) -> list[Any]:
    """Those that name no input, provided that some column does."""
    labels = [column for column in table.columns if not match([str(column)], names)]
    return labels if len(labels) < table.shape[1] else []


def _may_be_an_input(cells: "pd.Series", free: list[str]) -> bool:
    import pandas as pd

    has_numbers = cells.dtype.kind not in "mMb" and pd.to_numeric(cells, errors="coerce").notna().any()
    return bool(has_numbers) or any(resembles(str(cells.name), name) for name in free)


def fixed_inputs(
    emulator: Emulator, given: Any, argument: str = "given"
) -> tuple["pd.DataFrame", list[str], Array]:
    """The table as a DataFrame, the inputs that its columns are, and its rows with codes for levels."""
    table, names = _table(given, input_names(emulator), argument), emulator.input_names_
    chosen = [next(iter(match([str(each)], names)), None) for each in table.columns]
    if None in chosen or len(set(chosen)) < len(chosen):
        raise ValueError(
            f"{argument} has the columns {list(table.columns)}. Name each once, among the inputs {names}."
        )
    if not 0 < len(table) <= MAX_ROWS or not chosen:
        raise ValueError(
            f"{argument} needs a column, and from 1 to {MAX_ROWS:,} rows; got the shape {table.shape}."
        )
    categories, columns = {each.name: each for each in emulator.options_.categories}, []
    for name, (_, cells) in zip(chosen, table.items(), strict=True):
        columns.append((categories[name].encode if name in categories else _numbers)(cells, argument))
    return table, [str(name) for name in chosen], np.transpose(columns)


def _table(given: Any, names: list[str], argument: str) -> "pd.DataFrame":
    """An array has a column for each input."""
    import pandas as pd

    try:
        if isinstance(given, Mapping):
            is_one_row = all(np.ndim(cells) == 0 for cells in given.values())
            return pd.DataFrame(dict(given), index=[0] if is_one_row else None)
        if isinstance(given, pd.DataFrame | pd.Series) or all(isinstance(row, Mapping) for row in given):
            return pd.DataFrame(given)
        return pd.DataFrame(np.asarray(given), columns=names)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{argument} must be a DataFrame, or a dict of equally long columns by input name: {error}"
        ) from None


def _numbers(cells: "pd.Series", argument: str) -> Any:
    import pandas as pd

    numbers = pd.to_numeric(cells, errors="coerce").to_numpy(float)
    if (wrong := ~np.isfinite(numbers)).any():
        row = int(wrong.argmax())
        raise ValueError(
            f"{argument} has {cells.iloc[row]!r} for {cells.name!r} in row {row} (counted from 0). "
            "Correct it."
        )
    return numbers
