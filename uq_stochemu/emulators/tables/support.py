"""The range that the user says an output has."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from uq_stochemu.emulators.tables.checks import list_rows
from uq_stochemu.emulators.tables.training import TrainingTable, as_written


def support_of(support: Any, output: str) -> tuple[float, float]:
    """The least and the greatest y, from the option: None, a pair, or pairs by output name."""
    pair = support.get(output) if isinstance(support, Mapping) else support
    if pair is None:
        return -np.inf, np.inf
    try:
        lowest, highest = (np.nan, np.nan) if isinstance(pair, str) else pair
        ends = -np.inf if lowest is None else float(lowest), np.inf if highest is None else float(highest)
    except (TypeError, ValueError):
        ends = np.nan, np.nan
    if not ends[0] < ends[1]:
        raise ValueError(
            "support must be (lowest, highest) in rising order, with None for an open side, "
            f"such as (0, None); got {pair!r}."
        )
    return ends


def check_support(support: Any, table: TrainingTable) -> None:
    if isinstance(support, Mapping) and (
        unknown := [name for name in support if name not in table.output_names]
    ):
        raise ValueError(f"support names {unknown}, but the outputs are {table.output_names}.")
    for name, column, present in zip(table.output_names, table.y.T, table.has_response.T, strict=True):
        lowest, highest = support_of(support, name)
        rows, y = np.flatnonzero(present), as_written(column[present])
        if (outside := (y < lowest) | (y > highest)).any():
            raise ValueError(
                f"support says that {name!r} lies from {lowest:g} to {highest:g}, "
                f"but it lies outside in {list_rows(rows[outside])}, first at {y[outside][0]:.9g}. "
                "Widen the support, or correct those runs."
            )
