"""The covariance that the many fields of one frequency band share, in the engine's terms."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from uq_stochemu._support.types import Array
from uq_stochemu.gp import Hyperparameters, Kernel, Posterior, Sites, Trend
from uq_stochemu.gp.kernels.terms import Term
from uq_stochemu.gp.likelihoods.gaussian import PooledLikelihood
from uq_stochemu.gp.solvers.dense import JITTER

# The nugget is ground that differs over short distances, not an instrument's error. As a process with this
# share of the least spacing for its length, it is white among the sites, yet a target that nears a station
# nears its record.
_MICROSCALE = 0.2


@dataclass(frozen=True, eq=False, kw_only=True)
class _ProperTrend(Trend):
    """A constant and slopes with the prior standard deviations `spreads`, which may be zero."""

    spreads: Array

    @classmethod
    def of(cls, spreads: Array) -> "_ProperTrend":
        return cls(tuple(range(len(spreads) - 1)), spreads=spreads)

    @property
    def precision(self) -> Array:
        return np.ones(self.size)

    def basis(self, X: Array) -> Array:
        return super().basis(X) * self.spreads


def _sites(X: Array, means: Array) -> Sites:
    return Sites(X, means, np.ones(len(X)), np.broadcast_to(0.0, means.shape), np.ones(len(X)))


def band_likelihood(X: Array, values: Array, trend_spreads: Array, weight: float) -> PooledLikelihood:
    """Of the columns of `values` (sites, columns), which are worth `weight` independent ones."""
    return PooledLikelihood(_sites(X, values.T), _ProperTrend.of(trend_spreads), weight)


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
        return self._posterior.kriging_weights(points)

    def scaled_weights(self, points: Array) -> tuple[Array, Array, Array]:
        """The weights as directions (points, sites) and their scale, then the posterior variance.

        The directions stay of order one where the sites explain next to nothing.
        """
        weights = self.weights(points)
        scale = np.maximum(np.abs(weights).max(axis=1), np.finfo(float).tiny)
        return weights / scale[:, None], scale, self._posterior.predict(points)[1]

    def covariance_root(self, points: Array) -> Array:
        """L, (points, points), with L·Lᵀ the posterior covariance."""
        posterior = self._posterior
        prior = posterior.hyperparameters.prior_variance + (posterior.trend.basis(points) ** 2).sum(axis=1)
        return np.linalg.cholesky(posterior.covariance(points, points) + np.diag(JITTER * prior))

    def leave_one_out(self, values: Array) -> tuple[Array, Array]:
        """Errors (sites, columns) and their variances (sites,) when each site is predicted by the others."""
        errors, variance = self._posterior.errors_left_out(values.T)
        return np.ascontiguousarray(errors.T), variance

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    @cached_property
    def _posterior(self) -> Posterior:
        (size, inputs), parts = self.X.shape, self.hyperparameters
        least_spacing = max(KDTree(self.X).query(self.X, 2)[0][:, 1].min(), 1e-9)
        kernel = Kernel("matern12", np.full(inputs, _MICROSCALE * least_spacing))
        nugget = Term(tuple(range(inputs)), kernel, parts.noise_variance)
        return Posterior.condition(
            _sites(self.X, np.zeros(size)),
            replace(parts, noise_variance=0.0, terms=(nugget,)),
            _ProperTrend.of(self.trend_spreads),
        )
