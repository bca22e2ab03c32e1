"""Run sheets: tables of runs to make, in which people then enter the results."""

import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from uq_stochemu._support.types import Array, Seed
from uq_stochemu.design.campaigns.ledger import as_entropy, run_seeds
from uq_stochemu.design.campaigns.runs import Runs
from uq_stochemu.design.checks import check_points
from uq_stochemu.design.sampler.fidelity import NAME as FIDELITY
from uq_stochemu.emulators.tables.categories import coded, find_categories
from uq_stochemu.io.tables.columns import marks_of, matching_names, name_key, name_rows, to_floats
from uq_stochemu.io.tables.run_table import RunTable
from uq_stochemu.io.tables.runs import select_inputs
from uq_stochemu.io.tables.writing import write_table
from uq_stochemu.io.text import FilePath

BOOKKEEPING = ("run", "seed", "status")


def write_run_sheet(
    X: Any,
    path: FilePath,
    outputs: Sequence[str] = ("y",),
    *,
    after: RunTable | None = None,
    random_state: Seed = 0,
    replace: bool = False,
) -> None:
    """Write the columns run, seed, those of `X`, and empty ones for `outputs` and the status.

    Args:
        X: A DataFrame, or an array (runs, inputs).
        path: A table of `write_table`. It may hold results, so it is replaced only under `replace`.
        after: The runs so far, from `read_runs`. The new ones continue their numbers, with other seeds.
    """
    if os.path.exists(path) and not replace:
        raise FileExistsError(f"{path} exists and may hold results. Choose another name, or replace=True.")
    table = new_sheet(X, outputs, after, random_state)
    write_table(table, path)


def new_sheet(X: Any, outputs: Sequence[str], after: RunTable | None, random_state: Seed) -> pd.DataFrame:
    if not hasattr(X, "columns"):
        X = check_points(X, "X")
        X = pd.DataFrame(X, columns=after.input_names if after else [f"x{k + 1}" for k in range(X.shape[1])])
    outputs = [outputs] if isinstance(outputs, str) else list(outputs)
    keys = [name_key(name) for name in [*BOOKKEEPING, *X.columns, *outputs]]
    if repeated := [key for key in keys if keys.count(key) > 1]:
        raise ValueError(f"Two columns would be named {repeated[0]!r}. Rename that input or output.")
    first, used = 0, np.empty(0)
    if after is not None:
        first, used = int(_run_numbers(after).max()) + 1, _whole_numbers(after.table, "seed")
    entropy = as_entropy(np.random.default_rng() if random_state is None else random_state) or 0
    # The earlier seeds may have come from another random_state.
    seeds = run_seeds(entropy, first + np.arange(len(X) + len(used)))
    numbers = {"run": first + np.arange(len(X)), "seed": seeds[~np.isin(seeds, used)][: len(X)]}
    columns = {name: X[name].to_numpy() for name in X.columns}
    sheet = pd.DataFrame(numbers | columns | dict.fromkeys([*outputs, "status"], ""))
    sheet.attrs = {} if after is None else marks_of(after.table)
    return sheet


def as_runs(runs: RunTable, fidelity: Array | None = None) -> Runs:
    """The rows as a campaign holds them; a missing seed is -1. `fidelity` is that of every row."""
    messages = [
        f"it failed in {name_rows(runs.table, [row])}" if word == "failed" else ""
        for row, word in enumerate(runs.status)
    ]
    categories = find_categories(runs.inputs, None)
    X, y = np.asarray(coded(runs.inputs, categories), dtype=float), runs.outputs.to_numpy()
    X, seeds = X if fidelity is None else np.column_stack([X, fidelity]), _whole_numbers(runs.table, "seed")
    names = runs.input_names + [FIDELITY] * (fidelity is not None), runs.output_names
    return Runs(
        _run_numbers(runs),
        X,
        y,
        seeds,
        runs.status,
        messages,
        np.zeros(len(X)),
        *names,
        [],
        categories,
        fidelity is not None,
    )


def with_pool_labels(
    X: pd.DataFrame, runs: RunTable, pool: pd.DataFrame, code: Callable[[Any], Array]
) -> pd.DataFrame:
    """New runs from a pool, after its other columns, such as a record's name. `code` makes points."""
    from uq_stochemu.design.sampler.candidates import unused_rows

    points = code(select_inputs(pool, runs.input_names, runs.inputs.select_dtypes("category").columns))
    free, rows = unused_rows(points, code(runs.inputs)), []
    for x in code(X):
        rows.append(free[np.argmax((points[free] == x).all(axis=1))])
        free = free[free != rows[-1]]
    taken = [*BOOKKEEPING, *X.columns, *runs.output_names]
    labels = pool.iloc[rows][[name for name in pool.columns if not matching_names(taken, name)]]
    return pd.concat([labels.reset_index(drop=True), X], axis=1)


def _run_numbers(runs: RunTable) -> Array:
    """Rows without a number get the free ones in turn."""
    ids = _whole_numbers(runs.table, "run")
    ids[ids < 0] = np.setdiff1d(np.arange(len(ids)), ids)[: (ids < 0).sum()]
    return ids


def _whole_numbers(table: pd.DataFrame, name: str) -> Array:
    """The column's values, with -1 for any that is missing or not a number that we could have written."""
    if not (found := matching_names(table.columns, name)):
        return np.full(len(table), -1)
    values = to_floats(table[found[0]])
    ours = (values >= 0) & (values < 2**31) & (values == np.floor(values))
    return np.where(ours, values, -1).astype(np.int64)
