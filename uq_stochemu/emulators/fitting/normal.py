"""The fit of a response with normal scatter: a mean and a variance, each given the other."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from uq_stochemu.emulators.fitting.mean_search import search_mean, with_indices, with_kernel
from uq_stochemu.emulators.fitting.pooling import PooledSurface, with_better_weighting
from uq_stochemu.emulators.fitting.surface import Surface, constant_model
from uq_stochemu.emulators.fitting.variance_search import LogVariance
from uq_stochemu.emulators.output_model import Field, Moments, OutputModel
from uq_stochemu.emulators.tables.options import Options
from uq_stochemu.emulators.tables.training import OutputRuns
from uq_stochemu.gp.sites import Sites

# Below this share of the output's variance the scatter is rounding, and has no field.
_NOISE_FREE = 1e-8
_FEWEST_RUNS_FOR_A_FIELD = 12


@dataclass(frozen=True, eq=False)
class NormalFit:
    """`model` is on the scale that the values of `runs` were given in."""

    runs: OutputRuns
    model: OutputModel

    @property
    def has_scatter(self) -> bool:
        return self.model.noise_scale > _NOISE_FREE * self.runs.scale**2

    @cached_property
    def surface(self) -> Surface:
        """The leading form of the mean, under constant noise."""
        return Surface.refitted(self.model.mean_field, self.runs.sites, tolerance=0.3)

    @cached_property
    def held_out(self) -> Moments:
        """At each site, predicted without its runs (with groups: without its group's)."""
        runs = self.runs
        if runs.is_constant:
            return self.model.moments(runs.sites.X)
        mean, variance = self.model.mean_field.posterior.leave_one_out()
        scatter = self.model.aleatoric_variance(runs.sites.X)
        return Moments(runs.offset + runs.scale * mean, runs.scale**2 * variance, scatter)

    @cached_property
    def log_evidence(self) -> float:
        """ln p(values), with every parameter integrated out."""
        runs = self.runs
        shape = self.model.aleatoric_variance(runs.sites.X) / self.model.noise_scale
        fit = Surface.refitted(self.model.mean_field, runs.sites.with_noise_shape(shape), tolerance=0.3)
        return fit.evidence - fit.trend.size - len(runs.values) * float(np.log(runs.scale))


def fit_normal(
    runs: OutputRuns, options: Options, previous: OutputModel | None = None, search: bool = True
) -> NormalFit:
    """Without `search`, the forms of `previous` stay and only their hyperparameters move."""
    if runs.is_constant:
        return NormalFit(runs, constant_model(runs))
    if previous is not None and previous.mean_field.posterior.process_variance:
        return NormalFit(runs, _refitted(runs, options, previous))
    return NormalFit(runs, _with_variance(runs, _constant_noise_mean(runs, options), options, search))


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
