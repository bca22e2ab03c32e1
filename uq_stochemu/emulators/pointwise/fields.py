"""Pack a field into the tables of `gp.solvers.one_point`, which answers at one point in one compiled call."""

import math
from collections.abc import Callable
from itertools import combinations
from typing import cast

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fields import AveragedField, Field
from uq_stochemu.emulators.models.joint import Correlation, JointField, JointFields
from uq_stochemu.emulators.models.shaped import Polynomial
from uq_stochemu.emulators.tables.features import FeatureMap
from uq_stochemu.gp.kernels.loops import padded
from uq_stochemu.gp.kernels.stationary import Kernel
from uq_stochemu.gp.kernels.trends import Trend
from uq_stochemu.gp.likelihoods.classifier import BasisPosterior
from uq_stochemu.gp.solvers.basis import JointPosterior
from uq_stochemu.gp.solvers.integrated import IntegratedPosterior
from uq_stochemu.gp.solvers.one_point import COSINE, LEVEL, LOGGED, SINE, basis, predict, quadratic
from uq_stochemu.gp.solvers.posterior import Posterior

_HEAD_COLUMNS, _LEAST_NOISE = 32, 1e-3
_CACHED_ENTRIES = 2**17

Pointwise = Callable[[Array], tuple[float, float]]


class NoShortcutError(TypeError):
    """This kind has only its general methods."""


def pointwise(field: object, with_variance: bool, rounded: bool = False) -> Pointwise:
    """x → the mean and the variance, which is 0 unless it was asked for.

    x is a float array with at least the field's inputs and a code for each category; nothing checks it.
    `rounded` lets a large factor be held in single precision.
    """
    if isinstance(field, Polynomial) and not with_variance:
        (slopes, bends), features = np.split(field.coefficients[1:], 2), _feature_table(field.features)
        table, constant = np.vstack([slopes, bends, field.limits]), float(field.coefficients[0] - bends.sum())
        return lambda x: (constant + quadratic(x, features, table), 0.0)
    if not isinstance(field, Field | AveragedField):
        raise NoShortcutError
    if with_variance and isinstance(field, Field) and isinstance(field.posterior, BasisPosterior):
        return _gate(field, field.posterior)
    numbers: list[Array] = []
    shapes, tails = [], []
    for weight, each in zip(field.weights, field.fields, strict=True):
        tables = _tables(each, with_variance)
        head, tail = _split_factor(each.posterior) if with_variance else (np.zeros((0, 0)), np.zeros(0))
        inflation = getattr(each.posterior, "inflation", 1.0) if with_variance else 0.0
        numbers += [np.array([weight, each.offset, each.scale, inflation]), *map(np.ravel, (*tables, head))]
        shapes.append([*(table.shape for table in (*tables, head)), (_support_size(each.posterior), 0)])
        tails.append(tail)
    triangles = np.concatenate(tails)
    if (
        rounded
        and triangles.size > _CACHED_ENTRIES
        and all(_is_noisy(each.posterior) for each in field.fields)
    ):
        # Reading them is then most of a call. On noisy runs their entries are small beside those of the
        # first columns, and rounding them moves the variance by about 1e-8 of the noise.
        triangles = triangles.astype(np.float32)
    packed: tuple[Array, ...] = np.array(shapes), np.concatenate(numbers), triangles
    return lambda x: predict(x, *packed, with_variance)


def pointwise_joint(
    joint: JointFields,
) -> tuple[list[JointField | Correlation], Callable[[Array], list[tuple[float, float]]]]:
    """The joint fields and then their correlations, and x → the mean and the variance of each."""
    parts, pairs = [_joint_part(latent) for latent in joint.latents], [*combinations(joint.latents, 2)]

    def predict_all(x: Array) -> list[tuple[float, float]]:
        means, loadings, own = zip(*(part(x) for part in parts), strict=True)
        stacked = np.array(loadings)
        shared = (stacked @ stacked.T).tolist()
        variances = [each + shared[k][k] for k, each in enumerate(own)]
        correlations = [
            (shared[j][k] / math.sqrt(variances[j] * variances[k] + 1e-300), 0.0)
            for j, k in combinations(range(len(parts)), 2)
        ]
        return [*zip(means, variances, strict=True), *correlations]

    return [*joint.latents, *(Correlation(*pair) for pair in pairs)], predict_all


def _joint_part(latent: JointField) -> Callable[[Array], tuple[float, Array, float]]:
    """`JointField.shared` at one point."""
    field, posterior = latent.field, cast("JointPosterior", latent.field.posterior)
    if field.is_constant:
        mean, loadings, _ = latent.shared(np.zeros((1, field.inputs)))
        return lambda x: (float(mean[0]), loadings[0], 0.0)
    explained = np.pad(posterior.projection, [(posterior.trend.size, 0), (0, 0)])
    combined, end = _combinations(field, np.hstack([posterior.root, explained])), posterior.root.shape[1]
    prior = field.scale**2 * posterior.hyperparameters.prior_variance

    def part(x: Array) -> tuple[float, Array, float]:
        mean, values = combined(x)
        return mean, values[:end], max(prior - values[end:] @ values[end:], 0.0)

    return part


