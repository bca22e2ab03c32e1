"""A table of fixed inputs, and the law of all inputs at each of its rows."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.risk.inputs.conversion import input_names
from uq_stochemu.risk.inputs.given import law_given
from uq_stochemu.risk.inputs.laws import InputLaw

if TYPE_CHECKING:
    import pandas as pd

MAX_ROWS = 10_000


def laws_given(emulator: Emulator, inputs: Any, given: Any) -> tuple["pd.DataFrame", list[InputLaw]]:
    """The table as a DataFrame, and its rows' laws."""
    table, names, rows = fixed_inputs(emulator, given)
    law_at = law_given(emulator, inputs, names)
    return table, [law_at(row) for row in rows]


def fixed_inputs(
    emulator: Emulator, given: Any, argument: str = "given"
) -> tuple["pd.DataFrame", list[str], Array]:
    """The table as a DataFrame, the inputs that its columns are, and its rows with codes for levels."""
    table, names = _table(given, input_names(emulator), argument), emulator.input_names_
    by_key = {name.strip().casefold(): name for name in names}
    chosen = [each if each in names else by_key.get(str(each).strip().casefold()) for each in table.columns]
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
