"""A Gaussian process with constant, known or no noise."""

from typing import Any, Self

import numpy as np

from uq_stochemu._support.types import Seed
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.fitting.known_noise import fit_known_noise
from uq_stochemu.emulators.fitting.mean_search import Noise
from uq_stochemu.emulators.fitting.normal import fit_normal
from uq_stochemu.emulators.fitting.pipeline import OutputFit
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.normal import NormalModel, form_of
from uq_stochemu.emulators.tables import checks
from uq_stochemu.emulators.tables.options import Options
from uq_stochemu.emulators.tables.training import OutputRuns


class GaussianProcess(Emulator):
    """One scatter for all inputs (`noise="constant"`), none (`noise="none"`), or what `fit` is told.

    See `HeteroscedasticGP` for `categorical` and `periodic`, and `Emulator` for the other options.
    """

    noise: str
    categorical: Any
    periodic: Any

    def __init__(
        self,
        *,
        noise: str = "constant",
        log_output: bool = False,
        categorical: Any = None,
        periodic: Any = None,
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
        self,
        X: Any,
        y: Any,
        groups: Any = None,
        collapsed: Any = None,
        noise_variance: Any = None,
        *,
        noise_std: Any = None,
        fidelity: Any = None,
        failed: Any = None,
    ) -> Self:
        """As `HeteroscedasticGP.fit`. Known noise takes the place of the constant one."""
        if self.noise not in ("constant", "none"):
            raise ValueError(
                f"noise must be 'constant' or 'none'; got {self.noise!r}. "
                "Known variances go to fit(X, y, noise_variance=...)."
            )
        table = self._table(X, y, groups, collapsed, noise_variance, noise_std, fidelity, failed)
        if self.noise == "none" and groups is not None:
            raise ValueError("groups needs noise that is learned: use noise='constant'.")
        if self.noise == "none" and table.noise is not None:
            raise ValueError("noise='none' contradicts noise_variance. Leave one of them out.")
        return self._fit_table(table)

    def _fit_output(self, runs: OutputRuns, options: Options, previous: Model | None) -> OutputFit:
        if runs.has_known_noise:
            return NormalModel(fit_known_noise(runs, options)), {}
        if self.noise == "none":
            _require_repeatable(runs)
        noise: Noise = "none" if self.noise == "none" else "constant"
        start = form_of(previous)
        return NormalModel(fit_normal(runs, options, start, start is None, noise).model), {}


def _require_repeatable(runs: OutputRuns) -> None:
    differing = runs.sites.scatter > 1e-16 * runs.sites.count
    if differing.any():
        rows = runs.rows[runs.place == np.argmax(differing)]
        raise ValueError(
            f"noise='none', but {checks.list_rows(rows)} have the same inputs and different values of "
            f"{runs.name!r}. Use noise='constant' or HeteroscedasticGP."
        )
