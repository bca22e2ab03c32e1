"""A Gaussian process in the making: a form, the runs, and the hyperparameters calibrated on them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import betaln

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fields import Field
from uq_stochemu.emulators.fitting.tied_prior import tied
from uq_stochemu.emulators.tables.features import FeatureMap
from uq_stochemu.gp.calibration.climb import Calibration, calibrate
from uq_stochemu.gp.calibration.priors import Prior
from uq_stochemu.gp.kernels.hyperparameters import GROUP, NOISE, Hyperparameters
from uq_stochemu.gp.kernels.stationary import Kernel
from uq_stochemu.gp.kernels.trends import Trend
from uq_stochemu.gp.likelihoods.gaussian import GaussianLikelihood, low_rank_log_likelihood
from uq_stochemu.gp.sites import Sites
from uq_stochemu.gp.solvers.integrated import IntegratedPosterior
from uq_stochemu.gp.solvers.low_rank import MOST_EXACT_SITES, LowRankPosterior, condition
from uq_stochemu.gp.solvers.posterior import Posterior
from uq_stochemu.gp.solvers.reduced import ReducedFactorization

_CALIBRATION_SITES = 2000
# Before the runs are seen, a line is as probable as all kernels together, and the usual one as the rest.
USUAL_KERNEL, _OTHER_KERNELS = "matern52", 6
_NOISY_ODDS = 4  # and a simulator is this much likelier to be noisy than exact
# Centre and spread of the ln length of a feature that was derived because it matters.
DERIVED_LOG_LENGTH = (0.8, 0.9)


def named_kernel(name: str, lengths: Array) -> Kernel:
    family = name.removeprefix("product_")
    return Kernel(family, lengths, family != name, 1.8 if family == "generalized_exponential" else 2.0)


def calibration_rows(sites: Sites) -> Array:
    """All sites, or a subset of a large table."""
    return sites.subset(len(sites) if len(sites) <= MOST_EXACT_SITES else _CALIBRATION_SITES)


def log_prior_of_choosing(chosen: int, among: int) -> float:
    """Of one particular subset, when every size of subset is as likely as any other."""
    return float(betaln(chosen + 1, max(among - chosen, 0) + 1))


@dataclass(frozen=True, eq=False)
class Form:
    """A candidate: its features, its trend, and its covariance's terms at the values to start from."""

    features: FeatureMap
    trend: Trend
    hyperparameters: Hyperparameters
    price: float = 0.0  # in nats, of the log scales

    @classmethod
    def of(cls, field: Field) -> "Form":
        return cls(field.features, field.posterior.trend, field.posterior.hyperparameters)

    def changed(self, **hyperparameters: Any) -> "Form":
        return replace(self, hyperparameters=replace(self.hyperparameters, **hyperparameters))

    @property
    def identity(self) -> tuple[Any, ...]:
        """Equal for forms that differ only in their hyperparameters."""
        parts = self.hyperparameters
        terms = sorted((term.columns, term.kernel.name) for term in parts.summands)
        return *terms, *self.features.logs, parts.noise_variance > 0

    @property
    def log_prior(self) -> float:
        """What was picked from the runs and is not integrated out must be paid for.

        That is the joint term's kernel, the set of other terms, and a nat for each weight of an index (as by
        Akaike's criterion). The first index follows the slopes, which the evidence has paid for already.
        """
        inputs, indices = self.features.index.shape
        orders = [len(term.columns) for term in self.hyperparameters.terms]
        sets = sum(
            log_prior_of_choosing(orders.count(order), math.comb(inputs, order))
            - log_prior_of_choosing(0, math.comb(inputs, order))
            for order in (1, 2)
        )
        first = sorted(self.hyperparameters.summands, key=lambda term: term.kernel.product)[:1]
        others = _OTHER_KERNELS if self.hyperparameters.noise_variance else 1  # exact forms have two kernels
        kernel = sum(math.log(2 if term.kernel.name == USUAL_KERNEL else 2 * others) for term in first)
        places = sum(each.price for each in self.features.places)
        return (
            sets
            - math.log(_NOISY_ODDS) * (not self.hyperparameters.noise_variance)
            - kernel
            - places
            - self.price
            - (1 + math.log(inputs)) * indices
            - inputs * max(indices - 1, 0)
        )


