"""Outputs that follow a leader's mean and scatter."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fields import AveragedField, Field
from uq_stochemu.emulators.fitting.weighing import weigh
from uq_stochemu.emulators.models.normal import NormalModel
from uq_stochemu.emulators.output_model import OutputModel
from uq_stochemu.emulators.sharing.means import Basis, Means, Responses
from uq_stochemu.emulators.sharing.needs import Probes, beyond_chance, unshared
from uq_stochemu.emulators.tables.training import OutputRuns

_TINY = 1e-20
# Where scatter is less of the held-out error than this, the simulator is as good as exact.
_LEAST_SHARE = 0.1


class NormalFollowers:
    """`responses` (outputs, runs) at the sites of `runs`, under the `form` that was fitted to the first."""

    def __init__(self, form: OutputModel, runs: OutputRuns, responses: Array) -> None:
        self.form, self.runs, self.responses = form, runs, Responses.of(runs, responses)
        basis = self._basis(form.mean_field.fields[0])
        self.means = Means(basis, self.responses, basis.best_steps(self.responses))

    @cached_property
    def scores(self) -> Array:
        """Of each run, with its site left out of the mean; standard normal if the form is right."""
        return self._scores(self._noise_scales)

    @cached_property
    def share(self) -> Array:
        """Of the scatter in the variance of each run's residual, for the leader."""
        aleatoric = self.form.noise_scale / self.responses.scale[0] ** 2 * self._noise_shapes[0]
        return (aleatoric / (aleatoric + self.means.held_out[1][0] + _TINY))[self.runs.place]

    @property
    def deviations(self) -> Array:
        """Of each run's residual, on the responses' own scale."""
        total = self._noise_scales[:, None] * self._noise_shapes + self.means.held_out[1]
        return self.responses.scale[:, None] * np.sqrt(total)[:, self.runs.place]

    @property
    def has_scatter(self) -> bool:
        return bool(self.share.mean() > _LEAST_SHARE)

    @property
    def leads_on_its_own_values(self) -> bool:
        """Whether the form was conditioned on the first of the responses, as they are."""
        field, own = self.means.basis.field, self.responses
        given = (field.offset + field.scale * field.posterior.sites.mean - own.offset[0]) / own.scale[0]
        return len(given) == len(own.means[0]) and np.allclose(given, own.means[0])

    def needs(self, scores: Array) -> Array:
        """In nats, for outputs whose runs have these normal scores."""
        probes = Probes(np.column_stack([self.means.basis.sites.X, self.means.fitted[0]]), self.runs.place)
        pulls, freedom = self.means.pulls()
        # Without scatter nothing is chance, and all that is lost in nats shows as error.
        chance = unshared(scores) * self.has_scatter
        lengths = beyond_chance(0.5 * np.sum(pulls**2, axis=1), freedom, chance)
        return lengths + probes.mean_need(scores) + probes.scatter_need(scores) + probes.shape_need(scores)

    def model(self, k: int) -> NormalModel:
        form, by_form = self.form, self._by_form
        weights = weigh(self._form_evidences[:, k])
        mean = AveragedField.of([means.field(k) for means in by_form], weights)
        log_variance = form.log_variance_field
        if form.variance_uses_mean:
            fields = [self._taking_mean_of(field, k) for field in log_variance.fields]
            log_variance = AveragedField.of(fields, log_variance.weights)
        noise_scale = float(self._noise_scales[k] * self.responses.scale[k] ** 2)
        return NormalModel(
            replace(form, mean_field=mean, log_variance_field=log_variance, noise_scale=noise_scale)
        )

    @cached_property
    def levels(self) -> tuple[Array, Array]:
        """The line, intercept + slope·mean, that puts each output's mean on the scale of the leader's."""
        centres = self.means.fitted.mean(axis=1)
        departures = self.means.fitted - centres[:, None]
        spreads = np.maximum(np.sqrt(np.mean(departures**2, axis=1)), 1e-9 * self.responses.scale)
        slopes = spreads[0] / spreads
        return centres[0] - slopes * centres, slopes

    def _basis(self, field: Field) -> Basis:
        """On the field's own sites, unless it is of a regime whose runs were drawn anew."""
        own, sites = field.posterior.sites, self.runs.sites
        features = field.features(sites.X)
        if len(own) == len(sites) and np.allclose(own.X, features) and np.array_equal(own.count, sites.count):
            return Basis(field, own)
        shape = np.exp(self._log_shape)
        return Basis(field, replace(sites, X=features, noise_shape=shape))

    @cached_property
    def _by_form(self) -> list[Means]:
        others = map(self._basis, self.form.mean_field.fields[1:])
        return [self.means, *(Means(basis, self.responses, self.means.steps) for basis in others)]

    @cached_property
    def _form_evidences(self) -> Array:
        """(forms, outputs): the leader's, moved by how much better than it each output fits a form."""
        heights = np.array([means.log_likelihood for means in self._by_form])
        return np.log(self.form.mean_field.weights)[:, None] + heights - heights[:, :1]

    @cached_property
    def _log_shape(self) -> Array:
        form = self.form
        return np.clip(
            form.log_variance_field.mean(form.variance_inputs(self.runs.sites.X)), *form.log_variance_range
        )

    @cached_property
    def _noise_shapes(self) -> Array:
        """(outputs, sites): the leader's, moved to first order by each output's own mean."""
        form, fitted = self.form, self.means.fitted
        if not form.variance_uses_mean:
            return np.broadcast_to(np.exp(self._log_shape), fitted.shape)
        by_mean = form.log_variance_field.mean_gradient(form.variance_inputs(self.runs.sites.X))[:, -1]
        intercepts, slopes = self.levels
        moved = self._log_shape + by_mean * (intercepts[:, None] + slopes[:, None] * fitted - fitted[0])
        return np.exp(np.clip(moved, *form.log_variance_range))

    @cached_property
    def _noise_scales(self) -> Array:
        """For the responses' values. Each output's scores come out as large as the leader's."""
        means = self.means
        scales = self.form.noise_scale / means.basis.field.scale**2 * means.sizes**2 * 2.0**means.steps
        for _ in range(2 * bool(self.form.noise_scale)):
            squares = self._scores(scales) ** 2 @ self.share + 1.0
            scales = scales * squares / squares[0]
        return scales

    def _scores(self, noise_scales: Array) -> Array:
        """As `standardized_residuals` has them."""
        (errors, epistemic), place = self.means.held_out, self.runs.place
        aleatoric = noise_scales[:, None] * self._noise_shapes + _TINY
        between = errors / np.sqrt(epistemic * self.runs.sites.count + aleatoric)
        within = self.responses.values - self.responses.means[:, place]
        return between[:, place] + within / np.sqrt(aleatoric)[:, place]

    def _taking_mean_of(self, field: Field, k: int) -> Field:
        """A field whose last input is the leader's mean, for the mean of output k."""
        if field.is_constant:
            return field
        offset, factor = field.features.offset.copy(), field.features.factor.copy()
        intercept, slope = (part[k] for part in self.levels)
        offset[-1], factor[-1] = (offset[-1] - intercept) / slope, factor[-1] * slope
        return replace(field, features=replace(field.features, offset=offset, factor=factor))
