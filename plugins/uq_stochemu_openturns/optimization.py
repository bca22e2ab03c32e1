"""A design under risk limits as a problem for OpenTURNS' own optimisers."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import openturns as ot

from uq_stochemu._support.types import Array, Seed
from uq_stochemu.decisions import DesignProblem
from uq_stochemu.decisions.optimization.descent import STEP
from uq_stochemu.decisions.optimization.smooth import SmoothProblem
from uq_stochemu_openturns.samples import as_seed, emulator_of


def optimization_problem(
    result: Any,
    distribution: Any,
    problem: DesignProblem,
    confidence: float | None = None,
    random_state: Seed = None,
) -> ot.OptimizationProblem:
    """The cost, the limits and the bounds of a `DesignProblem` whose variables are continuous.

    `getInequalityConstraint()` is a smooth function of the variables, with an output for each limit that is
    positive where it holds. That of a probability is its generalised reliability index less the limit's.

    Args:
        result: The result of one of our algorithms, the algorithm after `run()`, or a fitted emulator.
        distribution: The law of the other inputs, or None if there are none.
        problem: The variables, the cost and the limits.
        confidence: As in `uq_stochemu.optimize`.
        random_state: By default it is drawn from `ot.RandomGenerator`.
    """
    smooth = SmoothProblem(emulator_of(result), distribution, problem, confidence, as_seed(random_state))
    native = ot.OptimizationProblem(_function(smooth.cost, smooth, problem.names, ["cost"]))
    native.setBounds(ot.Interval(*smooth.bounds.T.tolist()))
    if smooth.labels:
        native.setInequalityConstraint(_function(smooth.margins, smooth, problem.names, smooth.labels))
    return native


def _function(
    values: Callable[[Array], Any], smooth: SmoothProblem, inputs: Sequence[str], outputs: Sequence[str]
) -> ot.Function:
    """OpenTURNS' own steps are absolute, and ours suit each variable's range."""
    function = ot.PythonFunction(len(inputs), len(outputs), lambda x: np.ravel(values(np.array(x))).tolist())
    function.setInputDescription(list(inputs))
    function.setOutputDescription(list(outputs))
    low, high = smooth.bounds.T
    steps = (STEP * np.where(low > 0, np.minimum(high - low, 10 * low), high - low)).tolist()
    function.setGradient(ot.CenteredFiniteDifferenceGradient(steps, function.getEvaluation()))
    function.setHessian(ot.CenteredFiniteDifferenceHessian(steps, function.getEvaluation()))
    return function
