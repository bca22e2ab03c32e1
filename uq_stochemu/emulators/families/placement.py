"""Where on the axis of y a family's standard variable lies."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import logit

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.families.family import LOG, Family, FamilyParameter
from uq_stochemu.emulators.laws.coarse import Grain


@dataclass(frozen=True, eq=False)
class Placement:
    """y = origin + unit·r. A negative unit mirrors the family, from maxima to minima.

    Attributes:
        gaps: For the support's end at r = 0 and that at r = 1: zero if it is fixed. If it is learned, how
            far it may move towards the runs, in units. A further parameter multiplies that distance.
        trials: The greatest count, for a family that has one.
        states: The values of ordered states, which take the place of origin and unit.
        grain: Keeps counts exactly on their steps, which 3 × 0.1 is not.
        turn: Past about this r, a first parameter with a log link grows linearly: it is then
            turn·ln(1 + exp(predictor)/turn). That suits a mean whose growth is exponential only at first.
        pivot: Between two ends, the r of a typical run. Beside one end that is 1.
    """

    origin: float = 0.0
    unit: float = 1.0
    gaps: tuple[float, float] = (0.0, 0.0)
    trials: int = 0
    states: Array = field(default_factory=lambda: np.zeros(0))
    grain: Grain = field(default_factory=Grain)
    turn: float = np.inf
    pivot: float = 0.5

    def parameters(self, family: Family) -> tuple[FamilyParameter, ...]:
        """The family's own, and then one for each end that is learned."""
        own = family.parameters + family.parameters[-1:] * max(len(self.states) - 3, 0)
        return own + (_GAP,) * self.learned_ends

    @property
    def learned_ends(self) -> int:
        return sum(gap > 0 for gap in self.gaps)

    def ends(self, family: Family) -> tuple[float, float]:
        """The least and the greatest y that any of its laws can give."""
        if len(self.states):
            return float(self.states[0]), float(self.states[-1])
        least = -np.inf if family.support == "real" or self.gaps[0] else 0.0
        most = {"unit": np.inf if self.gaps[1] else 1.0, "trials": self.trials}.get(family.support, np.inf)
        lower, upper = np.sort(self.grain(self.origin + self.unit * np.array([least, most])))
        return float(lower), float(upper)

    def resolve(self, family: Family, predictors: Sequence[Array]) -> tuple[Array, Array, list[Array]]:
        """The origin, the unit and the family's arguments, from the predictors of all the `parameters`."""
        own = list(predictors[: len(predictors) - self.learned_ends])
        origin, unit = np.asarray(self.origin), np.asarray(self.unit)
        if self.turn < np.inf:
            own[0] = np.log(self.turn * np.logaddexp(0.0, np.maximum(own[0] - np.log(self.turn), -600.0)))
        if self.learned_ends:
            factors = iter(predictors[len(own) :])
            below, above = (gap * (LOG.inverse(next(factors)) - 1) if gap else 0.0 for gap in self.gaps)
            width = 1 + below + above
            origin, unit = origin - unit * below, unit * width
            # As an end recedes the law at the pivot keeps its place, its slope and its scatter. The ends are
            # so learned on their own, and their errors are nearly normal.
            if family.support == "unit":
                lower, upper, odds = 1 + below / self.pivot, 1 + above / (1 - self.pivot), logit(self.pivot)
                own[0] = odds + np.log(lower / upper) + (own[0] - odds) * width / (lower * upper)
                own[1] = own[1] - np.log(lower * upper) / 2
            else:
                own[0], own[1] = own[0] / width, own[1] - np.log(width)
        links = (each.link for each in self.parameters(family))
        values = [link.inverse(predictor) for link, predictor in zip(links, own, strict=False)]
        return origin, unit, values + [np.asarray(self.trials)] * (family.support == "trials")


_GAP = FamilyParameter("gap", LOG, spread=2.0)
