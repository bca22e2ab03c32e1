"""The standing of any design: quickly on frozen points, or in full."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.decisions.optimization.checks import Check, Judged
from uq_stochemu.decisions.optimization.laws import DesignLaw
from uq_stochemu.decisions.optimization.limits import Limits, violation
from uq_stochemu.decisions.optimization.points import Points, freeze
from uq_stochemu.decisions.optimization.problem import DesignProblem, Quantity
from uq_stochemu.decisions.optimization.variables import Listed
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.models.sketch import Sketch
from uq_stochemu.risk.estimates import answer
from uq_stochemu.risk.integration.estimator import LEAST_FOR_IMPORTANCE, Average, Estimator
from uq_stochemu.risk.integration.integrand import Integrand
from uq_stochemu.risk.integration.replicates import Workers
from uq_stochemu.risk.integration.schemes import SobolStream
from uq_stochemu.risk.outputs import Outputs
from uq_stochemu.risk.questions.base import Found, Question
from uq_stochemu.risk.results import Answer, Asked

# For each of the limits' quantities; None for a function.
Frozen = list[Points | None]

_PROBES, _ANCHORS, _SKETCH_POINTS = 16, 4, 500
_CHECK_SAMPLES = 2**14
_FEWEST_SAMPLES = 256  # a mean repeats a short table of inputs, each time with another shift of its rule


@dataclass(frozen=True)
class _Sketched(Estimator):
    """It takes the stand-ins at their word."""

    sketch: Sketch | None = None

    def average(self, integrand: Integrand) -> Average:
        return super().average(integrand.sketched(self.sketch if integrand.may_be_sketched else None))


def _effort(quantity: Quantity) -> float:
    """The samples that it needs, over those of a probability."""
    return quantity.default_samples / Question.default_samples if isinstance(quantity, Question) else 0.0


class Landscape:
    """Every figure follows from the seed and the design alone, whatever was asked before."""

    def __init__(self, emulator: Emulator, inputs: Any, problem: DesignProblem, seed: int) -> None:
        self.law, self.problem, self.seed = DesignLaw(emulator, inputs, problem), problem, seed
        self.emulator = copy(emulator)  # a later refit changes nothing here
        self.limits = Limits.of(problem, emulator, self.law.central.rate)
        self._checks: dict[bytes, Check] = {}
        self._efforts = [_effort(each) for each in self.limits.quantities]
        wide = {effort: freeze(self.law, [], seed, effort / 2) for effort in set(self._efforts) if effort}
        self._wide = [wide.get(effort) for effort in self._efforts]
        probes = self.spread(_PROBES)
        values = [self.judge(shares, self._wide).values for shares in probes]
        self.limits = self.limits.scaled(values)
        nearness = [abs(violation(self.limits.standing(each))) for each in values]
        self._anchors = probes[np.argsort(nearness, kind="stable")]

    def spread(self, n: int) -> Array:
        """The (n, variables) shares of designs that fill the space."""
        shares = SobolStream(len(self.problem.axes), np.random.default_rng(self.seed)).take(n)
        for k, axis in enumerate(self.problem.axes):
            if isinstance(axis, Listed):
                shares[:, k] = np.take(axis.shares, (shares[:, k] * len(axis.values)).astype(int))
        return shares

    def frozen_along_limits(self, fineness: int = 1) -> Frozen:
        """Points that serve all designs, and best those that are just safe."""
        return self.frozen_at(self._anchors[: _ANCHORS * fineness], fineness)

    def frozen_at(self, designs: Sequence[Array] | Array, fineness: float = 1.0) -> Frozen:
        by_design = [self.judge(shares, self._wide).findings for shares in designs]
        frozen: Frozen = []
        for effort, *findings in zip(self._efforts, *by_design, strict=True):
            pairs = zip(designs, findings, strict=True)
            integrands = [
                (u, each.average.uncertainty.integrand) for u, each in pairs if isinstance(each, Found)
            ]
            frozen.append(freeze(self.law, integrands, self.seed, effort * fineness) if integrands else None)
        return frozen

    def thinned(self, frozen: Frozen, share: float, most: float = np.inf) -> Frozen:
        rng = np.random.default_rng(self.seed)
        return [each and each.thinned(int(min(share * each.size, most)), rng) for each in frozen]

    def cost(self, shares: Array, frozen: Frozen) -> float:
        """Without the work of the limits."""
        terms = zip(self.limits.quantities[: self.limits.n_costs], frozen, strict=False)
        return float(np.sum(Judged(self.limits, [self._find(each, shares, at) for each, at in terms]).values))

    def sketch(self) -> Sketch | None:
        """Stand-ins for the emulator's costly fields, fitted at its runs and over the designs."""
        emulator, rng = self.emulator, np.random.default_rng(self.seed)
        wide = next(each for each in self._wide if each)
        parts = [emulator.X_train_, np.vstack([wide.at(shares)[wide.rows] for shares in self._anchors])]
        outputs = sorted({k for question in self.problem.questions for k in question.outputs(emulator)})
        X = np.vstack([rng.permutation(part)[:_SKETCH_POINTS] for part in parts])
        return Sketch.of(Outputs(emulator, outputs).models, X)

    def judge(self, shares: Array, frozen: Frozen, sketch: Sketch | None = None) -> Judged:
        pairs = zip(self.limits.quantities, frozen, strict=True)
        return Judged(self.limits, [self._find(each, shares, points, sketch) for each, points in pairs])

    def check(self, shares: Array) -> Check:
        if (key := shares.tobytes()) not in self._checks:
            answers = [self.answer(each, shares) for each in self.limits.quantities]
            findings = [each._findings[0] if isinstance(each, Answer) else each for each in answers]
            self._checks[key] = Check(self.limits, findings, shares, answers)
        return self._checks[key]

    def answer(self, quantity: Quantity, shares: Array) -> Answer | Array:
        if not isinstance(quantity, Question):
            return np.array([quantity(self.problem.design(shares))])
        law, asked = self.law(shares), Asked.of(quantity, self.emulator)
        n = max(int(_effort(quantity) * _CHECK_SAMPLES), LEAST_FOR_IMPORTANCE)
        n = n if law.has_quantile_map else quantity.default_samples
        return answer(self.emulator, asked, [law], None, True, self.seed, n=n, workers=Workers())

    def _find(
        self, quantity: Quantity, shares: Array, points: Points | None, sketch: Sketch | None = None
    ) -> Found | Array:
        if not isinstance(quantity, Question):
            return np.array([quantity(self.problem.design(shares))])
        assert points is not None
        estimator = _Sketched(
            points.law_at(shares), _FEWEST_SAMPLES, np.random.default_rng(self.seed), sketch=sketch
        )
        return quantity.find(self.emulator, estimator, True)
