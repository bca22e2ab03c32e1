"""The basis functions of a family's fields, from the form that the engine has found for the mean."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fields import Field
from uq_stochemu.emulators.models.family import FamilyModel
from uq_stochemu.emulators.models.latents import evaluate
from uq_stochemu.emulators.output_model import OutputModel
from uq_stochemu.emulators.tables.features import FeatureMap
from uq_stochemu.gp.kernels.hyperparameters import Hyperparameters
from uq_stochemu.gp.kernels.stationary import Kernel
from uq_stochemu.gp.kernels.trends import Trend
from uq_stochemu.gp.likelihoods.fields import FieldDesign
from uq_stochemu.gp.solvers.basis import EigenBasis, JointPosterior
from uq_stochemu.gp.solvers.budget import make_room

_LOCATION_POINTS, _SCATTER_POINTS = (250, 600), 30
# Prior deviations of ln(scatter), over the spread of the inputs: its trend, the part that follows the
# location, and the rest.
_TREND, _LEVEL, _BENDS = 0.05, 0.15, 0.07
# A kernel's length along the features that matter most, where the engine has found none.
_LENGTH, _LONGEST = 2.0, 50.0
_OUTGROWN = 5.0
_FIXED, _SLOPES, _FOLLOWS, _EIGENFUNCTIONS = range(4)


@dataclass(frozen=True, eq=False)
class FieldBasis:
    """Functions [trend, covariance(z, support)] @ `mixing` of the features z, with their prior.

    The first is the constant. The prior variance of the eigenfunctions is that of `eigen`, times that of the
    spreads; what they leave out of it keeps the spread of the last.
    """

    features: FeatureMap
    trend: Trend
    eigen: EigenBasis
    mixing: Array
    spreads: Array
    blocks: Array

    @classmethod
    def of(cls, features: FeatureMap, trend: Trend, eigen: EigenBasis, slopes: Array) -> "FieldBasis":
        """The eigenfunctions fall in blocks of growing size, so that the runs can make the field smoother."""
        size, (points, count) = trend.size, eigen.projection.shape
        mixing = np.zeros((size + points, size + count))
        mixing[:size, :size], mixing[size:, size:] = np.eye(size), eigen.projection
        roughness = np.searchsorted(count * np.array([1 / 6, 1 / 2]), np.arange(count)) * (
            points > _SCATTER_POINTS
        )
        blocks = np.r_[_FIXED, np.full(size - 1, _SLOPES), _EIGENFUNCTIONS + roughness]
        return cls(features, trend, eigen, mixing, np.r_[1.0, slopes, np.ones(count)], blocks)

    def columns(self, Z: Array) -> Array:
        make_room(len(Z) * sum(self.mixing.shape))
        cross = self.eigen.hyperparameters.covariance(Z, self.eigen.support)
        return np.hstack([self.trend.basis(Z), cross]) @ self.mixing

    def field(self, offset: float, mean: Array, root: Array, spreads: Array) -> Field:
        """From the posterior of the coefficients, and their tuned prior."""
        eigen, last = self.eigen, np.flatnonzero(self.blocks >= _EIGENFUNCTIONS)[-1:]
        size = float(spreads[last[0]]) if len(last) else 1.0
        stacked = self.mixing @ np.column_stack([mean, root]) / size
        posterior = JointPosterior.at(
            eigen.support, eigen.hyperparameters, self.trend, stacked[:, 0], eigen.projection, stacked[:, 1:]
        )
        return Field(self.features, posterior, offset, size)


@dataclass(frozen=True, eq=False)
class Bases:
    """For the runs at the inputs X, from a `normal` fit to them or to a working response.

    The location's prior is in the units of that fit's response. `log_odds` are those of this basis against
    the first. `bends` is the prior deviation of ln(scatter) about its trend, and so sets its basis's size.
    """

    normal: OutputModel
    X: Array
    noise_shape: Array | float = 1.0
    log_odds: float = 0.0
    bends: float = _BENDS

    @classmethod
    def of_family(cls, model: FamilyModel, X: Array) -> "Bases":
        """From the fields of a family that was fitted at X, in the units of its first predictor."""
        location, *others = model.joint.fields
        form = OutputModel(location, others[0] if others else Field.zero(X.shape[1], 0.0), 1.0, False, (0, 0))
        return cls(form, X, 1 / model.link(evaluate(X, epistemic=False)[0]).information())

    @cached_property
    def features(self) -> FeatureMap:
        return self._mean.features

    @cached_property
    def Z(self) -> Array:
        return self.features(self.X)

    @cached_property
    def location(self) -> FieldBasis:
        """A mean that is linear may bend under another link, so every form gets some kernel."""
        parts, trend, scale = (
            self._mean.posterior.hyperparameters,
            self._mean.posterior.trend,
            self._mean.scale,
        )
        slopes = np.sqrt(parts.slope_variances) if len(parts.slope_variances) else np.ones(trend.size - 1)
        if not parts.summands:
            signal = (np.var(self.level) + np.median(self.noise) / 10) / scale**2
            longest = _LENGTH * np.sqrt(self.Z.shape[1])  # an input without a slope may still interact
            parts = Hyperparameters(Kernel("matern52", np.minimum(self._lengths, longest)), signal / 4)
        precision = 1 / (self.noise / scale**2 + 1e-8)
        most = int(np.clip(len(self.Z) / 4, *_LOCATION_POINTS))
        eigen = EigenBasis.of(parts, self.Z, np.minimum(precision, 10 * np.median(precision)), most)
        basis = FieldBasis.of(self.features, trend, eigen, slopes)
        return replace(basis, spreads=scale * basis.spreads)

    @cached_property
    def scatter(self) -> FieldBasis:
        """One function is the fitted mean, as far as the others can follow it."""
        trend, lengths = Trend(self.features.sloped), self._lengths.copy()
        for field in self.normal.log_variance_field.fields:
            for term in field.posterior.hyperparameters.summands:
                inputs = len(self.features.sources)
                lengths[:inputs] = np.minimum(lengths[:inputs], term.kernel.lengths[:inputs])
        parts = Hyperparameters(Kernel("matern52", lengths), 1.0)
        eigen = EigenBasis.of(parts, self.Z, np.full(len(self.Z), 4 * self.bends**2), _SCATTER_POINTS)
        relevance = 1 / lengths[list(trend.columns)]
        slopes = _TREND * np.sqrt(relevance / relevance.max(initial=1e-9))
        basis = FieldBasis.of(self.features, trend, eigen, slopes)
        columns, level = basis.columns(self.Z), self.level - self.level.mean()
        direction = ridge(columns, level / (level.std() + 1e-300), 100.0, np.ones(len(columns.T)))
        spreads = np.where(basis.blocks >= _EIGENFUNCTIONS, self.bends, basis.spreads)
        return replace(
            basis,
            mixing=np.column_stack([basis.mixing, basis.mixing @ direction]),
            spreads=np.r_[spreads, _LEVEL],
            blocks=np.r_[basis.blocks, _FOLLOWS],
        )

    @cached_property
    def shape(self) -> FieldBasis:
        """The engine has not looked for the inputs that move a shape, so all get the same slope's prior."""
        is_slope = self.scatter.blocks == _SLOPES
        even = 2 * _LEVEL / np.sqrt(max(is_slope.sum(), 1))
        return replace(self.scatter, spreads=np.where(is_slope, even, self.scatter.spreads))

    @cached_property
    def relative_scatter(self) -> FieldBasis:
        """Only the constant moves its mean over the runs, so that pinning the constant pins the level."""
        mixing, means = self.scatter.mixing, self.columns(self.scatter).mean(axis=0)
        return replace(self.scatter, mixing=mixing - np.outer(mixing[:, 0], np.r_[0.0, means[1:]]))

    @cached_property
    def constant(self) -> FieldBasis:
        parts = Hyperparameters(Kernel("matern52", np.ones(self.Z.shape[1])), 0.0)
        return FieldBasis.of(
            self.features, Trend(), EigenBasis(parts, self.Z[:0], np.zeros((0, 0))), np.zeros(0)
        )

    def columns(self, basis: FieldBasis) -> Array:
        """At the runs; the constant has one row for all."""
        if basis not in self._columns:
            self._columns[basis] = basis.columns(self.Z)
        return self._columns[basis]

    @cached_property
    def whole(self) -> float:
        """The spread of all runs, in the units of the fit's response."""
        return float(np.sqrt(self.level.var() + np.median(self.noise)))

    def for_scatter(self, spreads: Array) -> "Bases | None":
        """Richer ones, if these tuned `spreads` of the scatter's field leave too much of it out."""
        tuned = float(spreads[self.scatter.blocks >= _EIGENFUNCTIONS].max(initial=0.0))
        if tuned <= _OUTGROWN * self.bends:
            return None
        richer = replace(self, bends=tuned)
        vars(richer).update({name: getattr(self, name) for name in ("Z", "level", "noise", "location")})
        return richer

    def design(self, basis: FieldBasis, start: Array, constant: float, factor: float = 1.0) -> FieldDesign:
        """About the mean of `start`. `constant` is the constant's spread; `factor` scales the rest."""
        spreads = np.r_[constant, factor * basis.spreads[1:]]
        return FieldDesign(float(start.mean()), self.columns(basis), spreads, basis.blocks)

    @cached_property
    def noise(self) -> Array:
        return self.normal.aleatoric_variance(self.X, self.level) * self.noise_shape

    @cached_property
    def level(self) -> Array:
        return self.normal.mean(self.X)

    @cached_property
    def drifts(self) -> Array:
        """The fitted mean and each feature that can have a slope, about their means."""
        terms = np.column_stack([self.level, self.Z[:, list(self.features.sloped)]])
        return terms - terms.mean(axis=0)

    @cached_property
    def _columns(self) -> dict[FieldBasis, Array]:
        return {self.constant: np.ones((1, 1))}

    @cached_property
    def _mean(self) -> Field:
        return self.normal.mean_field.leading

    @cached_property
    def _lengths(self) -> Array:
        """Short along the features that move the mean."""
        gradients = self._mean.posterior.mean_gradient(self.Z[:: -(-len(self.Z) // 200)])
        sizes = np.sqrt(np.mean(gradients**2, axis=0)) + 1e-3
        return np.minimum(_LENGTH * np.linalg.norm(sizes) / sizes, _LONGEST)


def ridge(columns: Array, values: Array, precision: Array | float, spreads: Array) -> Array:
    """The posterior mean of coefficients with normal priors, from values of known precision."""
    scaled = columns * spreads * np.reshape(np.sqrt(precision), (-1, 1))
    gram = scaled.T @ scaled
    gram.flat[:: len(gram) + 1] += 1 + 1e-13 * gram.diagonal()
    return spreads * np.linalg.solve(gram, scaled.T @ (np.sqrt(precision) * values))
