"""Learn the field of ln(aleatoric variance) from held-out residuals, by their own likelihood."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.features import FeatureMap
from uq_stochemu.emulators.surface import Surface
from uq_stochemu.gp.calibration import calibrate
from uq_stochemu.gp.covariance import GroupPairs
from uq_stochemu.gp.hyperparameters import Hyperparameters
from uq_stochemu.gp.likelihood import LaplaceLikelihood
from uq_stochemu.gp.priors import Prior
from uq_stochemu.gp.sites import Sites
from uq_stochemu.gp.trends import Trend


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


def fit_log_variance(
    residuals: Residuals,
    inputs: Array,
    features: FeatureMap,
    trend: Trend,
    start: Hyperparameters,
    prior: Prior,
    **search: Any,
) -> Surface:
    ones = np.ones(len(inputs))
    sites = Sites(features(inputs), residuals.current, ones, 0 * ones, 1 / residuals.information())
    likelihood = LaplaceLikelihood(sites, trend, residuals.observe)
    calibration = calibrate(likelihood, replace(start, noise_variance=1.0), prior, known_noise=True, **search)
    likelihood.value(calibration.hyperparameters)
    return Surface(features, likelihood.sites, trend, calibration)
