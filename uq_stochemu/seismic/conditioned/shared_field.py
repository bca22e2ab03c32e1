"""Many Gaussian fields with one covariance, and so one factorisation for all of them.

Kernels, priors and the search are the engine's. Here is only the algebra of many right-hand sides.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from uq_stochemu._support.types import Array
from uq_stochemu.gp import Hyperparameters, Kernel
from uq_stochemu.gp.compiled import lapack
from uq_stochemu.gp.kernels.hyperparameters import NOISE
from uq_stochemu.gp.solvers.dense import JITTER

# The nugget is ground that differs over short distances, not an instrument's error. As a process with this
# share of the least spacing for its length, it is white among the sites, yet a target that nears a station
# nears its record.
_MICROSCALE = 0.2


def _trend_basis(X: Array, trend_spreads: Array) -> Array:
    """The terms 1, x₁, x₂, ... that have a prior standard deviation, multiplied by it."""
    used = np.flatnonzero(trend_spreads)
    return np.column_stack([np.ones(len(X)), X])[:, used] * trend_spreads[used]


class SharedLikelihood:
    """`weight` times the mean log likelihood of the columns of `values` (sites, columns), less a constant.

    Each column is N(0, K), K = process_variance·R + noise_variance·I + the trend's prior covariance. The
    columns enter through a square root of their Gram matrix, so the cost does not grow with their number.
    `weight` says how many independent columns they are worth.
    """

    def __init__(self, X: Array, values: Array, trend_spreads: Array, weight: float) -> None:
        self._X, self._basis, self._weight = X, _trend_basis(X, trend_spreads), weight
        self._root = np.asfortranarray(values / np.sqrt(values.shape[1]))
        if values.shape[1] > len(X):
            self._root = np.asfortranarray(self._root @ self._root.T + JITTER * np.eye(len(X)))
            lapack.cholesky(self._root)
            self._root = np.asfortranarray(np.tril(self._root))
        self._signs = np.where(np.cos(np.arange(self._root.shape[1]) ** 2) > 0, 1.0, -1.0)
        self._matrix = np.zeros((len(X), len(X)), order="F")
        self._diagonal = np.einsum("ii->i", self._matrix)

    def value(self, hyperparameters: Hyperparameters) -> float:
        self._hyperparameters = hyperparameters
        hyperparameters.kernel.fill_lower(self._X, hyperparameters.process_variance, self._matrix)
        if self._basis.size:
            lapack.add_outer(self._matrix, self._basis, 1.0)
        self._diagonal += hyperparameters.noise_variance + JITTER * hyperparameters.process_variance
        lapack.cholesky(self._matrix)
        self._whitened = lapack.solve_lower(self._matrix, self._root.copy(order="F"))
        self._misfit = float(np.einsum("ij,ij->", self._whitened, self._whitened))
        return -self._weight * (0.5 * self._misfit + float(np.log(self._diagonal).sum()))

    def derivatives(self) -> tuple[Array, Array]:
        """Gradient ½·tr((A·Aᵀ - K⁻¹)·∂K), A = K⁻¹·root, and the average information along one mix of A."""
        hyperparameters, matrix = self._hyperparameters, self._matrix
        variance, noise = hyperparameters.process_variance, hyperparameters.noise_variance
        solved = lapack.solve_lower(matrix, self._whitened, transposed=True)
        lapack.invert_from_cholesky(matrix)
        inverse = matrix.copy(order="F")
        lapack.add_outer(matrix, solved, -1.0)

        probe = solved @ self._signs
        kernel_traces, kernel_images = hyperparameters.kernel.derivatives(self._X, matrix, probe)
        traces = np.zeros(len(hyperparameters.kernel.lengths) + 5)
        images = np.zeros((len(traces), len(probe)))
        slots = hyperparameters.slots[0]
        traces[slots], images[slots] = variance * kernel_traces, variance * kernel_images
        traces[NOISE], images[NOISE] = noise * self._diagonal.sum(), noise * probe
        information = images @ lapack.symmetric_product(inverse, images.T)
        return -0.5 * self._weight * traces, 0.25 * self._weight * (information + information.T)


@dataclass(frozen=True, eq=False)
class SharedField:
    """Kriging weights and covariances for any field with these hyperparameters, seen at the sites X.

    `trend_spreads` (1 + inputs,) are the prior standard deviations of a constant and of each slope.
    """

    X: Array
    hyperparameters: Hyperparameters
    trend_spreads: Array

    def weights(self, points: Array) -> Array:
        """(points, sites): the posterior mean is weights @ values."""
        return lapack.solve_lower(self._lower, self._whitened(points), transposed=True).T

    def scaled_weights(self, points: Array) -> tuple[Array, Array, Array]:
        """The weights as directions (points, sites) and their scale, then the posterior variance.

        The directions stay of order one where the sites explain next to nothing and the weights underflow.
        """
        whitened = self._whitened(points)
        prior = self.hyperparameters.process_variance + self.hyperparameters.noise_variance
        prior = prior + (_trend_basis(points, self.trend_spreads) ** 2).sum(axis=1)
        variance = np.maximum(prior - (whitened**2).sum(axis=0), 0.0)
        scale = np.maximum(np.abs(whitened).max(axis=0), np.finfo(float).tiny)
        whitened /= scale
        return lapack.solve_lower(self._lower, whitened, transposed=True).T, scale, variance

    def covariance_root(self, points: Array) -> Array:
        """L, (points, points), with L·Lᵀ the posterior covariance."""
        whitened = self._whitened(points)
        covariance = self._covariance(points, points)
        floor = JITTER * covariance.diagonal()
        return np.linalg.cholesky(covariance - whitened.T @ whitened + np.diag(floor))

    def leave_one_out(self, values: Array) -> tuple[Array, Array]:
        """Errors (sites, columns) and their variances (sites,) when each site is predicted by the others."""
        inverse = self._lower.copy(order="F")
        lapack.invert_from_cholesky(inverse)
        inverse += np.tril(inverse, -1).T
        variance = 1 / inverse.diagonal()
        return variance[:, None] * (inverse @ values), variance

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def _covariance(self, A: Array, B: Array) -> Array:
        covariance = self.hyperparameters.kernel.correlation(A, B, self.hyperparameters.process_variance)
        covariance += self._microscale.correlation(A, B, self.hyperparameters.noise_variance)
        if self.trend_spreads.any():
            covariance += _trend_basis(A, self.trend_spreads) @ _trend_basis(B, self.trend_spreads).T
        return covariance

    def _whitened(self, points: Array) -> Array:
        return lapack.solve_lower(self._lower, self._covariance(points, self.X).T)

    @cached_property
    def _microscale(self) -> Kernel:
        least_spacing = max(KDTree(self.X).query(self.X, 2)[0][:, 1].min(), 1e-9)
        return Kernel("matern12", np.full(self.X.shape[1], _MICROSCALE * least_spacing))

    @cached_property
    def _lower(self) -> Array:
        covariance = self._covariance(self.X, self.X)
        covariance[np.diag_indices(len(self.X))] += JITTER * self.hyperparameters.process_variance
        return np.asfortranarray(np.linalg.cholesky(covariance))
