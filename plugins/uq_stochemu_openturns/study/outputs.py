"""The native functions of one output: its mean, scatter, median and random response."""

from collections.abc import Callable

import numpy as np
import openturns as ot

from uq_stochemu.emulators.domain import Domain
from uq_stochemu.emulators.fields import AveragedField, Field
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.joint import JointField
from uq_stochemu.emulators.models.latents import Latent, LogVarianceOf, MeanOf, NormalForm
from uq_stochemu.emulators.models.normal import NormalModel
from uq_stochemu.emulators.models.shaped import Polynomial
from uq_stochemu.emulators.output_model import OutputModel
from uq_stochemu.emulators.output_scale import OutputScale
from uq_stochemu_openturns.study.laws.base import ScriptedLaw
from uq_stochemu_openturns.study.laws.kinds import scripted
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
from uq_stochemu_openturns.study.script import Script

_GRADIENT_STEP, _HESSIAN_STEP = 1e-5, 1e-3  # of each input's range


def output_functions(model: Model, scale: OutputScale, domain: Domain) -> dict[str, ot.Function]:
    """The "mean", "median" and "aleatoric_variance" of x, and the "random_response" of (x, u).

    All are those of `model.law(x, epistemic=False)`.
    """
    inputs, to_units = len(domain.lower), [formulas(1, ["exp(x0)"])] if scale.logged else []
    x, u = (affine(part) for part in np.hsplit(np.eye(inputs + 1), [inputs]))
    if isinstance(model, NormalModel):
        moments, mean = _moments(model.form), _mean(model.form)
        return {
            "mean": mean,
            "median": chain(mean, *to_units),
            "aleatoric_variance": chain(moments, formulas(2, ["x1^2"])),
            "random_response": chain(
                side_by_side([chain(x, moments), u]), formulas(3, ["x0+x1*x2"]), *to_units
            ),
        }
    widths = np.r_[np.where(domain.upper > domain.lower, domain.upper - domain.lower, 1.0), 10.0]
    known: dict[Latent, ot.Function] = {}

    def written(
        quantity: Callable[[ScriptedLaw], str], *steps: ot.Function, takes_u: bool = False
    ) -> ot.Function:
        script = Script()
        link = script.function(quantity(scripted(model, script, epistemic=False)))
        for latent, _ in script.inputs:
            known[latent] = known.get(latent) or _latent_function(latent)
        latents = [known[latent] for latent, _ in script.inputs]
        if takes_u:
            function = chain(side_by_side([chain(x, side_by_side(latents)), u]), link, *steps)
        else:
            function = chain(side_by_side([*latents, affine(np.zeros((inputs, 1)))]), link, *steps)
        # A program has no derivative of its own, and OpenTURNS' default steps are absolute.
        reach, evaluation = widths[: inputs + takes_u], function.getEvaluation()
        function = ot.Function()
        function.setEvaluation(evaluation)
        function.setGradient(
            ot.CenteredFiniteDifferenceGradient((_GRADIENT_STEP * reach).tolist(), evaluation)
        )
        function.setHessian(ot.CenteredFiniteDifferenceHessian((_HESSIAN_STEP * reach).tolist(), evaluation))
        return function

    return {
        "mean": written(lambda law: law.moments()[0]),
        "median": written(lambda law: law.at_score("u"), *to_units),
        "aleatoric_variance": written(lambda law: law.moments()[1]),
        "random_response": written(lambda law: law.at_score("u"), *to_units, takes_u=True),
    }


def _mean(form: NormalForm) -> ot.Function:
    if isinstance(form, OutputModel):
        return field_function(form.mean_field)
    raise UnknownKindError(f"a form of the kind {type(form).__name__}")


def _moments(form: NormalForm) -> ot.Function:
    """x → the mean, and the standard deviation of the scatter."""
    if not isinstance(form, OutputModel):
        raise UnknownKindError(f"a form of the kind {type(form).__name__}")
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


def _latent_function(latent: Latent) -> ot.Function:
    """x → the latent's mean."""
    if isinstance(latent, MeanOf):
        return _mean(latent.form)
    if isinstance(latent, LogVarianceOf):
        return chain(_moments(latent.form), formulas(2, ["2*log(max(x1,1e-150))"]))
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
