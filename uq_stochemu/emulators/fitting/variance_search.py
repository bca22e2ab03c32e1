"""Learn the field of ln(aleatoric variance) from held-out residuals, by their own likelihood."""

from dataclasses import dataclass, fields, replace

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fitting.surface import Surface, calibration_rows
from uq_stochemu.emulators.output_model import LOG_VARIANCE_LIMIT, Field
from uq_stochemu.emulators.tables.features import FeatureMap
from uq_stochemu.emulators.tables.training import OutputRuns
from uq_stochemu.gp.calibration.climb import Calibration, calibrate
from uq_stochemu.gp.calibration.priors import Prior
from uq_stochemu.gp.kernels.hyperparameters import Hyperparameters
from uq_stochemu.gp.kernels.stationary import Kernel
from uq_stochemu.gp.kernels.trends import Trend
from uq_stochemu.gp.likelihoods.gaussian import LaplaceLikelihood
from uq_stochemu.gp.likelihoods.scoring import find_mode
from uq_stochemu.gp.sites import Sites
from uq_stochemu.gp.solvers.dense import GroupPairs
from uq_stochemu.gp.solvers.low_rank import LowRankFactorization, choose_support, condition

# One residual says little of a variance, so an input is presumed to matter little until the data show more.
# The fitted mean and the mean's indices are likelier to matter.
_PRIOR = Prior(log_length=(2.5, 1.0), length_level_spread=0.7, log_process_variance=(-1.0, 1.5))
_DERIVED_LOG_LENGTH = (1.0, 0.8)
_TOLERANCE = 0.2
_MOST_UNCERTAINTY = 0.5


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
        held_out, epistemic = mean.posterior.leave_one_out()
        own = hyperparameters.noise_variance / mean.scatter
        weight = np.ones(len(sites))
        if (pairs := GroupPairs.of(sites)) is not None:
            correlation = pairs.covariance(hyperparameters)[0] / (pairs.scale * mean.scatter)
            weight /= 1 + np.bincount(pairs.rows, correlation**2 * (pairs.rows != pairs.columns))
        return cls(
            (sites.mean - held_out) ** 2,
            epistemic,
            own / sites.count + 1 - own,
            sites.scatter / own,
            sites.count - 1,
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

    def information(self) -> Array:
        """Fisher information on f at its current estimate."""
        between = np.exp(self.current) * self.between_share
        return np.maximum(
            0.5 * (self.weight * (between / (between + self.epistemic)) ** 2 + self.within_freedom), 1e-4
        )


@dataclass(frozen=True, eq=False)
class LogVariance:
    """A field over `inputs` (the sites' inputs, then their fitted mean), relative to the mean's scatter."""

    field: Field
    inputs: Array
    likelihood: LaplaceLikelihood
    calibration: Calibration
    noise_shape: Array

    @classmethod
    def fitted(cls, runs: OutputRuns, mean: Surface, earlier: Field | None = None) -> "LogVariance":
        X = runs.sites.X
        inputs = np.column_stack([X, mean.field(runs.offset, runs.scale).mean(X)])
        index = np.vstack([mean.features.index, np.zeros(mean.features.index.shape[1])])
        features = replace(FeatureMap.standardizing(inputs, mean.features.logs), index=index)
        prior = replace(_PRIOR, last_log_lengths=(_DERIVED_LOG_LENGTH,) * (1 + index.shape[1]))

        residuals, ones = Residuals.of(mean), np.ones(len(X))
        sites = Sites(features(inputs), residuals.current, ones, 0 * ones, 1 / residuals.information())
        rows = calibration_rows(sites)
        likelihood = LaplaceLikelihood(sites.take(rows), Trend(), residuals.take(rows).observe)
        start = _start(earlier, X.shape[1], sites.X.shape[1])
        calibration = calibrate(likelihood, start, prior, known_noise=True, tolerance=_TOLERANCE)

        best = calibration.hyperparameters
        if len(rows) == len(sites):
            likelihood.value(best)
            sites = likelihood.sites
        else:
            factors = LowRankFactorization(sites, best, Trend(), choose_support(sites, best))
            sites = find_mode(factors.solve, sites, Trend(), residuals.observe).sites
        field = Field(features, condition(sites, best, Trend()), -float(np.log(mean.scatter)))
        noise_shape = np.exp(np.clip(field.mean(inputs), -LOG_VARIANCE_LIMIT, LOG_VARIANCE_LIMIT))
        return cls(field, inputs, likelihood, calibration, noise_shape)

    def beats_constant(self, n_runs: int) -> bool:
        """On few runs the field must win clearly, since a false one costs more there."""
        constant = replace(self.calibration.hyperparameters, process_variance=0.0)
        return self.calibration.log_evidence > self.likelihood.value(constant) + 30.0 / n_runs

    def uncertainty(self) -> float:
        """The field's mean posterior variance at the sites."""
        variance = self.field.predict(self.inputs[self.field.posterior.sites.subset(500)])[1]
        return min(float(variance.mean()), _MOST_UNCERTAINTY)


def _start(earlier: Field | None, inputs: int, features: int) -> Hyperparameters:
    lengths = np.r_[np.full(inputs, 3.0 * np.sqrt(inputs)), np.full(features - inputs, 2.5)]
    variance = 0.5
    if earlier is not None:
        known, variance = earlier.posterior.kernel.lengths, earlier.posterior.process_variance
        lengths[: len(known)] = known * (1 if len(known) == features else 2)
    return Hyperparameters(Kernel("matern52", lengths), variance, 1.0)
