"""Turn what users pass into finite arrays, or say exactly what is wrong with it.

Some messages keep the phrases that scikit-learn's estimator checks look for.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from uq_stochemu._support.rows import list_rows as list_rows
from uq_stochemu._support.types import Array
from uq_stochemu.emulators.tables.names import names_of_levels, possible_names

MOST_INPUTS = 200
_LARGEST_VALUE = 1e140  # squares must not overflow


def column_names(table: Any) -> list[str] | None:
    """The names of a DataFrame's columns or of a Series, where they are all text. Levels are joined."""
    names: list[Any] = list(table.columns) if hasattr(table, "columns") else [getattr(table, "name", None)]
    if _have_levels(names):
        names = names_of_levels(names)
    if not names or not all(isinstance(name, str) for name in names):
        return None
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"The column name {repeated!r} appears more than once. Rename or drop one of them.")
    return names


def _have_levels(names: list[Any]) -> bool:
    """Whether the names are tuples of one length, each with some text."""
    have_text = all(isinstance(name, tuple) and any(isinstance(part, str) for part in name) for name in names)
    return have_text and len({len(name) for name in names}) == 1


def as_numbers(values: Any, argument: str) -> Array:
    """A float array of any shape; a cell that is no number is named by row and column."""
    if sparse.issparse(values):
        raise TypeError(
            f"{argument} is a sparse matrix, and sparse input is not supported. Pass its .toarray()."
        )
    if isinstance(values, dict):
        raise TypeError(
            f"{argument} is a dict. Pass an array, or a DataFrame such as pandas.DataFrame([{argument}])."
        )
    if np.ma.isMaskedArray(values):
        values = values.astype(float).filled(np.nan)
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(
            f"The rows of {argument} differ in length. Give every run the same columns."
        ) from None
    if array.dtype.kind == "c":
        raise ValueError(
            f"Complex data not supported in {argument}. Use the real and imaginary parts as columns."
        )
    try:
        return np.asarray(array, dtype=float)
    except (TypeError, ValueError) as error:
        failure = error
    names = column_names(values)
    for position, cell in np.ndenumerate(np.atleast_1d(array)):
        try:
            float(cell)
        except (TypeError, ValueError):
            column = position[1] if len(position) > 1 else 0
            raise type(failure)(
                f"{argument} holds {cell!r} in row {position[0]}, "
                f"column {names[column] if names else column!r}, "
                f"which is not a number ({failure}). Drop text columns or encode them as numbers, "
                "and fill or remove missing cells."
                + " For a category, use HeteroscedasticGP(categorical=[...])."
                * (argument == "X")
            ) from None
    raise failure


def require_finite(
    values: Array, argument: str, names: Sequence[str], remedy: str, skip: Array | None = None
) -> None:
    """Refuse NaN, infinity and absurd magnitudes in a (rows, columns) array, but for the rows in `skip`."""
    if values.size and values.min() > -_LARGEST_VALUE and values.max() < _LARGEST_VALUE:
        return
    bad = ~(np.abs(values) < _LARGEST_VALUE)
    if skip is not None:
        bad[skip] = False
    if bad.any():
        row, column = np.argwhere(bad)[0]
        value = values[row, column]
        kind = (
            "NaN" if np.isnan(value) else "infinity" if np.isinf(value) else f"a value too large ({value:g})"
        )
        rows = list_rows(np.flatnonzero(bad[:, column]))
        raise ValueError(f"{argument} holds {kind} in column {column} ({names[column]!r}), {rows}. {remedy}")


def as_input_matrix(X: Any) -> Array:
    matrix = as_numbers(X, "X")
    if matrix.ndim != 2:
        raise ValueError(
            f"X must have the shape (runs, inputs); got {matrix.shape}. Reshape your data with "
            "np.reshape(X, (-1, 1)) for a single input, or np.reshape(X, (1, -1)) for a single point; "
            "and check that X comes before y."
        )
    if matrix.shape[1] == 0:
        raise ValueError(f"X has 0 feature(s) (shape={matrix.shape}) while a minimum of 1 is required.")
    if matrix.shape[1] > MOST_INPUTS:
        raise ValueError(
            f"X has {matrix.shape[1]:,} inputs, and the limit is {MOST_INPUTS}. "
            "Check that each row is one run, or keep the inputs that matter most."
        )
    return matrix


