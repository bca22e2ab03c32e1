"""Turn UQpy's samples and quantities of interest into the tables that the emulators take."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from UQpy.run_model.RunModel import RunModel

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.tables.checks import as_numbers


def training_table(samples: Any, values: Any, qoi_name: str | None) -> tuple[Any, Any]:
    """X (runs, inputs) and y, from a `RunModel` that has run or from samples and their values."""
    if isinstance(samples, RunModel):
        if values is not None:
            raise ValueError("A RunModel holds its own values: call fit(run_model) or fit(samples, values).")
        if not samples.qoi_list:
            raise ValueError("This RunModel has no results yet. Call its run(samples=...) first.")
        samples, values = _named_samples(samples), samples.qoi_list
    elif values is None:
        raise ValueError("fit needs the values at these samples, or a RunModel that has run.")
    if not hasattr(samples, "columns"):
        samples = as_numbers(samples, "samples")
        samples = samples[:, None] if samples.ndim == 1 else samples
    if samples.ndim == 0 or hasattr(values, "iloc"):
        return samples, values
    return samples, _outputs(values, len(samples), qoi_name)


def _named_samples(model: RunModel) -> Any:
    samples = as_numbers(model.samples, "The RunModel's samples")
    names = list(getattr(model.model, "var_names", None) or [])
    if samples.ndim != 2 or len(set(names)) != samples.shape[1]:
        return samples
    import pandas as pd

    return pd.DataFrame(samples, columns=names)


def _outputs(values: Any, n_runs: int, qoi_name: str | None) -> Any:
    """(runs,) for one output, else (runs, outputs); a table with names where each result is a dict."""
    is_list = isinstance(values, list | tuple) or getattr(values, "dtype", None) == np.object_
    if is_list and len(values) and isinstance(values[0], Mapping):
        return _named_outputs(values, n_runs, qoi_name)
    if qoi_name is not None:
        raise ValueError(f"qoi_name={qoi_name!r} needs results that are dicts. Leave it out.")
    table = _one_row_each(values) if is_list and len(values) == n_runs else as_numbers(values, "values")
    if table.shape == (1, n_runs):  # as GradientEnhancedRefinement passes scalars
        table = table.T
    if table.shape[:1] != (n_runs,) or table.size == 0:
        raise ValueError(
            f"values must hold one result for each of the {n_runs} samples; got shape {table.shape}."
        )
    table = table.reshape(n_runs, -1)
    return table[:, 0] if table.shape[1] == 1 else table


def _one_row_each(results: Any) -> Array:
    """Models return (), (1,), (outputs,) or (1, outputs), not always the same for every run."""
    rows = [np.ravel(result) for result in results]
    for run, row in enumerate(rows):
        if len(row) != len(rows[0]):
            raise ValueError(
                f"Run {run} (counting from 0) returned {len(row)} value(s) and run 0 returned "
                f"{len(rows[0])}. Every run must return the same outputs."
            )
    return as_numbers(rows, "values")


def _named_outputs(results: Any, n_runs: int, qoi_name: str | None) -> Any:
    import pandas as pd

    columns = {}
    for name in list(results[0]) if qoi_name is None else [qoi_name]:
        for run, result in enumerate(results):
            if not isinstance(result, Mapping) or name not in result:
                raise ValueError(
                    f"Run {run} (counting from 0) has no result named {name!r}; run 0 has {list(results[0])}."
                )
        table = _outputs([result[name] for result in results], n_runs, None)
        if table.ndim == 1:
            columns[str(name)] = table
        else:
            columns.update({f"{name}[{k}]": column for k, column in enumerate(table.T)})
    return pd.DataFrame(columns).squeeze(axis="columns")
