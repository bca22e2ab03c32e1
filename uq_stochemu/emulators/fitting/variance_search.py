"""Learn the field of ln(aleatoric variance) from held-out residuals, by their own likelihood."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fields import AveragedField, Field
from uq_stochemu.emulators.fitting.surface import DERIVED_LOG_LENGTH, Surface, calibration_rows
from uq_stochemu.emulators.fitting.tied_prior import tied
from uq_stochemu.emulators.fitting.weighing import weigh
from uq_stochemu.emulators.output_model import LOG_VARIANCE_LIMIT
from uq_stochemu.emulators.tables.training import OutputRuns
from uq_stochemu.gp.calibration.climb import calibrate
from uq_stochemu.gp.calibration.priors import Prior
from uq_stochemu.gp.kernels.hyperparameters import Hyperparameters
from uq_stochemu.gp.kernels.stationary import Kernel
from uq_stochemu.gp.kernels.trends import Trend
from uq_stochemu.gp.likelihoods.gaussian import LaplaceLikelihood
from uq_stochemu.gp.sites import Sites
from uq_stochemu.gp.solvers.dense import GroupPairs
from uq_stochemu.gp.solvers.integrated import IntegratedPosterior

# One residual says little of a variance, so an input is presumed to matter little until the data show more.
# The fitted mean and the mean's indices are likelier to matter.
_PRIOR = Prior(log_length=(2.5, 1.0), length_level_spread=0.7, log_process_variance=(-1.0, 1.5))
_TOLERANCE = 0.2
# How far ln(variance) may pass, between the sites and beyond them, the values that it has at the sites.
_OVERSHOOT = 1.0


@dataclass(frozen=True, eq=False)
class Residuals:
    """What each site says of f = ln(variance of a run there).

    The squared held-out residual of its mean is (eᶠ·between_share + epistemic)·χ²₁, and the scatter within it
    is eᶠ·χ² with count - 1 degrees of freedom. `weight` is below 1 where a group's residuals say the same.
    """

    squared: Array
    epistemic: Array
    between_share: Array
    within_scatter: Array
    within_freedom: Array
    weight: Array
    current: Array

    @classmethod
    def of(cls, mean: Surface) -> "Residuals":
        sites, hyperparameters = mean.sites, mean.hyperparameters
        held_out, epistemic = mean.held_out
        own = hyperparameters.noise_variance / mean.scatter
        weight = np.ones(len(sites))
        if (pairs := GroupPairs.of(sites)) is not None:
            correlation = pairs.covariance(hyperparameters)[0] / (pairs.scale * mean.scatter)
            weight /= 1 + np.bincount(pairs.rows, correlation**2 * (pairs.rows != pairs.columns))
        # Replications that all agree would pull f down without end. They count as the quietest that do not.
        freedom, differ = sites.count - 1, sites.scatter > 0
        quietest = np.min(sites.scatter[differ] / freedom[differ]) if differ.any() else 0.0
        return cls(
            (sites.mean - held_out) ** 2,
            epistemic,
            own / sites.count + 1 - own,
            np.where(differ, sites.scatter, quietest * freedom) / own,
            freedom * differ.any(),
            weight,
            np.log(mean.scatter * sites.noise_shape),
        )

    def take(self, rows: Array) -> "Residuals":
        return Residuals(*(getattr(self, field.name)[rows] for field in fields(self)))

    def observe(self, field: Array) -> tuple[float, Array]:
        """The log likelihood of f, and its gradient."""
        field = np.clip(field, -60.0, 60.0)
        variance = np.exp(field)
        between = variance * self.between_share
        total = between + self.epistemic
        ratio, within_ratio = self.squared / total, self.within_scatter / variance
        value = self.weight @ (np.log(total) + ratio) + self.within_freedom @ field + within_ratio.sum()
        return -0.5 * float(value), 0.5 * (
            self.weight * between / total * (ratio - 1) + within_ratio - self.within_freedom
        )

    def best_constant(self) -> tuple[float, float, float]:
        """The one f for all sites, its variance, and its log evidence under a flat prior."""
        ones, variance = np.ones(len(self.current)), 1 / float(self.information().sum())
        bounds = self.current.min() - LOG_VARIANCE_LIMIT / 10, self.current.max() + LOG_VARIANCE_LIMIT / 10
        best = minimize_scalar(
            lambda level: -self.observe(level * ones)[0], bounds=bounds, options={"xatol": 1e-3}
        )
        return float(best.x), variance, float(-best.fun + 0.5 * np.log(2 * np.pi * variance))

    def information(self) -> Array:
        """Fisher information on f at its current estimate."""
        between = np.exp(self.current) * self.between_share
        return np.maximum(
            0.5 * (self.weight * (between / (between + self.epistemic)) ** 2 + self.within_freedom), 1e-4
        )


@dataclass(frozen=True, eq=False)
class LogVariance:
    """ln(variance) relative to the mean's scatter: a field and a constant, weighed by their evidence.

    `field` takes the inputs, then the value of `mean`. `occam_penalty` is what its fit to the residuals has
    gained beyond its evidence, in nats.
    """

    field: Field | AveragedField
    mean: Field
    range: tuple[float, float]
    occam_penalty: float
    inputs: Array

    @classmethod
    def fitted(
        cls,
        runs: OutputRuns,
        mean: Surface,
        earlier: Field | AveragedField | None = None,
        residuals: Residuals | None = None,
    ) -> "LogVariance":
        X, known = mean.raw_sites.X, mean.form.features
        mean_field = Field(known, mean.posterior, runs.offset, runs.scale)
        inputs = np.column_stack([X, mean_field.mean(X)])
        index = np.vstack([known.index, np.zeros(known.index.shape[1])])
        features = replace(known.over(inputs), index=index)
        prior = replace(_PRIOR, last_log_lengths=(DERIVED_LOG_LENGTH,) * (1 + index.shape[1]))

        residuals, ones = residuals or Residuals.of(mean), np.ones(len(X))
        sites = Sites(features(inputs), residuals.current, ones, 0 * ones, 1 / residuals.information())
        rows = calibration_rows(sites)
        likelihood = LaplaceLikelihood(sites.take(rows), Trend(), residuals.take(rows).observe)
        start = _start(earlier, len(known.index), sites.X.shape[1])
        calibration = calibrate(
            likelihood, start, tied(prior, features, Trend()), known_noise=True, tolerance=_TOLERANCE
        )

        if len(rows) < len(sites):
            likelihood = LaplaceLikelihood(sites, Trend(), residuals.observe)
        posterior = likelihood.posterior(calibration.hyperparameters, exact=not runs.of_large_table)
        posterior = IntegratedPosterior.around(posterior, calibration.root)
        reference = float(np.log(mean.scatter))
        varying = Field(features, posterior, -reference)

        sample = residuals.take(rows)
        level, level_variance, level_evidence = sample.best_constant()
        constant = replace(Field.zero(inputs.shape[1], level_variance), offset=level - reference)
        evidences = np.array([calibration.log_evidence, level_evidence])
        field = AveragedField.of([varying, constant], weigh(evidences))
        values = field.mean(inputs)
        gain = sample.observe(values[rows] + reference)[0] - sample.observe(np.full(len(rows), level))[0]
        reach = np.clip(
            [values.min() - _OVERSHOOT, values.max() + _OVERSHOOT], -LOG_VARIANCE_LIMIT, LOG_VARIANCE_LIMIT
        )
        penalty = gain - float(logsumexp(evidences - level_evidence, b=0.5))
        return cls(field, mean_field, (float(reach[0]), float(reach[1])), penalty, inputs)

    @property
    def varies(self) -> bool:
        return not all(field.is_constant for field in self.field.fields)

    def noise_shape(self, X: Array) -> Array:
        return np.exp(np.clip(self.field.mean(np.c_[X, self.mean.mean(X)]), *self.range))

    @cached_property
    def uncertainty(self) -> float:
        """The field's mean posterior variance at the sites."""
        return float(self.field.predict(self.inputs[:: -(-len(self.inputs) // 200)])[1].mean())


def _start(earlier: Field | AveragedField | None, inputs: int, features: int) -> Hyperparameters:
    """Near the prior's centre, but for what an earlier field has learned."""
    lengths = np.exp(
        np.r_[np.full(inputs, _PRIOR.log_length[0]), [DERIVED_LOG_LENGTH[0]] * (features - inputs)]
    )
    variance = float(np.exp(_PRIOR.log_process_variance[0]))
    for field in getattr(earlier, "fields", ()):
        for term in field.posterior.hyperparameters.summands:
            known, variance = term.kernel.lengths[:features], term.variance
            lengths[: len(known)] = known
    return Hyperparameters(Kernel("matern52", lengths), variance, 1.0)
