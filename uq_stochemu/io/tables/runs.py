"""Split a table into inputs, outputs, groups and collapse marks."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from uq_stochemu._support.types import Array
from uq_stochemu.io.tables.cells import is_missing, parse_number
from uq_stochemu.io.tables.columns import (
    find_column,
    find_columns,
    is_id_name,
    list_names,
    matching_names,
    name_key,
    numeric_columns,
    row_label,
    to_floats,
)
from uq_stochemu.io.tables.reading import has_default_names

_YES = {"true", "t", "yes", "y", "x", "collapse", "collapsed", "fail", "failed"}
_NO = {"false", "f", "no", "n", "ok", "converged"}
_STARTS_AS_A_NUMBER = re.compile(r"[-+<>~($€£]*\s*\.?\d[\d.,]*(\s*[^\d\s]{0,6}\d?)?$|\d+[.,]\d")
_DATE = re.compile(r"\d{1,4}[-./]\d{1,2}[-./]\d{2,4}")
_RUNS_SCREENED, _UNEXPLAINED_SHARE = 2000, 0.4
_COUNTER, _SHORTEST_COUNTER = "counts the rows", 10


@dataclass(frozen=True)
class Runs:
    """`y` is a Series for one output and a DataFrame for several; `ignored` gives a reason by column."""

    table: pd.DataFrame
    X: pd.DataFrame
    y: Any
    groups: Array | None
    collapsed: Array | None
    ignored: dict[str, str]

    @property
    def input_names(self) -> list[str]:
        return list(self.X.columns)

    @property
    def output_names(self) -> list[str]:
        return [self.y.name] if self.y.ndim == 1 else list(self.y.columns)

    @property
    def fit_options(self) -> dict[str, Array]:
        """Keyword arguments of an emulator's `fit`."""
        options = {"groups": self.groups, "collapsed": self.collapsed}
        return {name: value for name, value in options.items() if value is not None}


def select_runs(
    table: pd.DataFrame,
    inputs: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
    groups: str | None = None,
    collapsed: str | None = None,
    caps: Mapping[str, float] | None = None,
) -> Runs:
    """Choose columns by name, ignoring letter case and stray spaces; * and ? are wildcards.

    By default the outputs are the columns of the second file, or else the last column of numbers. The inputs
    are the columns of numbers to the left of the first output, or all others if there are none to the left;
    ids and text are never taken. A run collapsed if the column `collapsed` says so, or if a column in `caps`
    reaches its value there; its outputs may then be missing.
    """
    if not isinstance(table.index, pd.RangeIndex) and groups and matching_names([table.index.name], groups):
        table = table.reset_index()
    group_name = groups and find_column(table.columns, groups)
    collapse_name = collapsed and find_column(table.columns, collapsed)
    free = [name for name in table.columns if name not in (group_name, collapse_name)]
    input_names = find_columns(free, inputs or [])
    output_names = find_columns(free, outputs or [])
    if both := [name for name in input_names if name in output_names]:
        raise ValueError(f"{list_names(both)} cannot be both an input and an output. Choose one role.")

    others = [name for name in free if name not in input_names + output_names]
    ignored = {name: reason for name in others if (reason := _why_not_a_variable(table[name]))}
    if len(others) - len(ignored) < (not inputs) + (not outputs):  # then 1, 2, 3, ... is a sweep, not a count
        ignored = {name: reason for name, reason in ignored.items() if reason != _COUNTER}
    variables = [name for name in others if name not in ignored]
    second_file = table.attrs.get("outputs", [])
    output_names = output_names or [name for name in variables if name in second_file] or variables[-1:]
    if not output_names:
        raise ValueError(f"No column is left for the output. The columns are: {list_names(table.columns)}.")
    if not input_names:
        variables = [name for name in variables if name not in output_names and name not in second_file]
        # Tables list inputs first, so what follows an output is another response, unknown before a run.
        first_output = min(free.index(name) for name in output_names)
        input_names = [name for name in variables if free.index(name) < first_output] or variables
        ignored |= {name: "follows an output" for name in variables if name not in input_names}
    if not input_names:
        raise ValueError(f"No column is left for the inputs. The columns are: {list_names(table.columns)}.")

    marks = _collapse_marks(table[collapse_name]) if collapse_name else None
    for name, cap in (caps or {}).items():
        reached = to_floats(table[find_column(table.columns, name)]) >= cap
        marks = reached if marks is None else marks | reached
    numeric_columns(table, list(caps or {}), False if marks is None else marks)  # text or a gap is no "no"
    X = numeric_columns(table, input_names)
    if not inputs and not second_file:
        _warn_of_responses(X)
    y = numeric_columns(table, output_names, False if marks is None else marks)
    return Runs(
        table,
        X,
        y.iloc[:, 0] if len(output_names) == 1 else y,
        _group_labels(table[group_name]) if group_name else None,
        marks,
        {name: ignored.get(name, "not chosen") for name in free if name not in input_names + output_names},
    )


