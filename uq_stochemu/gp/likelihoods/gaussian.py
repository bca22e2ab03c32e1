"""Marginal likelihoods of the hyperparameters."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.gp.kernels.hyperparameters import NOISE, Hyperparameters
from uq_stochemu.gp.kernels.trends import Trend
from uq_stochemu.gp.likelihoods.scoring import Observe, find_mode
from uq_stochemu.gp.sites import Sites
from uq_stochemu.gp.solvers.dense import JITTER, Factorization, GroupPairs, new_workspace
from uq_stochemu.gp.solvers.low_rank import LowRankPosterior
from uq_stochemu.gp.solvers.posterior import Posterior
from uq_stochemu.gp.solvers.reduced import ReducedFactorization

_LN_2PI = math.log(2.0 * math.pi)


class GaussianLikelihood:
    """ln p(all runs), at the cost of the distinct sites.

    `restricted` integrates the trend's coefficients out; otherwise they are maximised, as in eq. A6 of Yi and
    Taflanidis (2024). `derivatives` refers to the last call of `value`, so a rejected trial point costs one
    Cholesky factorisation and no inverse.
    """

    may_coarsen = False

    def __init__(self, sites: Sites, trend: Trend, restricted: bool = True) -> None:
        self.sites, self.trend, self.restricted = sites, trend, restricted
        self._pairs = GroupPairs.of(sites)
        self._is_replicated = bool((sites.count > 1).any())

    def value(self, hyperparameters: Hyperparameters) -> float:
        self._factorize(hyperparameters)
        self._weights, self._coefficients, misfit = self._factors.solve(self.sites.mean)
        return -0.5 * (float(np.sum(misfit)) + self._normalizer()) + self._within_sites()[0]

    def derivatives(self) -> tuple[Array, Array]:
        """Gradient and approximate negative Hessian by `Hyperparameters.to_vector`."""
        gradient, information = self._factors.derivatives(self._weights, self._coefficients, self.restricted)
        _, slope, curvature = self._within_sites()
        gradient[NOISE] += slope
        information[NOISE, NOISE] += curvature
        return gradient, information

    def _factorize(self, hyperparameters: Hyperparameters) -> None:
        model = self.sites, hyperparameters, self.trend
        self._factors = ReducedFactorization.if_quicker(*model, self.may_coarsen) or Factorization(
            *model, self._pairs, self._workspace
        )

    @cached_property
    def _workspace(self) -> Array:
        return new_workspace(len(self.sites))

    def _normalizer(self) -> float:
        factors = self._factors
        total = factors.log_determinant + len(self.sites) * _LN_2PI
        if self.restricted:
            precision = factors.hyperparameters.trend_precision(self.trend)
            total += factors.trend_log_determinant + _trend_constant(precision)
        return float(total)

    def _within_sites(self) -> tuple[float, float, float]:
        return _within_sites(self.sites, self._factors.noise) if self._is_replicated else (0.0, 0.0, 0.0)


class PooledLikelihood(GaussianLikelihood):
    """`weight` times the mean log likelihood of many responses with one covariance.

    `sites.mean` and `sites.scatter` are (responses, sites). The means enter through a root of their Gram
    matrix, so the cost does not grow with their number. They are worth `weight` independent ones.
    """

    def __init__(self, sites: Sites, trend: Trend, weight: float) -> None:
        root: Array = sites.mean / math.sqrt(len(sites.mean))
        if len(root) > len(sites):
            root = np.linalg.cholesky(root.T @ root + JITTER * np.eye(len(sites))).T
        super().__init__(replace(sites, mean=root, scatter=sites.scatter.mean(axis=0)), trend)
        self.weight = weight

    def value(self, hyperparameters: Hyperparameters) -> float:
        return self.weight * super().value(hyperparameters)

    def derivatives(self) -> tuple[Array, Array]:
        gradient, information = super().derivatives()
        return self.weight * gradient, self.weight * information


def _within_sites(sites: Sites, site_noise: Array) -> tuple[float, float, float]:
    """ln p(runs | their site means), with its slope and information by ln noise_variance."""
    variance = site_noise * sites.count
    used = (sites.count > 1) & (variance > 0)
    freedom, misfit = sites.count[used] - 1, float(np.sum(sites.scatter[used] / variance[used]))
    value = misfit + freedom @ (np.log(variance[used]) + _LN_2PI) + np.log(sites.count[used]).sum()
    return -0.5 * float(value), 0.5 * (misfit - freedom.sum()), 0.25 * (misfit + freedom.sum())


def _trend_constant(precision: Array) -> float:
    return -float(np.log(precision[precision > 0]).sum() + np.sum(precision == 0) * _LN_2PI)


def low_rank_log_likelihood(posterior: LowRankPosterior) -> float:
    """`GaussianLikelihood.value` of all the runs, for the approximate covariance."""
    sites, factors = posterior.sites, posterior.factorization
    total = factors.solve(sites.mean, (posterior.weights, posterior.coefficients))[2]
    total += factors.log_determinant + factors.trend_log_determinant
    total += len(sites) * _LN_2PI + _trend_constant(factors.precision)
    return -0.5 * total + _within_sites(sites, factors.noise)[0]


class LaplaceLikelihood(GaussianLikelihood):
    """Laplace's approximation for a latent field f seen through any likelihood.

    `observe(f)` returns ln p(data | f) and its gradient. The curvature is the Fisher information
    1 / `sites.noise_shape`, held fixed, so one factorisation serves every scoring step and the hyperparameter
    gradient is that of a Gaussian likelihood. `sites.mean` starts as a guess of f; after `value` it holds the
    working values f + score / information, whose Gaussian posterior has the mode as its mean.
    Use it with a `noise_variance` of 1.
    """

    may_coarsen = True  # a site says too little of f to show what changes from one to the next

    def __init__(self, sites: Sites, trend: Trend, observe: Observe) -> None:
        super().__init__(sites, trend)
        self._observe = observe

    def value(self, hyperparameters: Hyperparameters) -> float:
        self._factorize(hyperparameters)
        mode = find_mode(self._factors.solve, self.sites, self.trend, self._observe)
        self.sites, self._weights, self._coefficients = mode.sites, mode.weights, mode.coefficients
        noise = self.sites.noise_shape
        return mode.log_density - 0.5 * (self._normalizer() - np.log(noise).sum() - len(noise) * _LN_2PI)

    def posterior(self, hyperparameters: Hyperparameters, exact: bool = True) -> Posterior:
        """Of f, about its mode. That of a coarsened process will not do for the exact one, at outliers."""
        if not exact:
            self.value(hyperparameters)
            if isinstance(self._factors, ReducedFactorization):
                return LowRankPosterior.of(self._factors, self.sites)
        factors = Factorization(self.sites, hyperparameters, self.trend, self._pairs)
        mode = find_mode(factors.solve, self.sites, self.trend, self._observe)
        return Posterior.on(factors, mode.weights, mode.coefficients, mode.sites)
