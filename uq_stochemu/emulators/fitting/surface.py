"""A Gaussian process in the making: its features, data, trend and calibrated hyperparameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.output_model import Field, OutputModel
from uq_stochemu.emulators.tables.features import FeatureMap
from uq_stochemu.emulators.tables.training import OutputRuns
from uq_stochemu.gp.calibration.climb import Calibration, calibrate
from uq_stochemu.gp.calibration.priors import Prior
from uq_stochemu.gp.kernels.hyperparameters import Hyperparameters
from uq_stochemu.gp.kernels.stationary import Kernel
from uq_stochemu.gp.kernels.trends import Trend
from uq_stochemu.gp.likelihoods.gaussian import GaussianLikelihood
from uq_stochemu.gp.sites import Sites
from uq_stochemu.gp.solvers.low_rank import MOST_EXACT_SITES, condition
from uq_stochemu.gp.solvers.posterior import Posterior

FEW_INPUTS = 4  # up to here the likelihood often has several optima
_CALIBRATION_SITES = 2000
_INDEX_LOG_LENGTH = (0.7, 1.0)


def named_kernel(name: str, lengths: Array) -> Kernel:
    family = name.removeprefix("product_")
    return Kernel(family, lengths, family != name, 1.8 if family == "generalized_exponential" else 2.0)


def calibration_rows(sites: Sites) -> Array:
    """All sites, or a subset of a large table: that settles the few hyperparameters well enough."""
    return sites.subset(len(sites) if len(sites) <= MOST_EXACT_SITES else _CALIBRATION_SITES)


@dataclass(frozen=True, eq=False)
class Surface:
    """`sites` hold the features of the inputs, and standardised values."""

    features: FeatureMap
    sites: Sites
    trend: Trend
    calibration: Calibration

    @classmethod
    def fitted(
        cls,
        features: FeatureMap,
        raw_sites: Sites,
        trend: Trend,
        starts: Hyperparameters | Sequence[Hyperparameters],
        prior: Prior | None = None,
        restricted: bool = True,
        **search: Any,
    ) -> "Surface":
        """Calibrate on sites in the user's units; `search` goes to `calibrate`."""
        sites = replace(raw_sites, X=features(raw_sites.X))
        prior = prior or Prior(last_log_lengths=(_INDEX_LOG_LENGTH,) * features.index.shape[1])
        likelihood = GaussianLikelihood(sites.take(calibration_rows(sites)), trend, restricted)
        return cls(features, sites, trend, calibrate(likelihood, starts, prior, **search))

    @classmethod
    def refitted(cls, earlier: "Field | Surface", raw_sites: Sites, **search: Any) -> "Surface":
        """Keep the form of an earlier fit, and climb from its hyperparameters."""
        form = earlier.posterior if isinstance(earlier, Field) else earlier
        return cls.fitted(earlier.features, raw_sites, form.trend, form.hyperparameters, **search)

    @property
    def hyperparameters(self) -> Hyperparameters:
        return self.calibration.hyperparameters

    @property
    def evidence(self) -> float:
        return self.calibration.log_evidence

    @property
    def scatter(self) -> float:
        """Variance of a run from a new group, where the noise shape is 1."""
        return self.hyperparameters.noise_variance + self.hyperparameters.group_variance

    @cached_property
    def posterior(self) -> Posterior:
        return condition(self.sites, self.hyperparameters, self.trend)

    def field(self, offset: float = 0.0, scale: float = 1.0) -> Field:
        return Field(self.features, self.posterior, offset, scale)

    def model(self, runs: OutputRuns, log_variance: Field | None = None) -> OutputModel:
        """The output's model; `log_variance` is the field whose exponential gave the sites' noise shape."""
        inputs = runs.sites.X.shape[1]
        log_variance = log_variance or Field.zero(inputs, 2.0 / self._noise_freedom())
        uses_mean = len(log_variance.features.offset) > inputs
        mean = self.field(runs.offset, runs.scale)
        return OutputModel(mean, log_variance, self.scatter * runs.scale**2, uses_mean)

    def _noise_freedom(self) -> float:
        """Degrees of freedom of a constant scatter's estimate: runs, less fitted terms and shared effects."""
        sites = self.sites.take(calibration_rows(self.sites))
        runs = float(sites.count.sum())
        freedom = runs - self.trend.size - self.calibration.effective_parameters
        if sites.groups is not None and self.scatter:
            group_size = runs / len(np.unique(sites.groups))
            freedom /= 1 + (group_size - 1) * (self.hyperparameters.group_variance / self.scatter) ** 2
        return max(freedom, 1.0)


def constant_model(runs: OutputRuns) -> OutputModel:
    """The model of an output that never varies."""
    certain = Field.zero(runs.sites.X.shape[1], 0.0)
    return OutputModel(replace(certain, offset=runs.offset), certain, 0.0)


def first_guesses(kernel: str, sites: Sites, variance: float, noisy: bool = True) -> list[Hyperparameters]:
    """Starts for a variance left to explain. Few sites or inputs have more optima."""
    inputs, starts = sites.X.shape[1], []
    lengths_and_noise_shares = [(1.5, 0.3), (0.3, 0.05), (0.06, 0.02)]
    for length, share in lengths_and_noise_shares[
        : 1 + (inputs <= FEW_INPUTS or len(sites) <= 150) + (inputs <= 2)
    ]:
        noise = noisy * share * variance
        shared = 0.5 * noise * (sites.groups is not None)
        lengths = np.full(inputs, length * np.sqrt(inputs))
        starts.append(Hyperparameters(named_kernel(kernel, lengths), variance, noise - shared, shared))
    return starts
