"""One Gaussian process with every parameter given, in the user's units."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fields import Field
from uq_stochemu.emulators.tables.features import FeatureMap
from uq_stochemu.gp.kernels.hyperparameters import Hyperparameters
from uq_stochemu.gp.kernels.stationary import Kernel
from uq_stochemu.gp.kernels.trends import Trend
from uq_stochemu.gp.sites import Sites
from uq_stochemu.gp.solvers.low_rank import MOST_EXACT_SITES, condition
from uq_stochemu.gp.solvers.posterior import Posterior

_RELATIVE_STEP = 1e-5
_ROUNDING = 1e-10
_CERTAIN = 1e30  # the prior precision of a known coefficient


@dataclass(frozen=True, eq=False, kw_only=True)
class FunctionKernel(Kernel):
    """A correlation that `function(A, B)` computes, shape (a, b). `lengths` only count the inputs."""

    function: Callable[[Array, Array], Array]
    family: str = "matern52"

    def correlation(self, A: Array, B: Array, variance: float = 1.0, add_to: Array | None = None) -> Array:
        values = variance * self.function(A, B) if len(A) and len(B) else np.zeros((len(A), len(B)))
        return np.ascontiguousarray(values if add_to is None else add_to + values)

    def weighted_sum(self, A: Array, B: Array, weights: Array) -> Array:
        return self.correlation(A, B) @ weights

    def fill_lower(self, X: Array, variance: float, out: Array, add: bool = False) -> None:
        out[:] = np.tril(self.correlation(X, X, variance, out if add else None))


@dataclass(frozen=True, eq=False, kw_only=True)
class FunctionTrend(Trend):
    """The `terms` columns that `function(X)` computes. If `known`, their sum is the trend itself."""

    function: Callable[[Array], Array]
    terms: int
    known: bool = False

    @property
    def size(self) -> int:
        return self.terms

    @property
    def precision(self) -> Array:
        return np.full(self.terms, _CERTAIN * self.known)

    def basis(self, X: Array) -> Array:
        return np.array(self.function(X) if len(X) else np.zeros((0, self.terms)), dtype=float, order="F")


@dataclass(frozen=True, eq=False)
class FunctionField(Field):
    """A field that rests on a user's functions, and so is differentiated numerically."""

    @property
    def is_constant(self) -> bool:
        return False

    def mean_gradient(self, X: Array) -> Array:
        return self._differences(self.mean, X)

    def variance_gradient(self, X: Array) -> Array:
        return self._differences(lambda points: self.predict(points)[1], X)

    def _differences(self, function: Callable[[Array], Array], X: Array) -> Array:
        widths = np.ptp(self.posterior.sites.X, axis=0)
        steps = _RELATIVE_STEP * np.where(widths > 0, widths, 1.0)
        rises = [function(X + step) - function(X - step) for step in np.diag(steps)]
        return np.column_stack(rises) / (2 * steps)


@dataclass(frozen=True)
class Level:
    """A known constant, as the function of a `FunctionTrend`."""

    value: float

    def __call__(self, X: Array) -> Array:
        return np.full((len(X), 1), self.value)


def conditioned(sites: Sites, hyperparameters: Hyperparameters, trend: Trend) -> Posterior:
    """The posterior, also about a known trend."""
    if not (isinstance(trend, FunctionTrend) and trend.known):
        return condition(sites, hyperparameters, trend)
    rest = replace(sites, mean=sites.mean - trend.basis(sites.X).sum(axis=1))
    return replace(condition(rest, hyperparameters, trend), sites=sites, coefficients=np.ones(trend.size))


@dataclass(frozen=True, eq=False)
class StatedProcess:
    """trend + a process of covariance variance·kernel, on the modelling scale."""

    kernel: Kernel
    variance: float
    trend: Trend

    def field(self, sites: Sites) -> Field:
        """Given sites in the user's units, whose `noise_shape` is the variance of one run."""
        if len(sites) > MOST_EXACT_SITES:
            raise ValueError(
                f"Fixed parameters take at most {MOST_EXACT_SITES:,} distinct sites; got {len(sites):,}. "
                "Leave the parameters to be learned."
            )
        inputs = sites.X.shape[1]
        as_given = replace(FeatureMap.standardizing(sites.X), offset=np.zeros(inputs), factor=np.ones(inputs))
        hyperparameters = Hyperparameters(self.kernel, self.variance, 1.0)
        try:
            posterior = conditioned(sites, hyperparameters, self.trend)
        except np.linalg.LinAlgError:
            raise ValueError(
                "With these fixed parameters the covariance or the trend is singular on the runs. "
                "Add noise, take fewer trend functions, or leave the parameters to be learned."
            ) from None
        plain = type(self.kernel) is Kernel and type(self.trend) is Trend
        return (Field if plain else FunctionField)(as_given, posterior)


def linear_trend(basis: Callable[[Array], Array], X: Array) -> Trend | None:
    """The constant or linear trend with the span of `basis` over the box of X, if there is one."""
    inputs = X.shape[1]
    unit = np.random.default_rng(0).random((4 * inputs + 8, inputs))
    values = basis(X.min(axis=0) + np.ptp(X, axis=0) * unit)
    if not values.size or not np.isfinite(values).all():
        return None
    values = values / np.maximum(np.abs(values).max(axis=0), np.finfo(float).tiny)
    linear = np.column_stack([np.ones(len(unit)), unit])
    coefficients = np.linalg.lstsq(linear, values, rcond=None)[0]
    columns = np.flatnonzero(np.abs(coefficients[1:]).max(axis=1) > _ROUNDING)
    is_linear = np.abs(linear @ coefficients - values).max() < _ROUNDING
    spans_it = np.linalg.matrix_rank(values, _ROUNDING) == 1 + len(columns)
    return Trend(tuple(columns.tolist())) if is_linear and spans_it else None
