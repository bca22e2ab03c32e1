"""A Gaussian process in the making: its features, data, trend and calibrated hyperparameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.features import FeatureMap
from uq_stochemu.emulators.output_model import Field, OutputModel
from uq_stochemu.emulators.training import OutputRuns
from uq_stochemu.gp.calibration import Calibration, calibrate
from uq_stochemu.gp.hyperparameters import Hyperparameters
from uq_stochemu.gp.kernels import Kernel
from uq_stochemu.gp.likelihood import GaussianLikelihood
from uq_stochemu.gp.posterior import Posterior
from uq_stochemu.gp.priors import Prior
from uq_stochemu.gp.sites import Sites
from uq_stochemu.gp.trends import Trend


def named_kernel(name: str, lengths: Array) -> Kernel:
    family = name.removeprefix("product_")
    return Kernel(family, lengths, family != name, 1.8 if family == "generalized_exponential" else 2.0)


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
        likelihood = GaussianLikelihood(sites, trend, restricted)
        return cls(features, sites, trend, calibrate(likelihood, starts, prior, **search))

    @classmethod
    def refitted(cls, earlier: Field, raw_sites: Sites, **search: Any) -> "Surface":
        """Keep the form of an earlier field, and climb from its hyperparameters."""
        posterior = earlier.posterior
        return cls.fitted(earlier.features, raw_sites, posterior.trend, posterior.hyperparameters, **search)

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
        return Posterior.condition(self.sites, self.hyperparameters, self.trend)

    def field(self, offset: float = 0.0, scale: float = 1.0) -> Field:
        return Field(self.features, self.posterior, offset, scale)

    def model(
        self, runs: OutputRuns, log_variance: Field | None = None, uses_mean: bool = False
    ) -> OutputModel:
        """The output's model; `log_variance` is the field whose exponential gave the sites' noise shape."""
        if log_variance is None:
            log_variance = Field.zero(runs.sites.X.shape[1], 2.0 / self._noise_freedom())
        return OutputModel(
            self.field(runs.offset, runs.scale), log_variance, self.scatter * runs.scale**2, uses_mean
        )

    def _noise_freedom(self) -> float:
        """Degrees of freedom of a constant scatter's estimate: runs, less fitted terms and shared effects."""
        runs = float(self.sites.count.sum())
        freedom = runs - self.trend.size - self.calibration.effective_parameters
        if self.sites.groups is not None and self.scatter:
            group_size = runs / len(np.unique(self.sites.groups))
            freedom /= 1 + (group_size - 1) * (self.hyperparameters.group_variance / self.scatter) ** 2
        return max(freedom, 1.0)


def constant_model(runs: OutputRuns) -> OutputModel:
    """The model of an output that never varies."""
    certain = Field.zero(runs.sites.X.shape[1], 0.0)
    return OutputModel(replace(certain, offset=runs.offset), certain, 0.0)


def first_guesses(
    kernel: str, sites: Sites, size: int, variance: float, noisy: bool = True
) -> list[Hyperparameters]:
    """Starts for `size` features and a variance left to explain. Few sites have more optima, and cost little."""
    lengths_and_noise_shares = [(1.5, 0.3), (0.4, 0.05), (4.0, 0.6)]
    starts = []
    for length, share in lengths_and_noise_shares[: 3 if len(sites) <= 150 else 2 if size <= 3 else 1]:
        noise = noisy * share * variance
        shared = 0.5 * noise * (sites.groups is not None)
        lengths = np.full(size, length * np.sqrt(size))
        starts.append(Hyperparameters(named_kernel(kernel, lengths), variance, noise - shared, shared))
    return starts
