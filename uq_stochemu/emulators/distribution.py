"""The predicted distribution of a new run."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from uq_stochemu._support.random import as_generator
from uq_stochemu._support.types import Array, Seed
from uq_stochemu.emulators.output_scale import OutputScale


def covariance_root(covariance: Array) -> Array:
    """The symmetric square root, which exists for a singular covariance too."""
    spectrum, axes = np.linalg.eigh(covariance)
    return (axes * np.sqrt(np.maximum(spectrum, 0.0))) @ axes.T


@dataclass(frozen=True, eq=False)
class PredictiveDistribution:
    """Normal(mean, variance) on the modelling scale, which `scale` converts to y's units (eq. 1).

    Arrays have the shape (n,) or (n, outputs), and arguments broadcast against it: `sf(t[:, None])` gives one
    row for each threshold of a single output. The attributes are on the modelling scale and given no
    collapse. `median` and the methods are in y's units, and count a collapse as a response of +∞.
    """

    mean: Array
    epistemic_variance: Array
    aleatoric_variance: Array
    scale: OutputScale = field(default_factory=OutputScale, repr=False)
    collapse_probability: Array | None = None
    noise_correlation: Array | None = field(default=None, repr=False)
    _log_variance_variance: Callable[[], Array] | None = field(default=None, repr=False)

    @property
    def log_output(self) -> bool:
        return self.scale.logged

    @property
    def variance(self) -> Array:
        return self.epistemic_variance + self.aleatoric_variance

    @cached_property
    def log_variance_variance(self) -> Array:
        """Epistemic variance of ln(aleatoric_variance), computed on first use."""
        return (
            np.zeros_like(self.mean) if self._log_variance_variance is None else self._log_variance_variance()
        )

    @property
    def median(self) -> Array:
        return self.quantile(0.5)

    @property
    def given_no_collapse(self) -> "PredictiveDistribution":
        return replace(self, collapse_probability=None)

    def plain_moments(self) -> tuple[Array, Array]:
        """Mean and standard deviation of y, or of ln y under `log_output`, whatever the warp."""
        return self.scale.plain_moments(self.mean, self.variance)

    def quantile(self, q: Any) -> Array:
        """The response that is not exceeded with probability q."""
        level = self._argument(q, "q")
        if np.any((level < 0) | (level > 1)):
            raise ValueError(f"q must lie between 0 and 1; got {level.min():g} to {level.max():g}.")
        if self.collapse_probability is not None:
            level = np.minimum(level / np.maximum(1 - self.collapse_probability, 1e-300), 1.0)
        return self.scale.to_units(self.mean + self._deviation * ndtri(level))

    def cdf(self, y: Any) -> Array:
        return (1 - self._collapse) * ndtr(self._standardize(y))

    def sf(self, y: Any) -> Array:
        """P(response > y), accurate far into the tail."""
        return self._collapse + (1 - self._collapse) * ndtr(-self._standardize(y))

    def logpdf(self, y: Any) -> Array:
        """ln of the density of y itself, so under `log_output` it holds the Jacobian -ln y."""
        with np.errstate(over="ignore", divide="ignore"):
            density = -0.5 * self._standardize(y) ** 2 - np.log(self._deviation * np.sqrt(2 * np.pi))
            density = density + np.log1p(-self._collapse)
        return density + self.scale.log_slope(y)

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Seed = None) -> Array:
        """Draws of shape (*size, *mean.shape): independent between points, correlated between outputs."""
        generator = as_generator(random_state)
        draws = () if size is None else tuple(np.atleast_1d(size))
        if not all(isinstance(count, np.integer) and count >= 0 for count in draws):
            raise ValueError(f"size must be None, a count of draws or a tuple of counts; got {size!r}.")
        normal = generator.standard_normal(draws + self.mean.shape)
        if self.noise_correlation is not None and self.mean.ndim == 2:
            normal = normal @ covariance_root(self.noise_correlation)
        values = self.scale.to_units(self.mean + self._deviation * normal)
        if self.collapse_probability is not None:
            uniform = generator.random(draws + self.mean.shape[:1] + (1,) * (self.mean.ndim - 1))
            values = np.where(uniform < self.collapse_probability, np.inf, values)
        return values

    @property
    def _collapse(self) -> Array | float:
        return 0.0 if self.collapse_probability is None else self.collapse_probability

    @cached_property
    def _deviation(self) -> Array:
        return np.maximum(np.sqrt(self.variance), 1e-150)

    def _standardize(self, y: Any) -> Array:
        values = self.scale.to_model(self._argument(y, "y"))
        with np.errstate(divide="ignore", over="ignore"):
            return (values - self.mean) / self._deviation

    def _argument(self, values: Any, name: str) -> Array:
        array = np.asarray(values, dtype=float)
        if np.isnan(array).any():
            raise ValueError(f"{name} holds NaN, first at position {np.flatnonzero(np.isnan(array))[0]}.")
        try:
            np.broadcast_shapes(array.shape, self.mean.shape)
        except ValueError:
            raise ValueError(
                f"{name} of shape {array.shape} does not broadcast against predictions of shape "
                f"{self.mean.shape}. For several values at every point, "
                f"pass {name}[:{', None' * self.mean.ndim}]."
            ) from None
        return array
