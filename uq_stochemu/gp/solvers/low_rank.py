"""The posterior for more sites than can be factorised, in time and memory linear in their number.

The process is projected on support points that a pivoted Cholesky factorisation picks. What the projection
misses at a site counts as noise there, and as epistemic variance at a new point (the FITC approximation of
Snelson and Ghahramani 2006).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array
from uq_stochemu.gp.kernels.hyperparameters import Hyperparameters
from uq_stochemu.gp.kernels.trends import Trend
from uq_stochemu.gp.sites import Sites
from uq_stochemu.gp.solvers import lapack
from uq_stochemu.gp.solvers.budget import cached_factorization, make_room
from uq_stochemu.gp.solvers.dense import JITTER, GroupPairs, row_squares, site_noise
from uq_stochemu.gp.solvers.posterior import Posterior
from uq_stochemu.gp.solvers.support import choose_support

MOST_EXACT_SITES = 3000
_BLOCK_SITES, _MOST_KEPT = 512, 2**21


class LowRankFactorization:
    """Bayesian regression on b(x) = [L⁻¹·k(support, x), f(x)], where L·Lᵀ = k(support, support)."""

    def __init__(self, sites: Sites, hyperparameters: Hyperparameters, trend: Trend, support: Array) -> None:
        self.sites, self.hyperparameters, self.trend, self.support = sites, hyperparameters, trend, support
        self.rank, variance = len(support), hyperparameters.prior_variance
        self.precision = hyperparameters.trend_precision(trend)
        make_room(2 * self.rank**2)
        self.lower = self.cross(support).T
        np.einsum("ii->i", self.lower)[:] += JITTER * variance
        lapack.cholesky(self.lower)
        self.noise = site_noise(sites, hyperparameters)
        self.diagonal = self.noise + JITTER * variance
        self.root = np.diag(np.r_[np.ones(self.rank), self.precision]).T
        self.log_determinant = 0.0
        for rows in self.blocks():
            basis = self.basis(sites.X[rows], self.site_cross(rows))
            self.diagonal[rows] += np.maximum(variance - row_squares(basis[:, : self.rank]), 0.0)
            whitened, log_determinant = self.whiten(rows, basis)
            lapack.add_outer(self.root, whitened.T, 1.0)
            self.log_determinant += log_determinant
        lapack.cholesky(self.root)
        logs = 2 * np.log(self.root.diagonal())
        self.log_determinant += float(logs[: self.rank].sum())
        self.trend_log_determinant = float(logs[self.rank :].sum())

    def blocks(self) -> Iterator[Array]:
        """The sites in blocks of whole groups, between which the noise is independent."""
        if self.sites.groups is None:
            yield from np.array_split(np.arange(len(self.sites)), -(-len(self.sites) // _BLOCK_SITES))
            return
        members = self.sites.members()
        block_of = np.cumsum([len(group) for group in members]) // (_BLOCK_SITES // 4)
        for block in np.split(np.arange(len(members)), np.flatnonzero(np.diff(block_of)) + 1):
            yield np.concatenate([members[group] for group in block])

    def cross(self, X: Array) -> Array:
        return self.hyperparameters.covariance(X, self.support)

    def site_cross(self, rows: Array) -> Array:
        """A new array. Those of a table of moderate size are kept, since it is solved many times."""
        is_kept = len(self.sites) * self.rank <= _MOST_KEPT
        return self._kept_cross[rows] if is_kept else self.cross(self.sites.X[rows])

    @cached_property
    def _kept_cross(self) -> Array:
        return self.cross(self.sites.X)

    @property
    def coefficient_variance(self) -> Array:
        return row_squares(np.linalg.inv(np.tril(self.root[self.rank :, self.rank :])).T)

    def basis(self, X: Array, cross: Array) -> Array:
        """b(x), one row a point; `cross` is overwritten with its first part."""
        lapack.solve_lower(self.lower, cross.T)
        return np.ascontiguousarray(np.hstack([cross, self.trend.basis(X)]))

    def block_noise(self, rows: Array) -> Array:
        """Covariance of the noise and the group effect among those sites."""
        covariance = np.diag(self.diagonal[rows])
        if (pairs := GroupPairs.of(self.sites.take(rows))) is not None:
            covariance[pairs.rows, pairs.columns] += pairs.covariance(self.hyperparameters)[0]
        return covariance

    def regress(self, values: Array) -> tuple[Array, Array]:
        """The weights of the support points and the trend's coefficients."""
        total = np.zeros(len(self.root))
        for rows in self.blocks():
            weighted, X = self._weigh(rows, values[rows]), self.sites.X[rows]
            total += np.r_[weighted @ self.site_cross(rows), weighted @ self.trend.basis(X)]
        lapack.solve_lower(self.lower, total[: self.rank])
        lapack.solve_lower(self.root, lapack.solve_lower(self.root, total), transposed=True)
        lapack.solve_lower(self.lower, total[: self.rank], transposed=True)
        return total[: self.rank].copy(), total[self.rank :].copy()

    def solve(
        self, values: Array, regressed: tuple[Array, Array] | None = None
    ) -> tuple[Array, Array, float]:
        """As `Factorization.solve`, for the approximate covariance."""
        weights, coefficients = regressed or self.regress(values)
        residuals = values - self.trend.basis(self.sites.X) @ coefficients
        solution = np.empty(len(values))
        for rows in self.blocks():
            solution[rows] = self._weigh(rows, residuals[rows] - self.site_cross(rows) @ weights)
        return solution, coefficients, float(solution @ residuals + self.precision @ coefficients**2)

    def _weigh(self, rows: Array, values: Array) -> Array:
        if self.sites.groups is None:
            return values / self.diagonal[rows]
        return np.linalg.solve(self.block_noise(rows), values)

    def whiten(self, rows: Array, basis: Array) -> tuple[Array, float]:
        """The basis over a root of the sites' `block_noise`, and ln of that noise's determinant."""
        if self.sites.groups is None:
            return basis / np.sqrt(self.diagonal[rows])[:, None], float(np.log(self.diagonal[rows]).sum())
        factor = np.asfortranarray(self.block_noise(rows))
        lapack.cholesky(factor)
        return lapack.solve_lower(factor, np.array(basis, order="F")), 2 * float(
            np.log(factor.diagonal()).sum()
        )


