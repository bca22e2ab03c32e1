"""The fit of a response with normal scatter: a mean and a variance, each given the other."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fields import AveragedField, Field
from uq_stochemu.emulators.fitting import candidates, indices
from uq_stochemu.emulators.fitting.level_search import placed_levels
from uq_stochemu.emulators.fitting.mean_search import Contest, Noise, look_again, open_contest, widen
from uq_stochemu.emulators.fitting.pooling import with_better_weighting
from uq_stochemu.emulators.fitting.surface import Form, Surface
from uq_stochemu.emulators.fitting.variance_search import LogVariance, Residuals
from uq_stochemu.emulators.output_model import Moments, OutputModel
from uq_stochemu.emulators.tables.options import Options
from uq_stochemu.emulators.tables.training import OutputRuns
from uq_stochemu.gp.sites import Sites

# Below this share of the output's variance the scatter is rounding, and has no field.
_NOISE_FREE = 1e-8
_PILOT_SITES = 700
# Laplace's method says little of a variance that is known less well than this, on the log scale.
_MOST_UNCERTAINTY = 0.5


@dataclass(frozen=True, eq=False)
class NormalFit:
    """`model` is on the scale that the values of `runs` were given in.

    `log_evidence` is ln p(values) on that scale, with every form and parameter integrated out.
    """

    runs: OutputRuns
    model: OutputModel
    log_evidence: float = 0.0
    surfaces: tuple[Surface, ...] = ()
    weights: tuple[float, ...] = ()

    @property
    def has_scatter(self) -> bool:
        return self.model.noise_scale > _NOISE_FREE * self.runs.scale**2

    @cached_property
    def surface(self) -> Surface:
        """The weightiest form of the mean that has scatter, under constant noise."""
        form = next(surface.form for surface in self.surfaces if surface.scatter)
        return Contest(self.runs.sites, [form]).best

    @cached_property
    def held_out(self) -> Moments:
        """At each site, predicted without its runs (with groups: without its group's)."""
        runs = self.runs
        if runs.is_constant:
            return self.model.moments(runs.sites.X)
        means, variances = map(np.array, zip(*(surface.held_out for surface in self.surfaces), strict=True))
        mean = self.weights @ means
        variance = self.weights @ (variances + (means - mean) ** 2)
        scatter = self.model.aleatoric_variance(runs.sites.X)
        return Moments(runs.offset + runs.scale * mean, runs.scale**2 * variance, scatter)


def constant_model(runs: OutputRuns) -> OutputModel:
    """The model of an output that never varies."""
    certain = Field.zero(runs.sites.X.shape[1], 0.0)
    return OutputModel(replace(certain, offset=runs.offset), certain, 0.0)


def fit_normal(
    runs: OutputRuns,
    options: Options,
    previous: OutputModel | None = None,
    search: bool = True,
    noise: Noise = "varying",
) -> NormalFit:
    """Without `search`, the forms of `previous` stay and only their hyperparameters move.

    Known noise is the sites' noise shape, and is left out of the model's scatter.
    """
    if runs.is_constant and noise != "known":
        return NormalFit(runs, constant_model(runs))
    if search or previous is None or previous.leading.mean_field.is_constant:
        contest, variance = _searched(runs, options, noise)
    else:
        contest, variance = _resumed(runs, previous), previous.log_variance_field
    return _finished(runs, contest, variance, noise)


def _searched(
    runs: OutputRuns, options: Options, noise: Noise
) -> tuple[Contest, Field | AveragedField | None]:
    """The forms are compared under a first estimate of the scatter, or a rough kernel would absorb it."""
    sites = runs.sites
    pilot = sites.take(sites.subset(_PILOT_SITES)) if len(sites) > 1.4 * _PILOT_SITES else sites
    contest, variance = open_contest(pilot, options, noise), None
    if noise == "varying" and _has_scatter(contest):
        variance = LogVariance.fitted(runs, contest.best)
        contest = contest.again(_weighted(pilot, variance), contest.weighed()[0])
    contest.enter(placed_levels(contest.best, noise == "known"))
    if options.kernel is None:
        widen(contest, noise)
    if pilot is not sites:
        sites = _weighted(sites, variance)
        contest = contest.again(sites, [indices.turned(replace(contest.best, raw_sites=sites))])
    if options.kernel or pilot is not sites:
        look_again(contest, candidates.lost_lengths if options.kernel else candidates.missed_effects)
    return contest, variance.field if variance else None


def _weighted(sites: Sites, variance: LogVariance | None) -> Sites:
    """The noise takes the field's shape, and keeps its level."""
    if variance is None:
        return sites
    shape = variance.noise_shape(sites.X)
    return sites.with_noise_shape(shape / np.exp(np.log(shape).mean()))


def _resumed(runs: OutputRuns, previous: OutputModel) -> Contest:
    sites: Sites = runs.sites
    if previous.variance_uses_mean:
        sites = sites.with_noise_shape(previous.aleatoric_variance(sites.X) / previous.noise_scale)
    forms = [Form.of(field) for field in previous.mean_field.fields]
    if sites.scatter.any():  # replications that differ refute an exact form
        forms = [
            form.changed(noise_variance=form.hyperparameters.noise_variance or _NOISE_FREE) for form in forms
        ]
    if sites.groups is not None:  # a pooled mean has folded the groups' share into its noise
        half = forms[0].hyperparameters.noise_variance / 2
        forms = [form.changed(group_variance=form.hyperparameters.group_variance or half) for form in forms]
    else:
        forms = [form.changed(group_variance=0.0) for form in forms]
    return Contest(sites, forms)


def _has_scatter(contest: Contest) -> bool:
    """Whether the scatter is beyond doubt, and shows well enough beside the mean's error to have a field."""
    if any(surface.scatter <= _NOISE_FREE for surface in contest.weighed()[0]):
        return False
    return float(Residuals.of(contest.best).information().sum()) > 1 / _MOST_UNCERTAINTY


def _finished(
    runs: OutputRuns, contest: Contest, earlier: Field | AveragedField | None, noise: Noise
) -> NormalFit:
    """One more round of variance and mean."""
    if noise == "varying" and not _has_scatter(contest) and np.ptp(contest.sites.noise_shape):
        contest = contest.again(runs.sites, contest.weighed()[0])  # a scatter in doubt gets no field
        noise = "constant"
    surfaces, weights = contest.weighed()
    surfaces, variance, evidence = with_better_weighting(surfaces), None, contest.evidence
    if noise == "varying" and _has_scatter(contest):
        variance = LogVariance.fitted(runs, surfaces[0], earlier)
        sites = runs.sites.with_noise_shape(variance.noise_shape(runs.sites.X))
        if surfaces[0].is_large or surfaces[0] is not contest.best:
            # Calibration would rescale the scatter to suit a subset, or the mean that pooling has replaced.
            surfaces, weights = [replace(surfaces[0], raw_sites=sites)], np.ones(1)
            evidence = surfaces[0].evidence if surfaces[0].is_large else evidence
        else:
            before, contest = contest.best.evidence, contest.again(sites, surfaces)
            (surfaces, weights), evidence = contest.weighed(), evidence + contest.best.evidence - before
        evidence -= variance.occam_penalty
    mean = AveragedField.of([surface.field(runs.offset, runs.scale) for surface in surfaces], weights)
    if variance is not None and variance.varies:
        # The field is a mode, fitted to these residuals. A new run needs the expected variance.
        scatter = weights @ [surface.scatter for surface in surfaces]
        scatter *= np.exp(min(variance.uncertainty, _MOST_UNCERTAINTY))
        model = OutputModel(mean, variance.field, float(scatter * runs.scale**2), True, None, variance.range)
    else:
        scatter, uncertainty = _constant_scatter(surfaces, weights)
        model = OutputModel(mean, Field.zero(runs.sites.X.shape[1], uncertainty), scatter * runs.scale**2)
    evidence -= len(runs.values) * float(np.log(runs.scale))
    return NormalFit(runs, model, evidence, tuple(surfaces), tuple(weights))


def _constant_scatter(surfaces: list[Surface], weights: Array) -> tuple[float, float]:
    """The expected variance over the forms, and the log variance of a lognormal law with its two moments."""
    spreads = np.array([surface.log_scatter_variance for surface in surfaces])
    scatters = np.array([surface.scatter for surface in surfaces]) * np.exp(
        np.minimum(spreads, 2 * _MOST_UNCERTAINTY)
    )
    if not (expected := float(weights @ scatters)):
        return 0.0, 0.0
    return expected, max(
        float(np.log(weights @ ((scatters / expected) ** 2 * np.exp(np.minimum(spreads, 2.0))))), 0.0
    )
