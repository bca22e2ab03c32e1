"""The law of a family at given parameters, placed on the axis of y."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.special import ndtr

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.families.family import Family
from uq_stochemu.emulators.families.index_search import least_index
from uq_stochemu.emulators.families.line import FARTHEST_SCORE, Line
from uq_stochemu.emulators.families.placement import Placement
from uq_stochemu.emulators.laws.base import Law, normal_nodes, normal_tails
from uq_stochemu.emulators.laws.coarse import Grain, log_probability_between
from uq_stochemu.emulators.laws.mixed import PooledLaw

_ENDS = {"real": (-np.inf, np.inf), "positive": (0.0, np.inf), "unit": (0.0, 1.0)}
_STEP = 1e-6
_LINE_NODES = 5
_CUTS = np.linspace(-6.0, 6.0, 49)  # normal scores, between which counts are summed in blocks

# Of some values: r; unless all do, which lie within the support; and which of the rest lie above it.
Place: TypeAlias = tuple[Array, Array | None, Array]


@dataclass(frozen=True, eq=False)
class FamilyLaw(Law):
    """A continuous family at its `predictors`. With a `line`, the first moves with the score."""

    family: Family
    placement: Placement
    predictors: Sequence[Array]
    line: Line | None = None

    @cached_property
    def _resolved(self) -> tuple[Array, Array, list[Array]]:
        return self.placement.resolve(self.family, self.predictors)

    @property
    def _side(self) -> float:
        return float(np.sign(self.placement.unit))

    def score(self, z: Array) -> Array:
        return self._score_at(*self._place(z))

    def score_below(self, z: Array) -> Array:
        return self._score_at(*self._place(z, inclusive=False))

    def tails(self, z: Array) -> tuple[Array, Array]:
        return self._tails_at(*self._place(z))

    def cdf(self, z: Array) -> Array:
        return self.tails(z)[0] if self.family.tails else super().cdf(z)

    def sf(self, z: Array) -> Array:
        return self.tails(z)[1] if self.family.tails else super().sf(z)

    def below(self, z: Array) -> Array:
        return self._tails_at(*self._place(z, inclusive=False))[0]

    def at_score(self, u: Array) -> Array:
        if self.line is not None:
            return self._along(self._side * u).at_score(self._side * self.line.score(self._side * u))
        assert self.family.at_score is not None
        origin, unit, parameters = self._resolved
        with np.errstate(all="ignore"):
            return origin + unit * self.family.at_score(self._side * u, *parameters)

    def logpdf(self, z: Array) -> Array:
        (r, is_inside), (_, unit, parameters) = self._standard(z), self._resolved
        with np.errstate(all="ignore"):
            if self.line is None:
                density = self.family.log_density(np.where(is_inside, r, 0.5), *parameters)
                density = density - np.log(np.abs(unit))
            else:
                density = self._log_density_along(self.line, z)
        return np.where(is_inside & ~np.isnan(density), density, -np.inf)

    def moments(self) -> tuple[Array, Array]:
        origin, unit, parameters = self._resolved
        mean, variance = self.family.moments(*parameters)
        mean, variance, *_ = np.broadcast_arrays(origin + unit * mean, unit**2 * variance, *self.predictors)
        return mean, variance

    def atom_below(self, z: Array) -> Array:
        return np.full(np.broadcast_shapes(np.shape(z), *map(np.shape, self.predictors)), -np.inf)

    def moments_of(self, function: Callable[[Array], Array]) -> tuple[Array, Array]:
        return self.near_moments_of(function)

    def information(self) -> Array:
        """What a run tells of the first predictor, roughly: the mean's squared slope over the variance."""
        first, *others = self.predictors
        both = first + np.reshape([0.0, _STEP], (2, *(1,) * max(map(np.ndim, self.predictors))))
        moments = self.family.moments(*self.placement.resolve(self.family, [both, *others])[2])
        (mean, moved), (variance, _) = np.broadcast_arrays(*moments)
        return np.maximum(((moved - mean) / _STEP) ** 2 / (variance + 1e-300), 1e-12)

    def _standard(self, z: Array) -> tuple[Array, Array]:
        (origin, unit, _), (lowest, highest) = self._resolved, _ENDS[self.family.support]
        with np.errstate(over="ignore"):
            r = (z - origin) / unit
        return r, (lowest < r) & (r < highest)

    def _along(self, t: Array) -> "FamilyLaw":
        assert self.line is not None
        first, *others = self.predictors
        moved = first + self.line.slope * np.clip(t, -FARTHEST_SCORE, FARTHEST_SCORE)
        return replace(self, predictors=[moved, *others], line=None)

    def _place(self, z: Array, inclusive: bool = True) -> Place:
        r, is_inside = self._standard(z)
        is_above = (r > _ENDS[self.family.support][0]) == (self._side > 0)
        return (r, None, is_above) if is_inside.all() else (np.where(is_inside, r, 0.5), is_inside, is_above)

    @np.errstate(all="ignore")
    def _score_at(self, r: Array, is_inside: Array | None, is_above: Array) -> Array:
        scores = self.family.score(r, *self._resolved[2])
        if self.line is not None:
            turned, scores = self._turned(scores)
            scores[turned] = self._crossings(turned, r, scores[turned])
        scores = self._side * scores
        return (
            scores if is_inside is None else np.where(is_inside, scores, np.where(is_above, np.inf, -np.inf))
        )

    @np.errstate(all="ignore")
    def _tails_at(self, r: Array, is_inside: Array | None, is_above: Array) -> tuple[Array, Array]:
        if self.family.tails is None:
            return normal_tails(self._score_at(r, is_inside, is_above))
        below, above = self.family.tails(r, *self._resolved[2])
        if self.line is not None:
            turned, below, above = self._turned(below, above)
            below[turned], above[turned] = normal_tails(self._crossings(turned, r))
        below, above = (below, above) if self._side > 0 else (above, below)
        if is_inside is None:
            return below, above
        return np.where(is_inside, below, is_above), np.where(is_inside, above, ~is_above)

    def _turned(self, *values: Array) -> list[Array]:
        """Where the line has a slope, and copies of the values, all in one shape."""
        assert self.line is not None
        whole = np.broadcast_arrays(self.line.slope > 0, *values, *self.line, *self.predictors)
        return [whole[0], *(each.copy() for each in whole[1 : 1 + len(values)])]

    def _crossings(self, turned: Array, r: Array, scores: Array | None = None) -> Array:
        """The scores along the lines of the `turned` values r, from any known `scores` without a line."""
        assert self.line is not None
        rows = np.nonzero(turned) if turned.ndim else turned
        r, *parts = (np.broadcast_to(each, turned.shape)[rows] for each in (r, *self.line, *self.predictors))
        line, (first, *others) = Line(*parts[: len(self.line)]), parts[len(self.line) :]

        def moved(rows: Array | slice, shifts: Array | float) -> Array:
            predictors = [first[rows] + shifts, *(each[rows] for each in others)]
            return self.family.score(r[rows], *self.placement.resolve(self.family, predictors)[2])

        return line.crossing(moved(slice(None), 0.0) if scores is None else scores, moved)

    def _log_density_along(self, line: Line, z: Array) -> Array:
        """The normal density of the crossing t, times dt/dz."""
        t = self._side * self.score(z)
        before, after = (self._along(t + step).score(z) for step in (-100 * _STEP, 100 * _STEP))
        steepness = line.cosine + self._side * (before - after) / (200 * _STEP)
        turned = np.where(line.slope > 0, (line.score(t) ** 2 - t**2) / 2 - np.log(steepness), 0.0)
        return self._along(t).logpdf(z) + turned


