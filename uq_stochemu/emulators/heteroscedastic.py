"""The recommended emulator."""

from dataclasses import replace
from typing import Any

from uq_stochemu._support.types import Seed
from uq_stochemu.emulators.base import Emulator, OutputFit
from uq_stochemu.emulators.fitting.normal import fit_normal
from uq_stochemu.emulators.fitting.warp_search import search_warp
from uq_stochemu.emulators.output_model import OutputModel
from uq_stochemu.emulators.tables.options import Options
from uq_stochemu.emulators.tables.training import OutputRuns


class HeteroscedasticGP(Emulator):
    """Gaussian processes for the mean and for ln(aleatoric variance), each fitted given the other.

    The form of both is chosen from the data, down to linear regression with constant noise. `stages_[k]` is
    empty. See `Emulator` for the other options.

    Parameters:
        warp_output: Learn an increasing warp of y, or of ln y, under which the scatter is normal. It follows
            skewed responses and plateaus, which decide small probabilities. The modelling scale is then the
            warped one, and `scale_` converts. An output is left as it is unless its runs show a need.
    """

    warp_output: bool

    def __init__(
        self,
        *,
        log_output: bool = False,
        warp_output: bool = False,
        kernel: str = "auto",
        trend: Any = "auto",
        log_inputs: Any = "auto",
        collapse_cap: Any = None,
        warm_start: bool = False,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self._store_options(locals())

    def _fit_output(self, runs: OutputRuns, options: Options, previous: OutputModel | None) -> OutputFit:
        warp = None if previous is None else previous.warp
        fit = fit_normal(runs.warped(warp), options, previous, search=previous is None)
        if self.warp_output and previous is None and fit.has_scatter:
            warp = search_warp(runs, fit.surface)
            fit = fit if warp is None else fit_normal(runs.warped(warp), options)
        return replace(fit.model, warp=warp), {}
