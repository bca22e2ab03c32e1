"""A problem's cost and limits for one emulator, as the vector that a search works on."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from uq_stochemu._support.types import Array
from uq_stochemu.decisions.optimization.problem import MAX_LIMITS, DesignProblem, Limit, Quantity
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.risk.questions.base import Question
from uq_stochemu.risk.questions.probability import Probability
from uq_stochemu.risk.questions.return_level import ReturnLevel
from uq_stochemu.risk.results import Asked

HUGE = 1e100  # stands for an infinite answer


class Side(NamedTuple):
    """sign × (answer `column` of `quantities[source]` − `bound`) may not be positive.

    `rate` is the most that a probability or an annual rate can be, and None for any other answer.
    """

    source: int
    column: int
    label: str
    sign: float
    bound: float
    rate: float | None
    unit: float = 1.0

    def excess(self, value: float) -> float:
        """In normal scores for a probability, which makes it nearly linear in a design; else in units."""
        if self.rate is None:
            return self.sign * float(np.arcsinh(np.clip((value - self.bound) / self.unit, -HUGE, HUGE)))
        score, most = ndtri(np.clip(np.array([value, self.bound]) / self.rate, 1e-300, 1 - 1e-15))
        return self.sign * float(score - most)


@dataclass(frozen=True)
class Limits:
    """The first `n_costs` of the `quantities` add up to the cost.

    A design's *standing* is a vector of its cost and then the excess of each side. It is safe if no excess
    is positive.
    """

    quantities: list[Quantity]
    n_costs: int
    sides: list[Side]

    @classmethod
    def of(cls, problem: DesignProblem, emulator: Emulator, rate: float | None) -> "Limits":
        for term in problem.cost_terms:
            if len(labels := labels_of(term, emulator)) > 1:
                raise ValueError(
                    f"The cost has {len(labels)} answers, {labels[:4]}, and needs one. Give its question one "
                    "output and one case, or list several questions to add them."
                )
        quantities, sides = list(problem.cost_terms), []
        for limit in (each for stated in problem.limits for each in _searchable(stated, emulator, rate)):
            most = (rate or 1.0) if isinstance(limit.quantity, Probability) else None
            for column, label, sign, bound in _sides(limit, emulator):
                if most is not None and not 0 < bound < most:
                    raise ValueError(
                        f"The limit on {label} is {bound:g}. Give one strictly between 0 and {most:g}"
                        + (", the rate of all events." if rate else ", such as 1e-3 for 0.1%.")
                    )
                sides.append(Side(len(quantities), column, label, sign, bound, most))
            quantities.append(limit.quantity)
        if len(sides) > MAX_LIMITS:
            raise ValueError(f"{len(sides)} limits pass the most, {MAX_LIMITS}. Keep those that can bind.")
        return cls(quantities, len(problem.cost_terms), sides)

    def scaled(self, samples: list[list[Array]]) -> "Limits":
        """With units from the answers at some designs: their usual distance from the bound, or its size."""
        sides = []
        for side in self.sides:
            values = np.clip([each[side.source][side.column] for each in samples], -HUGE, HUGE)
            sizes = [np.median(np.abs(values - side.bound)), abs(side.bound)]
            sides.append(side._replace(unit=min((size for size in sizes if size > 0), default=1.0)))
        return replace(self, sides=sides)

    def standing(self, values: list[Array], lowest: list[Array] | None = None) -> Array:
        """From each quantity's answers. If there are `lowest` ones, they meet the lower limits."""
        cost = np.clip([each[0] for each in values[: self.n_costs]], -HUGE, HUGE).sum()
        by_sign = {1.0: values, -1.0: lowest or values}
        return np.array(
            [cost, *(each.excess(by_sign[each.sign][each.source][each.column]) for each in self.sides)]
        )


def violation(standing: Array) -> float:
    """The largest excess."""
    return float(standing[1:].max(initial=-np.inf))


def labels_of(quantity: Quantity, emulator: Emulator) -> list[str]:
    if not isinstance(quantity, Question):
        return [quantity.label]
    labels = Asked.of(quantity, emulator).labels
    return [f"P({each})" for each in labels] if isinstance(quantity, Probability) else labels


def _sides(limit: Limit, emulator: Emulator) -> Iterator[tuple[int, str, float, float]]:
    labels = labels_of(limit.quantity, emulator)
    if len(limit.highest) not in (1, len(labels)):
        raise ValueError(
            f"There are {len(limit.highest)} limits for {labels[:6]}. Give one, or one for each answer. "
            "The least and the most go in a tuple."
        )
    for sign, bounds in ((1.0, limit.highest), (-1.0, limit.lowest)):
        for column, bound in enumerate(np.resize(bounds, len(labels)).tolist()):
            if np.isfinite(bound):
                yield column, labels[column], sign, bound


def _searchable(limit: Limit, emulator: Emulator, rate: float | None) -> Iterator[Limit]:
    """A return level is within a bound if that bound is passed rarely enough.

    That probability is smooth where the level jumps, as for counts, or is infinite, as beside collapse.
    """
    if not isinstance(question := limit.quantity, ReturnLevel):
        yield limit
        return
    outputs, chances = question.outputs(emulator), question._probabilities(rate) * (rate or 1.0)
    for column, _, sign, bound in _sides(limit, emulator):
        case, k = divmod(column, len(outputs))
        chance, open_side = chances[[case]], np.full(1, np.inf)
        ends = (-open_side, chance) if (sign > 0) == (question.tail == "upper") else (chance, open_side)
        yield Limit(Probability(bound, question.tail, outputs[k]), *ends)
