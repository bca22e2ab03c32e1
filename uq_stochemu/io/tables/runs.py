"""The one reader of runs: from files to the arguments of a fit."""

import os
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import product
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from uq_stochemu._support.rows import naming_rows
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
from uq_stochemu.io.tables.failure_codes import find_codes
from uq_stochemu.io.tables.reading import read_table
from uq_stochemu.io.tables.roles import (
    Roles,
    choose_roles,
    find_groups,
    is_run_sheet,
    refuse_results_as_inputs,
    sheet_fidelity,
    warn_of_responses,
    why_not_a_variable,
)
from uq_stochemu.io.tables.statuses import find_status_column, flagged_statuses, meaning, read_statuses
from uq_stochemu.io.text import FilePath

if TYPE_CHECKING:
    from uq_stochemu.emulators import Emulator
    from uq_stochemu.validation.results import Validation

T = TypeVar("T")

CATEGORY, GROUPS, STATUS = "a category", "the groups", "the status"
_FAILED_CHOICES = (None, "drop", "collapsed")
_FAILED_REMEDY = (
    "If those runs failed, leave them out (failed='drop', --drop-failed) or count them as collapses "
    "(failed='collapsed', --failed-as-collapsed)."
)


@dataclass(frozen=True, eq=False, repr=False)
class RunTable:
    """A table with the role of each column and the status of each row.

    `X`, `y`, `collapsed` and `fit_options` hold the rows that a fit uses. `table`,
    `inputs`, `outputs` and `status` ("ok", "collapsed", "failed" or "pending") hold every row. `ignored`
    gives the reason for each column without a role, and `chosen` the role of each that was taken, unasked,
    for "a category", "the groups" or "the status".
    """

    table: pd.DataFrame
    inputs: pd.DataFrame
    outputs: pd.DataFrame
    status: Array
    failed_as_collapsed: bool
    ignored: dict[str, str]
    _per_run: dict[str, Array]
    chosen: dict[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {status}" for status, count in self.counts.items() if count)
        inputs, outputs = list_names(self.input_names), list_names(self.output_names)
        return f"RunTable({counts}; inputs {inputs}; outputs {outputs})"

    @property
    def counts(self) -> dict[str, int]:
        return {word: int((self.status == word).sum()) for word in ("ok", "collapsed", "failed", "pending")}

    @property
    def input_names(self) -> list[str]:
        return list(self.inputs.columns)

    @property
    def output_names(self) -> list[str]:
        return list(self.outputs.columns)

    @cached_property
    def _rows(self) -> Array:
        return np.flatnonzero(_is_fitted(self.status, self.failed_as_collapsed))

    @property
    def X(self) -> pd.DataFrame:
        return self.inputs.iloc[self._rows]

    @property
    def y(self) -> Any:
        return self.outputs.iloc[self._rows, 0 if len(self.output_names) == 1 else slice(None)]

    @property
    def collapsed(self) -> Array:
        return self.status[self._rows] != "ok"

    @property
    def fit_options(self) -> dict[str, Array]:
        """Further keyword arguments of `fit` and `validate`."""
        return self._per_run | ({"collapsed": self.collapsed} if self.collapsed.any() else {})

    def fit(self, emulator: "Emulator") -> "Emulator":
        """Fit `emulator`, whose messages then name rows as the files have them."""
        self._warn_of_left_out()
        return self.fit_quietly(emulator)

    def fit_quietly(self, emulator: "Emulator") -> "Emulator":
        """`fit` for a caller that reports failed and pending runs itself."""
        _, used = self.attempt(lambda runs: runs._pass_to(emulator.fit, emulator))
        units, names = self.table.attrs.get("units", {}), used.input_names + used.output_names
        emulator.units_ = {name: units[name] for name in names if name in units}
        return emulator

    def validate(self, emulator: "Emulator", **options: Any) -> "Validation":
        """Cross-validate `emulator` on these runs; `options` are those of `uq_stochemu.validate`."""
        from uq_stochemu.validation import validate

        self._warn_of_left_out()
        return self.attempt(lambda runs: runs._pass_to(partial(validate, emulator, **options), emulator))[0]

    def attempt(self, work: Callable[["RunTable"], T]) -> tuple[T, "RunTable"]:
        """What `work` gives and the runs that it took: these or, if it refuses them, with less `chosen`."""
        categories, groups = ([n for n, r in self.chosen.items() if r == role] for role in (CATEGORY, GROUPS))
        categories = categories if categories != self.input_names else []
        refusals: list[ValueError] = []
        for first, second in product(*([[], names] if names else [[]] for names in (categories, groups))):
            runs = self._without(first + second)
            try:
                result = work(replace(runs, chosen={}))
            except ValueError as error:
                refusals.append(error)
                continue
            if refusals:
                warnings.warn(
                    f"{list_names(first + second)} could not be used, and is left out. {refusals[0]}",
                    stacklevel=4,
                )
            return result, runs
        raise refusals[-1]

    def _without(self, names: list[str]) -> "RunTable":
        keeps_groups = GROUPS not in map(self.chosen.get, names)
        return replace(
            self,
            inputs=self.inputs.drop(columns=names, errors="ignore"),
            ignored=self.ignored | dict.fromkeys(names, "could not be used"),
            _per_run={
                key: values for key, values in self._per_run.items() if key != "groups" or keeps_groups
            },
            chosen={name: role for name, role in self.chosen.items() if name not in names},
        )

    def _pass_to(self, function: Callable[..., T], emulator: "Emulator") -> T:
        self._require_support(emulator)
        with self._naming_rows():
            return function(self.X, self.y, **self.fit_options)

    def warn_of_pending(self) -> None:
        if self.counts["pending"] and self.counts["ok"]:
            warnings.warn(
                f"{self.counts['pending']} runs have no result and are taken as still running: "
                f"{self._name_rows('pending')}. If one has ended, set its status to failed or collapsed.",
                stacklevel=4,
            )

    def _warn_of_left_out(self) -> None:
        from uq_stochemu.design.campaigns.runs import FailedRunsWarning

        self.warn_of_pending()
        if (failed := self.counts["failed"]) and not self.failed_as_collapsed:
            warnings.warn(
                f"{failed} of {len(self.status) - self.counts['pending']} runs failed and are left out: "
                f"{self._name_rows('failed')}. A fit to the others may understate the risk.",
                FailedRunsWarning,
                stacklevel=3,
            )

    def _require_support(self, emulator: "Emulator") -> None:
        extras = [f"the category {name!r}" for name in self.inputs.select_dtypes("category")]
        extras += [keyword for keyword in self._per_run if keyword != "groups"]
        if extras and not hasattr(emulator, "categorical"):
            raise ValueError(
                f"{type(emulator).__name__} cannot use {extras[0]}. Use HeteroscedasticGP (--emulator hetgp)."
            )

    def _name_rows(self, status: str) -> str:
        return name_rows(self.table, np.flatnonzero(self.status == status), most=5)

    def _naming_rows(self) -> Any:
        if not self.counts["ok"]:
            raise ValueError(f"No run has given a response to fit: {self!r}. Fill in the results first.")
        return naming_rows(lambda rows, most: name_rows(self.table, self._rows[rows], most))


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
    states = read_statuses(table, roles.outputs, status_name, collapse_name, caps)
    states[states == "blank"] = "pending" if unfinished or status_name is not None else "missing"
    if (missing := np.flatnonzero(states == "missing")).size and failed is None:
        name = y.columns[np.isfinite(y.to_numpy()[missing[0]]).argmin()]
        raise ValueError(
            f"Column {name!r} has no finite value in {name_rows(table, missing)}. {_FAILED_REMEDY}"
        )
    states[missing] = "failed"
    if status is not False:
        _mark_failure_codes(table, roles, states, failed)
    _refuse_repeated_runs(table, X)
    if not inputs and not table.attrs.get("outputs"):
        warn_of_responses(X.select_dtypes("number"))
    if not collapsed and (states != "collapsed").all():
        _warn_of_unused_marks(table, roles.ignored)
    if status is True and (states == "ok").all():
        _warn_of_unused_flags(table, roles.ignored)
    fitted = _is_fitted(states, failed == "collapsed")
    _warn_of_a_first_row_of_zeros(X, y)
    chosen = dict.fromkeys(roles.levelled, CATEGORY)
    if status is True and status_name is not None and name_key(status_name) != "status":
        chosen[status_name] = STATUS
    may_group = per_run.get("groups") in (None, True) and not {"noise_variance", "noise_std"} & set(columns)
    if may_group and (groups := find_groups(table.loc[fitted, list(roles.ignored)], X[fitted])) is not None:
        columns["groups"], chosen[groups] = groups, GROUPS
        del roles.ignored[groups]
    options = {keyword: _PER_RUN[keyword](table, name, fitted) for keyword, name in columns.items()}
    y.loc[states != "ok"] = np.nan
    return RunTable(table, X, y, states, failed == "collapsed", roles.ignored, options, chosen)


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


def _is_fitted(status: Array, failed_as_collapsed: bool) -> Array:
    return np.isin(status, ("ok", "collapsed")) | ((status == "failed") & failed_as_collapsed)


def _status_column(table: pd.DataFrame, status: str | bool, taken: list[Any], *named: Any) -> Any:
    if not isinstance(status, bool):
        return find_column(table.columns, status)
    taken = taken + [name for names in named for name in find_columns(table.columns, names or [])]
    return find_status_column(table, [name for name in table.columns if name not in taken])


def _singles_out_no_run(table: pd.DataFrame, status_name: Any) -> bool:
    """Another program's one word or code for every run, such as 0."""
    cells = table[status_name].unique()
    return len(cells) == 1 and meaning(cells[0]) is None and not is_run_sheet(table)


def _refuse_repeated_runs(table: pd.DataFrame, X: pd.DataFrame) -> None:
    """A sheet and its backup would count as replications that agree exactly."""
    keys = [found[0] for name in ("run", "seed") if (found := matching_names(table.columns, name))]
    if len(keys) == 2:
        runs = pd.DataFrame(np.column_stack([table[keys].to_numpy(object), X.to_numpy(object)]))
        if (repeated := np.flatnonzero(runs.duplicated() & runs.notna().all(axis=1))).size:
            rows = np.flatnonzero((runs == runs.iloc[repeated[0]]).all(axis=1))
            raise ValueError(
                f"Run {runs.iat[rows[0], 0]} is there twice, in {name_rows(table, rows)}. Give each run once."
            )


def _warn_of_unused_marks(table: pd.DataFrame, ignored: Mapping[Any, str]) -> None:
    for name in ignored:
        if meaning(name) == "collapsed" and {*map(name_key, table[name].unique())} & {
            "1",
            "1.0",
            "true",
            "yes",
        }:
            warnings.warn(
                f"The column {name!r} is not used. If it marks collapsed runs, name it (collapsed=).",
                stacklevel=4,
            )


def _warn_of_unused_flags(table: pd.DataFrame, ignored: Mapping[Any, str]) -> None:
    for name in ignored:
        if (said := flagged_statuses(table[name])) is not None and "failed" in said and "ok" in said:
            warnings.warn(
                f"The column {name!r} is not used. If it tells which runs gave no valid result, name it "
                "(status=, --status).",
                stacklevel=4,
            )


def _mark_failure_codes(table: pd.DataFrame, roles: Roles, states: Array, failed: str | None) -> None:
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
            advice = f"and never negative otherwise. It is fitted as a result. {_FAILED_REMEDY}"
        warnings.warn(f"{fact}, {advice}", stacklevel=4)


def _warn_of_a_first_row_of_zeros(X: pd.DataFrame, y: pd.DataFrame) -> None:
    """Without an index, pandas' second line of names cannot be told from a run at the origin."""
    is_zero = np.column_stack([X.select_dtypes("number"), y]) == 0
    if len(y) >= 10 and is_zero.shape[1] > 2 and is_zero[0].all() and not is_zero[1:].any():
        warnings.warn(
            "The first run is 0 in every input and output, and no other is in any. If that row is a second "
            "line of names, as EasyVVUQ's tables have, remove it.",
            stacklevel=4,
        )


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
