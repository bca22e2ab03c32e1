"""A process as a few dozen basis functions, whose coefficients any likelihood can be fitted to."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf

from uq_stochemu._support.types import Array
from uq_stochemu.gp.kernels.hyperparameters import Hyperparameters
from uq_stochemu.gp.kernels.trends import Trend
from uq_stochemu.gp.sites import Sites
from uq_stochemu.gp.solvers.posterior import Posterior

_MOST_CANDIDATES = 1000
# A function is kept if the runs would narrow its coefficient by at least this share of its prior variance.
_LEAST_INFORMATION = 0.05


@dataclass(frozen=True, eq=False)
class EigenBasis:
    """covariance(x, support) @ projection: functions whose coefficients are standard normal a priori.

    They are the leading eigenfunctions of the prior over the sites (Nyström's method), the best known first.
    """

    hyperparameters: Hyperparameters
    support: Array
    projection: Array

    @classmethod
    def of(cls, hyperparameters: Hyperparameters, X: Array, precision: Array, most: int) -> "EigenBasis":
        """For sites X that see the process with this precision each, from at most `most` support points."""
        if not hyperparameters.summands:
            return cls(hyperparameters, X[:0], np.zeros((0, 0)))
        # Each pivot is the site where most is still unexplained, relative to its noise. The weights that
        # break ties follow the sites' distance from the centre, so the order of rows does not matter.
        weights = np.sqrt(precision) * (1 + 1e-6 * np.tanh(np.sum(X**2, axis=1) / X.shape[1]))
        rows = np.arange(len(X))[:: -(-len(X) // _MOST_CANDIDATES)]
        weighted = hyperparameters.covariance(X[rows], X[rows]) * np.outer(weights[rows], weights[rows])
        tolerance = max(_LEAST_INFORMATION / np.sqrt(len(X)), 1e-11 * weighted.diagonal().max())
        factor, pivots, rank, _ = dpstrf(weighted.T, tol=tolerance, lower=True, overwrite_a=True)
        chosen = rows[pivots[: (size := max(min(rank, most), 1))] - 1]
        whitening = weights[chosen, None] * solve_triangular(factor[:size, :size], np.eye(size), lower=True).T
        columns = hyperparameters.covariance(X, X[chosen]) @ whitening * weights[:, None]
        information, axes = np.linalg.eigh(columns.T @ columns)
        kept = max(int(np.sum(information > _LEAST_INFORMATION)), min(size, 2 * X.shape[1] + 4))
        return cls(hyperparameters, X[chosen], whitening @ axes[:, : -kept - 1 : -1])

    def columns(self, X: Array) -> Array:
        return self.hyperparameters.covariance(X, self.support) @ self.projection


@dataclass(frozen=True, eq=False)
class JointPosterior(Posterior):
    """A process in an `EigenBasis`, fitted jointly with others. Its support holds no data.

    Its coefficients and weights, stacked, err by `root` times standard normals that the others share. What
    the basis leaves out keeps its prior: that is all but covariance(x, support) @ `projection`.
    """

    projection: Array
    root: Array

    def __post_init__(self) -> None:
        super().__post_init__()
        size = len(self._active_weights)
        if len(self.projection) != size or len(self.root) != self.trend.size + size:
            raise ValueError("A posterior's projection and root need a row for each term and support point.")

    @classmethod
    def at(
        cls, support: Array, hyperparameters: Hyperparameters, trend: Trend, mean: Array, *matrices: Array
    ) -> "JointPosterior":
        """From the stacked coefficients and weights, the projection and the root."""
        coefficients, weights = np.split(mean, [trend.size])
        if not len(support):
            support, weights = np.zeros((1, support.shape[1])), np.zeros(1)
        zeros = np.zeros(len(support))
        sites = Sites(support, zeros, zeros + 1, zeros, zeros + 1)
        return cls(
            sites, hyperparameters, trend, *map(np.ascontiguousarray, (weights, coefficients, *matrices))
        )

    def shared(self, X: Array) -> tuple[Array, Array, Array]:
        """The mean, its (n, normals) loadings on the shared normals, and the variance that is its own."""
        cross = self._cross(X)
        explained, loadings = self._project(X, cross)
        own = self.hyperparameters.prior_variance - np.einsum("ij,ij->i", explained, explained)
        return (
            self.trend.basis(X) @ self.coefficients + cross @ self._active_weights,
            loadings,
            np.maximum(own, 0.0),
        )

    def _project(self, X: Array, cross: Array) -> tuple[Array, Array]:
        size = self.trend.size
        return cross @ self.projection, self.trend.basis(X) @ self.root[:size] + cross @ self.root[size:]

    def _variance_sensitivities(self, explained: Array, added: Array) -> tuple[Array, Array]:
        by_trend, by_cross = np.hsplit(added @ self.root.T, [self.trend.size])
        return by_cross - explained @ self.projection.T, by_trend
