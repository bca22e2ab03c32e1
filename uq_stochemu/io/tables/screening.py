"""Look through a table whose columns have their roles for repeated runs, codes and flags that go unused."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from uq_stochemu._support.types import Array
from uq_stochemu.io.tables.columns import matching_names, name_key, name_rows, to_floats
from uq_stochemu.io.tables.failure_codes import find_codes
from uq_stochemu.io.tables.roles import Roles
from uq_stochemu.io.tables.statuses import flagged_statuses, meaning, worded_statuses

FAILED_REMEDY = (
    "If those runs failed, leave them out (failed='drop', --drop-failed) or count them as collapses "
    "(failed='collapsed', --failed-as-collapsed)."
)
_MARKS = {"1", "1.0", "true", "yes"}


def refuse_repeated_runs(table: pd.DataFrame, X: pd.DataFrame) -> None:
    """A sheet and its backup would count as replications that agree exactly."""
    keys = [found[0] for name in ("run", "seed") if (found := matching_names(table.columns, name))]
    if len(keys) == 2:
        runs = pd.DataFrame(np.column_stack([table[keys].to_numpy(object), X.to_numpy(object)]))
        if (repeated := np.flatnonzero(runs.duplicated() & runs.notna().all(axis=1))).size:
            rows = np.flatnonzero((runs == runs.iloc[repeated[0]]).all(axis=1))
            raise ValueError(
                f"Run {runs.iat[rows[0], 0]} is there twice, in {name_rows(table, rows)}. Give each run once."
            )


def warn_of_unused_marks(table: pd.DataFrame, ignored: Mapping[Any, str]) -> None:
    for name in ignored:
        if meaning(name) == "collapsed" and {*map(name_key, table[name].unique())} & _MARKS:
            warnings.warn(
                f"The column {name!r} is not used. If it marks collapsed runs, name it (collapsed=).",
                stacklevel=4,
            )


def warn_of_unused_flags(table: pd.DataFrame, ignored: Mapping[Any, str]) -> None:
    for name in ignored:
        flags = flagged_statuses(table[name])
        said = set(worded_statuses(table[name]).values() if flags is None else flags)
        if "failed" in said and said & {"ok", None}:
            warnings.warn(
                f"The column {name!r} is not used. If it tells which runs gave no valid result, name it "
                "(status=, --status).",
                stacklevel=4,
            )


def mark_failure_codes(table: pd.DataFrame, roles: Roles, states: Array, failed: str | None) -> None:
    """A doubtful code is taken for one only if the caller has said what becomes of failed runs."""
    first = min(map(table.columns.get_loc, roles.outputs))
    later = [name for name in table.select_dtypes("number") if table.columns.get_loc(name) > first]
    outputs, others = (
        {name: np.where(states == "ok", to_floats(table[name]), np.nan) for name in names}
        for names in (roles.outputs, [name for name in later if name in roles.ignored])
    )
    for code in find_codes(outputs, others):
        if not (states[code.rows] == "ok").any():  # another output has told
            continue
        fact = f"{code.name!r} is {code.value:g} in {name_rows(table, np.flatnonzero(code.rows), 5)}"
        if code.sure or failed:
            states[code.rows] = "failed"
            advice = (
                "which is taken for the code of a failed run. If it is a result: status=False, --status none."
            )
        else:
            advice = f"and never negative otherwise. It is fitted as a result. {FAILED_REMEDY}"
        warnings.warn(f"{fact}, {advice}", stacklevel=4)


def warn_of_a_first_row_of_zeros(X: pd.DataFrame, y: pd.DataFrame) -> None:
    """Without an index, pandas' second line of names cannot be told from a run at the origin."""
    is_zero = np.column_stack([X.select_dtypes("number"), y]) == 0
    if len(y) >= 10 and is_zero.shape[1] > 2 and is_zero[0].all() and not is_zero[1:].any():
        warnings.warn(
            "The first run is 0 in every input and output, and no other is in any. If that row is a second "
            "line of names, as EasyVVUQ's tables have, remove it.",
            stacklevel=4,
        )
