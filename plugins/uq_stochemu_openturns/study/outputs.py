"""The native functions of one output: its mean, scatter, median and random response."""

from collections.abc import Callable, Sequence

import numpy as np
import openturns as ot
from scipy.linalg import block_diag

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.domain import Domain
from uq_stochemu.emulators.models.latents import MeanOf
from uq_stochemu.emulators.models.normal import NormalModel
from uq_stochemu.emulators.varying_correlation import VaryingCorrelation
from uq_stochemu.risk.response import score_loadings
from uq_stochemu_openturns.study.latents import latent_function, moments_function, with_fields
from uq_stochemu_openturns.study.laws.base import ScriptedLaw
from uq_stochemu_openturns.study.laws.kinds import scripted
from uq_stochemu_openturns.study.native import affine, chain, formulas, side_by_side
from uq_stochemu_openturns.study.programs import Program, SharedParts

_GRADIENT_STEP, _HESSIAN_STEP = 1e-5, 1e-3  # of each input's range


class NativeOutput:
    """Given no collapse. Its methods take `epistemic` as `Model.law` does, and then rely on the `probes`."""

    def __init__(self, emulator: Emulator, output: int, probes: Array) -> None:
        self.model, self._parts = emulator.response_models_[output].given_no_collapse, SharedParts(probes)
        lower, upper = emulator.domain_.lower, emulator.domain_.upper
        self._widths = np.r_[np.where(upper > lower, upper - lower, 1.0), 10.0]
        self._to_units = [formulas(1, ["exp(x0)"])] if emulator.scale_.logged else []
        self._x, self._u = (affine(part) for part in np.hsplit(np.eye(len(lower) + 1), [len(lower)]))
        self._at_zero = affine(np.eye(len(lower), len(lower) + 1))
        self._form = with_fields(self.model.form) if isinstance(self.model, NormalModel) else None
        self._moments = moments_function(self._form) if self._form else None

    def functions(self, epistemic: bool) -> dict[str, ot.Function]:
        """The "mean", "median" and "aleatoric_variance" of x, and the "random_response" of (x, u)."""
        response = self.response(epistemic)
        if self._form is None:
            mean = chain(self._at_zero, self._written(lambda law: law.moments()[0], False))
            variance = chain(self._at_zero, self._written(lambda law: law.moments()[1], False))
            median = chain(self._at_zero, response)
        else:
            mean, variance = self._parts.mean(MeanOf(self._form)), chain(self._moments, formulas(2, ["x1^2"]))
            median = chain(mean, *self._to_units)
        return {"mean": mean, "median": median, "aleatoric_variance": variance, "random_response": response}

    def response(self, epistemic: bool) -> ot.Function:
        """(x, u) → the quantile at the score u, in y's units."""
        if self._form is None:
            return self._written(lambda law: law.in_units(law.at_score("u"), bool(self._to_units)), epistemic)
        parts, formula = [chain(self._x, self._moments), self._u], "x0+x1*x2"
        if epistemic:
            # Only this variance is differenced, and over its features: the rest keeps analytic derivatives.
            program = Program(self._parts)
            link = program.function(program.variance(MeanOf(self._form)))
            parts.append(self._fed(program, _differenced(link, np.r_[program.sizes, 1.0])))
            formula = "x0+sqrt(x1^2+x3+1e-300)*x2"
        return chain(side_by_side(parts), formulas(3 + epistemic, [formula]), *self._to_units)

    def exceedance(self) -> ot.Function:
        """(x, z) → the probability that `response(True)` passes z, on the modelling scale."""
        return self._written(lambda law: law.chance("u", "(-1)"), True)

    def _written(self, quantity: Callable[[ScriptedLaw], str], epistemic: bool) -> ot.Function:
        program = Program(self._parts)
        link = program.function(quantity(scripted(self.model, program, epistemic)))
        return _differenced(self._fed(program, link), self._widths)

    def _fed(self, program: Program, link: ot.Function) -> ot.Function:
        sources = [chain(self._x, side_by_side(program.sources))] if program.sources else []
        return chain(side_by_side([*sources, self._u]), link)


def correlated(responses: Sequence[ot.Function], correlation: Array) -> ot.Function:
    """g(x, u) with a u for each output, from each output's own function of x and its normal score."""
    if len(responses) == 1:
        return responses[0]
    identity = np.eye(responses[0].getInputDimension() - 1)
    pairs = zip(score_loadings(correlation), responses, strict=True)
    return side_by_side([chain(affine(block_diag(identity, row[:, None])), each) for row, each in pairs])


def correlated_at_x(
    responses: Sequence[ot.Function], varying: VaryingCorrelation, domain: Domain
) -> ot.Function:
    """As `correlated`, where the correlation moves with x. Its factor is worked out at each point."""
    inputs, outputs, count = len(domain.lower), len(responses), len(varying.gates)
    x, u = (affine(part) for part in np.hsplit(np.eye(inputs + outputs), [inputs]))
    weights = [
        "*".join(f"erfc({'-' * (corner >> k & 1)}x{k}/sqrt(2))/2" for k in range(count))
        for corner in range(2**count)
    ]
    gates = side_by_side([latent_function(gate) for gate in varying.gates])
    entries = affine(varying.corners[:, *np.tril_indices(outputs, -1)])
    arguments = side_by_side([chain(x, gates, formulas(count, weights), entries), u])
    programs = [_score_program(k, outputs) for k in range(outputs)]
    widths = np.r_[np.where(domain.upper > domain.lower, domain.upper - domain.lower, 1.0), [10.0] * outputs]
    scores = _differenced(chain(arguments, formulas(arguments.getOutputDimension(), programs)), widths)
    own = [np.eye(inputs + outputs)[:, [*range(inputs), inputs + k]] for k in range(outputs)]
    by_output = [chain(affine(columns), each) for columns, each in zip(own, responses, strict=True)]
    return chain(side_by_side([x, scores]), side_by_side(by_output))


def _score_program(output: int, outputs: int) -> str:
    """One output's score by Cholesky's method, from the correlations below the diagonal and then the u's."""
    lines, first_u = [], outputs * (outputs - 1) // 2
    for i in range(output + 1):
        for j in range(i + 1):
            known = "".join(f"-c{i}_{k}*c{j}_{k}" for k in range(j))
            entry = f"sqrt(max(1{known},1e-30))" if i == j else f"(x{i * (i - 1) // 2 + j}{known})/c{j}_{j}"
            lines.append(f"var c{i}_{j}:={entry};")
    return "".join(lines) + "+".join(f"c{output}_{k}*x{first_u + k}" for k in range(output + 1))


def _differenced(function: ot.Function, widths: Array) -> ot.Function:
    """A program has no derivative of its own, and OpenTURNS' default steps are absolute."""
    evaluation, result = function.getEvaluation(), ot.Function()
    result.setEvaluation(evaluation)
    result.setGradient(ot.CenteredFiniteDifferenceGradient((_GRADIENT_STEP * widths).tolist(), evaluation))
    result.setHessian(ot.CenteredFiniteDifferenceHessian((_HESSIAN_STEP * widths).tolist(), evaluation))
    return result
