"""Where each family might lie on the axis of y, and how likely that is beforehand."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from uq_stochemu.emulators.families.family import Family
from uq_stochemu.emulators.families.placement import Placement
from uq_stochemu.emulators.fitting.families.likelihood import Observed
from uq_stochemu.emulators.tables.grains import has_few_values

# The upper ends of a share.
WHOLES = (1.0, 100.0)
# ln of the prior odds of an end that is learned, against one that is known or is zero or a whole.
_LEARNED = -float(np.log(3))
_MOST_NEARNESS = 3.0
# Farther off than this, in standard deviations of y, a bound has no bearing on the law.
_REMOTE = 30.0
# A learned end starts as far from the nearest run as that is from its fifth neighbour, since runs may pile
# up against an end; and within a standard deviation of its scatter.
_NEIGHBOUR = 5

Placed = tuple[Placement, float]


@dataclass(frozen=True, eq=False)
class Placements:
    """`support` is what is known of the least and the greatest y."""

    observed: Observed
    support: tuple[float, float]

    def of(self, family: Family, is_named: bool = False) -> Iterator[Placed]:
        """With ln of their prior odds. A family that the user named is tried wherever it can lie."""
        sides = (1,) if family.is_symmetric else (1, -1) if is_named else (self._skew,)
        match family.support:
            case "real":
                yield from ((Placement(self._median, side * self._spread), 0.0) for side in sides)
            case "positive":
                least, most = family.variations
                for placement, odds in self._half_lines(sides, is_named):
                    if is_named or least <= self._variation(placement.origin) <= most:
                        yield placement, odds
            case "unit":
                yield from self._intervals(is_named)
            case "counts" | "trials" if self.observed.grain.per_unit:
                yield from self._counts(family, is_named)
            case "states" if has_few_values(self.observed.y, is_named):
                yield from self._states()

    @property
    def has_a_floor_at_zero(self) -> bool:
        return self._known_end(1) is not None and self.observed.y.min() > 0

    @cached_property
    def _median(self) -> float:
        return float(np.median(self.observed.y))

    @cached_property
    def _spread(self) -> float:
        return float(self.observed.y.std())

    @cached_property
    def _skew(self) -> int:
        observed = self.observed
        scores = np.clip((observed.y - observed.mean) / np.sqrt(observed.variance), -4, 4)
        return 1 if np.sum((scores - scores.mean()) ** 3) >= 0 else -1

    def _variation(self, origin: float) -> float:
        distance = np.abs(self.observed.mean - origin) + 1e-300
        return float(np.median(np.sqrt(self.observed.variance) / distance))

    def _nearest(self, side: int) -> tuple[float, float]:
        """The least run (or, for the side -1, the greatest), and where an end that is learned starts."""
        observed = self.observed
        run = int(np.argmin(side * observed.y))
        y = float(observed.y[run])
        distances = np.unique(np.abs(observed.y - y))
        gap = min(distances[: _NEIGHBOUR + 1][-1], np.sqrt(observed.variance[run]))
        return y, y - side * float(gap)

    def _known_end(self, side: int, usual: tuple[float, ...] = (0.0,)) -> float | None:
        """The nearest bound below the runs (above them, for the side -1) that is known or usual."""
        run, step = self._nearest(side)[0], self.observed.grain.step
        ends = [end for end in (self.support[side < 0], *usual) if np.isfinite(end)]
        ends = [
            end
            for end in ends
            if side * (run - end) + step / 4 > 0 and abs(run - end) < _REMOTE * self._spread
        ]
        return min(ends, key=lambda end: abs(run - end), default=None)

    def _nearness(self, end: float) -> float:
        """ln of the odds that runs stop this near to a usual bound because of it, and not by chance."""
        room = float(np.abs(self.observed.y - end).min())
        return float(np.clip(np.log(self._spread / (room + 1e-300)), 0.0, _MOST_NEARNESS))

    def _half_lines(self, sides: tuple[int, ...], is_named: bool) -> Iterator[Placed]:
        mean, known = float(self.observed.y.mean()), {side: self._known_end(side) for side in (1, -1)}
        for end in known.values():
            if end is not None:
                yield Placement(end, mean - end), self._nearness(end)
        for side in sides if not is_named or set(known.values()) == {None} else ():
            run, end = self._nearest(side)
            yield Placement(end, mean - end, (abs((run - end) / (mean - end)), 0.0)), _LEARNED

    def _intervals(self, is_named: bool) -> Iterator[Placed]:
        y = self.observed.y
        usual = np.r_[0.0, WHOLES] * (y.min() * y.max() >= 0)  # a share keeps its sign
        known = [self._known_end(side, tuple(0.0 - side * usual)) for side in (1, -1)]
        runs, guesses = zip(self._nearest(1), self._nearest(-1), strict=True)
        choices = [known]
        if None not in known and not is_named:  # the end that is not zero is the likelier to be chance
            choices.append([end if end in (0.0, *self.support) else None for end in known])
        for ends in dict.fromkeys(map(tuple, choices)):
            lower, upper = (guess if end is None else end for end, guess in zip(ends, guesses, strict=True))
            gaps = np.abs(np.subtract(runs, (lower, upper))) * [end is None for end in ends] / (upper - lower)
            pivot = float(self.observed.y.mean() - lower) / (upper - lower)
            yield (
                Placement(lower, upper - lower, (float(gaps[0]), float(gaps[1])), pivot=pivot),
                sum(_LEARNED if end is None else self._nearness(end) for end in ends),
            )

    def _counts(self, family: Family, is_named: bool) -> Iterator[Placed]:
        """From zero if that is a step, or from a limit; else from the last run on the crowded side."""
        grain, y = self.observed.grain, self.observed.y
        side = 1 if y.max() > 0 else -1
        limit = (grain.lower, grain.upper)[side < 0]
        origins = [end for end in dict.fromkeys([np.inf if grain.origin else 0.0, limit]) if np.isfinite(end)]
        if origins := [end for end in origins if (side * (y - end)).min() >= 0]:
            for origin in origins:
                yield from self._counts_from(family, origin, side, 0.0)
        else:
            yield from self._counts_from(
                family, self._nearest(self._skew)[0], self._skew, _LEARNED * (not is_named)
            )

    def _counts_from(self, family: Family, origin: float, side: int, odds: float) -> Iterator[Placed]:
        grain, y = self.observed.grain, self.observed.y
        placement = Placement(origin, side * grain.step, grain=replace(grain, lower=-np.inf, upper=np.inf))
        if family.support == "counts":
            yield placement, odds
            return
        most, end = round(np.abs(y - origin).max() / grain.step), self.support[side > 0]
        if np.isfinite(end):
            choices = np.array([abs(end - origin) / grain.step + 1e-6])
        else:  # beforehand ln(trials - most) is about evenly spread, and past the last the law is Poisson's
            choices = np.unique(most + np.ceil(most * np.array([0, 1e-9, 1 / 8, 1 / 2, 2])))
        for trials in choices[choices <= family.most_trials + 0.5]:
            yield replace(placement, trials=int(trials)), odds - float(np.log(len(choices)))

    def _states(self) -> Iterator[Placed]:
        """Among steps, the states are one choice of many."""
        states, step = np.unique(self.observed.y), self.observed.grain.step
        between, chosen = round(np.ptp(states) / step) - 1 if step else 0, len(states) - 2
        choices = gammaln(between + 1) - gammaln(chosen + 1) - gammaln(between - chosen + 1) if step else 0.0
        grain = replace(self.observed.grain, lower=-np.inf, upper=np.inf)
        yield Placement(states=states, grain=grain), _LEARNED - float(choices)
