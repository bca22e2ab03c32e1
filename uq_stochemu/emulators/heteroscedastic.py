"""The recommended emulator."""

from dataclasses import replace

import numpy as np

from uq_stochemu.emulators.base import Emulator, OutputFit
from uq_stochemu.emulators.mean_search import search_mean, with_indices
from uq_stochemu.emulators.options import Options
from uq_stochemu.emulators.output_model import Field, OutputModel
from uq_stochemu.emulators.pooling import PooledSurface, with_better_weighting
from uq_stochemu.emulators.surface import Surface, constant_model
from uq_stochemu.emulators.training import OutputRuns
from uq_stochemu.emulators.variance_search import LogVariance
from uq_stochemu.gp.sites import Sites

# Below this share of the output's variance the scatter is rounding, and has no field.
_NOISE_FREE = 1e-8
_FEWEST_RUNS_FOR_A_FIELD = 12


class HeteroscedasticGP(Emulator):
    """Gaussian processes for the mean and for ln(aleatoric variance), each fitted given the other.

    The form of both is chosen from the data, down to linear regression with constant noise. `stages_[k]` is
    empty. See `Emulator` for the options.
    """

    def _fit_output(self, runs: OutputRuns, options: Options, previous: OutputModel | None) -> OutputFit:
        if runs.is_constant:
            return constant_model(runs), {}
        if previous is None or previous.mean_field.posterior.process_variance == 0:
            mean = search_mean(runs.sites, options)
        elif previous.variance_uses_mean:
            return _updated(runs, previous), {}
        else:
            mean = Surface.refitted(previous.mean_field, runs.sites)
        variance = None
        if mean.scatter > _NOISE_FREE and len(runs.values) >= _FEWEST_RUNS_FOR_A_FIELD:
            variance = LogVariance.fitted(runs, mean)
        if variance is None or not variance.beats_constant(len(runs.values)):
            mean = with_indices(mean, runs.sites, options) if previous is None else mean
            return with_better_weighting(mean).model(runs), {}
        mean = Surface.refitted(mean, _weighted(runs, variance), tolerance=0.3)
        if previous is None:
            # Where the scatter is small the mean's bends show best, so indices are tried only now.
            mean = with_indices(mean, _weighted(runs, variance), options)
        return _finished(runs, mean, variance.field), {}


def _weighted(runs: OutputRuns, variance: LogVariance) -> Sites:
    return runs.sites.with_noise_shape(variance.noise_shape)


def _updated(runs: OutputRuns, previous: OutputModel) -> OutputModel:
    noise_shape = previous.aleatoric_variance(runs.sites.X) / previous.noise_scale
    mean = Surface.refitted(previous.mean_field, runs.sites.with_noise_shape(noise_shape), tolerance=0.3)
    return _finished(runs, mean, previous.log_variance_field)


def _finished(runs: OutputRuns, mean: Surface, earlier_variance: Field) -> OutputModel:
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
