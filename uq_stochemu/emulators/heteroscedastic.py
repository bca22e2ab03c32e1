"""The recommended emulator."""

from dataclasses import replace
from typing import Any

import numpy as np

from uq_stochemu._support.types import Seed
from uq_stochemu.emulators.base import Emulator, OutputFit
from uq_stochemu.emulators.fitting.mean_search import search_mean, with_indices, with_kernel
from uq_stochemu.emulators.fitting.pooling import PooledSurface, with_better_weighting
from uq_stochemu.emulators.fitting.surface import Surface, constant_model
from uq_stochemu.emulators.fitting.variance_search import LogVariance
from uq_stochemu.emulators.fitting.warp_search import search_warp
from uq_stochemu.emulators.output_model import Field, OutputModel
from uq_stochemu.emulators.tables.options import Options
from uq_stochemu.emulators.tables.training import OutputRuns
from uq_stochemu.gp.sites import Sites

# Below this share of the output's variance the scatter is rounding, and has no field.
_NOISE_FREE = 1e-8
_FEWEST_RUNS_FOR_A_FIELD = 12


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
        if runs.is_constant:
            return constant_model(runs), {}
        if previous is not None and previous.mean_field.posterior.process_variance:
            return replace(_refitted(runs.warped(previous.warp), options, previous), warp=previous.warp), {}
        mean = _constant_noise_mean(runs, options)
        warp = search_warp(runs, mean) if self.warp_output and mean.scatter > _NOISE_FREE else None
        if warp is not None:
            runs = runs.warped(warp)
            mean = _constant_noise_mean(runs, options)
        return replace(_with_variance(runs, mean, options, search=previous is None), warp=warp), {}


def _constant_noise_mean(runs: OutputRuns, options: Options) -> Surface:
    """The best one, unless the roughest kernel has passed the scatter off as signal.

    It can win under constant noise just because the noise is not constant, and then leaves no scatter to
    learn. So it must also predict held-out runs better than the usual kernel, each with its variance field.
    """
    mean = search_mean(runs.sites, options)
    kernel = mean.hyperparameters.kernel
    rough = options.kernel is None and kernel.family == "matern12" and mean.hyperparameters.process_variance
    # Within groups each fit weighs the residuals in its own way, so the two cannot be compared.
    if not rough or runs.sites.groups is not None or not _can_have_field(runs, mean):
        return mean
    if mean.posterior.leave_one_out()[1].mean() < mean.scatter:
        return mean
    smooth = with_kernel(mean, kernel.name.replace("matern12", "matern52"), runs.sites)
    if not _can_have_field(runs, smooth):
        return mean
    return max(mean, smooth, key=lambda each: LogVariance.fitted(runs, each).calibration.log_evidence)


def _can_have_field(runs: OutputRuns, mean: Surface) -> bool:
    return mean.scatter > _NOISE_FREE and len(runs.values) >= _FEWEST_RUNS_FOR_A_FIELD


def _with_variance(runs: OutputRuns, mean: Surface, options: Options, search: bool) -> OutputModel:
    """From the best constant-noise `mean`, whose form stays unless `search`."""
    variance = LogVariance.fitted(runs, mean) if _can_have_field(runs, mean) else None
    if variance is None or not variance.beats_constant(len(runs.values)):
        mean = with_indices(mean, runs.sites, options) if search else mean
        return with_better_weighting(mean).model(runs)
    weighted = _weighted(runs, variance)
    # Where the scatter is small the mean's bends show best, so its form is looked at again only now.
    if search and not mean.hyperparameters.process_variance:
        bent = search_mean(weighted, options)
        if bent.hyperparameters.process_variance:
            return _finished(runs, with_indices(bent, weighted, options), None)
    mean = Surface.refitted(mean, weighted, tolerance=0.3)
    mean = with_indices(mean, weighted, options) if search else mean
    return _finished(runs, mean, variance.field)


def _weighted(runs: OutputRuns, variance: LogVariance) -> Sites:
    return runs.sites.with_noise_shape(variance.noise_shape)


def _refitted(runs: OutputRuns, options: Options, previous: OutputModel) -> OutputModel:
    if not previous.variance_uses_mean:
        mean = Surface.refitted(previous.mean_field, runs.sites)
        return _with_variance(runs, mean, options, search=False)
    noise_shape = previous.aleatoric_variance(runs.sites.X) / previous.noise_scale
    mean = Surface.refitted(previous.mean_field, runs.sites.with_noise_shape(noise_shape), tolerance=0.3)
    return _finished(runs, mean, previous.log_variance_field)


def _finished(runs: OutputRuns, mean: Surface, earlier_variance: Field | None) -> OutputModel:
    """One more round of variance and mean."""
    mean = with_better_weighting(mean)
    variance = LogVariance.fitted(runs, mean, earlier_variance)
    if isinstance(mean, PooledSurface):
        # The likelihood would rescale the scatter to suit the mean that pooling has just replaced.
        final: Surface = replace(mean, sites=mean.sites.with_noise_shape(variance.noise_shape))
    else:
        final = Surface.refitted(mean, _weighted(runs, variance))
    model = final.model(runs, variance.field)
    # The field is a mode, fitted to these residuals. A new run needs the expected variance, which is larger.
    return replace(model, noise_scale=model.noise_scale * float(np.exp(variance.uncertainty())))
