"""The piecewise quadratic functions behind curves, knees and skewed scatter."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from uq_stochemu.emulators.laws import scatter
from uq_stochemu_openturns.study.script import Expression, Script, text, weighted_sum


class ScriptedRamp:
    """An increasing function that is 0 at 0, and whose slope is linear over each of `lengths` from there.

    It has the `slopes` at their ends, and goes on straight beyond them.
    """

    def __init__(self, script: Script, lengths: Sequence[Expression], slopes: Sequence[Expression]) -> None:
        self._script, self._ends = script, (text(slopes[0]), text(slopes[-1]))
        self._pieces = [
            (
                text(length),
                text(first),
                text(last),
                script.let(f"{text(length)}*({text(first)}+{text(last)})/2"),
            )
            for length, (first, last) in zip(lengths, pairwise(slopes), strict=True)
        ]

    def __call__(self, argument: str) -> str:
        left = self._script.let(argument)
        total = self._script.let(f"{self._ends[0]}*min({left},0)")
        for length, first, last, rise in self._pieces:
            part = f"{left}*({first}+({last}-{first})*{left}/(2*{length}))"
            self._script.run(f"if({left}>0){{{total}+=({left}<{length}?{part}:{rise});{left}-={length};}}")
        return self._script.let(f"{total}+{self._ends[1]}*max({left},0)")

    def inverse(self, value: str) -> str:
        left = self._script.let(value)
        total = self._script.let(f"min({left},0)/{self._ends[0]}")
        for length, first, last, rise in self._pieces:
            part = f"2*{left}/({first}+sqrt({first}^2+({last}^2-{first}^2)*{left}/{rise}))"
            self._script.run(f"if({left}>0){{{total}+=({left}<{rise}?{part}:{length});{left}-={rise};}}")
        return self._script.let(f"{total}+max({left},0)/{self._ends[1]}")


class ScriptedScatter:
    """The R(u) of `laws.scatter`, from its skew, tail and lean."""

    def __init__(self, script: Script, terms: Sequence[str]) -> None:
        (low, high), terms = map(text, scatter.LOG_SLOPE_LIMITS), [script.let(term) for term in terms]
        slopes = [script.let(f"exp(clamp({low},{weighted_sum(row, terms)},{high}))") for row in scatter.TERMS]
        means, covariance = scatter.slope_moments()
        rows = [f"({weighted_sum(row, slopes)})" for row in covariance]
        self._unit = script.let(f"sqrt({weighted_sum(rows, slopes)})")
        self._foot = script.let(weighted_sum(means.tolist(), slopes))
        self._ramp = ScriptedRamp(script, np.diff(scatter.KNOTS).tolist(), slopes)

    def __call__(self, u: str) -> str:
        return f"(({self._ramp(f'{u}-{text(scatter.KNOTS[0])}')}-{self._foot})/{self._unit})"

    def inverse(self, value: str) -> str:
        return f"({self._ramp.inverse(f'{value}*{self._unit}+{self._foot}')}+{text(scatter.KNOTS[0])})"
