"""Find the cheapest design that is within its risk limits."""

from numbers import Real
from typing import Any

from uq_stochemu._support.random import as_generator
from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Seed
from uq_stochemu.decisions.optimization.landscape import Landscape
from uq_stochemu.decisions.optimization.problem import DesignProblem
from uq_stochemu.decisions.optimization.result import NoSafeDesignWarning, Optimum
from uq_stochemu.decisions.optimization.search import DesignSearch
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.tables.screening import warn_caller
from uq_stochemu.risk.arguments import tail_sign
from uq_stochemu.risk.estimates import report
from uq_stochemu.risk.questions.probability import Probability
from uq_stochemu.risk.reach import warn_of_atoms
from uq_stochemu.risk.results import Answer

MOST_CONFIDENCE = 0.99


def optimize(
    emulator: Emulator,
    inputs: Any,
    problem: DesignProblem,
    confidence: float | None = None,
    random_state: Seed = None,
) -> Optimum:
    """The design of least cost whose answers are within their limits, or else the nearest to that.

    Args:
        emulator: A fitted emulator, among whose inputs are the variables. If its inputs have no names, the
            variables are the first ones.
        inputs: The law of the other inputs, as in `estimate`; `{}` if there are none. A `Conditional` law
            may depend on the variables, which then need not be inputs themselves.
        problem: The variables, the cost and the limits.
        confidence: The least share of the drawn models in which all limits must hold, from 0.5 to 0.99.
            Without it they hold for the answers of `estimate`, and so in about half of those models.
        random_state: Seed or generator.
    """
    optimum = solve(emulator, inputs, problem, confidence, random_state)
    warn_of(optimum)
    return optimum


@single_blas_thread()
def solve(
    emulator: Emulator, inputs: Any, problem: DesignProblem, confidence: float | None, random_state: Seed
) -> Optimum:
    """`optimize` without its warnings."""
    confidence = checked_confidence(confidence)
    search = DesignSearch(landscape_of(emulator, inputs, problem, random_state))
    return Optimum(search, search.best(confidence), confidence)


def landscape_of(emulator: Emulator, inputs: Any, problem: DesignProblem, random_state: Seed) -> Landscape:
    if not isinstance(problem, DesignProblem):
        raise TypeError(
            "problem must be a DesignProblem(variables, cost, limits) from uq_stochemu.decisions; got "
            f"{problem!r:.200}."
        )
    return Landscape(emulator, inputs, problem, int(as_generator(random_state).integers(2**63)))


def checked_confidence(confidence: Any) -> float | None:
    if confidence is not None and not (
        isinstance(confidence, Real) and 0.5 <= float(confidence) <= MOST_CONFIDENCE
    ):
        raise ValueError(
            f"confidence must be None or from 0.5 to {MOST_CONFIDENCE}, such as 0.9; got {confidence!r}. It "
            "is a share of some hundred drawn models. The probability of failure belongs in a limit."
        )
    return None if confidence is None else float(confidence)


def warn_of(optimum: Optimum) -> None:
    """Of what the answers at the design rest on, and if it is not safe."""
    emulator, law = optimum._landscape.emulator, optimum._landscape.law(optimum._check.shares)
    for each in (*optimum.cost_answers, *optimum.answers):
        if isinstance(each, Answer):
            each.question.check(law)
            report(emulator, each, law)
    for event in optimum._check.limits.quantities:  # a limit on a return level is a threshold too
        if isinstance(event, Probability) and event not in optimum.problem.questions:
            warn_of_atoms(emulator, event.table(emulator), event.outputs(emulator), tail_sign(event.tail))
    if not optimum.is_safe:
        warn_caller(optimum._shortfall(), NoSafeDesignWarning)