def select_by_name(table: Any, names: Sequence[str]) -> Any:
    """The named columns alone, in order; case and stray spaces are ignored where that is unambiguous."""
    if _have_levels(list(table.columns)):
        table = _on_one_level(table, names)
    columns = list(table.columns)
    found = []
    for name in names:
        alike = [each for each in columns if each not in names and _folded(each) == _folded(name)]
        found.append(alike[0] if name not in columns and len(alike) == 1 and alike[0] not in found else name)
    missing = [name for name in found if name not in columns]
    if missing:
        raise ValueError(
            f"X lacks the column(s) {missing}. The emulator was fitted on {list(names)}, and X has "
            f"{list(table.columns)}. Rename the columns, or pass an array in the fitted order."
        )
    return table[found]


def _on_one_level(table: Any, wanted: Sequence[str]) -> Any:
    """The fit may have seen only some of these columns, and named them otherwise."""
    names, possible = names_of_levels(table.columns), list(map(possible_names, table.columns))
    for name in wanted:
        places = [place for place, each in enumerate(possible) if name in each]
        if name not in names and len(places) == 1 and names[places[0]] not in wanted:
            names[places[0]] = name
    return table.set_axis(names, axis=1)


def _folded(name: str) -> str:
    return " ".join(name.casefold().split())


def require_one_per_run(values: Any, argument: str, n_runs: int) -> Array:
    array = np.asarray(values)
    if array.shape not in ((n_runs,), (n_runs, 1)):
        raise ValueError(
            f"{argument} must have one entry for each of the {n_runs} runs; got shape {array.shape}."
        )
    return array.ravel()


def ordered_numbers(values: Any, argument: str, n_runs: int) -> Array:
    """A finite number for each run. The levels of an ordered pandas category count from 0."""
    values = getattr(values, "array", values)
    if getattr(values, "ordered", False):
        values = np.where(values.codes < 0, np.nan, values.codes)
    try:
        numbers = require_one_per_run(values, argument, n_runs).astype(float)
    except (TypeError, ValueError) as error:
        if np.size(values) != n_runs:
            raise
        raise ValueError(
            f"{argument} must be numbers whose order is that of the levels, such as 0 for cheap runs and 1 "
            f"for dear ones ({error})."
        ) from None
    require_finite(numbers[:, None], argument, [argument], "Give every run its level.")
    return numbers


def require_same_order(**arguments: Any) -> None:
    """Rows are paired by position, so pandas objects with the same labels in another order are a mistake."""
    indexes = [(name, value.index) for name, value in arguments.items() if hasattr(value, "iloc")]
    for name, index in indexes[1:]:
        first, expected = indexes[0]
        if len(index) == len(expected) and not index.equals(expected) and index.isin(expected).all():
            raise ValueError(
                f"{first} and {name} have the same row labels in different orders, and rows are paired by "
                f"position. Pass {name}.loc[{first}.index] to pair them by label, or {name}.to_numpy() if "
                "the positions are right."
            )


def group_codes(groups: Any, n_runs: int) -> Array:
    """Integer codes for labels of any kind, independent of the order of the rows."""
    import pandas as pd

    codes, _ = pd.factorize(require_one_per_run(groups, "groups", n_runs), sort=True)
    if (codes < 0).any():
        raise ValueError(
            f"groups has no label in {list_rows(np.flatnonzero(codes < 0))}. "
            "Give a run that shares nothing a label of its own."
        )
    return codes


def input_positions(chosen: Any, option: str, names: Sequence[str]) -> tuple[int, ...]:
    """Positions of the inputs that an option lists by name or by position."""
    positions = set()
    for item in [chosen] if np.ndim(chosen) == 0 else chosen:
        if isinstance(item, str) and item in names:
            positions.add(list(names).index(item))
        elif isinstance(item, int | np.integer) and not isinstance(item, bool) and 0 <= item < len(names):
            positions.add(int(item))
        else:
            raise ValueError(
                f"{option} holds {item!r}, which is no input. "
                f"List names from {list(names)} or positions from 0 to {len(names) - 1}."
            )
    return tuple(sorted(positions))
