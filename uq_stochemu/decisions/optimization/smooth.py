"""The cost and the margins of safety as smooth functions of the variables, for other optimisers."""

from typing import Any

import numpy as np

from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array, Seed
from uq_stochemu.decisions.optimization.functions import DesignFunction
from uq_stochemu.decisions.optimization.problem import DesignProblem
from uq_stochemu.decisions.optimization.settling import caution
from uq_stochemu.decisions.optimization.solving import checked_confidence, landscape_of
from uq_stochemu.decisions.optimization.variables import Continuous
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.risk.integration.tally import SUPPORT_SIZE

_FINENESS = 4


class SmoothProblem:
    """On one set of frozen points, which are dense along the limits. The arguments are those of `optimize`.

    With a confidence, the limits that are questions share equally the models that may be unsafe.

    Attributes:
        bounds: (variables, 2).
        labels: Of the margins.
    """

    def __init__(
        self,
        emulator: Emulator,
        inputs: Any,
        problem: DesignProblem,
        confidence: float | None,
        random_state: Seed,
    ) -> None:
        confidence = checked_confidence(confidence)
        self._landscape = landscape = landscape_of(emulator, inputs, problem, random_state)
        self._axes = [each for each in problem.axes if isinstance(each, Continuous)]
        if len(self._axes) < len(problem.axes):
            raise ValueError(
                "A smooth problem has no listed variables. Fix them among the inputs, or use optimize."
            )
        self.bounds, limits = np.array([each.stated for each in self._axes]), landscape.limits
        self.labels = [
            f"{each.label} {'<=' if each.sign > 0 else '>='} {each.bound:g}" for each in limits.sides
        ]
        count = sum(not isinstance(limits.quantities[each.source], DesignFunction) for each in limits.sides)
        self._tail_area = None if confidence is None else (1 - confidence) / max(count, 1)
        self._frozen = landscape.frozen_along_limits(_FINENESS)
        self._few = landscape.thinned(self._frozen, 1.0, SUPPORT_SIZE)

    def cost(self, values: Array) -> float:
        return self._landscape.cost(self._shares(values), self._frozen)

    @single_blas_thread()
    def margins(self, values: Array) -> Array:
        """One for each limit, positive where it holds. That of a probability is in normal scores."""
        shares = self._shares(values)
        standing = self._landscape.judge(shares, self._frozen).standing()
        if self._tail_area is not None:
            standing = standing + caution(self._landscape, shares, self._few, self._tail_area)
        return -standing[1:]

    def _shares(self, values: Array) -> Array:
        return np.array([axis.share(value) for axis, value in zip(self._axes, values, strict=True)])
