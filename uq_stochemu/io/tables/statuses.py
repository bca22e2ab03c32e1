"""What became of each run of a table: a result, a collapse, a failure, or nothing yet."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from uq_stochemu._support.types import Array
from uq_stochemu.io.tables.cells import is_missing, parse_number
from uq_stochemu.io.tables.columns import matching_names, name_key, name_rows, numeric_columns, to_floats

_WORDS = {
    "ok": r"ok|done|success(ful)?|succeeded|complete(d)?|finished|converged|no collapse|not collapsed",
    "collapsed": r"collapsed?",
    "failed": r"fail(ed|ure)?|error|crash(ed)?|timeout|timed out|aborted|killed|diverged|dnc"
    r"|(not |non|un)-?converged|no convergence",
    "": r"pending|running|queued|submitted",
}
_YES = {"true", "t", "yes", "y", "x", "collapse", "collapsed", "fail", "failed"}
_NO = {"false", "f", "no", "n", "ok", "converged"}
# Columns in which a solver flags its own trouble. Under "failed" or "success", it may be the structure's.
_SOLVER_FLAG = re.compile(
    r"(\d+-|(is|has|solver|run|analysis) ?)?"
    r"((?P<ok>converged)|error|crashed|diverged|timed ?out|(not |non|un)-?converged)( ?flag)?"
    r"|(?P<code>(error|exit|return) ?code|ierr)"
)


def meaning(cell: Any) -> str | None:
    """The status that a word stands for: "" if it leaves that to the results, and None if it is unknown."""
    word = name_key(cell)
    if is_missing(word):
        return ""
    # A cause may follow, as in "failed: no licence".
    found = (status for status, words in _WORDS.items() if re.fullmatch(rf"({words})( ?[:(].*)?", word))
    return next(found, None)


def _meanings(column: pd.Series) -> Array:
    known = {cell: meaning(cell) for cell in column.dropna().unique()}
    return np.array([known.get(cell, "") for cell in column], dtype=object)


def is_solver_flag(column: pd.Series) -> bool:
    return bool(_SOLVER_FLAG.fullmatch(_words(column.name))) and flagged_statuses(column) is not None


def flagged_statuses(column: pd.Series) -> Array | None:
    """What a column of yes and no says of each run, if its name tells which is good; or one of exit codes."""
    flag = _SOLVER_FLAG.fullmatch(_words(column.name))
    if_set = ("ok" if flag["ok"] else "failed") if flag else meaning(column.name)
    if if_set not in ("ok", "failed"):
        return None
    said = {}
    for cell in column.dropna().unique():
        number = {"true": 1, "yes": 1, "false": 0, "no": 0}.get(name_key(cell), parse_number(str(cell)))
        if number not in (0, 1) and not (flag and flag["code"] and number is not None and number % 1 == 0):
            return None
        said[cell] = "ok" if bool(number) == (if_set == "ok") else "failed"
    return np.array([said.get(cell, "") for cell in column], dtype=object) if said else None


def _words(name: Any) -> str:
    return name_key(name).replace("_", " ")


def worded_statuses(column: pd.Series) -> dict[str, str | None]:
    """The `meaning` of each of a column's first distinct words."""
    if pd.api.types.is_numeric_dtype(column):
        return {}
    return {name_key(cell): meaning(cell) for cell in column.dropna().unique()[:100]}


def find_status_column(table: pd.DataFrame, free: Sequence[Any]) -> Any:
    """The column named status, or one whose words tell of collapses or a solver's trouble, or its flag."""
    if found := matching_names(free, "status"):
        return found[0]
    for name in free:
        words = worded_statuses(table[name])
        # A plain "failed" may be said of the structure.
        plain = {status for word, status in words.items() if not word.startswith("fail")}
        if None not in words.values() and "ok" in plain and plain & {"collapsed", "failed"}:
            return name
    return next((name for name in free if is_solver_flag(table[name])), None)


def read_statuses(
    table: pd.DataFrame,
    outputs: Sequence[Any],
    status_name: Any,
    collapse_name: Any,
    caps: Mapping[Any, float],
    allow_gaps: bool,
) -> Array:
    """For each row "ok", "collapsed" or "failed"; else "blank" without any result, or "missing" with a gap.

    With `allow_gaps`, a row that has some results and empty cells for the others is "ok".
    Any other text in place of a result is an error.
    """
    if status_name is None:
        said = np.full(len(table), "", dtype=object)
    elif (flagged := flagged_statuses(table[status_name])) is not None:
        said = flagged
    else:
        said = _meanings(table[status_name])
    if (unknown := np.flatnonzero(pd.isna(said))).size:
        word = str(table[status_name].iloc[unknown[0]])
        raise ValueError(
            f"The status in {name_rows(table, unknown[:1])} is {word!r:.40}. Write ok, collapsed, failed or "
            "nothing; or have the column ignored (status=False, --status none)."
        )
    gaps = np.column_stack([~np.isfinite(to_floats(table[name])) for name in outputs])
    words = np.full(gaps.shape, "", dtype=object)
    for k in np.flatnonzero(gaps.any(axis=0)):
        cells = table[outputs[k]][gaps[:, k]]
        words[gaps[:, k], k] = np.where(np.isinf(to_floats(cells)), "infinite", _meanings(cells))
    status = np.where(gaps.any(axis=1), "missing", "ok").astype(object)
    is_partial = allow_gaps & (words == "").all(axis=1) & gaps.any(axis=1) & ~gaps.all(axis=1)
    status[is_partial] = "ok"
    status[(gaps & (words == "")).all(axis=1) & (said != "ok")] = "blank"
    for word in ("failed", "collapsed"):  # people also write the word in place of the result
        status[(words == word).any(axis=1)] = word
    status = np.where(np.isin(said, ("failed", "collapsed")), said, status)
    if collapse_name is not None:
        status[_collapse_marks(table, collapse_name, status != "ok")] = "collapsed"
    for name, cap in caps.items():
        status[to_floats(table[name]) >= cap] = "collapsed"
    for name in caps:  # text or a gap is no "no"
        numeric_columns(table, [name], (status != "ok") | (is_partial & (name in outputs)))
    slips = (pd.isna(words) | (words == "ok")) & (status == "missing")[:, None]
    for k in np.flatnonzero(slips.any(axis=0)):
        numeric_columns(table, [outputs[k]], ~slips[:, k])
    return status.astype("U9")


def _collapse_marks(table: pd.DataFrame, name: Any, optional_rows: Array) -> Array:
    column, marks = table[name], {}
    for cell in column.dropna().unique():
        word = name_key(cell)
        number = parse_number(word)
        if word not in _YES | _NO and number not in (0, 1):
            row = name_rows(table, [(column == cell).to_numpy().argmax()])
            raise ValueError(
                f"Column {name!r} has {str(cell)!r} in {row}. Mark collapsed runs by 1, true or "
                "yes, and the others by 0, false, no or an empty cell."
            )
        marks[cell] = word in _YES or number == 1
    if (empty := np.flatnonzero(column.isna().to_numpy() & ~optional_rows)).size and not all(marks.values()):
        raise ValueError(
            f"Column {name!r} has no value in {name_rows(table, empty[:1])}, where "
            "other rows say 0 or no. Say whether that run collapsed."
        )
    return np.array([marks.get(cell, False) for cell in column], dtype=bool)
