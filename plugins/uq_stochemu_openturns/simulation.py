"""A question as an OpenTURNS algorithm, whose result is read as that of its own simulations is."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from uq_stochemu._support.extras import require
from uq_stochemu.risk import Answer, Probability, Question, estimate
from uq_stochemu_openturns.samples import as_seed, emulator_of

ot = require("openturns", "openturns")


class QuestionAlgorithm:
    """Answers a question on an emulator, over the law of the inputs and the simulator's noise.

    `getResult()` is an `ot.ProbabilitySimulationResult` for one probability, and else an
    `ot.ExpectationSimulationResult` with a component for each answer. Its variance holds the emulator's
    uncertainty and that of sampling. It also has `getInterval(level)`, from drawn models, and `getAnswer()`.

    Args:
        result: The result of one of our algorithms, the algorithm after `run()`, or a fitted emulator.
        distribution: The law of the inputs.
        question: A `Probability`, `ReturnLevel`, `Expectation` or `PowerMean`.
        **options: Those of `uq_stochemu.estimate`. Without `random_state`, the seed is drawn from
            `ot.RandomGenerator`.
    """

    def __init__(self, result: Any, distribution: Any, question: Question, **options: Any) -> None:
        self._arguments, self._options = (emulator_of(result), distribution, question), options
        self._result: Any = None

    def run(self) -> None:
        options = self._options | {"random_state": as_seed(self._options.get("random_state"))}
        answer = estimate(*self._arguments, **options)
        is_one_probability = isinstance(answer.question, Probability) and answer.value.size == 1
        self._result = (_ProbabilityResult if is_one_probability else _ExpectationResult)(answer)

    def getResult(self) -> Any:
        if self._result is None:
            self.run()
        return self._result


class _WithAnswer:
    _answer: Answer

    def getAnswer(self) -> Answer:
        return self._answer

    def getInterval(self, level: float = 0.9) -> Any:
        return ot.Interval(*(np.ravel(each).tolist() for each in self._answer.interval(level)))


class _ProbabilityResult(_WithAnswer, ot.ProbabilitySimulationResult):  # type: ignore[name-defined, misc]
    def __init__(self, answer: Answer) -> None:
        value = answer.value.item()
        uniform = ot.CompositeRandomVector(
            ot.SymbolicFunction("u", "u"), ot.RandomVector(ot.Uniform(0.0, 1.0))
        )
        as_likely = ot.ThresholdEvent(uniform, ot.Less(), value)
        super().__init__(as_likely, value, _variances(answer)[0], answer.n_samples, 1)
        self._answer = answer


class _ExpectationResult(_WithAnswer, ot.ExpectationSimulationResult):  # type: ignore[name-defined, misc]
    def __init__(self, answer: Answer) -> None:
        super().__init__()
        self.setExpectationEstimate(ot.Point(np.ravel(answer.value)))
        self.setVarianceEstimate(ot.Point(_variances(answer)))
        self.setOuterSampling(answer.n_samples)
        self.setBlockSize(1)
        self._answer = answer


def _variances(answer: Answer) -> list[float]:
    lower, upper = answer.interval(0.9)
    with np.errstate(invalid="ignore"):
        variances = answer.standard_error**2 + ((upper - lower) / (2 * ndtri(0.95))) ** 2
    return np.nan_to_num(variances, nan=np.inf, posinf=np.inf).ravel().tolist()
