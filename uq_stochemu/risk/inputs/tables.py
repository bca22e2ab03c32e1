"""Tables of samples or of weighted scenarios as input laws."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from uq_stochemu.emulators.tables.categories import categories_of_points
from uq_stochemu.emulators.tables.screening import warn_caller
from uq_stochemu.risk.inputs.discrete import Scenarios
from uq_stochemu.risk.inputs.laws import InputLaw, Samples
from uq_stochemu.risk.inputs.names import bare, match

# Printed tables are rounded, so their probabilities may miss the total by this share of it.
_ROUNDING = 0.02
# What weights add up to, and within what share: one, percent, a year's hours or days, a round count.
_TOTALS = {1.0: 5e-3, 100.0: 5e-3, 8766.0: 2.5e-3, 365.25: 1e-3, 1e3: 1e-4, 1e4: 1e-4, 1e5: 1e-4, 1e6: 1e-4}


def is_frame(inputs: Any) -> bool:
    return hasattr(inputs, "columns") and hasattr(inputs, "set_axis")


def weight_column(columns: Sequence[Any], wanted: Sequence[str]) -> int | None:
    """The position of the column `probability`, unless it is a wanted input or the only column."""
    names = [str(name) for name in columns]
    inputs = match(names, wanted).values()
    found = [k for k, name in enumerate(names) if bare(name) == "probability" and k not in inputs]
    if len(found) > 1:
        raise ValueError(f"The columns {[names[k] for k in found]} both give the rows' weights. Keep one.")
    return found[0] if found and len(names) > 1 else None


def warn_of_weights(left_out: Iterable[tuple[Any, Any]]) -> None:
    """Of the named columns that a table of equally likely rows loses, if one has the form of weights."""
    for name, cells in left_out:
        values = np.asarray(cells)
        if values.dtype.kind not in "fiu" or not len(values) or not 0 <= values.min() < values.max():
            continue
        if any(abs(values.sum() / total - 1) <= share for total, share in _TOTALS.items()):
            warn_caller(
                f"The column {name!r} is no input and adds up to {values.sum():.6g}, as weights do, but the "
                "rows count as equally likely. To weigh them, divide it by its sum and name it "
                "'probability'. Otherwise remove it."
            )


def needed_columns(frame: Any, wanted: Sequence[str], optional: Sequence[str]) -> Any:
    """Without the other columns, which may hold text or outputs. One that lacks an input is left whole."""
    found = match([str(name) for name in frame.columns], wanted)
    if not found or set(wanted) - set(found) - set(optional):
        return frame
    if (weights := weight_column(frame.columns, wanted)) is None:
        warn_of_weights(column for k, column in enumerate(frame.items()) if k not in found.values())
    return frame.iloc[:, [*found.values(), *([] if weights is None else [weights])]]


def from_frame(frame: Any) -> Samples:
    names = list(frame.columns)
    if len(set(names)) < len(names):
        raise ValueError(f"The input samples repeat a column name: {names}. Keep one column of each name.")
    columns, levels = [], {each.column: each for each in categories_of_points(frame)}
    for position, name in enumerate(names):
        if position in levels:
            columns.append(levels[position].encode(frame[name], "`inputs`"))
            continue
        try:
            columns.append(np.asarray(frame[name].to_numpy(), dtype=float))
        except (TypeError, ValueError) as error:
            raise ValueError(f"Column {name!r} of the input samples is not numeric: {error}") from None
    law = Samples(np.transpose(columns), names if all(isinstance(name, str) for name in names) else None)
    law.levels = levels
    return law


def weighted(samples: Samples, columns: Sequence[Any], wanted: Sequence[str]) -> InputLaw:
    """Scenarios, if one of the samples' `columns` holds the rows' probabilities; else the samples."""
    if (column := weight_column(columns, wanted)) is None:
        return samples
    weights, start = samples.points[:, column], f"The column {columns[column]!r} gives the rows' weights, but"
    if column in samples.levels:
        raise ValueError(f"{start} holds text. Write plain numbers, without a percent sign.")
    if weights.min() < 0:
        raise ValueError(
            f"{start} holds {weights.min():g} in row {weights.argmin()} (counted from 0). Correct that row."
        )
    if min(abs(weights.sum() / total - 1) for total in (1, 100)) > _ROUNDING:
        raise ValueError(
            f"{start} adds up to {weights.sum():g}, not to 1 or 100. Divide it by its sum if no row is "
            "missing. If the rows are equally likely, remove or rename it."
        )
    return _columns(samples, [k for k in range(samples.dimension) if k != column], weights)


def with_columns(table: Samples | Scenarios, order: Sequence[int]) -> InputLaw:
    """The table of these columns alone."""
    if table.weights is None:
        columns = enumerate(zip(table.names or [], table.points.T, strict=False))
        warn_of_weights(column for k, column in columns if k not in order and k not in table.levels)
    return _columns(table, order, table.weights)


def _columns(table: Samples | Scenarios, order: Sequence[int], weights: Any) -> InputLaw:
    points, names = table.points[:, list(order)], table.names and [table.names[k] for k in order]
    law = Samples(points, names) if weights is None else Scenarios(points, weights, names)
    law.levels = {j: table.levels[k] for j, k in enumerate(order) if k in table.levels}
    law.names_are_labels = table.names_are_labels
    return law
