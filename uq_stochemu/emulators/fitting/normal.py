"""The fit of a response with normal scatter: a mean and a variance, each given the other."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fields import AveragedField, Field
from uq_stochemu.emulators.fitting import candidates, indices
from uq_stochemu.emulators.fitting.mean_search import Contest, Noise, open_contest, widen
from uq_stochemu.emulators.fitting.pooling import with_better_weighting
from uq_stochemu.emulators.fitting.surface import Form, Surface
from uq_stochemu.emulators.fitting.variance_search import LogVariance, Residuals
from uq_stochemu.emulators.output_model import Moments, OutputModel
from uq_stochemu.emulators.tables.options import Options
from uq_stochemu.emulators.tables.training import OutputRuns
from uq_stochemu.gp.sites import Sites

# Below this share of the output's variance the scatter is rounding, and has no field.
_NOISE_FREE = 1e-8
_PILOT_SITES, _MOST_WITHOUT_PILOT = 700, 980
# Laplace's method says little of a variance that is known less well than this, on the log scale.
_MOST_DOUBT = 0.5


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

    @property
    def occam(self) -> float:
        """What the leading form and its hyperparameters cost in log evidence."""
        costs = (
            each.calibration.log_evidence - each.calibration.log_likelihood + each.form.log_prior
            for each in self.surfaces
        )
        return min(next(costs, 0.0), 0.0)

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
    if search or previous is None or previous.mean_field.leading.is_constant:
        return NormalSearch(runs, options, noise).fit()
    return _finished(runs, _resumed(runs, previous), previous.log_variance_field, noise)


class _Scatter:
    """No field: the sites keep the noise that they have."""

    field: Field | AveragedField | None = None
    occam_penalty = 0.0

    def weighted(self, sites: Sites) -> Sites:
        return sites

    def model(self, mean: Field | AveragedField, scatters: Array, doubts: Array) -> OutputModel:
        """From each form's variance and that of its logarithm: a lognormal law with their two moments."""
        scatters = scatters * np.exp(np.minimum(doubts, 2 * _MOST_DOUBT))
        expected = float(mean.weights @ scatters)
        second = mean.weights @ ((scatters / (expected or 1.0)) ** 2 * np.exp(np.minimum(doubts, 2.0)))
        return OutputModel(mean, Field.zero(mean.inputs, float(np.log(max(second, 1.0)))), expected)


class _VaryingScatter(_Scatter):
    def __init__(self, variance: LogVariance) -> None:
        self.variance, self.field, self.occam_penalty = variance, variance.field, variance.occam_penalty

    def weighted(self, sites: Sites) -> Sites:
        return sites.with_noise_shape(self.variance.noise_shape(sites.X))

    def model(self, mean: Field | AveragedField, scatters: Array, doubts: Array) -> OutputModel:
        """The field is a mode, fitted to these residuals. A new run needs the expected variance."""
        variance = self.variance
        scatter = float(mean.weights @ scatters * np.exp(min(variance.uncertainty, _MOST_DOUBT)))
        return OutputModel(mean, variance.field, scatter, True, variance.range)


def _scatter(
    runs: OutputRuns, forms: list[Surface], noise: Noise, earlier: Field | AveragedField | None = None
) -> _Scatter:
    """A field needs a scatter that is beyond doubt, and that shows beside the error of the first form."""
    if noise == "varying" and min(form.scatter for form in forms) > _NOISE_FREE:
        residuals = Residuals.of(forms[0])
        shows = residuals.information().sum() > 1 / _MOST_DOUBT
        if shows and (variance := LogVariance.fitted(runs, forms[0], earlier, residuals)).varies:
            return _VaryingScatter(variance)
    return _Scatter()