def _gate(field: Field, posterior: BasisPosterior) -> Pointwise:
    """Its root multiplies correlations, where the tables give covariances."""
    by_trend, by_kernel = np.split(posterior.root, [posterior.trend.size])
    by_cross = by_kernel[: _support_size(posterior)] / (posterior.process_variance or 1.0)
    combined = _combinations(field, np.vstack([by_trend, by_cross]))

    def gate(x: Array) -> tuple[float, float]:
        mean, loadings = combined(x)
        return mean, float(loadings @ loadings)

    return gate


def _combinations(field: Field, columns: Array) -> Callable[[Array], tuple[float, Array]]:
    """x → the mean, and [the trend's basis, the cross-covariances] @ `columns`, in the field's units."""
    if any(each.unrun for each in field.features.places):
        raise NoShortcutError
    (*tables, linear), posterior = _tables(field, False), field.posterior
    by_trend, by_cross = np.split(columns, [posterior.trend.size])
    matrix = field.scale * np.vstack([linear, np.hstack([by_trend.T @ _by_basis(posterior), by_cross.T])])
    size, (inputs, terms, axes, support) = _support_size(posterior), map(np.ascontiguousarray, tables)

    def combined(x: Array) -> tuple[float, Array]:
        values = matrix @ basis(x, size, inputs, terms, axes, support, linear)
        return field.offset + values[0], values[1:]

    return combined


def _feature_table(features: FeatureMap) -> Array:
    """The table of `one_point._fill_features`."""
    if features.guides:
        raise NoShortcutError
    inputs, by_feature = (
        np.arange(len(features.factor)),
        np.hstack([np.eye(len(features.index)), features.index]),
    )
    mixing = (features.factor[:, None] * (inputs[:, None] == features.sources)) @ by_feature
    rows = [np.c_[inputs, LOGGED * features.logged, features.origin, features.knee, features.offset, mixing]]
    for each in features.places:
        mixing = each.coordinates @ by_feature[features.positions(each.column)]
        rows.append(np.c_[[[each.column, LEVEL, code, 0.0, 0.0] for code in each.codes], mixing])
    for circle in features.circles:
        waves = [
            [circle.column, kind, circle.origin, circle.frequency, centre]
            for kind, centre in zip((COSINE, SINE), circle.centre, strict=True)
        ]
        rows.append(np.c_[waves, circle.radius * by_feature[features.positions(circle.column)]])
    return np.vstack(rows)


def _tables(field: Field, with_variance: bool) -> tuple[Array, ...]:
    """The first five tables of `one_point._predict_form`."""
    inputs, posterior = _feature_table(field.features), field.posterior
    summands = posterior.hyperparameters.summands
    if (
        type(posterior.trend) is not Trend
        or any(type(term.kernel) is not Kernel for term in summands)
        or (with_variance and any(each.unrun for each in field.features.places))
        or (with_variance and type(posterior) not in (Posterior, IntegratedPosterior))
    ):
        raise NoShortcutError
    terms = np.array([(*term.kernel.form, term.variance, len(term.columns)) for term in summands])
    columns = np.array([column for term in summands for column in term.columns], dtype=int)
    inverse_lengths = np.concatenate([[], *(term.kernel.inverse_lengths for term in summands)])
    support = padded(len(columns), size := _support_size(posterior))
    support[:, :size] = (posterior.support[:size, columns] * inverse_lengths).T

    by_basis = _by_basis(posterior)
    rows = [np.r_[posterior.coefficients @ by_basis, posterior.weights[:size]][None]]
    if with_variance:
        factors = posterior._factors
        rows.append(np.hstack([factors.trend_root.T @ by_basis, -factors.trend_directions()[:size].T]))
    if with_variance and isinstance(posterior, IntegratedPosterior):
        rows.append(_spread_rows(posterior, by_basis))
    width = rows[-1].shape[1]
    linear = np.vstack([np.pad(part, [(0, 0), (0, width - part.shape[1])]) for part in rows])
    axes = np.column_stack([columns, inverse_lengths])
    return inputs, terms.reshape(-1, 6), axes, support, linear


def _by_basis(posterior: Posterior) -> Array:
    """Picks the trend's terms from [1, features]."""
    return np.eye(1 + posterior.support.shape[1])[[0, *(1 + column for column in posterior.trend.columns)]]


def _support_size(posterior: Posterior) -> int:
    return len(posterior._active_weights)


def _is_noisy(posterior: Posterior) -> bool:
    return posterior.diagonal_noise.min() > _LEAST_NOISE * posterior.hyperparameters.prior_variance


def _split_factor(posterior: Posterior) -> tuple[Array, Array]:
    """The factor's first columns, and the triangle that is left, row after row."""
    size = _support_size(posterior)
    width = min(_HEAD_COLUMNS, size)
    lower = posterior._factors.lower[:size, :size]
    return lower[:, :width], lower[width:, width:][np.tril_indices(size - width)]


def _spread_rows(posterior: IntegratedPosterior, by_basis: Array) -> Array:
    """`IntegratedPosterior._spread` as a matrix."""
    hyperparameters, root = posterior.hyperparameters, posterior.parameter_root
    weights, coefficients = posterior._refitting
    along_basis = -coefficients.T
    if len(hyperparameters.slope_variances):
        along_basis[:, 1:] += root[hyperparameters.slope_slots].T * posterior.coefficients[1:]
    slots = [
        slot
        for term, own in zip(hyperparameters.summands, hyperparameters.slots, strict=True)
        for slot in (*own[: len(term.columns)], own[-1])
    ]
    return np.hstack([along_basis @ by_basis, -weights.T, root[slots].T])
