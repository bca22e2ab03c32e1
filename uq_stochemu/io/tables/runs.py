"""The one reader of runs: from files, and the columns that are named or chosen, to a `RunTable`."""

import os
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from uq_stochemu._support.types import Array
from uq_stochemu.io.tables.columns import (
    find_column,
    find_columns,
    has_default_names,
    list_names,
    matching_names,
    name_key,
    name_rows,
    numeric_columns,
    to_floats,
)
from uq_stochemu.io.tables.combining import combine_tables, expand_paths
from uq_stochemu.io.tables.reading import read_table
from uq_stochemu.io.tables.roles import (
    CATEGORY,
    GROUPS,
    STATUS,
    choose_roles,
    find_groups,
    is_run_sheet,
    refuse_results_as_inputs,
    sheet_fidelity,
    warn_of_responses,
    why_not_a_variable,
)
from uq_stochemu.io.tables.run_table import RunTable, is_fitted
from uq_stochemu.io.tables.screening import (
    FAILED_REMEDY,
    mark_failure_codes,
    refuse_repeated_runs,
    warn_of_a_first_row_of_zeros,
    warn_of_unused_flags,
    warn_of_unused_marks,
)
from uq_stochemu.io.tables.statuses import find_status_column, meaning, read_statuses
from uq_stochemu.io.text import FilePath

_FAILED_CHOICES = (None, "drop", "collapsed")


def read_runs(
    paths: FilePath | Sequence[FilePath],
    *,
    inputs: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
    groups: str | bool | None = None,
    collapsed: str | None = None,
    categorical: Sequence[str] = (),
    fidelity: str | None = None,
    noise_variance: str | None = None,
    noise_std: str | None = None,
    status: str | bool = True,
    failed: str | None = None,
    **table_options: Any,
) -> RunTable:
    """Read runs as every command does. `read_runs(...).fit(emulator)` then fits them.

    Names ignore letter case and stray spaces; in names and in paths, * and ? are wildcards.

    Args:
        paths: Tables of `read_table`, to which `table_options` go. Files with the same columns are one
            table; a second file of other columns holds the outputs of the first.
        inputs: By default the columns to the left of the first output that hold numbers or a few words,
            ids and statuses apart. A column of text is a category.
        outputs: By default the second file's columns, Dakota's responses, or the last column of numbers.
        groups: The column of the record or seed that runs share. By default one that is so named and whose
            values repeat; False for none.
        collapsed: A column that marks collapsed runs by 1, true or yes.
        categorical: Inputs whose numbers stand for the levels of a category.
        fidelity: The column for that argument of `fit`; likewise `noise_variance` and `noise_std`, where an
            empty cell means unknown.
        status: The column that says ok, collapsed or failed. True finds it; False ignores it, and takes
            a failure code such as -999 for a result.
        failed: "drop" leaves out the runs that lack a result, and "collapsed" counts them and all failed
            runs as collapses. By default only runs that are marked as failed are left out, with a warning.
    """
    table = read_tables(paths, needed=outputs, **table_options)
    per_run = {
        "groups": groups,
        "fidelity": fidelity,
        "noise_variance": noise_variance,
        "noise_std": noise_std,
    }
    options: dict[str, Any] = {"categorical": categorical, "status": status, "failed": failed, **per_run}
    return select_runs(table, inputs, outputs, collapsed, **options)


def read_tables(
    paths: FilePath | Sequence[FilePath], needed: Sequence[str] | None = None, **table_options: Any
) -> pd.DataFrame:
    """One table of all the files; see `combine_tables`."""
    files = expand_paths([paths] if isinstance(paths, str | os.PathLike) else paths)
    if not files:
        raise ValueError("paths is empty. Name at least one table.")
    tables = [read_table(path, **table_options) for path in files]
    try:
        needed = find_columns(tables[0].columns, needed or [])
    except ValueError:  # they may be in a second file
        needed = []
    return combine_tables(tables, files, needed)


