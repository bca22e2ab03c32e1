"""An emulator's fields rebuilt from OpenTURNS' own classes, which load without this library.

Fitted numbers go into linear functions and never into formulas: OpenTURNS rounds the constants of a
formula when it differentiates it. It cannot differentiate min, max or a branch, so `sign` does their work.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import openturns as ot

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fields import AveragedField, Field
from uq_stochemu.emulators.fitting.collapse import CollapseModel
from uq_stochemu.emulators.knowledge.process import FunctionField
from uq_stochemu.emulators.tables.features import FeatureMap
from uq_stochemu.gp.kernels.stationary import Kernel
from uq_stochemu.gp.kernels.terms import Term
from uq_stochemu.gp.likelihoods.classifier import BasisPosterior
from uq_stochemu_openturns.samples import as_sample

# Beside this noise the kernel matrix vanishes in rounding, so OpenTURNS' weights are exactly values / noise.
_OVERWHELMING_NOISE = 2.0**100
_HESSIAN_STEP = 2e-3  # of each length
# Blocks keep the cost of building those weights linear in the sites.
_SITES_PER_BLOCK = 512
_MATERN_SMOOTHNESS = {"matern32": 1.5, "matern52": 2.5}
_CORRELATIONS = {
    "matern12": "exp(-{h})",
    "matern32": "(1+sqrt(3)*{h})*exp(-sqrt(3)*{h})",
    "matern52": "(1+sqrt(5)*{h}+5*{h}^2/3)*exp(-sqrt(5)*{h})",
    "squared_exponential": "exp(-({h}^2)/2)",
    "generalized_exponential": "exp(-({h}^{power!r}))",
}


class UnknownKindError(TypeError):
    """A model, or a part of one, has no native form."""


def affine(matrix: Any, centre: Any = 0.0, constant: Any = 0.0) -> ot.Function:
    """x → (x - centre)·matrix + constant, for a matrix (inputs, outputs)."""
    matrix = np.asarray(matrix, dtype=float)
    inputs, outputs = matrix.shape
    centre, constant = np.broadcast_to(centre, inputs).tolist(), np.broadcast_to(constant, outputs).tolist()
    # LinearEvaluation reads its matrix one way in 1.27 and the other in 1.28; LinearFunction does not.
    linear = ot.LinearFunction(centre, constant, ot.Matrix(matrix.T.tolist()))
    # Its own Hessian would be stored as inputs²·outputs zeros.
    linear.setHessian(ot.NullHessian(inputs, outputs))
    return linear


def formulas(inputs: int, expressions: Sequence[str]) -> ot.Function:
    """A symbolic function of x0, x1, ..."""
    return ot.SymbolicFunction([f"x{k}" for k in range(inputs)], list(expressions))


def chain(*functions: ot.Function) -> ot.Function:
    """The functions applied from left to right."""
    result = functions[0]
    for function in functions[1:]:
        result = ot.ComposedFunction(function, result)
    return result


def side_by_side(functions: Sequence[ot.Function]) -> ot.Function:
    return functions[0] if len(functions) == 1 else ot.AggregatedFunction(list(functions))


def varying_features(features: FeatureMap) -> Array:
    """Positions of the features to store. A constant input's is always 0, where rough kernels kink."""
    sources = features.sources
    varying = (sources < 0) | (features.factor[sources] != 0)
    for each in features.places:
        varying[features.positions(each.column)] = len(each.codes) > 1
    for circle in features.circles:
        varying[features.positions(circle.column)] = circle.radius > 0
    varying = np.r_[varying, np.ones(features.index.shape[1], dtype=bool)]
    return np.flatnonzero(varying) if varying.any() else np.zeros(1, dtype=int)


def feature_function(features: FeatureMap) -> ot.Function:
    """x → the varying features."""
    inputs, sources = len(features.factor), features.sources
    by_feature = np.hstack([np.eye(len(sources)), features.index])[:, varying_features(features)]
    # The rows of a category or a periodic input are zero here, as its factor is.
    parts = [
        _of_numbers(
            features, (features.factor[:, None] * (np.arange(inputs)[:, None] == sources)) @ by_feature
        )
    ]
    for each in features.places:
        parts.append(
            _of_levels(
                each.codes,
                each.coordinates @ by_feature[features.positions(each.column)],
                np.eye(inputs)[:, [each.column]],
            )
        )
    for circle in features.circles:
        parts.append(
            chain(
                affine(circle.frequency * np.eye(inputs)[:, [circle.column]], circle.origin),
                formulas(1, ["cos(x0)", "sin(x0)"]),
                affine(circle.radius * by_feature[features.positions(circle.column)], circle.centre),
            )
        )
    for guide, row in zip(features.guides, by_feature, strict=False):
        assert isinstance(guide.field, Field | AveragedField)
        own_inputs = affine(np.eye(inputs, guide.field.inputs))
        parts.append(
            chain(own_inputs, field_function(guide.field), affine([guide.factor * row], guide.offset))
        )
    total = np.tile(np.eye(by_feature.shape[1]), (len(parts), 1))
    return parts[0] if len(parts) == 1 else chain(side_by_side(parts), affine(total))


