"""The global search: screen the space, descend from each hollow, and settle the most promising optima."""

import heapq
import itertools
from collections.abc import Callable, Iterator

import numpy as np
from scipy.spatial.distance import cdist

from uq_stochemu._support.types import Array
from uq_stochemu.decisions.optimization.checks import Check
from uq_stochemu.decisions.optimization.descent import SAME_OPTIMUM, Standing, descend, merit
from uq_stochemu.decisions.optimization.functions import DesignFunction
from uq_stochemu.decisions.optimization.landscape import Landscape
from uq_stochemu.decisions.optimization.limits import violation
from uq_stochemu.decisions.optimization.settling import rank, settle

_SCREENED_PER_VARIABLE, _MOST_STARTS = 16, 5

# An excess on the screening points that may be their error, until checks have measured that error.
_ROUGHNESS, _LEAST_ROUGHNESS, _CHECKS_TO_MEASURE = 0.3, 0.03, 3
_MOST_RIVALS = 6
_SCREENING_SHARE = 0.375  # of the frozen points


class DesignSearch:
    """Branch and bound over the listed variables, with a multistart over the continuous ones."""

    def __init__(self, landscape: Landscape) -> None:
        self.landscape, problem = landscape, landscape.problem
        self._free, self._combinations = problem.continuous, problem.combinations()
        self._frozen = landscape.thinned(landscape.frozen_along_limits(), _SCREENING_SHARE)
        self._sketch = landscape.sketch()
        self._screen = landscape.spread(_SCREENED_PER_VARIABLE * (len(self._free) + 1))[:, self._free]
        self._standings: dict[bytes, Array] = {}
        self._optima: dict[int, list[Array]] = {}
        self._floors = np.array([self._floor(each) for each in self._combinations])

    def rough(self, shares: Array) -> Array:
        """The standing on the screening points."""
        if (key := shares.tobytes()) not in self._standings:
            self._standings[key] = self.landscape.judge(shares, self._frozen, self._sketch).standing()
        return self._standings[key]

    def best(self, confidence: float | None) -> Check:
        """The cheapest safe design, or else the least unsafe."""
        checks: list[Check] = []
        errors: list[Array] = []
        passed_over, least = [], np.inf
        for shares in self._by_cost(lambda: least):  # noqa: B023, as it falls
            if violation(self.rough(shares) - _allowance(errors)) > 0:
                passed_over.append(shares)
                continue
            errors.append(self.rough(shares) - self.landscape.check(shares).standing())
            checks.append(settle(self.landscape, shares, confidence))
            is_unsafe, cost = rank(checks[-1], confidence)
            # Costs are compared on the same points, whose error they share.
            least = least if is_unsafe else min(least, cost + errors[-1][0])
        if least == np.inf and passed_over:
            nearest = min(passed_over, key=lambda shares: merit(self.rough(shares)))
            checks.append(settle(self.landscape, nearest, confidence))
        return min(checks, key=lambda each: rank(each, confidence))

    def shifted(self, shift: Standing, near: Array) -> tuple[Array, Array]:
        """Roughly, the optimum and its standing if `shift` were added to every design's standing.

        Continuous variables descend from the design `near`, and from its closest rivals.
        """

        def standing(shares: Array) -> Array:
            return self.rough(shares) + shift(shares)

        def order(shares: Array) -> tuple[float, float]:
            return merit(standing(shares))

        found: list[Array] = []
        best = np.inf, np.inf
        if len(self._free):
            least = self.rough(near)[0]
            rivals = sorted(self._by_cost(lambda: least, margin=True), key=lambda u: merit(self.rough(u)))
            starts = _distinct([near, *rivals], self._free)[:_MOST_RIVALS]
            for start in starts:
                found.append(descend(standing, start, self._free, found))
        else:
            for k in np.argsort(self._floors, kind="stable"):
                if (0.0, self._floors[k] + shift(self._combinations[k])[0]) > best:
                    break
                found.append(self._combinations[k])
                best = min(best, order(found[-1]))
        shares = min(found, key=order)
        return shares, standing(shares)

    def _by_cost(self, least: Callable[[], float], margin: bool = False) -> Iterator[Array]:
        """Rough optima from the cheapest on, for as long as they cost less than `least()`.

        With `margin`, the dearer ones of the combinations that had to be searched follow.
        """
        count = itertools.count()
        queue: list[tuple[float, int, int | Array]] = [
            (floor, next(count), k) for k, floor in enumerate(self._floors)
        ]
        heapq.heapify(queue)
        while queue:
            cost, _, entry = heapq.heappop(queue)
            if isinstance(entry, int):
                for shares in self._optima_of(entry) if cost <= least() else []:
                    heapq.heappush(queue, (self.rough(shares)[0], next(count), shares))
            elif cost < least() or margin:
                yield entry

    def _optima_of(self, k: int) -> list[Array]:
        if not len(self._free):
            return [self._combinations[k]]
        if k not in self._optima:
            found = self._descents(self.rough, self._combinations[k])
            self._optima[k] = _distinct(sorted(found, key=lambda u: merit(self.rough(u))), self._free)
        return self._optima[k]

    def _descents(self, standing: Standing, combination: Array) -> list[Array]:
        """From the screened designs that are better than all their neighbours (topographical multistart)."""
        designs = np.tile(combination, (len(self._screen), 1))
        designs[:, self._free] = self._screen
        designs = np.array(sorted(designs, key=lambda shares: merit(standing(shares))))
        neighbours = np.argsort(cdist(designs, designs), axis=1)[:, : 2 * len(self._free) + 1]
        hollows = designs[neighbours.min(axis=1) == np.arange(len(designs))]
        optima: list[Array] = []
        for start in hollows[:_MOST_STARTS]:
            optima.append(descend(standing, start, self._free, optima))
        return optima

    def _floor(self, combination: Array) -> float:
        """What no design with these listed values can cost less than."""
        problem = self.landscape.problem
        functions = [each for each in problem.cost_terms if isinstance(each, DesignFunction)]
        if len(functions) < len(problem.cost_terms) or len(self._combinations) == 1:
            return -np.inf

        def cost(shares: Array) -> Array:
            return np.array([sum(each(problem.design(shares)) for each in functions)])

        return min(
            cost(each)[0]
            for each in (self._descents(cost, combination) if len(self._free) else [combination])
        )


def _allowance(errors: list[Array]) -> Array | float:
    """The most by which a rough excess is likely to be too high."""
    if len(errors) < _CHECKS_TO_MEASURE:
        return _ROUGHNESS
    return np.clip(np.max(errors, axis=0) + np.ptp(errors, axis=0), 0.0, _ROUGHNESS) + _LEAST_ROUGHNESS


def _distinct(designs: list[Array], free: Array) -> list[Array]:
    """Those that are not beside an earlier one with the same listed values."""
    reach = np.where(np.isin(np.arange(len(designs[0])), free), SAME_OPTIMUM, 0.0)
    return [
        u
        for k, u in enumerate(designs)
        if not any(np.all(np.abs(u - other) <= reach) for other in designs[:k])
    ]
