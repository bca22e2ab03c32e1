"""How likely the response is to pass a threshold."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.risk.arguments import one_of, select_outputs, tail_sign, threshold_table
from uq_stochemu.risk.events import Event
from uq_stochemu.risk.inputs.laws import InputLaw
from uq_stochemu.risk.integration.estimator import Average, Estimator
from uq_stochemu.risk.joint_event import JointEvent
from uq_stochemu.risk.outputs import Outputs
from uq_stochemu.risk.questions.base import Aim, Found, Question

_MOST_VARIATION = 0.3  # of plain Monte Carlo, past which a law that can only be sampled earns a warning


class Probability(Question):
    """The probability that one run passes each threshold; under a `HazardCurve`, the annual rate of that.

    Args:
        thresholds: In y's units: a number, a list, a (thresholds, outputs) array or a dict by output name.
        tail: "upper" for P(y > threshold), "lower" for P(y < threshold).
        output: A name, an index or a list of them; by default all outputs.
    """

    def __init__(self, thresholds: Any, tail: str = "upper", output: Any = None) -> None:
        listed = thresholds if isinstance(thresholds, list | tuple) else [thresholds]
        if any(isinstance(each, Question) for each in listed):
            raise TypeError(
                f"thresholds must be numbers; got {thresholds!r:.200}. Ask a question with "
                "estimate(emulator, inputs, question)."
            )
        self.thresholds, self.tail, self.output = thresholds, one_of("tail", tail, ("upper", "lower")), output

    def outputs(self, emulator: Emulator) -> list[int]:
        return select_outputs(emulator, self.output, self.thresholds)

    def table(self, emulator: Emulator) -> Array:
        return threshold_table(emulator, self.thresholds, self.outputs(emulator))

    def cases(self, emulator: Emulator) -> dict[str, Array]:
        return {"threshold": self.table(emulator)}

    def label(self, case: dict[str, Any]) -> str:
        return f"{case['output']} {'>' if self.tail == 'upper' else '<'} {case['threshold']:.6g}"

    def title(self, is_annual: bool) -> str:
        passes = "exceeds" if self.tail == "upper" else "falls below"
        kind = "Annual rate at which" if is_annual else "Probability that"
        return f"{kind} the response {passes} its threshold"

    def find(self, emulator: Emulator, estimator: Estimator, total: bool) -> Found:
        outputs, table = Outputs(emulator, self.outputs(emulator)), self.table(emulator)
        event = Event(outputs, table, tail_sign(self.tail), total)
        return FoundProbability(estimator.average(event), table, estimator.law.rate or 1.0)

    def aims(self, emulator: Emulator, law: InputLaw, rng: np.random.Generator) -> list[Aim]:
        chosen, levels = self.outputs(emulator), emulator.scale_.to_model(self.table(emulator))
        return [
            Aim(chosen[k], float(level), tail_sign(self.tail)) for (_, k), level in np.ndenumerate(levels)
        ]


@dataclass(frozen=True, eq=False)
class FoundProbability(Found):
    """Of an `Event`. `rate` is that of the runs, where a hazard curve gives one."""

    table: Array
    rate: float = 1.0

    @cached_property
    def value(self) -> Array:
        """Stand-ins give neighbouring thresholds slightly different corrections."""
        return self.rate * self._monotone(self.average.value, self.average.value)[0]

    @property
    def standard_error(self) -> Array:
        return self.rate * self.average.standard_error

    @property
    def thresholds(self) -> Array:
        return self.table

    def bounds(self, tail_area: float) -> tuple[Array, Array]:
        lower, upper = (self.rate * each for each in self.average.uncertainty.bounds(tail_area))
        return self._monotone(np.minimum(lower, self.value), np.maximum(upper, self.value))

    def share_from_scatter(self, level: float) -> Array:
        return share_below(self.average, level)

    def worst_case(self, failure: float) -> Array:
        return np.minimum(self.value + self.rate * failure, self.rate)

    def caveats(self, labels: Sequence[str], n_runs: int) -> list[str]:
        return too_rare_to_sample(self.average, labels)

    def _monotone(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Remove the slight jitter along each output's curve, outwards."""
        event = cast("Event", self.average.uncertainty.integrand)
        if isinstance(event, JointEvent):
            return lower, upper
        order, ends = np.argsort(event.sign * event.limits, axis=0), []
        for values, accumulate, way in (
            (lower, np.minimum.accumulate, 1),
            (upper, np.maximum.accumulate, -1),
        ):
            ends.append(np.empty(order.shape))
            ordered = np.take_along_axis(values.reshape(order.shape), order[::way], 0)
            np.put_along_axis(ends[-1], order[::way], accumulate(ordered, axis=0), 0)
        return ends[0].ravel(), ends[1].ravel()


def share_below(average: Average, level: float) -> Array:
    """The share of each probability that comes from inputs where it is below `level`."""
    sums, shares = average.uncertainty.sums, np.zeros(len(average.value))
    for column in range(len(shares)):
        kept, weights = sums.weights_of(column)
        if whole := (sums.base[column] + sums.above[column] - sums.below[column]) / sums.weight:
            shares[column] = (weights * kept.values)[kept.values < level].sum() / whole
    return shares


def too_rare_to_sample(average: Average, labels: Sequence[str]) -> list[str]:
    """Without a quantile map no search finds the inputs that matter, and the standard error misses them."""
    sums = average.uncertainty.sums
    is_rare = ~(sums.size**2 * _MOST_VARIATION**2 > sums.second) & average.uncertainty.integrand.possible()
    if average.method != "Monte Carlo" or not is_rare.any():
        return []
    return [
        f"{labels[int(is_rare.argmax())]} rests on a handful of the {average.n_samples:,} samples, and may "
        "be far too low. This law can only be sampled, so its rare inputs cannot be searched for. Describe "
        "it by distributions, with Conditional for dependence, or raise n_samples."
    ]