def _of_levels(codes: Array, values: Array, selection: Array) -> ot.Function:
    """x → the row of `values` for the code nearest to x·selection, as a sum of steps."""
    if len(codes) == 1:
        return affine(np.zeros((len(selection), values.shape[1])), 0.0, values[0])
    middles = (codes[1:] + codes[:-1]) / 2
    return chain(
        affine(np.tile(selection, len(middles)), 0.0, -middles),
        formulas(len(middles), [f"(1+sign(x{k}))/2" for k in range(len(middles))]),
        affine(np.diff(values, axis=0), 0.0, values[0]),
    )


def _of_numbers(features: FeatureMap, mixing: Array) -> ot.Function:
    """x → (x, or its logarithm, less the offset)·mixing."""
    inputs = len(features.factor)
    if not features.logged.any():
        return affine(mixing, features.offset)
    # With t = (x - origin) / knee, the logarithm with its tangent is ln knee + (ln t above 1, else t - 1).
    has_knee = features.logged & (features.knee > 0)
    unit = np.where(has_knee, features.knee, 1.0)
    warps = [f"x{k}" for k in range(inputs)]
    for k in np.flatnonzero(features.logged):
        above, below = f"(1+sign(x{k}-1))/2", f"(1-sign(x{k}-1))/2"
        warps[k] = f"log({above}*x{k}+{below})+{below}*(x{k}-1)" if has_knee[k] else f"log(x{k})"
    return chain(
        affine(np.diag(1 / unit), np.where(features.logged, features.origin, 0.0)),
        formulas(inputs, warps),
        affine(mixing, features.offset - np.log(unit)),
    )


def covariance_model(kernel: Kernel, kept: Array, amplitude: float = 1.0) -> ot.CovarianceModel:
    """amplitude²·R on the features in `kept`, without a nugget."""
    lengths = kernel.lengths[kept].tolist()
    if kernel.product and len(lengths) > 1 and kernel.family != "squared_exponential":
        model = ot.ProductCovarianceModel([_radial_model(kernel, [length]) for length in lengths])
    else:
        model = _radial_model(kernel, lengths)
    model.setAmplitude([amplitude])
    model.setNuggetFactor(0.0)
    return ot.CovarianceModel(model)


def summed_model(terms: Sequence[Term], kept: Array, scale: float) -> ot.CovarianceModel:
    """scale²·Σ terms on the features in `kept`. OpenTURNS cannot add models, so a sum is a formula."""
    variance = sum(term.variance for term in terms)
    if len(terms) == 1 and set(kept) <= set(terms[0].columns):
        axes = np.array([terms[0].columns.index(column) for column in kept])
        return covariance_model(terms[0].kernel, axes, scale * variance**0.5)
    lags = [f"x{k}" for k in range(len(kept))]
    correlation = formulas(len(kept), [covariance_formula(terms, kept, lags, variance)])
    model = ot.StationaryFunctionalCovarianceModel([1.0] * len(kept), [scale * variance**0.5], correlation)
    model.setNuggetFactor(0.0)
    return ot.CovarianceModel(model)


def covariance_formula(
    terms: Sequence[Term],
    kept: Array,
    lags: Sequence[str],
    unit: float = 1.0,
    let: Callable[[str], str] = str,
) -> str:
    """Σ terms / unit, at these `lags` of the features in `kept`. `let` may give each distance a name."""
    parts = []
    for term in terms:
        kernel, (axes, places) = term.kernel, _axes(term, kept)
        lengths = kernel.lengths[axes].tolist()
        scaled = [f"({lags[k]}/{length!r})" for k, length in zip(places, lengths, strict=True)]
        distances = [f"abs{lag}" for lag in scaled]
        if not kernel.product:
            distances = [f"sqrt({'+'.join(['0', *(f'{lag}^2' for lag in scaled)])})"]
        factors = [
            _CORRELATIONS[kernel.family].format(h=let(h), power=float(kernel.power)) for h in distances
        ]
        parts.append("*".join([repr(float(term.variance / unit)), *factors]))
    return "+".join(parts)


def _axes(term: Term, kept: Array) -> tuple[Array, Array]:
    """Where the term's stored features stand among its own, and among those in `kept`."""
    axes = np.flatnonzero(np.isin(term.columns, kept))
    return axes, np.searchsorted(kept, np.array(term.columns)[axes])


