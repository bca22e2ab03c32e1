"""The means of several outputs on one field's basis: its features, its kernels and its weighing of sites.

Each output keeps its own values and size, and takes the share of noise that suits it from a few steps. Those
on one step share a factorisation. Arrays have a row for each output, and the first is the field's own.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fields import Field
from uq_stochemu.emulators.tables.training import OutputRuns
from uq_stochemu.gp.kernels.hyperparameters import Hyperparameters
from uq_stochemu.gp.sites import Sites
from uq_stochemu.gp.solvers.integrated import IntegratedPosterior
from uq_stochemu.gp.solvers.several import SiteCovariance, Solutions, gradients

# Each step doubles the noise. Half a step's error costs an output about a nat in all.
_MOST_STEPS = 2


@dataclass(frozen=True, eq=False)
class Responses:
    """offset + scale·`values` (outputs, runs), with their `means` and `scatter` (outputs, sites)."""

    offset: Array
    scale: Array
    values: Array
    means: Array
    scatter: Array

    @classmethod
    def of(cls, runs: OutputRuns, responses: Array) -> "Responses":
        offset = responses.mean(axis=1)
        scale = np.abs(responses - offset[:, None]).max(axis=1).clip(1e-300)
        values = (responses - offset[:, None]) / scale[:, None]
        order = np.argsort(runs.place, kind="stable")
        starts = np.searchsorted(runs.place[order], np.arange(len(runs.sites)))
        means = np.add.reduceat(values[:, order], starts, axis=1) / runs.sites.count
        scatter = np.add.reduceat((values - means[:, runs.place])[:, order] ** 2, starts, axis=1)
        return cls(offset, scale, values, means, scatter)


class Basis:
    """A field's covariance at `sites`, which hold its features, with the noise doubled or halved in steps."""

    def __init__(self, field: Field, sites: Sites) -> None:
        self.field, self.sites = field, sites
        self.covariances = {
            step: SiteCovariance(
                sites, _noisier(field.posterior.hyperparameters, step), field.posterior.trend
            )
            for step in range(-_MOST_STEPS, _MOST_STEPS + 1)
        }

    def best_steps(self, responses: Responses) -> Array:
        if not self.field.posterior.hyperparameters.noise_variance:
            return np.zeros(len(responses.means), dtype=int)
        steps = np.arange(-_MOST_STEPS, _MOST_STEPS + 1)
        heights = np.array(
            [
                Solutions.of(self.covariances[step], responses.means, responses.scatter).log_likelihood
                for step in steps.tolist()
            ]
        )
        # What tilts the field's own likelihood is its prior, which the others take over.
        tilt = (heights[_MOST_STEPS + 1, 0] - heights[_MOST_STEPS - 1, 0]) / 2
        best = steps[np.argmax(heights - (tilt * steps + 0.1 * steps**2)[:, None], axis=0)]
        best[0] = 0
        return best


class Means:
    """The `responses` conditioned on a `basis`, each at its step."""

    def __init__(self, basis: Basis, responses: Responses, steps: Array) -> None:
        self.basis, self.responses, self.steps = basis, responses, steps
        self._rows = {step: np.flatnonzero(steps == step) for step in np.unique(steps).tolist()}
        self._solutions = {
            step: Solutions.of(basis.covariances[step], responses.means[rows], responses.scatter[rows])
            for step, rows in self._rows.items()
        }
        misfit = self._gathered([each.misfit for each in self._solutions.values()])
        # In these units of its values, each output fits the covariance as well as the first does.
        self.sizes = np.sqrt(misfit / misfit[0]) * basis.field.scale / responses.scale[0]

    @property
    def log_likelihood(self) -> Array:
        return self._gathered([each.log_likelihood for each in self._solutions.values()])

    @cached_property
    def held_out(self) -> tuple[Array, Array]:
        """The error and variance of each site's value, predicted without its runs."""
        found = [each.held_out() for each in self._solutions.values()]
        variances = [np.broadcast_to(variance, errors.shape) for errors, variance in found]
        return self._gathered([errors for errors, _ in found]), self._gathered(variances) * self.sizes[
            :, None
        ] ** 2

    @cached_property
    def fitted(self) -> Array:
        """At the sites, on the responses' own scale."""
        values = self._gathered([each.fitted() for each in self._solutions.values()])
        return self.responses.offset[:, None] + self.responses.scale[:, None] * values

    def pulls(self) -> tuple[Array, float]:
        """How hard each output pulls the hyperparameters from where the first has them, in their deviations.

        Half the square of a row is the log likelihood that a Newton step promises. Also returns how many of
        the directions the runs decide, rather than the prior.
        """
        posterior = self.basis.field.posterior
        if not isinstance(posterior, IntegratedPosterior):
            return np.zeros((len(self.steps), 0)), 0.0
        found = {
            step: gradients(self._solutions[step], self.responses.scatter[rows], self.sizes[rows])
            for step, rows in self._rows.items()
        }
        root, pulls = posterior.parameter_root, self._gathered([each[0] for each in found.values()])
        return (pulls - pulls[0]) @ root, float(np.sum(root * (found[0][1] @ root)))

    def field(self, k: int) -> Field:
        step, size, responses = int(self.steps[k]), self.sizes[k], self.responses
        solutions, row = self._solutions[step], np.searchsorted(self._rows[step], k)
        model = self.basis.field
        posterior = replace(
            model.posterior,
            sites=replace(
                self.basis.sites, mean=responses.means[k] / size, scatter=responses.scatter[k] / size**2
            ),
            hyperparameters=solutions.covariance.hyperparameters,
            weights=solutions.weights[row] / size,
            coefficients=solutions.coefficients[row] / size,
        )
        return Field(model.features, posterior, float(responses.offset[k]), float(responses.scale[k] * size))

    def _gathered(self, by_step: list[Array]) -> Array:
        return np.concatenate(by_step)[np.argsort(np.concatenate(list(self._rows.values())))]


def _noisier(parts: Hyperparameters, step: int) -> Hyperparameters:
    if not step:
        return parts
    return replace(
        parts,
        noise_variance=parts.noise_variance * 2.0**step,
        group_variance=parts.group_variance * 2.0**step,
    )
