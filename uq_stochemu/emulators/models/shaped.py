"""Models whose scatter is not normal. Each kind wraps the one before:

    Coarse(Bounded(Curved(Kneed(Skewed or NormalModel))))

and any wrapper may be missing. Only the innermost knows a Gaussian process.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import isqrt
from typing import Self

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.laws.base import Law
from uq_stochemu.emulators.laws.coarse import CoarseLaw, Grain
from uq_stochemu.emulators.laws.elementary import NormalLaw, TransformedLaw
from uq_stochemu.emulators.laws.scales import (
    Bounds,
    Exponential,
    ExponentialLaw,
    Knee,
    RescaledLaw,
    TemperedLaw,
    Warp,
)
from uq_stochemu.emulators.laws.scatter import ScatterLaw, blurred
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.joint import JointField
from uq_stochemu.emulators.models.latents import Latent, Parameter, Values
from uq_stochemu.emulators.models.normal import NormalModel
from uq_stochemu.emulators.output_model import OutputModel
from uq_stochemu.emulators.tables.features import FeatureMap

MOST_LOG_KNEE = 9.0
MOST_DOUBT = 1.0  # of the variance of ln(sd²), as far as it widens a prediction
_LEAST_VARIANCE = 1e-300
# Of ln(a curve's slope at an end): the error of a mean of four gaps between runs.
_END_SLOPE_SPREAD = 0.5


@dataclass(frozen=True, eq=False)
class Polynomial:
    """A latent [1, z, z² - 1]·w of the features z, with w ~ Normal(`coefficients`, `root`·`root`ᵀ).

    Within the squares z is clipped to `limits` (2, inputs), so that far from the runs it goes on straight.
    """

    features: FeatureMap
    limits: Array
    coefficients: Array
    root: Array

    def basis(self, X: Array) -> Array:
        z = self.features(X)
        return np.column_stack([np.ones(len(z)), z, np.clip(z, *self.limits) ** 2 - 1])

    def mean(self, X: Array) -> Array:
        return self.basis(X) @ self.coefficients

    def predict(self, X: Array) -> tuple[Array, Array]:
        basis = self.basis(X)
        return basis @ self.coefficients, np.sum((basis @ self.root) ** 2, axis=1)

    def covariance(self, A: Array, B: Array) -> Array:
        return (self.basis(A) @ self.root) @ (self.basis(B) @ self.root).T


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Numbers that are jointly Normal(`mean`, `root`·`root`ᵀ), through a latent for each column."""

    mean: Array
    root: Array

    @cached_property
    def latents(self) -> tuple[Parameter, ...]:
        return tuple(Parameter() for _ in self.root.T)

    def at(self, values: Values) -> list[Array]:
        """Where they are the same at all points, as they mostly are, their last axis has the length 1."""
        normals = [np.asarray(values[latent]) for latent in self.latents]
        normals = [each[..., :1] if each.ndim and (each == each[..., :1]).all() else each for each in normals]
        return [
            np.asarray(centre + sum(weight * normal for weight, normal in zip(row, normals, strict=True)))
            for centre, row in zip(self.mean, self.root, strict=True)
        ]


