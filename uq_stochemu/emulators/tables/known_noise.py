"""Check the noise that a user states for the runs, and put it on the modelling scale."""

from typing import Any

import numpy as np
from scipy.special import gammainc

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.tables import checks
from uq_stochemu.emulators.tables.training import TrainingTable

# Runs that vary less than this share of their stated variance, and not by chance, refute it.
_LEAST_SHARE, _CHANCE = 0.1, 1e-6


def known_variances(table: TrainingTable, variance: Any, std: Any, log_output: bool) -> Array | None:
    """(runs, outputs) on the modelling scale, with NaN where unknown; None if none is known."""
    if variance is not None and std is not None:
        raise ValueError("noise_variance and noise_std state the same thing. Give one of them.")
    if std is not None:
        with np.errstate(all="ignore"):  # a y that has no logarithm is reported later
            std = by_run(std, "noise_std", table)
            variances = np.log1p((std / table.y) ** 2) if log_output else std**2
    elif variance is not None:
        variances = by_run(variance, "noise_variance", table)
        if log_output:
            _refuse_variances_in_units(variances, table)
    else:
        return None
    return None if np.isnan(variances[table.has_response]).all() else variances


def by_run(values: Any, argument: str, table: TrainingTable) -> Array:
    """One number, one a run, or one for each run and output, as (runs, outputs)."""
    if set(checks.column_names(values) or ()) == set(table.output_names) and np.ndim(values) == 2:
        values = values[table.output_names]
    given = checks.as_numbers(values, argument)
    if given.shape not in ((), table.y.shape[:1], table.y.shape):
        raise ValueError(
            f"{argument} must be one number or have the shape {table.y.shape[:1]} or {table.y.shape}, a row "
            f"for each of the {len(table.y)} runs; got {given.shape}."
        )
    given = np.array(np.broadcast_to(given[:, None] if given.ndim == 1 else given, table.y.shape))
    given[~table.has_response] = np.nan
    remedy = "Correct them, or give NaN where the noise is unknown."
    checks.require_finite(np.where(np.isnan(given), 0, given), argument, table.output_names, remedy)
    if (negative := (given < 0).any(axis=1)).any():
        raise ValueError(f"{argument} is negative in {checks.list_rows(np.flatnonzero(negative))}. {remedy}")
    return given


def _refuse_variances_in_units(variances: Array, table: TrainingTable) -> None:
    for name, y, variance in zip(table.output_names, table.y.T, variances.T, strict=True):
        used = (variance > 0) & (y > 0)
        if used.sum() < 2 or not np.ptp(logs := np.log(y[used])):
            continue
        misfit = np.sum((logs - np.average(logs, weights=1 / variance[used])) ** 2 / variance[used])
        if misfit < _LEAST_SHARE * len(logs) and gammainc((len(logs) - 1) / 2, misfit / 2) < _CHANCE:
            raise ValueError(
                f"With log_output, noise_variance is a variance of ln y. It is about "
                f"{np.median(variance[used]):.3g} for {name!r}, but ln y has a variance of only "
                f"{logs.var():.3g} over all runs. If it is in y's units, pass its square root as noise_std."
            )
