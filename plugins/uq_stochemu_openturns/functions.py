"""OpenTURNS `Function`s over the core's vectorised predictions."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

import numpy as np
import openturns as ot

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator
from uq_stochemu_openturns.samples import as_sample

# Of each input's training range. OpenTURNS' own steps are absolute, which suits neither strains nor pascals.
_RELATIVE_STEP = 1e-5
_LEAST_DIRECT_POINTS, _MOST_SINGLE_POINTS = 1000, 8

Batch = Callable[[Array], Array]
OnePoint = Callable[[tuple[float, ...]], list[float] | None]


def as_function(
    values: Batch,
    gradients: Batch | None,
    inputs: Sequence[str],
    outputs: Sequence[str],
    emulator: Emulator,
    shortcut: OnePoint | None = None,
) -> ot.Function:
    """`values` maps (n, inputs) to n·outputs numbers, and `gradients` to n·outputs·inputs.

    The Hessian, and a gradient that is not given, are central differences. Inputs past the emulator's
    are standard normal. A single point goes to the `shortcut` first.
    """
    return _Function(_Evaluation(values, gradients, inputs, outputs, emulator, shortcut))


class _Evaluation(ot.OpenTURNSPythonFunction):
    def __init__(
        self,
        values: Batch,
        gradients: Batch | None,
        inputs: Sequence[str],
        outputs: Sequence[str],
        emulator: Emulator,
        shortcut: OnePoint | None,
    ) -> None:
        super().__init__(len(inputs), len(outputs))
        self.setInputDescription(list(inputs))
        self.setOutputDescription(list(outputs))
        self.values, self.gradients, self.shape = values, gradients, (len(outputs), len(inputs))
        self.shortcut, domain = shortcut, emulator.domain_
        extra = len(inputs) - len(domain.lower)
        width = np.where(domain.upper > domain.lower, domain.upper - domain.lower, np.abs(domain.upper))
        self.steps = _RELATIVE_STEP * np.r_[np.where(width > 0, width, 1.0), np.full(extra, 10.0)]
        self.varies = ~np.isin(range(len(inputs)), [each.column for each in emulator.options_.categories])
        self.positive = np.r_[domain.lower > 0, np.zeros(extra, dtype=bool)]

    def table(self, points: Array) -> Array:
        return self.values(points).reshape(len(points), -1)

    def _exec(self, point: Any) -> Any:
        quick = self.shortcut(point) if self.shortcut and type(point) is tuple else None
        return quick or self.table(np.array([point], dtype=float))[0]

    def _exec_sample(self, rows: Any) -> Any:
        if self.shortcut and type(rows) is tuple and 0 < len(rows) <= _MOST_SINGLE_POINTS:
            quick = [self.shortcut(row) for row in rows]
            if None not in quick:
                return quick
        if isinstance(rows, tuple):  # of tuples, which np.array reads at half this speed
            rows = np.fromiter(chain.from_iterable(rows), float, len(rows) * self.shape[1])
        return as_sample(self.table(np.asarray(rows, dtype=float).reshape(-1, self.shape[1])))

    def _gradient(self, point: Any) -> list[Any]:
        return self._slopes(np.array([point], dtype=float))[0].T.tolist()

    def _hessian(self, point: Any) -> list[Any]:
        second = self._differences(self._slopes, np.array(point, dtype=float))
        return ((second + second.transpose(0, 2, 1)) / 2).transpose(1, 2, 0).tolist()

    def _slopes(self, points: Array) -> Array:
        """(n, outputs, inputs)."""
        if self.gradients is None:
            return np.array([self._differences(self.table, point) for point in points])
        return np.where(self.varies, self.gradients(points).reshape(len(points), *self.shape), 0.0)

    def _differences(self, function: Batch, point: Array) -> Array:
        """Derivatives along a new last axis. A positive input may be on a log scale, and stays positive."""
        steps = np.where(self.positive & (point > 0), np.minimum(self.steps, 1e-3 * point), self.steps)
        shifts = np.diag(steps * self.varies)  # there is nothing between two levels
        above, below = np.split(function(np.vstack([point + shifts, point - shifts])), 2)
        with np.errstate(invalid="ignore"):
            return np.where(self.varies, np.moveaxis(above - below, 0, -1) / (2 * steps), 0.0)


class _Function(ot.Function):
    """Calls from Python on a large sample skip OpenTURNS' copy of it into Python tuples."""

    def __init__(self, evaluation: _Evaluation) -> None:
        super().__init__(evaluation)
        self._evaluation, self._direct_calls = evaluation, 0

    def __call__(self, *arguments: Any) -> Any:
        if len(arguments) == 1 and isinstance(arguments[0], ot.Sample | np.ndarray) and self._evaluation:
            points = np.asarray(arguments[0])
            if points.shape[1:] == self._evaluation.shape[1:] and len(points) >= _LEAST_DIRECT_POINTS:
                self._direct_calls += len(points)
                return as_sample(self._evaluation.table(points), self.getOutputDescription())
        return super().__call__(*arguments)

    def setEvaluation(self, evaluation: Any) -> None:
        self._evaluation = None  # type: ignore[assignment]
        super().setEvaluation(evaluation)

    def getCallsNumber(self) -> int:
        return super().getCallsNumber() + self._direct_calls

    def getEvaluationCallsNumber(self) -> int:
        return super().getEvaluationCallsNumber() + self._direct_calls

    def __reduce__(self) -> tuple[Any, ...]:
        return ot.Function, (ot.Function(self),)
