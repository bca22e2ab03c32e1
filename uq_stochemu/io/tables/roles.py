"""Decide which columns of a table are the inputs and which the outputs."""

import re
import warnings
from collections.abc import Sequence
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from uq_stochemu.io.tables.cells import is_missing, is_number
from uq_stochemu.io.tables.columns import (
    find_columns,
    is_id_name,
    list_names,
    matching_names,
    name_key,
    name_rows,
    to_floats,
)
from uq_stochemu.io.tables.statuses import is_solver_flag, meaning

CATEGORY, GROUPS, STATUS = "a category", "the groups", "the status"
_STARTS_AS_A_NUMBER = re.compile(r"[-+<>~($€£]*\s*\.?\d[\d.,]*(\s*[^\d\s]{0,6}\d?)?$|\d+[.,]\d")
_DATE = re.compile(r"\d{1,4}[-./]\d{1,2}[-./]\d{2,4}")
# What Dakota calls responses that were given no descriptors.
_DAKOTA_RESPONSE = re.compile(r"obj_fn|(response_fn|obj_fn|least_sq_term|nln_(in)?eq_con)_\d+")
_REMARKS = re.compile(r"(message|note|comment|remark)s?")
_DURATION = re.compile(r"(seconds|minutes|hours|elapsed|(run|cpu|wall)[ _-]?time)\b.*")
_BOOKKEEPING = re.compile(r"(.*[ _.-])?(status|outcome|host(name)?|worker|user|date|file(name)?|path)")
_RECORD = re.compile(r"(record|rec|rsn|gm|(ground[ _-]?)?motion)([ _.-]?(id|no\.?|nr|num|number|name))?")
_SEED = re.compile(r"(.*[ _.-]|rand(om)?|rng)?seed([ _.-]?(id|no\.?|nr|num|number))?")
_MOST_LEVELS, _RUNS_FOR_A_LEVEL = 20, 3
_MOST_GROUPS_PER_RUN = 0.9  # above it, seeds tie by chance
_RUNS_SCREENED, _UNEXPLAINED_SHARE = 2000, 0.4
_COUNTER, _SHORTEST_COUNTER = "counts the rows", 10
_NAME_THEM = "Name the outputs (outputs=, --outputs)."


class Roles(NamedTuple):
    """`ignored` gives the reason for each column that has no role, and `levelled` the inputs of words."""

    inputs: list[Any]
    outputs: list[Any]
    ignored: dict[Any, str]
    levelled: list[Any]


def is_run_sheet(table: pd.DataFrame) -> bool:
    return all(matching_names(table.columns, name) for name in ("run", "seed", "status"))


def sheet_fidelity(table: pd.DataFrame, inputs: Sequence[str] | None, outputs: Sequence[str] | None) -> Any:
    """The column of levels that `design` and `suggest` write, unless it has, or may get, another role."""
    found = matching_names(table.columns, "fidelity") if is_run_sheet(table) and inputs else []
    if not found or found[0] in find_columns(table.columns, [*(inputs or ()), *(outputs or ())]):
        return None
    column = table[found[0]]
    return found[0] if pd.api.types.is_numeric_dtype(column) and 1 < column.nunique() <= 10 else None


