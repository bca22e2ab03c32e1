"""Outputs that are missing in some runs."""

from collections.abc import Sequence

import numpy as np

from uq_stochemu._support.rows import list_rows
from uq_stochemu._support.types import Array
from uq_stochemu.emulators.tables.screening import warn_caller

_MOST_NAMED = 5


def alike_columns(mask: Array) -> list[list[int]]:
    """The positions of a mask's columns, in sets of equal ones."""
    sets: dict[bytes, list[int]] = {}
    for position, column in enumerate(np.packbits(mask, axis=0).T):
        sets.setdefault(column.tobytes(), []).append(position)
    return list(sets.values())


def warn_of_gaps(present: Array, rows: Array, names: Sequence[str]) -> None:
    """`present` is (runs, outputs), and `rows` holds each run's row in the user's table."""
    lacking = np.flatnonzero(~present.all(axis=0))
    parts = [f"{names[k]!r} is missing in {list_rows(rows[~present[:, k]])}" for k in lacking[:_MOST_NAMED]]
    if len(lacking) > _MOST_NAMED:
        parts.append(f"{len(lacking) - _MOST_NAMED:,} more outputs have gaps")
    if parts:
        warn_caller(
            f"The output {'; '.join(parts)}. Each output is fitted to the runs that have it, and its "
            "predictions are for such runs. If those runs failed or collapsed, mark them so."
        )
