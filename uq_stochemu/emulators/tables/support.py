"""The range that the user says an output has, and caps that may not belong to it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from uq_stochemu.emulators.tables.checks import list_rows
from uq_stochemu.emulators.tables.screening import is_far_above, warn_caller
from uq_stochemu.emulators.tables.training import TrainingTable, as_written
from uq_stochemu.gp.sites import distinct_rows

_FEWEST_CAPPED = 4
_WHOLES = (1.0, 100.0)  # of a share and of a percentage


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


def warn_of_caps(support: Any, table: TrainingTable) -> None:
    """Outputs whose maximum many sites share though few others are tied, unless y plainly ends there."""
    table = table.highest
    for name, column, present in zip(table.output_names, table.y.T, table.has_response.T, strict=True):
        y = as_written(column[present])
        largest, X = y.max(), table.X[present]
        capped = y == largest
        if (
            largest in (support_of(support, name)[1], 0.0)
            or len(distinct_rows(X[capped])[0]) < _FEWEST_CAPPED
        ):
            continue
        if largest in _WHOLES and y.min() >= 0 and not is_far_above(largest, y[~capped]):
            continue
        ties = np.unique(y[~capped], return_counts=True)[1]
        if len(ties) >= 10 and capped.sum() > 3 * np.sort(ties)[-2]:
            warn_caller(
                f"{capped.sum():,} runs of {name!r} equal its maximum, {largest:g}. If that is a cap on runs "
                f"that collapsed, fitting them as responses understates risk: set collapse_cap={largest:g}. "
                "If it is the most that the output can be, give it as the upper end of support."
            )
