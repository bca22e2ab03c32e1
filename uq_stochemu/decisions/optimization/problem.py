"""What is to be designed: the variables, the cost and the limits."""

import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.decisions.optimization.functions import DesignFunction
from uq_stochemu.decisions.optimization.variables import MAX_VALUES, Continuous, Listed, as_variable
from uq_stochemu.risk.questions.base import Question

MAX_VARIABLES, MAX_LIMITS = 20, 50
# Of the listed variables' values. Beside continuous variables, each combination takes a search of its own.
MAX_COMBINATIONS, MAX_SEARCHED_COMBINATIONS = MAX_VALUES, 200

Quantity: TypeAlias = Question | DesignFunction


class Limit(NamedTuple):
    """`lowest` and `highest` have one entry, or one for each answer. An open side is infinite."""

    quantity: Quantity
    lowest: Array
    highest: Array


class DesignProblem:
    """The least cost for which each question's answer is within its limit.

    Args:
        variables: By name, the bounds of a continuous variable as a tuple (low, high), or a list of the
            values that it can take, which may be the levels of a category.
        cost: A function of the variables, such as cost(width, depth); a question with one answer, such as an
            expected loss; or a list of these, which are added.
        limits: Pairs of a question and the most that its answer may be. A tuple (least, most) bounds either
            side, with None for an open one. A question with several answers takes one limit or a list. A
            function of the variables may stand in place of a question.
    """

    def __init__(self, variables: Mapping[str, Any], cost: Any, limits: Any = ()) -> None:
        if not isinstance(variables, Mapping) or not all(isinstance(name, str) for name in variables):
            raise TypeError(
                f'variables must be a dict by name, such as {{"width": (180, 320)}}; got {variables!r:.200}.'
            )
        if not 0 < len(variables) <= MAX_VARIABLES:
            raise ValueError(f"A problem takes 1 to {MAX_VARIABLES} variables; got {len(variables)}.")
        self.names = list(variables)
        self.axes = [as_variable(name, given) for name, given in variables.items()]
        self.continuous = np.flatnonzero([isinstance(each, Continuous) for each in self.axes])
        self._check_combinations()
        terms = list(cost) if isinstance(cost, list | tuple) and cost else [cost]
        self.cost_terms = [self._quantity(each, "cost") for each in terms]
        self.limits = [self._limit(each, k + 1) for k, each in enumerate(_pairs(limits))]
        if not self.questions:
            raise ValueError(
                "Neither the cost nor a limit is a question, so the emulator has no part in this problem. "
                "Add a limit such as (Probability(1.0), 1e-3)."
            )

    @property
    def variables(self) -> dict[str, Any]:
        """The bounds or the values of each."""
        return {name: axis.stated for name, axis in zip(self.names, self.axes, strict=True)}

    @property
    def questions(self) -> list[Question]:
        """Those of the cost, and then those of the limits."""
        quantities = [*self.cost_terms, *(limit.quantity for limit in self.limits)]
        return [each for each in quantities if isinstance(each, Question)]

    def design(self, shares: Array) -> dict[str, Any]:
        """The variables' values at these shares, from 0 to 1, of their ranges and lists."""
        return {name: axis.value(u) for name, axis, u in zip(self.names, self.axes, shares, strict=True)}

    def combinations(self) -> Array:
        """(combinations, variables) shares: every choice from the lists, at the middle of every range."""
        options = [each.shares if isinstance(each, Listed) else [0.5] for each in self.axes]
        return np.array(list(itertools.product(*options)))

    def __repr__(self) -> str:
        return f"<DesignProblem in {', '.join(self.names)}, with {len(self.limits)} limit(s)>"

    def _check_combinations(self) -> None:
        count = math.prod(len(each.values) for each in self.axes if isinstance(each, Listed))
        most = MAX_SEARCHED_COMBINATIONS if len(self.continuous) else MAX_COMBINATIONS
        if count > most:
            raise ValueError(
                f"The listed variables have {count:,} combinations, and the limit is {most:,}"
                f"{' beside continuous variables' * bool(len(self.continuous))}. Shorten the lists, or give "
                "bounds first and then list the values near that optimum."
            )

    def _quantity(self, given: Any, role: str) -> Quantity:
        if isinstance(given, Question):
            return given
        if not callable(given) or isinstance(given, type):
            raise TypeError(
                f"The {role} must be a function of the variables, or a question such as Expectation() or "
                f"Probability(1.0); got {given!r:.200}."
            )
        return DesignFunction(given, self.names, role)

    def _limit(self, pair: Any, number: int) -> Limit:
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise TypeError(f"Each limit is a pair such as (Probability(1.0), 1e-3); got {pair!r:.200}.")
        quantity, bounds = self._quantity(pair[0], f"quantity of limit {number}"), pair[1]
        try:
            least, most = bounds if isinstance(bounds, tuple) else (None, bounds)
            ends = (-np.inf if least is None else least, np.inf if most is None else most)
            lowest, highest = np.broadcast_arrays(*(np.ravel(each).astype(float) for each in ends))
        except (TypeError, ValueError):
            lowest = highest = np.zeros(1)
        if not (np.all(lowest < highest) and np.isfinite([lowest, highest]).any()):
            raise ValueError(
                f"Limit {number} is {bounds!r:.200}. Give the most that the answer may be, a list with that "
                "for each answer, or a tuple (least, most) with None for an open side."
            )
        return Limit(quantity, lowest, highest)


def _pairs(limits: Any) -> list[Any]:
    if isinstance(limits, Mapping):
        limits = list(limits.items())
    if not isinstance(limits, list | tuple):
        raise TypeError(f"limits must be a list such as [(Probability(1.0), 1e-3)]; got {limits!r:.200}.")
    is_one_pair = len(limits) == 2 and (isinstance(limits[0], Question) or callable(limits[0]))
    return [limits] if is_one_pair else list(limits)
