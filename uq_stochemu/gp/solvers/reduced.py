"""A stand-in for the dense factorisation, in calibrating a process that is smooth beside its noise.

A few hundred support points then carry all that the runs can show of it. The likelihood and its derivatives
cost sites × points² in place of sites³, and differ from the exact ones by a fraction of a nat.
"""

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.gp.kernels.hyperparameters import NOISE, Hyperparameters
from uq_stochemu.gp.kernels.trends import Trend
from uq_stochemu.gp.sites import Sites
from uq_stochemu.gp.solvers import lapack
from uq_stochemu.gp.solvers.dense import row_squares, slope_derivatives
from uq_stochemu.gp.solvers.low_rank import LowRankFactorization
from uq_stochemu.gp.solvers.support import choose_support

# Below the first, the dense factorisation is as quick. Below the second, a coarsened process is too coarse.
_FEWEST_SITES, _FEWEST_TO_COARSEN = 400, 1000
# With more support points than this share of the sites, the dense factorisation is about as quick.
_MOST_SHARE, _MOST_SUPPORT = 1 / 6, 500


class ReducedFactorization(LowRankFactorization):
    """A low-rank factorisation without groups, whose likelihood has derivatives."""

    @classmethod
    def if_quicker(
        cls, sites: Sites, hyperparameters: Hyperparameters, trend: Trend, may_coarsen: bool = False
    ) -> "ReducedFactorization | None":
        """None if the process needs more points, unless it `may_coarsen`: its finest part is then noise."""
        is_plain = sites.groups is None and sites.mean.ndim == 1 and not hyperparameters.kernel.has_power
        if len(sites) < _FEWEST_SITES or not (is_plain and hyperparameters.noise_variance):
            return None
        most = min(int(_MOST_SHARE * len(sites)), _MOST_SUPPORT)
        support = choose_support(sites, hyperparameters, 2 * most)
        if may_coarsen and len(sites) >= _FEWEST_TO_COARSEN:
            return cls(sites, hyperparameters, trend, support[: most // 2])
        return cls(sites, hyperparameters, trend, support) if len(support) <= most else None

    def derivatives(self, weights: Array, coefficients: Array, restricted: bool) -> tuple[Array, Array]:
        """As `Factorization.derivatives`, for one response."""
        parts, X, rank = self.hyperparameters, self.sites.X, self.rank
        basis = self.basis(X, self.site_cross(np.arange(len(X))))
        # The covariance off the diagonal is cross·interpolationᵀ, and P is 1/diagonal - spread·spreadᵀ.
        interpolation = lapack.solve_lower(self.lower, basis[:, :rank].copy().T, transposed=True).T
        spread = lapack.solve_lower(self.root, basis.T).T / self.diagonal[:, None]
        spread = spread if restricted else spread[:, :rank]
        directions = np.column_stack([spread, weights])
        squares = row_squares(directions)
        by_cross = squares[:, None] * interpolation - directions @ (directions.T @ interpolation)
        by_support, at_support = interpolation.T @ by_cross, weights @ interpolation

        own = 1 / self.diagonal - squares
        traces, images = np.zeros(parts.size), np.zeros((parts.size, len(X)))
        traces[NOISE], images[NOISE] = own @ self.noise, self.noise * weights
        for term, slots in zip(parts.summands, parts.slots, strict=True):
            sites, support, along = term.of(X), term.of(self.support), term.kernel.weighted_length_gradient
            trace = 2 * along(support, sites, by_cross.T).sum(0) - along(support, support, by_support).sum(0)
            trace[-1] += own.sum()
            moved = along(support, sites, weights) - along(support, support, at_support)
            traces[slots] = term.variance * trace
            images[slots] = term.variance * (along(sites, support, at_support) + interpolation @ moved).T
        if len(parts.slope_variances):
            traces[parts.slope_slots], images[parts.slope_slots] = slope_derivatives(
                self.trend, X, coefficients, coefficients**2 + self.coefficient_variance, self.precision
            )
        projected = images @ spread
        return -0.5 * traces, 0.5 * ((images / self.diagonal) @ images.T - projected @ projected.T)
