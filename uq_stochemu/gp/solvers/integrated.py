"""A posterior that does not take its hyperparameters as known.

With hyperparameters θ ~ Normal(θ̂, Σ) from Laplace's method, and the mean linear in θ about θ̂, the
covariance grows by J(a)·Σ·J(b)ᵀ, where J = ∂mean/∂θ (the delta method). The level of all variances
is uncertain too, which would make the law Student's with ν degrees of freedom. A factor exp(2/ν) on the
covariance gives a normal law the same 90% band.
"""

import math
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array
from uq_stochemu.gp.kernels.hyperparameters import POWER
from uq_stochemu.gp.solvers import lapack
from uq_stochemu.gp.solvers.budget import cached_factorization
from uq_stochemu.gp.solvers.dense import JITTER, Factorization, row_squares
from uq_stochemu.gp.solvers.posterior import Posterior

_STEP = 1e-4  # of a feature's standard deviation
_LEAST_FREEDOM = 0.75  # where exp(2/ν) gives Student's band for one degree of freedom


@dataclass(frozen=True, eq=False)
class IntegratedPosterior(Posterior):
    """`parameter_root` (parameters, directions) times its transpose is Σ, over the parameter vector."""

    parameter_root: Array

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.parameter_root.ndim != 2 or len(self.parameter_root) != self.hyperparameters.size:
            raise ValueError("A posterior's parameter root needs one row for each hyperparameter.")

    @classmethod
    def around(cls, posterior: Posterior, parameter_root: Array) -> Posterior:
        """A low-rank posterior comes back as it is: beside its many runs, a few parameters add nothing."""
        if type(posterior) is not Posterior:
            return posterior
        root = parameter_root.copy()
        root[POWER] = 0.0  # the kernels have no derivative by their power away from the sites
        integrated = cls(**posterior.__getstate__(), parameter_root=root)
        vars(integrated)["_at_best"] = posterior
        return integrated

    @property
    def at_best(self) -> Posterior:
        return self._at_best

    @cached_property
    def inflation(self) -> float:
        """The trend uses up a degree of freedom for each coefficient that the runs, not its prior, decide."""
        decided = 1 - self.coefficient_variance * self.hyperparameters.trend_precision(self.trend)
        return math.exp(2 / max(self.sites.count.sum() - decided.sum(), _LEAST_FREEDOM))

    def predict(self, X: Array) -> tuple[Array, Array]:
        mean, variance = super().predict(X)
        return mean, self.inflation * variance

    def covariance(self, A: Array, B: Array) -> Array:
        return self.inflation * super().covariance(A, B)

    @single_blas_thread()
    def variance_gradient(self, X: Array) -> Array:
        """The added part, which is smooth and would need second derivatives, is by central differences."""
        gradient = self._at_best.variance_gradient(X)
        shifts = _STEP * np.eye(X.shape[1])
        around = (X[:, None, None] + np.array([shifts, -shifts])).reshape(-1, X.shape[1])
        added = np.empty(len(around))
        for rows in self._chunks(around):
            added[rows] = row_squares(self._spread(around[rows], self._cross(around[rows])))
        ahead, behind = added.reshape(len(X), 2, X.shape[1]).transpose(1, 0, 2)
        return self.inflation * (gradient + (ahead - behind) / (2 * _STEP))

    @cached_property
    def _at_best(self) -> Posterior:
        return Posterior(*(getattr(self, each.name) for each in fields(Posterior)))

    @cached_factorization
    def _factors(self) -> Factorization:
        return self._at_best._factors

    @cached_property
    def _refitting(self) -> tuple[Array, Array]:
        """How the weights and the coefficients fall along each direction of θ."""
        factors, hyperparameters = self._factors, self.hyperparameters
        images = self._with_fixed_weights(self.support) + factors.scatter_images(self.weights).T
        for term, slots in zip(hyperparameters.summands, hyperparameters.slots, strict=True):
            images[:, slots[-1]] += JITTER * term.variance * self.weights
        whitened = lapack.solve_lower(factors.lower, np.asfortranarray(images @ self.parameter_root))
        along_trend = factors.orthonormal_basis.T @ whitened
        whitened -= factors.orthonormal_basis @ along_trend
        weights = lapack.solve_lower(factors.lower, whitened, transposed=True)
        return weights[: len(self._active_weights)], factors.trend_root @ along_trend

    def _with_fixed_weights(self, X: Array) -> Array:
        """∂mean/∂θ if the weights stayed as they are; shape (n, parameters)."""
        hyperparameters = self.hyperparameters
        change = np.zeros((len(X), hyperparameters.size))
        for term, slots in zip(hyperparameters.summands, hyperparameters.slots, strict=True):
            change[:, [slot for slot in slots if slot != POWER]] = term.kernel.weighted_length_gradient(
                term.of(X), term.of(self.support), term.variance * self.weights
            )
        if len(hyperparameters.slope_variances):
            change[:, hyperparameters.slope_slots] = X[:, self.trend.columns] * self.coefficients[1:]
        return change

    def _spread(self, X: Array, cross: Array) -> Array:
        """J·`parameter_root`, one row a point."""
        weights, coefficients = self._refitting
        direct = self._with_fixed_weights(X) @ self.parameter_root
        return direct - cross @ weights - self.trend.basis(X) @ coefficients

    def _project(self, X: Array, cross: Array) -> tuple[Array, Array]:
        spread = self._spread(X, cross)
        explained, added = super()._project(X, cross)
        return explained, np.hstack([added, spread])