def select_inputs(table: pd.DataFrame, names: Sequence[str] | None = None) -> pd.DataFrame:
    """The columns `names`, in that order; a table without a header is taken in its own order."""
    if names is None:
        names = [name for name in table.columns if not _why_not_a_variable(table[name])]
    elif (
        has_default_names(table)
        and table.shape[1] == len(names)
        and not all(matching_names(table.columns, name) for name in names)
    ):
        table = table.set_axis(list(names), axis=1)
    return numeric_columns(table, names)


def _why_not_a_variable(column: pd.Series) -> str | None:
    """A column of numbers with a slip in it counts as a variable, so that the slip is reported."""
    if column.isna().all():
        return "empty"
    if pd.api.types.is_bool_dtype(column):
        return "true or false"
    if not pd.api.types.is_numeric_dtype(column):
        cells = [str(cell) for cell in column.dropna().iloc[:1000] if not is_missing(str(cell))]
        numbers = sum(bool(_STARTS_AS_A_NUMBER.match(cell)) and not _DATE.match(cell) for cell in cells)
        if is_id_name(column.name) or 2 * numbers < max(len(cells), 1):
            return "text"
        return None
    values = column.dropna().to_numpy(dtype=float)
    if is_id_name(column.name) and (values == np.round(values)).all():
        return "an id"
    counts = len(values) >= _SHORTEST_COUNTER and values[0] in (0, 1) and (np.diff(values) == 1).all()
    return _COUNTER if counts else None


def _warn_of_responses(X: pd.DataFrame) -> None:
    """Inputs are mostly sampled independently, so one that the others explain is likely a response."""
    ranks = X.iloc[:: len(X) // _RUNS_SCREENED + 1].rank().to_numpy()
    ranks = ranks - ranks.mean(axis=0)
    n_runs, n_inputs = ranks.shape
    if n_runs < n_inputs + _SHORTEST_COUNTER:
        return
    # QR's diagonal holds what is left of each column after regression on those before it.
    left = np.diag(np.linalg.qr(ranks, mode="r")) ** 2 / (n_runs - 1 - np.arange(n_inputs))
    explained = left < _UNEXPLAINED_SHARE * ranks.var(axis=0)
    if explained[-1]:
        first = n_inputs - np.argmin(explained[::-1])
        warnings.warn(
            f"These columns were taken for inputs but look like responses: {list_names(X.columns[first:])}. "
            "Name the inputs with -x.",
            stacklevel=3,
        )


def _collapse_marks(column: pd.Series) -> Array:
    marks = {}
    for cell in column.dropna().unique():
        word = name_key(cell)
        number = parse_number(word)
        if word not in _YES | _NO and number not in (0, 1):
            row = row_label((column == cell).to_numpy().argmax())
            raise ValueError(
                f"Column {column.name!r} has {str(cell)!r} in {row}. Mark collapsed runs by 1, true or "
                "yes, and the others by 0, false, no or an empty cell."
            )
        marks[cell] = word in _YES or number == 1
    if column.isna().any() and not all(marks.values()):
        raise ValueError(
            f"Column {column.name!r} has no value in {row_label(column.isna().argmax())}, where "
            "other rows say 0 or no. Say whether that run collapsed."
        )
    return np.array([marks.get(cell, False) for cell in column], dtype=bool)


def _group_labels(column: pd.Series) -> Array:
    if column.isna().any():
        raise ValueError(
            f"Column {column.name!r} has no value in {row_label(column.isna().argmax())}. "
            "Give every run its group."
        )
    return np.asarray(column.to_numpy() if pd.api.types.is_numeric_dtype(column) else column.tolist())
