"""The covariance of the site means: its assembly, factorisation and derivatives."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgeqrf, dtrtri

from uq_stochemu._support.types import Array
from uq_stochemu.gp.kernels.hyperparameters import GROUP, GROUP_LENGTH, NOISE, Hyperparameters
from uq_stochemu.gp.kernels.trends import Trend
from uq_stochemu.gp.sites import Sites
from uq_stochemu.gp.solvers import lapack
from uq_stochemu.gp.solvers.budget import make_room

# Share of the prior variance added to the diagonal, so that noise-free and near-duplicate sites factorise.
JITTER = 1e-10


def row_squares(matrix: Array) -> Array:
    return np.einsum("ij,ij->i", matrix, matrix)


def new_workspace(size: int) -> Array:
    make_room(size**2)
    return np.zeros((size, size), order="F")


def site_noise(sites: Sites, hyperparameters: Hyperparameters) -> Array:
    """Variance of the independent noise on each site's mean: a run's, divided by the number of runs."""
    return hyperparameters.noise_variance * sites.noise_shape / sites.count


def slope_derivatives(
    trend: Trend, X: Array, coefficients: Array, mean_squares: Array, precision: Array
) -> tuple[Array, Array]:
    """tr((P - ααᵀ)·∂K) and ∂K·α by ln of each slope's prior variance, from the coefficients' posterior."""
    return 1 - (mean_squares * precision)[1:], (X[:, trend.columns] * coefficients[1:]).T


@dataclass(frozen=True, eq=False)
class GroupPairs:
    """Every ordered pair of sites in one group, with their distance and √(sᵢsⱼ)."""

    rows: Array
    columns: Array
    distance: Array
    scale: Array

    @classmethod
    def of(cls, sites: Sites) -> "GroupPairs | None":
        if sites.groups is None:
            return None
        members = sites.members()
        rows = np.concatenate([np.repeat(group, len(group)) for group in members])
        columns = np.concatenate([np.tile(group, len(group)) for group in members])
        distance = np.sqrt(sum((values[rows] - values[columns]) ** 2 for values in sites.X.T))
        return cls(rows, columns, distance, np.sqrt(sites.noise_shape[rows] * sites.noise_shape[columns]))

    def covariance(self, hyperparameters: Hyperparameters) -> tuple[Array, Array]:
        """The group effect's covariance for each pair, and its derivative by ln group_length."""
        h = math.sqrt(3.0) * self.distance / hyperparameters.group_length
        decay = hyperparameters.group_variance * self.scale * np.exp(-np.minimum(h, 200.0))
        return (1.0 + h) * decay, h * h * decay


