"""The covariance of the site means: its assembly, factorisation and derivatives."""

import math
from dataclasses import dataclass

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.gp import lapack
from uq_stochemu.gp.hyperparameters import GROUP, GROUP_LENGTH, NOISE, PROCESS, Hyperparameters
from uq_stochemu.gp.sites import Sites
from uq_stochemu.gp.trends import Trend

# Share of the process variance added to the diagonal, so that noise-free and near-duplicate sites factorise.
JITTER = 1e-10


def site_noise(sites: Sites, hyperparameters: Hyperparameters) -> Array:
    """Variance of the independent noise on each site's mean: a run's, divided by the number of runs."""
    return hyperparameters.noise_variance * sites.noise_shape / sites.count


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
    """K = L·Lᵀ of the site means, with the trend's basis F whitened by it."""

    def __init__(
        self,
        sites: Sites,
        hyperparameters: Hyperparameters,
        trend: Trend,
        pairs: GroupPairs | None,
        workspace: Array | None = None,
    ) -> None:
        self.sites, self.hyperparameters, self.trend, self.pairs = sites, hyperparameters, trend, pairs
        size = len(sites)
        self.lower = np.zeros((size, size), order="F") if workspace is None else workspace
        hyperparameters.kernel.fill_lower(sites.X, hyperparameters.process_variance, self.lower)
        self.noise = site_noise(sites, hyperparameters)
        self.lower[np.diag_indices(size)] += self.noise + JITTER * hyperparameters.process_variance
        if pairs is not None:
            below = pairs.rows >= pairs.columns
            self.lower[pairs.rows[below], pairs.columns[below]] += pairs.covariance(hyperparameters)[0][below]
        lapack.cholesky(self.lower)
        self.log_determinant = 2.0 * float(np.log(np.diagonal(self.lower)).sum())
        self.basis = lapack.solve_lower(self.lower, trend.basis(sites.X))
        # QR, not the normal equations: noise-free fits square an already large condition number.
        root = np.linalg.qr(np.vstack([self.basis, np.diag(np.sqrt(trend.precision))]), mode="r")
        self.trend_log_determinant = 2.0 * float(np.log(np.abs(np.diagonal(root))).sum())
        self.trend_root = np.linalg.inv(root)  # S·Sᵀ is the coefficients' posterior covariance
        self.orthonormal_basis = self.basis @ self.trend_root

    def solve(self, values: Array) -> tuple[Array, Array, float]:
        """Generalised least squares: K⁻¹(values - Fβ), β, and the penalised squared residual."""
        whitened = lapack.solve_lower(self.lower, np.array(values, dtype=float))
        projection = whitened @ self.orthonormal_basis
        coefficients = self.trend_root @ projection
        whitened -= self.orthonormal_basis @ projection
        misfit = float(whitened @ whitened + self.trend.precision @ coefficients**2)
        return lapack.solve_lower(self.lower, whitened, transposed=True), coefficients, misfit

    def trend_directions(self) -> Array:
        """Q with P = K⁻¹ - Q·Qᵀ, the precision of the site means once the trend is integrated out."""
        return lapack.solve_lower(self.lower, np.array(self.orthonormal_basis, order="F"), transposed=True)

    def derivatives(self, weights: Array, residuals: Array, restricted: bool) -> tuple[Array, Array]:
        """Gradient and average information of the log likelihood by the parameter vector.

        With α = `weights` = K⁻¹·`residuals`, the gradient is ½·tr((ααᵀ - P)·∂K) and the information
        ½·(∂K·α)ᵀ·P·(∂K·α) (Gilmour, Thompson and Cullis 1995); P is K⁻¹ unless `restricted`. The factor is
        overwritten.
        """
        hyperparameters, matrix, size = self.hyperparameters, self.lower, len(weights)
        directions = self.trend_directions()
        lapack.invert_from_cholesky(matrix)
        lapack.add_outer(
            matrix, np.column_stack([weights, directions]) if restricted else weights[:, None], -1.0
        )

        traces = np.zeros(len(hyperparameters.to_vector()))
        images = np.zeros((len(traces), size))
        traces[NOISE], images[NOISE] = np.diagonal(matrix) @ self.noise, self.noise * weights
        if self.pairs is not None:
            rows, columns = self.pairs.rows, self.pairs.columns
            entries = matrix[np.maximum(rows, columns), np.minimum(rows, columns)]
            for slot, change in zip(
                (GROUP, GROUP_LENGTH), self.pairs.covariance(hyperparameters), strict=True
            ):
                traces[slot], images[slot] = (
                    entries @ change,
                    np.bincount(rows, change * weights[columns], size),
                )
        if variance := hyperparameters.process_variance:
            kernel_traces, kernel_images = hyperparameters.kernel.derivatives(self.sites.X, matrix, weights)
            traces[: len(kernel_traces)] = variance * kernel_traces
            images[: len(kernel_traces)] = variance * kernel_images
            # The variances' derivatives add up to K, whose trace and image are known without a pass.
            images[PROCESS] = residuals - images[NOISE] - images[GROUP]
            rank = size - restricted * float(np.sum(self.orthonormal_basis**2))
            traces[PROCESS] = rank - weights @ residuals - traces[NOISE] - traces[GROUP]

        along = images @ weights
        information = images @ lapack.symmetric_product(matrix, images.T) + np.outer(along, along)
        return -0.5 * traces, 0.25 * (information + information.T)
