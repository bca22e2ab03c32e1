"""The covariance of the site means: its assembly, factorisation and derivatives."""

import math
from dataclasses import dataclass

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.gp.compiled import factor_steps, lapack
from uq_stochemu.gp.kernels.hyperparameters import GROUP, GROUP_LENGTH, NOISE, POWER, PROCESS, Hyperparameters
from uq_stochemu.gp.kernels.trends import Trend
from uq_stochemu.gp.sites import Sites

# Share of the process variance added to the diagonal, so that noise-free and near-duplicate sites factorise.
JITTER = 1e-10


def row_squares(matrix: Array) -> Array:
    return np.einsum("ij,ij->i", matrix, matrix)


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
        size = len(sites)
        self.lower = np.zeros((size, size), order="F") if workspace is None else workspace
        hyperparameters.kernel.fill_lower(sites.X, hyperparameters.process_variance, self.lower)
        self.noise = site_noise(sites, hyperparameters)
        if pairs is not None:
            below = pairs.rows >= pairs.columns
            self.lower[pairs.rows[below], pairs.columns[below]] += pairs.covariance(hyperparameters)[0][below]
        self.orthonormal_basis, self._precision = trend.basis(sites.X), trend.precision
        self.trend_root = np.zeros((trend.size, trend.size), order="F")
        self.log_determinant, self.trend_log_determinant = factor_steps.factorize(
            self.lower,
            self.noise + JITTER * hyperparameters.process_variance,
            self.orthonormal_basis,
            self._precision,
            self.trend_root,
            np.zeros((size + trend.size, trend.size + 2), order="F"),
        )

    def solve(self, values: Array) -> tuple[Array, Array, float]:
        """Generalised least squares: K⁻¹(values - Fβ), β, and the penalised squared residual."""
        weights, coefficients = np.array(values, dtype=float), np.empty(self.trend.size)
        if weights.shape != (len(self.sites),):  # compiled code does not check bounds
            raise ValueError(f"Expected a value for each of {len(self.sites)} sites; got {weights.shape}.")
        misfit = factor_steps.solve(
            self.lower, self.orthonormal_basis, self.trend_root, self._precision, weights, coefficients
        )
        return weights, coefficients, misfit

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
        directions = np.empty((size, 1 + restricted * self.trend.size), order="F")
        directions[:, 0], directions[:, 1:] = weights, self.orthonormal_basis[:, : directions.shape[1] - 1]
        factor_steps.invert_less_outer(matrix, directions)

        traces = np.zeros(len(hyperparameters.kernel.lengths) - POWER)
        images = np.zeros((len(traces), size))
        traces[NOISE], images[NOISE] = matrix.diagonal() @ self.noise, self.noise * weights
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
            rank = size - restricted * (self.trend.size - self._precision @ row_squares(self.trend_root))
            traces[PROCESS] = rank - weights @ residuals - traces[NOISE] - traces[GROUP]

        along = images @ weights
        information = images @ lapack.symmetric_product(matrix, images.T) + np.outer(along, along)
        return -0.5 * traces, 0.25 * (information + information.T)