def choose_roles(
    table: pd.DataFrame, inputs: Sequence[str] | None, outputs: Sequence[str] | None, taken: Sequence[Any]
) -> Roles:
    """The named columns, and by position for a role that is not named; those `taken` have other roles."""
    free = [name for name in table.columns if name not in taken]
    input_names, output_names = find_columns(free, inputs or []), find_columns(free, outputs or [])
    if both := [name for name in input_names if name in output_names]:
        raise ValueError(f"{list_names(both)} cannot be both an input and an output. Choose one role.")

    others = [name for name in free if name not in input_names + output_names]
    ignored = {name: reason for name in others if (reason := why_not_a_variable(table[name]))}
    ignored |= dict.fromkeys(
        _extras(table, [name for name in others if name not in ignored]), "not in every file"
    )
    if is_run_sheet(table) and not outputs:  # its results are empty until the runs are made
        ignored = {n: why for n, why in ignored.items() if why != "empty" or _REMARKS.fullmatch(name_key(n))}
        ignored |= dict.fromkeys(_after_status(table, others), "follows the status")
    if len(others) - len(ignored) < (not inputs) + (not outputs):  # then 1, 2, 3, ... is a sweep, not a count
        ignored = {name: reason for name, reason in ignored.items() if reason != _COUNTER}
    variables = [name for name in others if name not in ignored]
    marked = table.attrs.get("outputs") or [n for n in variables if _DAKOTA_RESPONSE.fullmatch(name_key(n))]
    output_names = output_names or [name for name in variables if name in marked]
    output_names = output_names or _last_results(table, variables, ignored)
    levelled = []
    if not input_names:
        variables = [name for name in variables if name not in output_names and name not in marked]
        # Tables list inputs first, so what follows an output is another response, unknown before a run.
        first_output = min(free.index(name) for name in output_names)
        input_names = [name for name in variables if free.index(name) < first_output] or variables
        ignored |= {name: "follows an output" for name in variables if name not in input_names}
        levelled = [n for n in free[:first_output] if n not in marked and _has_levels(table, n, input_names)]
        input_names = [name for name in free if name in input_names + levelled]
    if not input_names:
        raise ValueError(f"No column is left for the inputs. The columns are: {list_names(table.columns)}.")
    unused = [name for name in free if name not in input_names + output_names]
    return Roles(
        input_names, output_names, {name: ignored.get(name, "not chosen") for name in unused}, levelled
    )


def _is_label(table: pd.DataFrame, name: Any, inputs: list[Any]) -> bool:
    """Whether a column only identifies runs. A case within which the inputs vary is a load case."""
    if name_key(name) == "case" and inputs:
        return bool((table[inputs].groupby(table[name]).nunique() <= 1).all(axis=None))
    return is_id_name(name)


def _has_levels(table: pd.DataFrame, name: Any, inputs: list[Any]) -> bool:
    """Whether a column holds a few words, or true and false, that say how a run was set up."""
    column, key = table[name], name_key(name)
    if why_not_a_variable(column) not in ("text", "true or false") or name in table.attrs.get("lacking", ()):
        return False
    if meaning(name) or any(p.fullmatch(key) for p in (_REMARKS, _BOOKKEEPING, _RECORD)):
        return False
    levels = [str(level) for level in column.dropna().unique()[: _MOST_LEVELS + 1]]
    if not 2 <= len(levels) <= min(_MOST_LEVELS, len(column) / _RUNS_FOR_A_LEVEL):
        return False
    if any(meaning(level) or _DATE.match(level) for level in levels) or _is_label(table, name, inputs):
        return False
    if (gaps := np.flatnonzero(column.isna())).size:
        warnings.warn(
            f"{name!r} looks like a category, but is left out since it has no value in "
            f"{name_rows(table, gaps)}. To use it, give every run a level.",
            stacklevel=5,
        )
    return not gaps.size


def find_groups(labels: pd.DataFrame, X: pd.DataFrame) -> Any:
    """The column of `labels` that names a record, or else a seed, which runs at different inputs X share."""
    for pattern in (_RECORD, _SEED):
        for name in labels:
            if pattern.fullmatch(name_key(name).strip("[]()")) and labels[name].notna().all():
                n_groups = labels[name].nunique()
                n_pairs = len(pd.concat([X, labels[name]], axis=1).drop_duplicates())
                if 2 <= n_groups <= _MOST_GROUPS_PER_RUN * n_pairs:
                    return name
    return None


def _extras(table: pd.DataFrame, variables: list[Any]) -> list[Any]:
    """Columns that some files lack, before all those that they share: labels from a pool of records.

    One that stands later is more likely a lost input or result, and is reported if it gets a role.
    """
    lacking = table.attrs.get("lacking", {})
    return list(takewhile(lambda name: name in lacking, variables))


def _after_status(table: pd.DataFrame, names: Sequence[Any]) -> list[Any]:
    """What users add to the right of a sheet's status is their own, unless the status comes first."""
    columns = list(table.columns)
    status = max(map(columns.index, matching_names(columns, "status")), default=len(columns))
    after = [name for name in names if columns.index(name) > status]
    return after if any(not is_id_name(name) for name in names if name not in after) else []