@dataclass(frozen=True, eq=False)
class Skewed(Model):
    """mean + sd·(shift + exp(stretch)·R(u)), with the mean and sd of `normal` and the R of `laws.scatter`.

    `coefficients` are the shift, stretch, skew, tail and lean, then the slopes of the skew and of the tail by
    the level. That is the mean, mapped from the range `levels` to [-1, 1] and clipped. `fields` are empty, or
    add to the skew and the tail what depends on the inputs. With `doubts_scatter`, predictions allow for
    the error of ln(sd²).
    """

    normal: NormalModel
    coefficients: Coefficients
    levels: tuple[float, float]
    fields: tuple[Polynomial, ...] = ()
    doubts_scatter: bool = False

    @property
    def latents(self) -> tuple[Latent, ...]:
        return *self.normal.latents, *self.coefficients.latents, *self.fields

    @classmethod
    def unbent(cls, normal: NormalModel, runs: float | None = None, doubts_scatter: bool = True) -> "Skewed":
        """Normal scatter, with the uncertainty of skew and tails that so many `runs` leave, if any are given.

        The skewness and the kurtosis of n normal runs have the variances 6/n and 24/n.
        """
        root = (
            np.zeros((7, 0)) if runs is None else np.eye(7)[:, 2:4] * np.sqrt([6 / runs, 24 / runs]) / [3, 8]
        )
        return cls(normal, Coefficients(np.zeros(7), root), (-1.0, 1.0), (), doubts_scatter)

    @property
    def is_unbent(self) -> bool:
        return not (self.coefficients.mean.any() or self.fields)

    def median(self, X: Array) -> Array:
        return self.normal.median(X) if self.is_unbent else super().median(X)

    def link(self, values: Values) -> ScatterLaw:
        normal = self.normal.link(values)
        shift, stretch, skew, tail, lean, *slopes = self.coefficients.at(values)
        if self.coefficients.mean[-2:].any():
            level = level_of(normal.mean, self.levels)
            skew, tail = skew + slopes[0] * level, tail + slopes[1] * level
        if self.fields:
            skew, tail = skew + values[self.fields[0]], tail + values[self.fields[1]]
        return ScatterLaw(
            normal.mean + shift * normal.deviation, np.exp(stretch) * normal.deviation, (skew, tail, lean)
        )

    def predictive(self, means: Values, variances: Values) -> ScatterLaw:
        """The mean's error widens the law and blurs its shape, and the scatter's error adds to its tails."""
        law, (mean, log_variance) = self.link(means), self.normal.latents
        total = np.maximum(law.deviation**2 + variances[mean], _LEAST_VARIANCE)
        share = law.deviation**2 / total
        doubt = np.minimum(variances[log_variance], MOST_DOUBT) * share**2 if self.doubts_scatter else None
        return ScatterLaw(law.mean, np.sqrt(total), blurred(law.terms, share), doubt)


def level_of(mean: Array, levels: tuple[float, float]) -> Array:
    return np.clip((2 * mean - levels[0] - levels[1]) / (levels[1] - levels[0]), -1.0, 1.0)


@dataclass(frozen=True, eq=False)
class _Wrapper(Model):
    """A model whose law is a function of the law of `inner`."""

    inner: Model

    @property
    def latents(self) -> tuple[Latent, ...]:
        return self.inner.latents

    @property
    def alternatives(self) -> list[tuple[float, Model]]:
        return [(weight, self.around(model)) for weight, model in self.inner.alternatives]

    @property
    def leading(self) -> OutputModel | None:
        return self.inner.leading

    def around(self, inner: Model) -> Self:
        return self if inner is self.inner else replace(self, inner=inner)

    def link(self, values: Values) -> Law:
        return self._outer(self.inner.link(values), values)

    def predictive(self, means: Values, variances: Values) -> Law:
        return self._outer(self.inner.predictive(means, variances), means)

    def _outer(self, law: Law, values: Values) -> Law:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Bounded(_Wrapper):
    """`inner` is the model of bounds(response): its logarithm, or its logit."""

    bounds: Bounds

    @property
    def ends(self) -> tuple[float, float]:
        return self.bounds.lower, self.bounds.upper

    def _outer(self, law: Law, values: Values) -> Law:
        is_family = any(isinstance(latent, JointField) for latent in self.latents)
        return (TemperedLaw if is_family else RescaledLaw)(law, self.bounds)


@dataclass(frozen=True, eq=False)
class Logged(_Wrapper):
    """`inner` is the model of y, and the response is ln y. See `Exponential` for the `floor`."""

    floor: float

    @property
    def ends(self) -> tuple[float, float]:
        lower, upper = Exponential(self.floor).inverse(np.array(self.inner.ends))
        return float(lower), float(upper)

    def _outer(self, law: Law, values: Values) -> Law:
        return ExponentialLaw(law, Exponential(self.floor))