class Factorization:
    """K = L·Lᵀ of the site means, with the trend's basis F whitened by it.

    `trend_root` is S, with S·Sᵀ the coefficients' posterior covariance, and `orthonormal_basis` is L⁻¹·F·S.
    """

    def __init__(
        self,
        sites: Sites,
        hyperparameters: Hyperparameters,
        trend: Trend,
        pairs: GroupPairs | None,
        workspace: Array | None = None,
    ) -> None:
        self.sites, self.hyperparameters, self.trend, self.pairs = sites, hyperparameters, trend, pairs
        self.lower = new_workspace(len(sites)) if workspace is None else workspace
        if not hyperparameters.summands:
            self.lower.fill(0.0)
        for count, term in enumerate(hyperparameters.summands):
            term.kernel.fill_lower(term.of(sites.X), term.variance, self.lower, add=count > 0)
        self.noise = site_noise(sites, hyperparameters)
        if pairs is not None:
            below = pairs.rows >= pairs.columns
            self.lower[pairs.rows[below], pairs.columns[below]] += pairs.covariance(hyperparameters)[0][below]
        np.einsum("ii->i", self.lower)[:] += self.noise + JITTER * hyperparameters.prior_variance
        lapack.cholesky(self.lower)
        self.precision = hyperparameters.trend_precision(trend)
        whitened = lapack.solve_lower(self.lower, trend.basis(sites.X))
        # QR, not the normal equations: noise-free fits square an already large condition number.
        triangle = np.triu(dgeqrf(np.vstack([whitened, np.diag(np.sqrt(self.precision))]))[0][: trend.size])
        self.trend_root, is_singular = dtrtri(triangle)
        if is_singular:
            raise np.linalg.LinAlgError("The sites do not determine the trend.")
        self.orthonormal_basis = (self.trend_root.T @ whitened.T).T
        self.log_determinant = 2 * float(np.log(self.lower.diagonal()).sum())
        self.trend_log_determinant = 2 * float(np.log(np.abs(triangle.diagonal())).sum())

    @classmethod
    def of(cls, sites: Sites, hyperparameters: Hyperparameters, trend: Trend) -> "Factorization":
        """For one use. A climb finds the groups' pairs once, and passes them with its workspace."""
        return cls(sites, hyperparameters, trend, GroupPairs.of(sites))

    def solve(self, values: Array) -> tuple[Array, Array, Any]:
        """Generalised least squares: K⁻¹(values - Fβ), β, and the penalised squared residual.

        `values` are (sites,), or (responses, sites), and then each result has that first axis too.
        """
        whitened = lapack.solve_lower(self.lower, np.array(values.T, dtype=float, order="F"))
        projection = self.orthonormal_basis.T @ whitened
        whitened -= self.orthonormal_basis @ projection
        coefficients = (self.trend_root @ projection).T
        misfit = np.einsum("i...,i...->...", whitened, whitened) + coefficients**2 @ self.precision
        return lapack.solve_lower(self.lower, whitened, transposed=True).T, coefficients, misfit

    def trend_directions(self) -> Array:
        """Q with P = K⁻¹ - Q·Qᵀ, the precision of the site means once the trend is integrated out."""
        return lapack.solve_lower(self.lower, np.array(self.orthonormal_basis, order="F"), transposed=True)

    def scatter_images(self, weights: Array) -> Array:
        """∂K·weights by the parameters of the noise and the group effect; (parameters, sites), else zero."""
        images = np.zeros((self.hyperparameters.size, len(weights)))
        images[NOISE] = self.noise * weights
        if (pairs := self.pairs) is not None:
            for slot, change in zip(
                (GROUP, GROUP_LENGTH), pairs.covariance(self.hyperparameters), strict=True
            ):
                images[slot] = np.bincount(pairs.rows, change * weights[pairs.columns], len(weights))
        return images

    def derivatives(self, weights: Array, coefficients: Array, restricted: bool) -> tuple[Array, Array]:
        """Gradient and average information of the log likelihood by the parameter vector, after `solve`.

        With α = `weights`, the gradient is ½·tr((ααᵀ - P)·∂K) and the information ½·(∂K·α)ᵀ·P·(∂K·α)
        (Gilmour, Thompson and Cullis 1995); P is K⁻¹ unless `restricted`. The factor is overwritten.

        With several responses, ααᵀ is summed over them, and the information is that along one mix of them.
        """
        hyperparameters, matrix, X = self.hyperparameters, self.lower, self.sites.X
        by_response, squares = np.atleast_2d(weights), row_squares(np.atleast_2d(coefficients).T)
        signs = np.sign(np.cos(np.arange(len(by_response)) ** 2))  # as good as random, and always the same
        weights, coefficients = signs @ by_response, signs @ np.atleast_2d(coefficients)
        directions = np.hstack([by_response.T, self.trend_directions()]) if restricted else by_response.T
        lapack.invert_from_cholesky(matrix)
        lapack.add_outer(matrix, directions, -1.0)

        traces, images = np.zeros(hyperparameters.size), self.scatter_images(weights)
        traces[NOISE], jitter_trace = matrix.diagonal() @ self.noise, JITTER * matrix.trace()
        if self.pairs is not None:
            rows, columns = self.pairs.rows, self.pairs.columns
            entries = matrix[np.maximum(rows, columns), np.minimum(rows, columns)]
            traces[[GROUP, GROUP_LENGTH]] = np.array(self.pairs.covariance(hyperparameters)) @ entries
        for term, slots in zip(hyperparameters.summands, hyperparameters.slots, strict=True):
            term_traces, term_images = term.kernel.derivatives(term.of(X), matrix, weights)
            term_traces[-1] += jitter_trace
            term_images[-1] += JITTER * weights
            traces[slots], images[slots] = term.variance * term_traces, term.variance * term_images
        if len(hyperparameters.slope_variances):
            traces[hyperparameters.slope_slots], images[hyperparameters.slope_slots] = slope_derivatives(
                self.trend, X, coefficients, squares + row_squares(self.trend_root), self.precision
            )

        along = images @ by_response.T
        information = images @ lapack.symmetric_product(matrix, images.T) + along @ along.T
        return -0.5 * traces, 0.25 * (information + information.T)