class CountLaw(FamilyLaw):
    """A family of whole numbers or of ordered states. Its *index* counts the values up from the origin."""

    def at_score(self, u: Array) -> Array:
        if self.line is not None:
            return super().at_score(u)

        def score(index: Array, rows: Array | None) -> Array:
            return self.among(rows).score_of_index(index)

        return self.value(least_index(score, u, *self.index_moments(), self.limits))

    def among(self, rows: Array | None, pooled: bool = False) -> "CountLaw":
        """The laws where the mask `rows` holds, flat. If `pooled`, their first axis is not the mask's."""
        if rows is None:
            return self
        parts = list(np.broadcast_arrays(*self.predictors, *(self.line or ())))
        first, size = parts[0].shape[:pooled], len(self.predictors)
        between = tuple(range(len(first), len(first) + rows.ndim + len(first) - parts[0].ndim))
        parts = [
            np.broadcast_to(np.expand_dims(each, between), first + rows.shape)[..., rows] for each in parts
        ]
        return replace(self, predictors=parts[:size], line=self.line and Line(*parts[size:]))

    def logpdf(self, z: Array) -> Array:
        return np.full(np.shape(z), -np.inf)

    def log_mass(self, z: Array) -> Array:
        (index, is_at), (lowest, highest) = self._index_below(z), self.limits
        is_value = is_at & (lowest <= index) & (index <= highest) & np.isfinite(index)
        index = np.where(is_value, index, 0.0)
        if self.line is not None:
            mass = log_probability_between(self.score_of_index(index - 1), self.score_of_index(index))
        else:
            with np.errstate(all="ignore"):
                mass = self.family.log_density(self._side * index, *self._resolved[2])
        return np.where(is_value, mass, -np.inf)

    def atom_below(self, z: Array) -> Array:
        index, (lowest, highest) = self._index_below(z)[0], self.limits
        return np.where(index < lowest, -np.inf, self.value(np.minimum(index, highest)))

    def moments(self) -> tuple[Array, Array]:
        return self.moments_of(np.asarray) if len(self.placement.states) else super().moments()

    def moments_of(self, function: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Summed over the states, or over blocks of counts, which hold one each where the law is narrow."""
        (mean, variance), most = self.index_moments(), max(np.abs(self.limits))
        along = (-1, *(1,) * mean.ndim)
        if len(states := self.placement.states):
            cuts = np.arange(-1.0, len(states)).reshape(along)
        else:
            spread = np.sqrt(np.log1p(variance / (1 + np.abs(mean)) ** 2))
            ends = np.floor((1 + np.abs(mean)) * np.exp(spread * (_CUTS.reshape(along) - spread / 2))) - 1
            cuts = np.concatenate([np.full_like(ends[:1], -1.0), np.clip(ends, 0, most)])
            cuts[-1] = np.minimum(np.maximum(cuts[-1], cuts[-2] + 1), most)
            cuts = cuts if self._side > 0 else -cuts[::-1] - 1
        masses = np.diff(ndtr(self.score_of_index(cuts)), axis=0)
        first, last = (function(self.value(each)) for each in (np.minimum(cuts[:-1] + 1, cuts[1:]), cuts[1:]))
        first, last = (np.where(masses > 0, each, 0.0) for each in (first, last))
        centre = np.average((first + last) / 2, 0, masses)
        # Sheppard's correction takes off what the blocks add.
        squares = ((first + last) / 2 - centre) ** 2 - (last - first) ** 2 / 12
        return centre, np.maximum(np.average(squares, 0, masses), 0.0)

    @property
    def lattice(self) -> Grain | None:
        return self.placement.grain if self.placement.grain.per_unit else None

    def index_moments(self) -> tuple[Array, Array]:
        """Along a line, roughly."""
        mean, variance, *_ = np.broadcast_arrays(*self.family.moments(*self._resolved[2]), *self.predictors)
        return self._side * mean, variance if self.line is None else variance * self.line.steepness**2

    @property
    def limits(self) -> tuple[float, float]:
        """Of the index."""
        states, trials = len(self.placement.states), self.placement.trials
        most = states - 1.0 if states else trials or np.inf
        return (0.0, most) if self._side > 0 else (-most, 0.0)

    def value(self, index: Array) -> Array:
        if len(states := self.placement.states):
            return states[np.clip(index, 0, len(states) - 1).astype(int)] + np.where(index < 0, -np.inf, 0.0)
        return self.placement.grain(self.placement.origin + abs(self.placement.unit) * index)

    def _index_below(self, z: Array) -> tuple[Array, Array]:
        """That of the greatest value at or below z, and whether z is that value."""
        if len(states := self.placement.states):
            nearest = np.searchsorted((states[1:] + states[:-1]) / 2, z)
            value = states[nearest]
            # It may have been through a logarithm and back.
            is_at = np.abs(z - value) <= 1e-12 * np.abs(value)
        else:
            nearest = np.rint((z - self.placement.origin) / abs(self.placement.unit))
            value = self.value(nearest)
            is_at = value == self.placement.grain.snapped(z)
        return nearest - 1.0 * ((value > z) & ~is_at), is_at

    def score_of_index(self, index: Array) -> Array:
        return self._score_at(*self._place_of_index(index))

    def _place(self, z: Array, inclusive: bool = True) -> Place:
        index, is_at = self._index_below(z)
        return self._place_of_index(index if inclusive else index - is_at)

    def _place_of_index(self, index: Array) -> Place:
        lowest, highest = self.limits
        is_inside = (lowest <= index) & (index < highest) & np.isfinite(index)
        r = np.where(is_inside, index if self._side > 0 else -index - 1, 0.0)
        return r, None if is_inside.all() else is_inside, index >= highest


@dataclass(frozen=True, eq=False)
class PooledFamily(PooledLaw):
    """A family's laws at the nodes of a cubature rule."""

    law: FamilyLaw

    def log_mass(self, z: Array) -> Array:
        return self.law.log_mass(z)  # none, at any node

    def moments(self) -> tuple[Array, Array]:
        """Where the nodes hold lines, the family's own formulas are averaged along them."""
        if self.law.line is None or len(self.law.placement.states):
            return super().moments()
        nodes, weights = normal_nodes(_LINE_NODES)
        along = (-1, *(1,) * self.log_weights.ndim)
        lines = PooledLaw(self.law._along(nodes.reshape(along)), np.log(weights).reshape(along))
        return self._pooled(*lines.moments())


@dataclass(frozen=True, eq=False)
class PooledCounts(PooledFamily):
    """A mixture of laws on the same values, whose quantiles are found by one search."""

    law: CountLaw

    def log_mass(self, z: Array) -> Array:
        return PooledLaw.log_mass(self, z)

    def logpdf(self, z: Array) -> Array:
        return self.law.logpdf(z)  # none, at any node

    def bracket(self, u: Array) -> tuple[Array, Array]:
        return Law.bracket(self, u)

    def at_score(self, u: Array) -> Array:
        def score(index: Array, rows: Array | None) -> Array:
            weights = self.log_weights if rows is None else self.log_weights.reshape(-1, 1)
            return PooledLaw(self.law.among(rows, pooled=True), weights).score(self.law.value(index))

        return self.law.value(
            least_index(score, u, *self._pooled(*self.law.index_moments()), self.law.limits)
        )


def law_of(
    family: Family, placement: Placement, predictors: Sequence[Array], line: Line | None = None
) -> FamilyLaw:
    return (CountLaw if family.is_discrete else FamilyLaw)(family, placement, predictors, line)