def _radial_model(kernel: Kernel, lengths: list[float]) -> Any:
    if kernel.family == "squared_exponential":
        model = ot.SquaredExponential(lengths, [1.0])
    elif kernel.family in _MATERN_SMOOTHNESS:
        model = ot.MaternModel(lengths, [1.0], _MATERN_SMOOTHNESS[kernel.family])
    else:
        # ExponentialModel would raise when asked for a gradient at a site.
        power = {"matern12": 1.0, "generalized_exponential": kernel.power}[kernel.family]
        model = ot.GeneralizedExponential(lengths, [1.0], power)
    model.setNuggetFactor(0.0)
    return model


def _kernel_sum(model: ot.CovarianceModel, support: Array, weights: Array) -> ot.Function:
    """z → Σ weightᵢ·R(z, supportᵢ). OpenTURNS builds this function only as the outcome of a regression."""
    size = float(np.abs(weights).max()) or 1.0
    values = as_sample(weights / size * _OVERWHELMING_NOISE)
    fitter = ot.GaussianProcessFitter(as_sample(support), values, model, ot.Basis(0))
    fitter.setOptimizeParameters(False)
    fitter.setNoise([_OVERWHELMING_NOISE] * len(weights))
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    function = regression.getResult().getMetaModel()
    # The weights are large and cancel, so OpenTURNS' default step leaves a Hessian of mostly rounding error.
    steps = [_HESSIAN_STEP * min(length, 3.0) for length in model.getScale()]
    function.setHessian(ot.CenteredFiniteDifferenceHessian(steps, function.getEvaluation()))
    return function if size == 1 else chain(function, affine([[size]]))


def _term_sums(term: Term, kept: Array, support: Array, weights: Array) -> list[ot.Function]:
    """Functions of the features in `kept`, which add up to Σ weightᵢ·term(z, supportᵢ)."""
    (axes, places), weights = _axes(term, kept), term.variance * weights
    if not len(axes):
        return [affine(np.zeros((len(kept), 1)), 0.0, weights.sum())]
    model, points = covariance_model(term.kernel, axes), support[:, kept[places]]
    selection = [] if np.array_equal(places, range(len(kept))) else [affine(np.eye(len(kept))[:, places])]
    blocks = [slice(start, start + _SITES_PER_BLOCK) for start in range(0, len(weights), _SITES_PER_BLOCK)]
    return [chain(*selection, _kernel_sum(model, points[block], weights[block])) for block in blocks]


def field_function(field: Field | AveragedField) -> ot.Function:
    """x → the field's mean."""
    if isinstance(field, AveragedField):
        return chain(
            side_by_side([field_function(each) for each in field.fields]), affine(field.weights[:, None])
        )
    if isinstance(field, FunctionField):
        raise UnknownKindError("a covariance or a trend that was given as a function")
    posterior, kept = field.posterior, varying_features(field.features)
    if field.is_constant:
        return affine(
            np.zeros((field.inputs, 1)), 0.0, field.offset + field.scale * posterior.coefficients[0]
        )
    slopes = np.zeros(posterior.support.shape[1])
    slopes[list(posterior.trend.columns)] = posterior.coefficients[1:]
    parts = [affine(slopes[kept, None], 0.0, posterior.coefficients[0])]
    for term in posterior.hyperparameters.summands:
        parts += _term_sums(term, kept, posterior.support, posterior.weights)
    total = affine(np.full((len(parts), 1), field.scale), 0.0, field.offset)
    return chain(feature_function(field.features), side_by_side(parts), total)


def collapse_function(collapse: CollapseModel) -> ot.Function:
    """x → Φ(mean / √(1 + variance)) of the latent field, whose variance is |[trend, kernel]·root|²."""
    field, posterior = collapse.field, collapse.field.posterior
    assert isinstance(posterior, BasisPosterior)
    kept, terms = varying_features(field.features), posterior.trend.size
    selection = np.zeros((len(posterior.kernel.lengths), terms))
    selection[list(posterior.trend.columns), range(1, terms)] = 1.0
    model = covariance_model(posterior.kernel, kept)
    basis = [affine(selection[kept], 0.0, np.eye(terms)[0])]
    basis += [_kernel_sum(model, point[None, kept], np.ones(1)) for point in posterior.support]
    mean = np.r_[posterior.coefficients, posterior.process_variance * posterior.weights]
    size = len(mean) + 1
    squares = "+".join(f"x{k}^2" for k in range(1, size))
    return chain(
        feature_function(field.features),
        side_by_side(basis),
        affine(field.scale * np.column_stack([mean, posterior.root]), 0.0, field.offset * np.eye(size)[0]),
        formulas(size, ["x0", squares]),
        formulas(2, ["-x0/sqrt(2+2*x1)"]),
        formulas(1, ["erfc(x0)/2"]),
    )