@dataclass(frozen=True, eq=False)
class Surface:
    """`raw_sites` are in the user's units and `sites` hold their features; the values are standardised."""

    form: Form
    raw_sites: Sites
    calibration: Calibration

    @classmethod
    def fitted(
        cls,
        form: Form,
        raw_sites: Sites,
        prior: Prior | None = None,
        restricted: bool = True,
        rival: float = -math.inf,
        **search: Any,
    ) -> "Surface":
        """Climb from the form's hyperparameters while `rival` is in reach; `search` goes to `calibrate`."""
        sample = raw_sites.take(calibration_rows(raw_sites))
        likelihood = GaussianLikelihood(replace(sample, X=form.features(sample.X)), form.trend, restricted)
        # An index could stand in for the slopes that it was read from, and they would go unpaid.
        indices = form.features.index.shape[1]
        # Replications that differ tell scatter from signal whatever the lengths.
        sites = math.inf if sample.scatter.any() else len(sample)
        prior = prior or Prior(
            last_log_lengths=(DERIVED_LOG_LENGTH,) * indices,
            keeps_slopes=indices > 0,
            expects_signal=True,
            sites=sites,
        )
        prior = tied(prior, form.features, form.trend)
        found = calibrate(likelihood, form.hyperparameters, prior, rival=rival - form.log_prior, **search)
        return cls(replace(form, hyperparameters=found.hyperparameters), raw_sites, found)

    @property
    def hyperparameters(self) -> Hyperparameters:
        return self.form.hyperparameters

    @property
    def trend(self) -> Trend:
        return self.form.trend

    @cached_property
    def sites(self) -> Sites:
        return replace(self.raw_sites, X=self.form.features(self.raw_sites.X))

    @property
    def is_large(self) -> bool:
        return len(self.raw_sites) > MOST_EXACT_SITES

    @cached_property
    def evidence(self) -> float:
        """ln(prior of the form × probability of all the runs), with the hyperparameters integrated out."""
        evidence = self.calibration.log_evidence + self.form.log_prior
        if self.is_large and isinstance(self.posterior, LowRankPosterior):
            evidence += low_rank_log_likelihood(self.posterior) - self.calibration.log_likelihood
        return evidence

    @property
    def scatter(self) -> float:
        """Variance of a run from a new group, where the noise shape is 1."""
        return self.hyperparameters.noise_variance + self.hyperparameters.group_variance

    @property
    def log_scatter_variance(self) -> float:
        """The posterior variance of ln `scatter`."""
        parts = np.array([self.hyperparameters.noise_variance, self.hyperparameters.group_variance])
        return float(np.sum((parts @ self.calibration.root[[NOISE, GROUP]] / (self.scatter or 1.0)) ** 2))

    @cached_property
    def posterior(self) -> Posterior:
        """Low-rank where that is quicker."""
        model = self.sites, self.hyperparameters, self.trend
        factors = None if self.is_large else ReducedFactorization.if_quicker(*model)
        return LowRankPosterior.of(factors) if factors else condition(*model)

    @cached_property
    def held_out(self) -> tuple[Array, Array]:
        """`Posterior.leave_one_out`."""
        return self.posterior.leave_one_out()

    def divergence_from(self, other: "Surface") -> float:
        """Mean Kullback-Leibler divergence between their held-out predictions of a run."""
        (mean, variance), (other_mean, other_variance) = (
            (each.held_out[0], each.held_out[1] + each.scatter * each.sites.noise_shape + 1e-30)
            for each in (self, other)
        )
        ratio = variance / other_variance
        return float(np.mean(ratio - 1 - np.log(ratio) + (mean - other_mean) ** 2 / other_variance) / 2)

    def field(self, offset: float = 0.0, scale: float = 1.0, exact: bool = True) -> Field:
        """With the uncertainty of the hyperparameters. Past `MOST_EXACT_SITES` it is never `exact`."""
        posterior = self.posterior
        if exact and isinstance(posterior, LowRankPosterior) and not self.is_large:
            posterior = condition(self.sites, self.hyperparameters, self.trend)
        posterior = IntegratedPosterior.around(posterior, self.calibration.root)
        return Field(self.form.features, posterior, offset, scale)