@dataclass(frozen=True, eq=False)
class CurveTails:
    """The stretches of a response in which few runs show a curve's slope.

    `knots` are the least run, the inner ends of the lower and of the upper tail, and the greatest run.
    """

    knots: Array

    def __post_init__(self) -> None:
        if not np.all(np.diff(self.knots) > 0):
            raise ValueError(f"The tails of a curve need rising knots; got {self.knots}.")

    @classmethod
    def of(cls, response: Array) -> "CurveTails | None":
        """Each tail holds √n of the n distinct values, as is usual for Hill's estimator."""
        levels = np.unique(response)
        count = isqrt(len(levels))
        return cls(levels[[0, count, -1 - count, -1]]) if len(levels) > 2 * count + 1 else None

    @cached_property
    def log_slopes(self) -> Coefficients:
        """The error of ln(slope) at each end."""
        return Coefficients(np.zeros(2), _END_SLOPE_SPREAD * np.eye(2))

    def drawn(self, values: Values) -> Warp:
        """It leaves the response alone between the tails, and reaches the drawn slopes at their ends."""
        low, high = np.exp(np.broadcast_arrays(*self.log_slopes.at(values)))
        ones, (least, inner) = np.ones(low.shape), self.knots[:2]
        return Warp(self.knots, np.array([low, ones, ones, high]), inner - (inner - least) * (1 + low) / 2)


@dataclass(frozen=True, eq=False)
class Curved(_Wrapper):
    """`inner` is the model of curve(response).

    Its skew and tail weight stand for the curve's uncertainty where runs are many, and `tails` near the ends.
    """

    curve: Warp
    tails: CurveTails | None = None

    @property
    def latents(self) -> tuple[Latent, ...]:
        return *self.inner.latents, *(self.tails.log_slopes.latents if self.tails else ())

    def _outer(self, law: Law, values: Values) -> Law:
        # Without heavy tails, the moments can take the finer quadrature, whose nodes reach much farther out.
        fitted = (TransformedLaw if isinstance(law, NormalLaw) else RescaledLaw)(law, self.curve)
        if self.tails is None or not any(np.any(values[latent]) for latent in self.tails.log_slopes.latents):
            return fitted
        return RescaledLaw(fitted, self.tails.drawn(values))


@dataclass(frozen=True, eq=False)
class Kneed(_Wrapper):
    """`inner` is the model of knee(response), for a `Knee` whose height depends on the inputs.

    `height` has no variance and `height_error` no mean. `bend` holds the logarithms of the knee's width, near
    slope, reach and far slope.
    """

    side: int
    height: Polynomial
    height_error: Polynomial
    bend: Coefficients

    @property
    def latents(self) -> tuple[Latent, ...]:
        return *self.inner.latents, self.height, self.height_error, *self.bend.latents

    def knee(self, height: Array, logs: Array | list[Array] | None = None) -> Knee:
        """The fitted knee at these heights, or the one with other `logs` of its bend."""
        centre = self.bend.mean
        pairs = zip(centre, centre if logs is None else logs, strict=True)
        width, near, reach, far = (
            np.exp(np.clip(log, at - MOST_LOG_KNEE, at + MOST_LOG_KNEE)) for at, log in pairs
        )
        return Knee(self.side, height, width, near, reach, far)

    def _outer(self, law: Law, values: Values) -> Law:
        fitted = self.knee(values[self.height])
        doubts: tuple[Latent, ...] = self.height_error, *self.bend.latents
        if not any(np.any(values[latent]) for latent in doubts):
            return RescaledLaw(law, fitted)
        # Under another knee the runs would have given another mean and scatter, and much the same quantiles
        # where they lie thickest. So a drawn knee keeps those at the scores ±1, and moves the rest.
        drawn = self.knee(fitted.height + values[self.height_error], self.bend.at(values))
        low, high = (law.at_score(np.asarray(score)) for score in (-1.0, 1.0))
        new_low, new_high = (drawn(fitted.inverse(end)) for end in (low, high))
        apart = (high > low) & (new_high > new_low)
        factor = np.where(apart, high - low, 1.0) / np.where(apart, new_high - new_low, 1.0)
        return RescaledLaw(law, replace(drawn, offset=low - factor * new_low, factor=factor))


@dataclass(frozen=True, eq=False)
class Coarse(_Wrapper):
    """The response is grain(a run of `inner`): clipped to limits, or rounded as counts are."""

    grain: Grain

    @property
    def ends(self) -> tuple[float, float]:
        lower, upper = self.grain(np.array(self.inner.ends))
        return float(lower), float(upper)

    def _outer(self, law: Law, values: Values) -> Law:
        return CoarseLaw(law, self.grain)
