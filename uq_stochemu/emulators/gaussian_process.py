"""A Gaussian process with constant, known or no noise."""

from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from uq_stochemu._support.types import Array, Seed
from uq_stochemu.emulators.base import Emulator, OutputFit
from uq_stochemu.emulators.fields import AveragedField, Field
from uq_stochemu.emulators.fitting.mean_search import Noise
from uq_stochemu.emulators.fitting.normal import fit_normal
from uq_stochemu.emulators.output_model import OutputModel
from uq_stochemu.emulators.tables import checks
from uq_stochemu.emulators.tables.options import Options
from uq_stochemu.emulators.tables.training import OutputRuns, TrainingTable

# Known variances of zero, relative to the output's variance, and within the field of their logarithms.
_SMALLEST_NOISE, _SMALLEST_SHARE = 1e-12, 1e-6


class GaussianProcess(Emulator):
    """One scatter for all inputs (`noise="constant"`), none (`noise="none"`), or what `fit` is told.

    See `Emulator` for the other options.
    """

    noise: str

    def __init__(
        self,
        *,
        noise: str = "constant",
        log_output: bool = False,
        kernel: str = "auto",
        trend: Any = "auto",
        log_inputs: Any = "auto",
        collapse_cap: Any = None,
        warm_start: bool = False,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self._store_options(locals())

    def fit(
        self, X: Any, y: Any, groups: Any = None, collapsed: Any = None, noise_variance: Any = None
    ) -> Self:
        """As `Emulator.fit`. `noise_variance`, on the modelling scale, is one number or one a run.

        Between the runs, the aleatoric variance is then a Gaussian process through the known logarithms.
        """
        if self.noise not in ("constant", "none"):
            raise ValueError(
                f"noise must be 'constant' or 'none'; got {self.noise!r}. "
                "Known variances go to fit(X, y, noise_variance=...)."
            )
        table = TrainingTable.checked(X, y, groups, collapsed, self.collapse_cap)
        if groups is not None and (self.noise == "none" or noise_variance is not None):
            raise ValueError(
                "groups needs noise that is learned: use noise='constant' without noise_variance."
            )
        if noise_variance is None:
            return self._fit_table(table)
        checks.require_same_order(X=X, y=y, noise_variance=noise_variance)
        if self.noise == "none":
            raise ValueError("noise='none' contradicts noise_variance. Leave one of them out.")
        return self._fit_table(
            table, _known_variances(noise_variance, table), partial(self._fit_output, known=True)
        )

    def _fit_output(
        self, runs: OutputRuns, options: Options, previous: OutputModel | None, known: bool = False
    ) -> OutputFit:
        if known:
            return _fit_known_noise(runs, options), {}
        if self.noise == "none":
            _require_repeatable(runs)
        noise: Noise = "none" if self.noise == "none" else "constant"
        return fit_normal(runs, options, previous, previous is None, noise).model, {}


def _known_variances(noise_variance: Any, table: TrainingTable) -> Array:
    variances = checks.as_numbers(noise_variance, "noise_variance")
    if variances.shape not in ((), table.y.shape[:1], table.y.shape):
        raise ValueError(
            f"noise_variance must be one number or have the shape {table.y.shape[:1]} or {table.y.shape}; "
            f"got {variances.shape}."
        )
    variances = np.broadcast_to(variances[:, None] if variances.ndim == 1 else variances, table.y.shape)
    checks.require_finite(variances, "noise_variance", table.output_names, "Correct them.", table.collapsed)
    if (negative := (variances < 0).any(axis=1)).any():
        raise ValueError(f"noise_variance is negative in {checks.list_rows(np.flatnonzero(negative))}.")
    return variances


def _fit_known_noise(runs: OutputRuns, options: Options) -> OutputModel:
    known, inputs = runs.sites.noise_shape, runs.sites.X.shape[1]
    floored = replace(runs, sites=runs.sites.with_noise_shape(np.maximum(known, _SMALLEST_NOISE)))
    mean = fit_normal(floored, options, noise="known").model.mean_field
    largest = float(known.max())
    log_variance: Field | AveragedField = Field.zero(inputs, 0.0)
    if known.min() < (1 - 1e-12) * largest:
        logs = np.log(np.maximum(known / largest, _SMALLEST_SHARE))
        ones, places = np.ones(len(logs)), np.arange(len(logs))
        sites = replace(runs.sites, count=ones, noise_shape=ones)
        as_runs = replace(runs, sites=sites, place=places, rows=places).with_response(logs)
        log_variance = fit_normal(
            as_runs, Options(log_inputs=options.log_inputs), noise="constant"
        ).model.mean_field
    return OutputModel(mean, log_variance, largest * runs.scale**2)


def _require_repeatable(runs: OutputRuns) -> None:
    differing = runs.sites.scatter > 1e-16 * runs.sites.count
    if differing.any():
        rows = runs.rows[runs.place == np.argmax(differing)]
        raise ValueError(
            f"noise='none', but {checks.list_rows(rows)} have the same inputs and different values of "
            f"{runs.name!r}. Use noise='constant' or HeteroscedasticGP."
        )
