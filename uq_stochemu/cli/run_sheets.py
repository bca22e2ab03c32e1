"""Read the tables that `design` and `suggest` wrote, once people have entered results in them."""

from collections.abc import Sequence
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from uq_stochemu._support.types import Array
from uq_stochemu.design.ledger import run_seeds
from uq_stochemu.design.runs import Runs
from uq_stochemu.io.tables.columns import (
    find_column,
    find_columns,
    is_id_name,
    matching_names,
    name_key,
    numeric_columns,
)
from uq_stochemu.io.tables.reading import read_table

_STATUS_BY_WORD = {
    **dict.fromkeys(["ok", "done"], "ok"),
    **dict.fromkeys(["collapsed", "collapse"], "collapsed"),
    **dict.fromkeys(["failed", "fail", "error"], "failed"),
    **dict.fromkeys(["", "pending", "running"], ""),
}
_NOT_OUTPUTS = {"status", "message", "seconds", "note", "notes", "comment", "comments"}


def read_run_sheets(
    paths: Sequence[str], inputs: list[str], outputs: list[str] | None, reading: dict[str, Any]
) -> Runs:
    """The rows of all the tables. Those without the columns run and seed get numbers in turn, and seed -1."""
    parts: list[tuple[Array, ...]] = []
    for path in paths:
        table = read_table(path, **reading)
        try:
            outputs = outputs if parts else _output_names(table, inputs, outputs)
            parts.append(_read_sheet(table, inputs, outputs or []))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
    ids, seeds, X, y, status = map(np.concatenate, zip(*parts, strict=True))
    known = (ids >= 0) & (seeds >= 0)
    keys, counts = np.unique(np.column_stack([ids, seeds, X])[known], axis=0, return_counts=True)
    if (counts > 1).any():
        raise ValueError(f"Run {keys[counts.argmax(), 0]:.0f} is in the tables twice. Give each run once.")
    ids[ids < 0] = ids.max() + 1 + np.arange((ids < 0).sum())
    messages = ["marked as failed" if word == "failed" else "" for word in status]
    return Runs(ids, X, y, seeds, status, messages, np.zeros(len(X)), inputs, outputs, [])


def next_seeds(entropy: int, first: int, n: int, used: Array) -> Array:
    """Seeds for runs from number `first` on, even if earlier ones came from another --seed."""
    seeds = run_seeds(entropy, first + np.arange(n + len(used)))
    return seeds[~np.isin(seeds, used)][:n]


def _output_names(table: pd.DataFrame, inputs: list[str], wanted: list[str] | None) -> list[str]:
    columns = list(table.columns)
    last_input = max(columns.index(find_column(columns, name)) for name in inputs)
    if wanted:
        return find_columns(columns, wanted)
    after = columns[last_input + 1 :]
    # What users add to the right of the status column is their own.
    after = list(takewhile(lambda name: name_key(name) != "status", after)) or after
    found = [name for name in after if name_key(name) not in _NOT_OUTPUTS and not is_id_name(name)]
    if not found:
        raise ValueError("No column of results follows the inputs. Add one, or name it with --outputs.")
    return found


def _words(column: pd.Series) -> list[str]:
    return ["" if pd.isna(cell) else name_key(cell) for cell in column]


def _read_sheet(table: pd.DataFrame, inputs: list[str], outputs: list[str]) -> tuple[Array, ...]:
    status = np.full(len(table), "", dtype=object)
    for name in matching_names(table.columns, "status"):
        for row, word in enumerate(_words(table[name])):
            if word not in _STATUS_BY_WORD:
                raise ValueError(
                    f"The status in row {row + 1} is {word!r:.40}. Write collapsed, failed or nothing."
                )
            status[row] = _STATUS_BY_WORD[word]
    words = np.array([_words(table[find_column(table.columns, name)]) for name in outputs]).T
    for word, meaning in _STATUS_BY_WORD.items():  # people also write the word in place of the result
        if meaning in ("collapsed", "failed"):
            status[(words == word).any(axis=1) & (status == "")] = meaning
    status[(words == "").all(axis=1) & (status == "")] = "pending"
    status[status == ""] = "ok"
    y = numeric_columns(table, outputs, status != "ok").to_numpy(copy=True)
    y[status != "ok"] = np.nan
    X = numeric_columns(table, inputs).to_numpy()
    return _whole_numbers(table, "run"), _whole_numbers(table, "seed"), X, y, status.astype(str)


def _whole_numbers(table: pd.DataFrame, name: str) -> Array:
    """The column's values, with -1 for any that is missing or not a number that we could have written."""
    if not (found := matching_names(table.columns, name)):
        return np.full(len(table), -1)
    values = numeric_columns(table, found[:1], True).to_numpy()[:, 0]
    return np.where((values >= 0) & (values < 2**31) & (values == np.floor(values)), values, -1).astype(
        np.int64
    )
