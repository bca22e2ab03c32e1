"""Several responses at the same sites, on one factorisation of their covariance."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.gp.compiled import lapack
from uq_stochemu.gp.kernels.hyperparameters import GROUP, GROUP_LENGTH, NOISE, Hyperparameters
from uq_stochemu.gp.kernels.trends import Trend
from uq_stochemu.gp.sites import Sites
from uq_stochemu.gp.solvers.dense import Factorization, GroupPairs, row_squares
from uq_stochemu.gp.solvers.posterior import Posterior


@dataclass(frozen=True, eq=False)
class Solutions:
    """`Factorization.solve` for each row of `means` (responses, sites).

    `misfit` includes the `scatter` within the sites, so that it is a χ² of `freedom` degrees.
    """

    factors: Factorization
    weights: Array
    coefficients: Array
    misfit: Array
    freedom: float

    @classmethod
    def of(cls, factors: Factorization, means: Array, scatter: Array) -> "Solutions":
        whitened = lapack.solve_lower(factors.lower, np.array(means.T, order="F"))
        projection = factors.orthonormal_basis.T @ whitened
        whitened -= factors.orthonormal_basis @ projection
        coefficients = (factors.trend_root @ projection).T
        precision, count = factors.hyperparameters.trend_precision(factors.trend), factors.sites.count
        misfit = row_squares(whitened.T) + coefficients**2 @ precision
        freedom = float(len(count) - np.sum(precision == 0))
        if factors.hyperparameters.noise_variance:
            misfit, freedom = misfit + scatter @ (1 / (factors.noise * count)), freedom + (count - 1).sum()
        weights = lapack.solve_lower(factors.lower, whitened, transposed=True).T
        return cls(factors, weights, coefficients, np.maximum(misfit, 1e-300), freedom)

    @property
    def log_likelihood(self) -> Array:
        """Of each response at the size that suits it best, up to a constant that no hyperparameter moves."""
        factors = self.factors
        precision = factors.hyperparameters.trend_precision(factors.trend)
        total = (
            factors.log_determinant + factors.trend_log_determinant - np.log(precision[precision > 0]).sum()
        )
        if factors.hyperparameters.noise_variance:
            total += (factors.sites.count - 1) @ np.log(factors.noise)
        return -0.5 * (total + self.freedom * np.log(self.misfit))

    def take(self, rows: Array) -> "Solutions":
        return replace(
            self, weights=self.weights[rows], coefficients=self.coefficients[rows], misfit=self.misfit[rows]
        )

    def held_out(self) -> tuple[Array, Array]:
        """`Posterior.held_out_residuals` of each response."""
        return self._first.held_out_residuals(self.weights)

    def fitted(self) -> Array:
        """The posterior means at the sites."""
        X, factors = self.factors.sites.X, self.factors
        return (
            self.weights @ factors.hyperparameters.covariance(X, X)
            + self.coefficients @ factors.trend.basis(X).T
        )

    @cached_property
    def _first(self) -> Posterior:
        factors = self.factors
        posterior = Posterior(
            factors.sites, factors.hyperparameters, factors.trend, self.weights[0], self.coefficients[0]
        )
        vars(posterior)["_factors"] = factors
        return posterior


def factorized(sites: Sites, hyperparameters: Hyperparameters, trend: Trend) -> Factorization:
    return Factorization(sites, hyperparameters, trend, GroupPairs.of(sites))


def gradients(solutions: Solutions, scatter: Array, sizes: Array) -> tuple[Array, Array]:
    """Of the log likelihood of each response over its size, (responses, parameters); the first's information.

    The gradient is ½·(αᵀ·∂K·α - tr(P·∂K)), and all share the trace.
    """
    factors, parts = solutions.factors, solutions.factors.hyperparameters
    weights, coefficients = solutions.weights / sizes[:, None], solutions.coefficients / sizes[:, None]
    X, squares = factors.sites.X, np.zeros((len(weights), parts.size))
    for term, slots in zip(parts.summands, parts.slots, strict=True):
        Z = term.of(X)
        squares[:, slots] = [
            term.variance * term.kernel.derivatives(Z, factors.lower, each)[1] @ each for each in weights
        ]
    if len(parts.slope_variances):
        squares[:, parts.slope_slots] = coefficients[:, 1:] ** 2 / parts.slope_variances
    squares[:, NOISE] = weights**2 @ factors.noise
    if (pairs := factors.pairs) is not None:
        changes = np.array(pairs.covariance(parts))
        squares[:, [GROUP, GROUP_LENGTH]] = [
            changes @ (each[pairs.rows] * each[pairs.columns]) for each in weights
        ]
    spare = factorized(factors.sites, parts, factors.trend)  # the derivatives overwrite its factor
    gradient, information = spare.derivatives(weights[0], coefficients[0], restricted=True)
    found = gradient + 0.5 * (squares - squares[0])
    if parts.noise_variance:
        count = factors.sites.count
        found[:, NOISE] += 0.5 * (scatter @ (1 / (factors.noise * count)) / sizes**2 - (count - 1).sum())
        information[NOISE, NOISE] += 0.5 * (count - 1).sum()
    return found, information
