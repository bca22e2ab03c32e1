"""The chosen design, how sure it is, and what other designs would cost."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from uq_stochemu._support import markup
from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array
from uq_stochemu.decisions.optimization.checks import Check
from uq_stochemu.decisions.optimization.descent import FEASIBLE
from uq_stochemu.decisions.optimization.limits import HUGE, labels_of, violation
from uq_stochemu.decisions.optimization.search import DesignSearch
from uq_stochemu.decisions.optimization.trade_off import trade_off
from uq_stochemu.risk.arguments import tail_area
from uq_stochemu.risk.results import Answer

if TYPE_CHECKING:
    import pandas as pd


class NoSafeDesignWarning(UserWarning):
    """No design that the search found is within all limits."""


class Optimum:
    """The result of `optimize`. What needs another search is worked out when it is first asked for.

    Attributes:
        variables: The design, by name.
        cost: Its cost.
        is_safe: Whether it is within all limits, at the confidence asked for. If not, it is the nearest.
        confidence: As it was asked for.
        problem: The `DesignProblem`.
    """

    def __init__(self, search: DesignSearch, check: Check, confidence: float | None) -> None:
        self._search, self._landscape, self._check = search, search.landscape, check
        self.problem, self.confidence = search.landscape.problem, confidence
        self.variables = self.problem.design(check.shares)
        self.cost = float(sum(each[0] for each in check.values[: check.limits.n_costs]))
        self.is_safe = check.is_safe(confidence)

    @cached_property
    def answers(self) -> list[Answer | Array]:
        """For each limit, its question's `Answer` at the design, or an array of its function's value."""
        known = dict(zip(map(id, self._check.limits.quantities), self._check.answers, strict=True))
        return [
            known[id(each)] if id(each) in known else self._landscape.answer(each, self._check.shares)
            for each in (limit.quantity for limit in self.problem.limits)
        ]

    @property
    def cost_answers(self) -> list[Answer | Array]:
        """The same for each term of the cost."""
        return self._check.answers[: self._check.limits.n_costs]

    @property
    def labels(self) -> list[str]:
        """Of the cost, and then of each limited answer."""
        limited = (labels_of(each.quantity, self._landscape.emulator) for each in self.problem.limits)
        return ["cost", *(label for labels in limited for label in labels)]

    @property
    def safe_share(self) -> float:
        """The share of the drawn models in which the design is within all limits; with several, at least."""
        return max(1 - float(self._check.unsafe_shares.sum()), 0.0)

    @property
    def premium(self) -> float:
        """What the confidence costs, over the optimum without it. It is NaN if the design is not safe."""
        if not self.is_safe or self.confidence is None:
            return 0.0 if self.is_safe else np.nan
        return max(self.cost - float(self._plain.standing()[0]), 0.0)

    @cached_property
    def saving(self) -> float:
        """The cost less the least cost under the median drawn model.

        Ever more runs are as likely to save more than this as less. If it is negative, they will probably
        show that a safe design costs more.
        """
        standing = self._plain.standing()
        best, worst = self._plain.extremes(0.5)  # one of them is the median, and the other the value
        return self.cost - self._least_cost(np.r_[standing[0], (best + worst - standing)[1:]])

    def cost_interval(self, level: float = 0.9) -> tuple[float, float]:
        """Where the least cost would lie if the simulator were known; infinite if no design might be safe.

        Every answer at the optimum is moved to one end of its interval, and the problem is solved again.
        All designs move by as much, which overstates the doubt about those that the runs know better.
        """
        lower, upper = map(self._least_cost, self._plain.extremes(tail_area(level)))
        return min(lower, upper), upper

    def to_frame(self, level: float = 0.9) -> "pd.DataFrame":
        """The cost and each limited answer at the design, with the emulator's interval and the limits."""
        import pandas as pd

        return pd.DataFrame(self._columns(level))

    def trade_off(self, limit: int | str = 0, level: float = 0.9) -> "pd.DataFrame":
        """The cheapest designs as one limit moves: the variables, the cost, and its answer with the interval.

        `limit` is the position or the label of a limited answer. That of a return level is the probability
        of passing its limit. The other limits are held without the confidence.
        """
        return trade_off(self._search, self._check, limit, level)

    def summary(self) -> str:
        """The design, how sure it is to be safe, and what more runs would do, in words."""
        return "\n".join([self._title, *self._notes()])

    def __repr__(self) -> str:
        return f"Optimum(variables={self.variables}, cost={self.cost:.6g}, is_safe={self.is_safe})"

    def _repr_html_(self) -> str:
        columns = self._columns(0.9)
        rows = [["" if cell != cell else cell for cell in row] for row in zip(*columns.values(), strict=True)]
        notes = ["Lower and upper bound the emulator's 90% interval.", *self._notes()]
        return markup.notebook_cell(
            self._title, markup.table(list(columns), rows), markup.paragraph(" ".join(notes))
        )

    @cached_property
    @single_blas_thread()
    def _plain(self) -> Check:
        """The optimum without a confidence."""
        return self._check if self.confidence is None else self._search.best(None)

    @single_blas_thread()
    def _least_cost(self, standing: Array) -> float:
        """If this were the plain optimum's standing, and all others were off by as much."""
        shift = standing - self._search.rough(self._plain.shares)
        found = self._search.shifted(lambda _: shift, self._plain.shares)[1]
        return float(found[0]) if violation(found) <= FEASIBLE and found[0] < HUGE / 2 else np.inf

    def _columns(self, level: float) -> dict[str, Any]:
        def figures(found: Answer | Array) -> Array:
            parts = (found.value, *found.interval(level)) if isinstance(found, Answer) else (found,) * 3
            return np.reshape(parts, (3, -1))

        tail_area(level)
        blocks = [np.r_[sum(map(figures, self.cost_answers)), [[np.nan]] * 2]]
        for limit, found in zip(self.problem.limits, self.answers, strict=True):
            own = figures(found)
            ends = np.array([np.resize(each, own.shape[1]) for each in (limit.lowest, limit.highest)])
            blocks.append(np.vstack([own, np.where(np.isfinite(ends), ends, np.nan)]))
        columns = zip(("value", "lower", "upper", "at_least", "at_most"), np.hstack(blocks), strict=True)
        return {"quantity": self.labels} | {
            name: cells for name, cells in columns if not np.isnan(cells).all()
        }

    @property
    def _title(self) -> str:
        kind = "Cheapest safe design" if self.is_safe else "No safe design; the nearest"
        kind = kind if self.problem.limits else "Cheapest design"
        return f"{kind}: {self._design}, at a cost of {self.cost:.5g}."

    @property
    def _design(self) -> str:
        pairs = self.variables.items()
        return ", ".join(
            f"{name} = {x:.5g}" if isinstance(x, float) else f"{name} = {x}" for name, x in pairs
        )

    @property
    def _at_bounds(self) -> list[str]:
        shares = self._check.shares
        return [
            self.problem.names[k] for k in self.problem.continuous if min(shares[k], 1 - shares[k]) < 1e-6
        ]

    def _notes(self) -> list[str]:
        if not self.is_safe:
            return [self._shortfall()]
        lower, upper = self.cost_interval()
        notes = []
        if sides := self._check.limits.sides:
            subject = "The limit holds in" if len(sides) == 1 else "All limits hold in"
            hedge = " at least" * (len(sides) > 1 and self.safe_share < 0.995)
            notes.append(f"{subject}{hedge} {self.safe_share:.0%} of the drawn models.")
        if bounded := self._at_bounds:
            notes.append(f"At an end of the range that you gave: {', '.join(bounded)}.")
        end = f"to {upper:.5g}" if upper < np.inf else "upwards: the runs do not bound it"
        notes.append(f"The 90% interval of the true least cost is from {lower:.5g} {end}.")
        if self.confidence is not None and sides:
            share = (
                f", or {self.premium / (self.cost - self.premium):.1%}"
                if self.cost > self.premium > 0
                else ""
            )
            notes.append(f"A confidence of {100 * self.confidence:g}% costs {self.premium:.4g}{share}.")
            notes.append(
                f"Enough further runs near this design would save about {self.saving:.4g}."
                if self.premium > 0 and self.saving > 0
                else "More runs are not likely to give a cheaper design."
            )
        return notes

    def _shortfall(self) -> str:
        check = self._check
        excesses = check.standing(check.tail_area(self.confidence))[1:]
        side = check.limits.sides[int(excesses.argmax())]
        value, at = (
            check.values[side.source][side.column],
            f" at {100 * (self.confidence or 0):g}% confidence",
        )
        remedy = (
            f"It is safe in {self.safe_share:.0%} of the drawn models, which more runs near it would settle."
            if self.safe_share > 0.05
            else "Widen the variables' bounds or lists, or relax that limit."
        )
        return (
            f"No design meets the limits{at * (self.confidence is not None)}. The nearest is {self._design}, "
            f"where {side.label} is {value:.3g} but must be at {'most' if side.sign > 0 else 'least'} "
            f"{side.bound:.3g}. {remedy}"
        )