def select_runs(
    table: pd.DataFrame,
    inputs: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
    collapsed: str | None = None,
    *,
    caps: Mapping[str, float] | float | None = None,
    status: str | bool = True,
    failed: str | None = None,
    unfinished: bool = False,
    categorical: Sequence[str] = (),
    **per_run: str | bool | None,
) -> RunTable:
    """`read_runs` for a table in memory.

    A run also collapsed if a column reaches its value in `caps`; one number serves all outputs. A row without
    any result is pending if the table has a status column, or under `unfinished`. `per_run` names a column
    for each keyword of `fit` that `_PER_RUN` lists.
    """
    if failed not in _FAILED_CHOICES:
        raise ValueError(f"failed must be one of {list_names(_FAILED_CHOICES)}; got {failed!r}.")
    wanted = {keyword: name for keyword, name in per_run.items() if name and name is not True}
    if (levels := sheet_fidelity(table, inputs, outputs)) and "fidelity" not in wanted:
        wanted["fidelity"] = levels
    if table.index.name and any(matching_names([table.index.name], name) for name in wanted.values()):
        table = table.reset_index()
    columns = {keyword: find_column(table.columns, name) for keyword, name in wanted.items()}
    collapse_name = find_column(table.columns, collapsed) if collapsed else None
    taken = [*columns.values(), collapse_name]
    status_name = _status_column(table, status, taken, inputs, outputs)
    roles = choose_roles(table, inputs, outputs, [*taken, status_name])
    if status_name is not None and (status is False or _singles_out_no_run(table, status_name)):
        status_name = None
    if status_name is not None and not inputs and not outputs:
        refuse_results_as_inputs(table, roles, status_name)

    if isinstance(caps, int | float):
        caps = dict.fromkeys(roles.outputs, caps)
    caps = {find_column(table.columns, name): cap for name, cap in (caps or {}).items()}
    text = [
        name for name in roles.inputs if name in roles.levelled or why_not_a_variable(table[name]) == "text"
    ]
    X = _input_columns(table, roles.inputs, [*text, *find_columns(roles.inputs, categorical, "input")])
    y = numeric_columns(table, roles.outputs, optional_rows=True)
    states = read_statuses(table, roles.outputs, status_name, collapse_name, caps, failed != "collapsed")
    states[states == "blank"] = "pending" if unfinished or status_name is not None else "missing"
    if (missing := np.flatnonzero(states == "missing")).size and failed is None:
        name = y.columns[np.isfinite(y.to_numpy()[missing[0]]).argmin()]
        raise ValueError(
            f"Column {name!r} has no finite value in {name_rows(table, missing)}. {FAILED_REMEDY}"
        )
    states[missing] = "failed"
    if status is not False:
        mark_failure_codes(table, roles, states, failed)
    refuse_repeated_runs(table, X)
    if not inputs and not table.attrs.get("outputs"):
        warn_of_responses(X.select_dtypes("number"))
    if not collapsed and (states != "collapsed").all():
        warn_of_unused_marks(table, roles.ignored)
    if status is True and (states == "ok").all():
        warn_of_unused_flags(table, roles.ignored)
    fitted = is_fitted(states, failed == "collapsed")
    warn_of_a_first_row_of_zeros(X, y)
    chosen = dict.fromkeys(roles.levelled, CATEGORY)
    if status is True and status_name is not None and name_key(status_name) != "status":
        chosen[status_name] = STATUS
    may_group = per_run.get("groups") in (None, True) and not {"noise_variance", "noise_std"} & set(columns)
    if may_group and (groups := find_groups(table.loc[fitted, list(roles.ignored)], X[fitted])) is not None:
        columns["groups"], chosen[groups] = groups, GROUPS
        del roles.ignored[groups]
    options = {keyword: _PER_RUN[keyword](table, name, fitted) for keyword, name in columns.items()}
    y.loc[states != "ok"] = np.nan
    levels = to_floats(table[columns["fidelity"]]) if "fidelity" in columns else None
    return RunTable(table, X, y, states, failed == "collapsed", roles.ignored, options, chosen, levels)


def select_inputs(
    table: pd.DataFrame, names: Sequence[str] | None = None, categorical: Collection[str] = ()
) -> pd.DataFrame:
    """The columns `names`, in that order; a table without a header is taken in its own order."""
    if names is None:
        names = [name for name in table.columns if not why_not_a_variable(table[name])]
    elif (
        has_default_names(table)
        and table.shape[1] == len(names)
        and not all(matching_names(table.columns, name) for name in names)
    ):
        table = table.set_axis(list(names), axis=1)
    return _input_columns(table, names, categorical)


def _input_columns(table: pd.DataFrame, names: Sequence[Any], categorical: Collection[Any]) -> pd.DataFrame:
    """Every input passes here, of runs and of points alike."""
    X = numeric_columns(table, [name for name in names if name not in categorical])
    for name in (name for name in names if name in categorical):
        cells = _labels(table, find_column(table.columns, name), np.ones(len(table), dtype=bool))
        X[name] = pd.Categorical(np.char.strip(cells) if cells.dtype.kind == "U" else cells)
    return X[list(names)]


def _status_column(table: pd.DataFrame, status: str | bool, taken: list[Any], *named: Any) -> Any:
    if not isinstance(status, bool):
        return find_column(table.columns, status)
    taken = taken + [name for names in named for name in find_columns(table.columns, names or [])]
    return find_status_column(table, [name for name in table.columns if name not in taken])


def _singles_out_no_run(table: pd.DataFrame, status_name: Any) -> bool:
    """Another program's one word or code for every run, such as 0."""
    cells = table[status_name].unique()
    return len(cells) == 1 and meaning(cells[0]) is None and not is_run_sheet(table)


def _labels(table: pd.DataFrame, name: Any, fitted: Array) -> Array:
    if (empty := np.flatnonzero(table[name].isna().to_numpy() & fitted)).size:
        raise ValueError(f"Column {name!r} has no value in {name_rows(table, empty)}. Give every run one.")
    column = table[name][fitted]
    return np.asarray(column.to_numpy() if pd.api.types.is_numeric_dtype(column) else column.tolist())


def _numbers(table: pd.DataFrame, name: Any, fitted: Array) -> Array:
    return numeric_columns(table, [name], optional_rows=~fitted)[name].to_numpy()[fitted]


def _numbers_or_blanks(table: pd.DataFrame, name: Any, fitted: Array) -> Array:
    optional = ~fitted | table[name].isna().to_numpy()
    return numeric_columns(table, [name], optional_rows=optional)[name].to_numpy()[fitted]


# For each keyword of `fit` that takes one value a run: how to read its column, for the rows that are fitted.
_PER_RUN: dict[str, Callable[[pd.DataFrame, Any, Array], Array]] = {
    "groups": _labels,
    "fidelity": _numbers,
    "noise_variance": _numbers_or_blanks,
    "noise_std": _numbers_or_blanks,
}