def _last_results(table: pd.DataFrame, variables: list[Any], ignored: dict[Any, str]) -> list[Any]:
    """The last variable; in a sheet also those before it that lack a value in just the same rows."""
    if not variables:
        raise ValueError(f"No column is left for the output. The columns are: {list_names(table.columns)}.")
    last, columns = variables[-1], list(table.columns)
    if is_run_sheet(table) and _DURATION.fullmatch(name_key(last)):
        raise ValueError(f"The last column, {last!r}, could be a result or a run's duration. {_NAME_THEM}")
    for name in columns[columns.index(last) + 1 :]:
        if ignored.get(name) == "empty" and not _REMARKS.fullmatch(name_key(name)):
            warnings.warn(
                f"{name!r} is empty, so {last!r} was taken for the output. {_NAME_THEM}", stacklevel=4
            )
    gaps = np.isnan(to_floats(table[last]))
    if not (is_run_sheet(table) and gaps.any()):
        return [last]
    alike = takewhile(lambda name: np.array_equal(np.isnan(to_floats(table[name])), gaps), variables[::-1])
    return list(alike)[::-1]


def result_columns(table: pd.DataFrame, inputs: Sequence[str], taken: Sequence[Any] = ()) -> list[Any]:
    """The columns after the known `inputs` that may hold results, whether filled in or not."""
    columns = list(table.columns)
    after = columns[max(map(columns.index, find_columns(columns, inputs))) + 1 :]
    after = [name for name in after if name_key(name) != "status" and name not in taken]
    others = [*_after_status(table, after), *table.attrs.get("lacking", ())]
    found = [
        name
        for name in after
        if name not in others
        and why_not_a_variable(table[name]) in (None, "empty", _COUNTER)
        and not (is_id_name(name) or _REMARKS.fullmatch(name_key(name)))
    ]
    if not found:
        raise ValueError(f"No column of results follows the inputs. Add one. Or: {_NAME_THEM}")
    return [name for name in found if not _DURATION.fullmatch(name_key(name))] or found


def why_not_a_variable(column: pd.Series) -> str | None:
    """A column of numbers with words in it counts as a variable, so that no other takes its place."""
    if column.isna().all():
        return "empty"
    if is_solver_flag(column):
        return "a solver's flag"
    if pd.api.types.is_bool_dtype(column):
        return "true or false"
    if not pd.api.types.is_numeric_dtype(column):
        return None if not is_id_name(column.name) and _holds_values(column) else "text"
    values = column.dropna().to_numpy(dtype=float)
    if is_id_name(column.name) and (values == np.round(values)).all():
        return "an id"
    counts = len(values) >= _SHORTEST_COUNTER and values[0] in (0, 1) and (np.diff(values) == 1).all()
    return _COUNTER if counts else None


def _holds_values(column: pd.Series) -> bool:
    """Each distinct cell counts once: a mark for runs without a result repeats, and results do not."""
    cells = [cell for cell in map(str, column.dropna().unique()[:1000]) if not is_missing(cell)]
    if cells and not _REMARKS.fullmatch(name_key(column.name)):
        cells = [cell for cell in cells if meaning(cell) not in ("collapsed", "failed")]
        values = [c for c in cells if is_number(c) or (_STARTS_AS_A_NUMBER.match(c) and not _DATE.match(c))]
        return 2 * len(values) >= len(cells)
    return False


def refuse_results_as_inputs(table: pd.DataFrame, roles: Roles, status_name: Any) -> None:
    """Chosen by position, an input that only failed or collapsed runs lack is a result out of place."""
    without_result = table[status_name].map(meaning).isin(("failed", "collapsed")).to_numpy()
    if table[roles.outputs].isna().to_numpy()[without_result].any():
        return
    for name in roles.inputs:
        if (gaps := table[name].isna().to_numpy()).any() and without_result[gaps].all():
            raise ValueError(
                f"{name!r} is empty only where runs failed or collapsed, so it looks like a result; by "
                f"position, the output would be {list_names(roles.outputs)}. {_NAME_THEM}"
            )


def warn_of_responses(X: pd.DataFrame) -> None:
    """Inputs are mostly sampled independently, so one that the others explain is likely a response."""
    ranks = X.iloc[:: len(X) // _RUNS_SCREENED + 1].rank().to_numpy()
    ranks = ranks - ranks.mean(axis=0)
    n_runs, n_inputs = ranks.shape
    if not n_inputs or n_runs < n_inputs + _SHORTEST_COUNTER:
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
