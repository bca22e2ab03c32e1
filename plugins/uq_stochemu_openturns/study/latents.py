"""The mean of each kind of latent, as a native function."""

import numpy as np
import openturns as ot

from uq_stochemu.emulators.fields import AveragedField, Field
from uq_stochemu.emulators.models.joint import JointField
from uq_stochemu.emulators.models.latents import Latent, LogVarianceOf, MeanOf, NormalForm
from uq_stochemu.emulators.models.shaped import Polynomial
from uq_stochemu.emulators.output_model import OutputModel
from uq_stochemu_openturns.study.native import (
    UnknownKindError,
    affine,
    chain,
    feature_function,
    field_function,
    formulas,
    side_by_side,
    varying_features,
)


def with_fields(form: NormalForm) -> OutputModel:
    if not isinstance(form, OutputModel):
        raise UnknownKindError(f"a form of the kind {type(form).__name__}")
    return form


def moments_function(form: OutputModel) -> ot.Function:
    """x → the mean, and the standard deviation of the scatter."""
    inputs = form.mean_field.inputs
    mean, log_variance = field_function(form.mean_field), field_function(form.log_variance_field)
    if form.variance_uses_mean:
        with_mean = side_by_side([affine(np.eye(inputs)), mean])
        both = chain(with_mean, side_by_side([affine(np.eye(inputs + 1)[:, -1:]), log_variance]))
    else:
        both = side_by_side([mean, log_variance])
    # The ends of the range are inputs of the formula, whose own constants would be rounded.
    with_ends = affine(np.eye(2, 4), 0.0, [0.0, 0.0, *form.log_variance_range])
    clipped = "((1+sign(x1-x2))*(1+sign(x3-x1))/4*x1+(1-sign(x1-x2))/2*x2+(1-sign(x3-x1))/2*x3)"
    deviation = formulas(4, ["x0", f"exp({clipped}/2)"])
    return chain(both, with_ends, deviation, affine(np.diag([1.0, form.noise_scale**0.5])))


def latent_function(latent: Latent) -> ot.Function:
    """x → the latent's mean."""
    if isinstance(latent, MeanOf):
        return field_function(with_fields(latent.form).mean_field)
    if isinstance(latent, LogVarianceOf):
        return chain(moments_function(with_fields(latent.form)), formulas(2, ["2*log(max(x1,1e-150))"]))
    if isinstance(latent, JointField):
        return field_function(latent.field)
    if isinstance(latent, Field | AveragedField):
        return field_function(latent)
    if not isinstance(latent, Polynomial):
        raise UnknownKindError(f"a latent of the kind {type(latent).__name__}")
    kept, (constant, *rest) = varying_features(latent.features), latent.coefficients
    slopes, bends = np.split(np.array(rest), 2)
    low, high = latent.limits
    idle = np.delete(np.clip(0.0, low, high) ** 2 * bends, kept).sum()
    squares = [f"clamp({float(low[k])!r},x{j},{float(high[k])!r})^2" for j, k in enumerate(kept)]
    return chain(
        feature_function(latent.features),
        formulas(len(kept), [*(f"x{j}" for j in range(len(kept))), *squares]),
        affine(np.r_[slopes[kept], bends[kept]][:, None], 0.0, constant - bends.sum() + idle),
    )