@dataclass(frozen=True, eq=False)
class LowRankPosterior(Posterior):
    """A `Posterior` whose support is a subset of its sites."""

    support_points: Array

    @classmethod
    @single_blas_thread()
    def condition(cls, sites: Sites, hyperparameters: Hyperparameters, trend: Trend) -> "LowRankPosterior":
        return cls.of(
            LowRankFactorization(sites, hyperparameters, trend, choose_support(sites, hyperparameters))
        )

    @classmethod
    def of(cls, factors: LowRankFactorization, sites: Sites | None = None) -> "LowRankPosterior":
        """`sites` hold the response, if the factors' do not."""
        sites = factors.sites if sites is None else sites
        solution = factors.regress(sites.mean)
        posterior = cls(sites, factors.hyperparameters, factors.trend, *solution, factors.support)
        object.__setattr__(posterior, "factorization", factors)
        return posterior

    @property
    def support(self) -> Array:
        return self.support_points

    @property
    def coefficient_variance(self) -> Array:
        return self.factorization.coefficient_variance

    @single_blas_thread()
    def leave_one_out(self) -> tuple[Array, Array]:
        factors, sites = self.factorization, self.sites
        residuals, variance = sites.mean - self.mean(sites.X), np.empty(len(sites))
        for rows in factors.blocks():
            spread = self._project(sites.X[rows], factors.site_cross(rows))[1]
            if sites.groups is None:
                kept = np.maximum(1 - row_squares(spread) / factors.diagonal[rows], 1e-12)
                residuals[rows], variance[rows] = residuals[rows] / kept, factors.diagonal[rows] / kept
                continue
            noise, together = factors.block_noise(rows), sites.groups[rows, None] == sites.groups[rows]
            gain = np.linalg.solve(noise * (1 + 1e-12) - together * (spread @ spread.T), noise).T
            residuals[rows], variance[rows] = gain @ residuals[rows], np.sum(gain * noise, axis=1)
        variance -= self.diagonal_noise + self.hyperparameters.group_variance * sites.noise_shape
        return sites.mean - residuals, np.maximum(variance, 0.0)

    @single_blas_thread()
    def information(self, basis: Array) -> Array:
        factors, own = self.factorization, len(self.factorization.root)
        products = np.zeros((own + basis.shape[1], basis.shape[1]))
        for rows in factors.blocks():
            X = self.sites.X[rows]
            whitened = factors.whiten(
                rows, np.hstack([factors.basis(X, factors.site_cross(rows)), basis[rows]])
            )[0]
            products += whitened.T @ whitened[:, own:]
        explained = lapack.solve_lower(factors.root, np.asfortranarray(products[:own]))
        return products[own:] - explained.T @ explained

    @cached_factorization
    def factorization(self) -> LowRankFactorization:
        return LowRankFactorization(self.sites, self.hyperparameters, self.trend, self.support)

    def _project(self, X: Array, cross: Array) -> tuple[Array, Array]:
        basis = self.factorization.basis(X, cross)
        return cross, lapack.solve_lower(self.factorization.root, basis.T).T

    def _variance_sensitivities(self, explained: Array, added: Array) -> tuple[Array, Array]:
        factors = self.factorization
        lapack.solve_lower(factors.root, added.T, transposed=True)
        by_cross = added[:, : factors.rank] - explained
        return lapack.solve_lower(factors.lower, by_cross.T, transposed=True).T, added[:, factors.rank :]


def condition(sites: Sites, hyperparameters: Hyperparameters, trend: Trend) -> Posterior:
    """The exact posterior up to `MOST_EXACT_SITES`, the low-rank one past it."""
    kind = Posterior if len(sites) <= MOST_EXACT_SITES else LowRankPosterior
    return kind.condition(sites, hyperparameters, trend)
