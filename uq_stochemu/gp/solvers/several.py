"""Several responses at the same sites, on one factorisation of their covariance."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.gp.kernels.hyperparameters import GROUP, GROUP_LENGTH, NOISE, POWER, Hyperparameters
from uq_stochemu.gp.kernels.trends import Trend
from uq_stochemu.gp.sites import Sites
from uq_stochemu.gp.solvers.budget import cached_factorization
from uq_stochemu.gp.solvers.dense import Factorization
from uq_stochemu.gp.solvers.integrated import IntegratedPosterior
from uq_stochemu.gp.solvers.posterior import Posterior

_CHUNK_NUMBERS = 2**19


@dataclass(frozen=True, eq=False)
class SiteCovariance:
    """What a factorisation is made from, so that a fit can give it up and make it again."""

    sites: Sites
    hyperparameters: Hyperparameters
    trend: Trend

    @cached_factorization
    def factors(self) -> Factorization:
        return Factorization.of(self.sites, self.hyperparameters, self.trend)


@dataclass(frozen=True, eq=False)
class Solutions:
    """`Factorization.solve` for each row of `means` (responses, sites).

    `misfit` includes the `scatter` within the sites, so that it is a χ² of `freedom` degrees.
    `log_likelihood` is at the size that suits each response best, up to a constant that no hyperparameter
    moves.
    """

    covariance: SiteCovariance
    weights: Array
    coefficients: Array
    misfit: Array
    freedom: float
    log_likelihood: Array

    @classmethod
    def of(cls, covariance: SiteCovariance, means: Array, scatter: Array) -> "Solutions":
        factors, count = covariance.factors, covariance.sites.count
        (weights, coefficients, misfit), precision = factors.solve(means), factors.precision
        freedom = float(len(count) - np.sum(precision == 0))
        total = (
            factors.log_determinant + factors.trend_log_determinant - np.log(precision[precision > 0]).sum()
        )
        if factors.hyperparameters.noise_variance:
            misfit, freedom = misfit + scatter @ (1 / (factors.noise * count)), freedom + (count - 1).sum()
            total += (count - 1) @ np.log(factors.noise)
        misfit = np.maximum(misfit, 1e-300)
        log_likelihood = -0.5 * (total + freedom * np.log(misfit))
        return cls(covariance, weights, coefficients, misfit, freedom, log_likelihood)

    def held_out(self) -> tuple[Array, Array]:
        """`Posterior.held_out_residuals` of each response."""
        first = Posterior.on(self.covariance.factors, self.weights[0], self.coefficients[0])
        return first.held_out_residuals(self.weights)

    def fitted(self) -> Array:
        """The posterior means at the sites."""
        X, covariance = self.covariance.sites.X, self.covariance
        return (
            self.weights @ covariance.hyperparameters.covariance(X, X)
            + self.coefficients @ covariance.trend.basis(X).T
        )


def condition_each(sites: Sites, hyperparameters: Hyperparameters, trend: Trend) -> tuple[Posterior, ...]:
    """A posterior for each row of `sites.mean` and `sites.scatter`, which are (responses, sites)."""
    factors = Factorization.of(sites, hyperparameters, trend)
    return tuple(
        Posterior.on(factors, weights, coefficients, replace(sites, mean=mean, scatter=scatter))
        for mean, scatter, weights, coefficients in zip(
            sites.mean, sites.scatter, *factors.solve(sites.mean)[:2], strict=True
        )
    )


def gradients(solutions: Solutions, scatter: Array, sizes: Array) -> tuple[Array, Array]:
    """Of the log likelihood of each response over its size, (responses, parameters); the first's information.

    The gradient is ½·(αᵀ·∂K·α - tr(P·∂K)), and all share the trace. That by a kernel's power is the first's.
    """
    covariance, parts = solutions.covariance, solutions.covariance.hyperparameters
    factors = Factorization.of(covariance.sites, parts, covariance.trend)  # the derivatives overwrite it
    weights, coefficients = solutions.weights / sizes[:, None], solutions.coefficients / sizes[:, None]
    X, squares = factors.sites.X, np.zeros((len(weights), parts.size))
    for rows in _chunks(len(X), factors, len(weights)):
        changes = _with_fixed_weights(factors, X[rows], weights, coefficients)
        squares += np.einsum("ipk,ki->kp", changes, weights[:, rows])
    squares[:, NOISE] = weights**2 @ factors.noise
    if (pairs := factors.pairs) is not None:
        changes = np.array(pairs.covariance(parts))
        squares[:, [GROUP, GROUP_LENGTH]] = [
            changes @ (each[pairs.rows] * each[pairs.columns]) for each in weights
        ]
    gradient, information = factors.derivatives(weights[0], coefficients[0], restricted=True)
    found = gradient + 0.5 * (squares - squares[0])
    if parts.noise_variance:
        count = factors.sites.count
        found[:, NOISE] += 0.5 * (scatter @ (1 / (factors.noise * count)) / sizes**2 - (count - 1).sum())
        information[NOISE, NOISE] += 0.5 * (count - 1).sum()
    return found, information


def shared_means(posteriors: Sequence[Posterior], X: Array) -> Array:
    """`Posterior.mean` of each, (posteriors, n). They have one `covariance_key`."""
    first, (weights, coefficients) = posteriors[0], _stacked(posteriors)
    means = coefficients @ first.trend.basis(X).T
    for rows in first._chunks(X):
        means[:, rows] += weights @ first._cross(X[rows]).T
    return means


def shared_variances(posteriors: Sequence[Posterior], X: Array) -> Array:
    """The variances of `Posterior.predict`, likewise. Integrated ones have one `parameter_root` too."""
    first = posteriors[0]
    variances = np.tile(first.at_best.predict(X)[1], (len(posteriors), 1))
    if not isinstance(first, IntegratedPosterior):
        return variances
    # `IntegratedPosterior._spread` of all at once, as (points, directions, posteriors).
    weights, coefficients = _stacked(posteriors)
    falls = np.stack(
        [np.vstack(each._refitting) for each in cast("Sequence[IntegratedPosterior]", posteriors)], axis=2
    )
    for rows in _chunks(len(X), first._factors, len(posteriors)):
        spread = first.parameter_root.T @ _with_fixed_weights(first._factors, X[rows], weights, coefficients)
        spread -= np.tensordot(np.hstack([first._cross(X[rows]), first.trend.basis(X[rows])]), falls, axes=1)
        variances[:, rows] += np.einsum("idk,idk->ki", spread, spread)
    return first.inflation * variances


def _stacked(posteriors: Sequence[Posterior]) -> tuple[Array, Array]:
    return np.array([each._active_weights for each in posteriors]), np.array(
        [each.coefficients for each in posteriors]
    )


def _with_fixed_weights(factors: Factorization, X: Array, weights: Array, coefficients: Array) -> Array:
    """∂mean/∂θ if the weights stayed as they are, but by no power; shape (n, parameters, responses)."""
    parts = factors.hyperparameters
    changes = np.zeros((len(X), parts.size, len(weights)))
    for term, slots in zip(parts.summands, parts.slots, strict=True):
        derivatives = term.kernel.length_derivatives(term.of(X), term.of(factors.sites.X))
        changes[:, [slot for slot in slots if slot != POWER]] = np.tensordot(
            derivatives, term.variance * weights.T, axes=1
        )
    if len(parts.slope_variances):
        changes[:, parts.slope_slots] = X[:, factors.trend.columns, None] * coefficients.T[1:]
    return changes


def _chunks(points: int, factors: Factorization, responses: int) -> Iterator[slice]:
    size = max(16, _CHUNK_NUMBERS // (factors.hyperparameters.size * max(len(factors.sites), responses)))
    return (slice(start, start + size) for start in range(0, points, size))
