"""The Gaussian process given its data (eqs. A2 and A3 of Yi and Taflanidis 2024)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array
from uq_stochemu.gp.kernels.hyperparameters import Hyperparameters
from uq_stochemu.gp.kernels.stationary import Kernel
from uq_stochemu.gp.kernels.trends import Trend
from uq_stochemu.gp.sites import Sites
from uq_stochemu.gp.solvers import lapack
from uq_stochemu.gp.solvers.budget import cached_factorization
from uq_stochemu.gp.solvers.dense import JITTER, Factorization, row_squares, site_noise

_CHUNK_PAIRS = 2**18
# A factorisation holds all that its key names, so no key outlives its meaning.
_IN_USE: WeakValueDictionary[tuple[int, ...], Factorization] = WeakValueDictionary()


@dataclass(frozen=True, eq=False)
class Posterior:
    """mean(x) = f(x)·coefficients + covariance(x, support)·weights.

    Variances are those of the noise-free process and include the trend's uncertainty. Points are
    (n, inputs) and are taken in chunks, so memory does not grow with their number.
    """

    sites: Sites
    hyperparameters: Hyperparameters
    trend: Trend
    weights: Array
    coefficients: Array

    def __post_init__(self) -> None:
        if self.weights.shape != (len(self.support),) or self.coefficients.shape != (self.trend.size,):
            raise ValueError("A posterior needs one weight for each site and one coefficient for each term.")

    @classmethod
    @single_blas_thread()
    def condition(cls, sites: Sites, hyperparameters: Hyperparameters, trend: Trend) -> "Posterior":
        factors = Factorization.of(sites, hyperparameters, trend)
        return cls.on(factors, *factors.solve(sites.mean)[:2])

    @classmethod
    def on(
        cls, factors: Factorization, weights: Array, coefficients: Array, sites: Sites | None = None
    ) -> "Posterior":
        """From a solution on a factorisation at hand. `sites` hold its response, if the factors' do not."""
        own = factors.sites if sites is None else sites
        posterior = cls(own, factors.hyperparameters, factors.trend, weights, coefficients)
        object.__setattr__(posterior, "_factors", factors)
        return posterior

    @property
    def kernel(self) -> Kernel:
        return self.hyperparameters.kernel

    @property
    def process_variance(self) -> float:
        return self.hyperparameters.process_variance

    @property
    def at_best(self) -> "Posterior":
        """The posterior that takes its hyperparameters as known."""
        return self

    @property
    def support(self) -> Array:
        return self.sites.X

    @property
    def covariance_key(self) -> tuple[int, ...]:
        """Equal for posteriors that differ only in the responses at their sites."""
        sites = self.sites
        return tuple(
            map(id, (self.hyperparameters, self.trend, sites.X, sites.count, sites.noise_shape, sites.groups))
        )

    @property
    def diagonal_noise(self) -> Array:
        """What is added to the diagonal of the process covariance, apart from any group effect."""
        return site_noise(self.sites, self.hyperparameters) + JITTER * self.hyperparameters.prior_variance

    @property
    def coefficient_variance(self) -> Array:
        """Posterior variance of each of the trend's coefficients."""
        return row_squares(self._factors.trend_root)

    @single_blas_thread()
    def mean(self, X: Array) -> Array:
        mean = self.trend.basis(X) @ self.coefficients
        for rows in self._chunks(X):
            mean[rows] += self.hyperparameters.weighted_sum(X[rows], self.support, self.weights)
        return mean

    @single_blas_thread()
    def predict(self, X: Array) -> tuple[Array, Array]:
        """Mean and variance, each (n,)."""
        mean, variance = self.trend.basis(X) @ self.coefficients, np.empty(len(X))
        for rows in self._chunks(X):
            cross = self._cross(X[rows])
            mean[rows] += cross @ self._active_weights
            explained, added = self._project(X[rows], cross)
            unexplained = self.hyperparameters.prior_variance - row_squares(explained)
            variance[rows] = np.maximum(unexplained, 0) + row_squares(added)
        return mean, variance

    @single_blas_thread()
    def covariance(self, A: Array, B: Array) -> Array:
        """Joint covariance, shape (a, b)."""
        explained_a, added_a = self._project(A, self._cross(A))
        explained_b, added_b = (explained_a, added_a) if B is A else self._project(B, self._cross(B))
        covariance = self.hyperparameters.covariance(A, B)
        covariance -= explained_a @ explained_b.T
        covariance += added_a @ added_b.T
        return covariance

    @single_blas_thread()
    def mean_gradient(self, X: Array) -> Array:
        """∂mean/∂x, shape (n, inputs)."""
        gradient = self.trend.gradient(self.coefficients, X.shape)
        return gradient + self._cross_gradient(X, self._active_weights)

    @single_blas_thread()
    def variance_gradient(self, X: Array) -> Array:
        """∂variance/∂x, shape (n, inputs)."""
        gradient = np.empty(X.shape)
        for rows in self._chunks(X):
            by_cross, by_basis = self._variance_sensitivities(*self._project(X[rows], self._cross(X[rows])))
            gradient[rows] = 2 * (
                self._cross_gradient(X[rows], by_cross) + self.trend.gradient(by_basis, X[rows].shape)
            )
        return gradient

    @single_blas_thread()
    def kriging_weights(self, X: Array) -> Array:
        """(n, sites): for any responses at the sites, the mean is these times the responses."""
        return -self._variance_sensitivities(*self._project(X, self._cross(X)))[0]

    def errors_left_out(self, means: Array) -> tuple[Array, Array]:
        """`held_out_residuals` for any (responses, sites) means at the sites."""
        return self.held_out_residuals(self._factors.solve(means)[0])

    @single_blas_thread()
    def leave_one_out(self) -> tuple[Array, Array]:
        """Mean and variance at each site, predicted without its runs (with groups: without its group's)."""
        residuals, variance = self.held_out_residuals(self.weights)
        return self.sites.mean - residuals, variance

    def held_out_residuals(self, weights: Array) -> tuple[Array, Array]:
        """The errors of `leave_one_out` for responses with (..., sites) weights, and its variance."""
        factors, sites = self._factors, self.sites
        directions = factors.trend_directions()
        if factors.pairs is None:
            precision = np.maximum(lapack.inverse_diagonal(factors.lower) - row_squares(directions), 1e-12)
            residuals, variance = weights / precision, 1 / precision
        else:
            inverse = factors.lower.copy(order="F")
            lapack.invert_lower(inverse)
            residuals, variance = np.empty(weights.shape), np.empty(len(sites))
            for rows in sites.members():
                block = inverse[:, rows].T @ inverse[:, rows] - directions[rows] @ directions[rows].T
                covariance = np.linalg.inv(block + 1e-12 * np.eye(len(rows)))
                residuals[..., rows], variance[rows] = (
                    weights[..., rows] @ covariance.T,
                    np.diagonal(covariance),
                )
            variance -= self.hyperparameters.group_variance * sites.noise_shape
        return residuals, np.maximum(variance - self.diagonal_noise, 0.0)

    def information(self, basis: Array) -> Array:
        """basisᵀ·P·basis, for the precision P of the site means with the trend integrated out."""
        whitened = lapack.solve_lower(self._factors.lower, np.array(basis, order="F"))
        along_trend = self._factors.orthonormal_basis.T @ whitened
        return whitened.T @ whitened - along_trend.T @ along_trend

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name in self.__dataclass_fields__}

    @cached_factorization
    def _factors(self) -> Factorization:
        """Posteriors of several responses that have one covariance also have one factorisation."""
        if (factors := _IN_USE.get(self.covariance_key)) is None:
            factors = Factorization.of(self.sites, self.hyperparameters, self.trend)
            _IN_USE[self.covariance_key] = factors
        return factors

    @property
    def _active_weights(self) -> Array:
        """Without a process, prediction is linear regression and needs no support point."""
        return self.weights if self.hyperparameters.summands else self.weights[:0]

    def _chunks(self, X: Array) -> Iterator[slice]:
        size = max(256, _CHUNK_PAIRS // max(len(self._active_weights), 16))
        return (slice(start, start + size) for start in range(0, len(X), size))

    def _cross(self, X: Array) -> Array:
        return self.hyperparameters.covariance(X, self.support[: len(self._active_weights)])

    def _cross_gradient(self, X: Array, weights: Array) -> Array:
        support = self.support[: len(self._active_weights)]
        return self.hyperparameters.weighted_gradient(X, support, weights)

    def _project(self, X: Array, cross: Array) -> tuple[Array, Array]:
        """E and U, one row a point, with covariance = prior - E·Eᵀ + U·Uᵀ; `cross` is overwritten."""
        factors = self._factors
        added = self.trend.basis(X) @ factors.trend_root
        if cross.size:
            lapack.solve_lower(factors.lower, cross.T)
            added -= cross @ factors.orthonormal_basis
        return cross, added

    def _variance_sensitivities(self, explained: Array, added: Array) -> tuple[Array, Array]:
        """Half the variance's derivatives by the cross-covariances and by the trend's basis."""
        factors = self._factors
        if explained.size:
            explained += added @ factors.orthonormal_basis.T
            lapack.solve_lower(factors.lower, explained.T, transposed=True)
        return -explained, added @ factors.trend_root.T