@dataclass(frozen=True, eq=False)
class NormalSearch:
    """The search among all forms. On many sites they are compared at a subset, and the best gets the rest."""

    runs: OutputRuns
    options: Options
    noise: Noise = "varying"

    def fit(self) -> NormalFit:
        runs, (contest, scatter) = self.runs, self._compared
        if len(self._subset) < len(runs.sites):
            sites = scatter.weighted(runs.sites)
            contest = contest.again(sites, [indices.turned(replace(contest.best, raw_sites=sites))])
            contest.pursue(partial(candidates.missed_effects, as_terms=self.options.kernel is None))
        return _finished(runs, contest, scatter.field, self.noise)

    def of_subset(self) -> tuple[Array, NormalFit] | None:
        """If there is a subset: its runs' positions, and the fit to them that the comparison leaves."""
        if len(self._subset) == len(self.runs.sites):
            return None
        runs, (contest, scatter) = self.runs, self._compared
        rows = np.flatnonzero(np.isin(runs.place, self._subset))
        part, values = runs.take(rows), runs.values[rows]
        part = replace(
            part, sites=part.with_values(values), values=values, offset=runs.offset, scale=runs.scale
        )
        return rows, _assembled(part, contest, *contest.weighed(), scatter)

    @cached_property
    def _subset(self) -> Array:
        sites = self.runs.sites
        return sites.subset(_PILOT_SITES if len(sites) > _MOST_WITHOUT_PILOT else len(sites))

    @cached_property
    def _compared(self) -> tuple[Contest, _Scatter]:
        """Under a first estimate of the scatter, or a rough kernel would absorb it."""
        sites = self.runs.sites
        sites = sites.take(self._subset) if len(self._subset) < len(sites) else sites
        contest = open_contest(sites, self.options, self.noise)
        forms = contest.weighed()[0]
        scatter = _scatter(self.runs, forms, self.noise)
        contest = contest.again(scatter.weighted(sites), forms)
        widen(contest, self.options)
        return contest, scatter


def _resumed(runs: OutputRuns, previous: OutputModel) -> Contest:
    sites: Sites = runs.sites
    if previous.variance_uses_mean:
        sites = sites.with_noise_shape(previous.aleatoric_variance(sites.X) / previous.noise_scale)
    forms = []
    for form in map(Form.of, previous.mean_field.fields):
        # Replications that differ refute an exact form, and a pooled mean has the groups' share in its noise.
        noise = max(form.hyperparameters.noise_variance, _NOISE_FREE * sites.scatter.any())
        shared = (form.hyperparameters.group_variance or noise / 2) * (sites.groups is not None)
        forms.append(form.changed(noise_variance=noise, group_variance=shared))
    return Contest(sites, forms)


def _finished(
    runs: OutputRuns, contest: Contest, earlier: Field | AveragedField | None, noise: Noise
) -> NormalFit:
    """One more round of variance and mean."""
    forms = contest.weighed()[0]
    leader = with_better_weighting(forms[0])
    scatter = _scatter(runs, [leader, *forms[1:]], noise, earlier)
    sites = scatter.weighted(runs.sites)
    if leader.is_large or leader is not forms[0]:
        # Calibration would rescale the scatter to suit a subset, or the mean that pooling has replaced.
        forms, weights = (
            [leader if sites is leader.raw_sites else replace(leader, raw_sites=sites)],
            np.ones(1),
        )
    else:
        forms, weights = contest.again(sites, forms).weighed()
    return _assembled(runs, contest, forms, weights, scatter)


def _assembled(
    runs: OutputRuns, contest: Contest, forms: list[Surface], weights: Array, scatter: _Scatter
) -> NormalFit:
    fields = [form.field(runs.offset, runs.scale, exact=not runs.of_large_table) for form in forms]
    mean = AveragedField.of(fields, weights)
    scatters, doubts = np.transpose([(form.scatter, form.log_scatter_variance) for form in forms])
    evidence = contest.evidence + forms[0].evidence - contest.best.evidence - scatter.occam_penalty
    evidence -= len(runs.values) * float(np.log(runs.scale))
    model = scatter.model(mean, scatters * runs.scale**2, doubts)
    return NormalFit(runs, model, evidence, tuple(forms), tuple(weights))
