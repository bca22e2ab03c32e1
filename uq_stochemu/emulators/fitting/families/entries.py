"""What enters a contest: each family at each of its placements, on y or on its logarithm."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.families import REGISTRY
from uq_stochemu.emulators.families.family import LOG, Family
from uq_stochemu.emulators.families.flexible import FLEXIBLE
from uq_stochemu.emulators.families.lognormal import LOGNORMAL
from uq_stochemu.emulators.families.normal import NORMAL
from uq_stochemu.emulators.families.placement import Placement
from uq_stochemu.emulators.fitting.families.likelihood import FamilyLikelihood, Observed
from uq_stochemu.emulators.fitting.families.placements import Placements
from uq_stochemu.emulators.laws.coarse import Grain
from uq_stochemu.emulators.laws.scales import Bounds
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.family import FamilyModel
from uq_stochemu.emulators.models.shaped import Bounded, Logged
from uq_stochemu.emulators.tables.grains import has_few_values
from uq_stochemu.emulators.tables.options import Options

# ln of the prior odds of a continuous family against normal scatter. Counts expect a family of their own.
_ODDS = -float(np.log(16))
_OTHER_SCALE = -float(np.log(4))  # and of normal scatter on the scale that `log_output` did not choose
# Where a link turns straight, over the mean and over the greatest of the runs. Growth that stays exponential
# far past all runs is the less likely beforehand, by these log odds.
_EARLY_TURN, _LATE_TURN, _NO_RUNAWAY = 0.25, 1.5, 1.0
_STRAIGHT = -float(np.log(2))  # ln of the prior odds of a link that is straight, against the family's own
_LEAST_RUNS = 0.02
_WIDEST = 2.5  # the greatest coefficient of variation that a start takes
_FLOOR = 0.02  # of the least y, where a family on the line gives way to keep ln y finite


@dataclass(frozen=True)
class FamilySearch:
    """`grain` is what rounds and clips the response, and `support` what is known of y's range.

    Only the families `names` are tried, if any are given. `is_named` if the user gave them.
    """

    options: Options
    grain: Grain
    support: tuple[float, float] = (-np.inf, np.inf)
    names: tuple[str, ...] = ()
    is_named: bool = False


@dataclass(frozen=True, eq=False)
class Entrant:
    """`log_odds` are the prior's. `moving_shape` is the place of a shape that is a field too."""

    family: Family
    placement: Placement
    on_logarithm: bool
    log_odds: float
    moving_shape: int | None = None

    @property
    def is_straight(self) -> bool:
        """Whether its first predictor is linear in y over most of the runs."""
        return not self.on_logarithm and (self.family.support == "real" or self.placement.turn < 1)

    @property
    def identity(self) -> tuple[object, ...]:
        """Equal for entrants that differ only in their link."""
        place = self.placement
        return self.family, self.on_logarithm, place.origin, place.unit, place.gaps, place.trials

    def with_moving_shape(self, order: int) -> list["Entrant"]:
        """If it has a shape: with its first (a skew) or its second (a tail weight) moving."""
        shapes = range(2, 0 if len(self.placement.states) else len(self.family.parameters))
        return [replace(self, moving_shape=place) for place in shapes[: order + 1][-1:]]

    def straightened(self, y: Array) -> list["Entrant"]:
        """If its link is a logarithm: with one that is straight over all but the least runs."""
        r = (y - self.placement.origin) / self.placement.unit
        turn = _EARLY_TURN * (float(np.quantile(r, _LEAST_RUNS)) or float(r.mean()))
        placement, odds = replace(self.placement, turn=turn), self.log_odds + _STRAIGHT
        return [replace(self, placement=placement, log_odds=odds)] if self.turned(y) else []

    def turned(self, y: Array) -> list["Entrant"]:
        """If its link is a logarithm: with one that turns straight early, and one past the runs."""
        placement = self.placement
        if self.family.parameters[0].link is not LOG or placement.learned_ends:
            return []
        r = (y - placement.origin) / placement.unit
        turns = (_EARLY_TURN * r.mean(), 0.0), (_LATE_TURN * r.max(), _NO_RUNAWAY)
        return [
            replace(self, placement=replace(placement, turn=float(turn)), log_odds=self.log_odds + odds)
            for turn, odds in turns
        ]


@dataclass(frozen=True, eq=False)
class Entries:
    """For a `response` on the modelling scale, with a guess of each run's mean and variance there."""

    search: FamilySearch
    response: Array
    mean: Array
    variance: Array

    @property
    def plain(self) -> Entrant:
        """Normal scatter on the modelling scale."""
        logged = self.search.grain.logged
        return Entrant(NORMAL, next(self._placements(logged).of(NORMAL))[0], logged, 0.0)

    def others(self) -> Iterator[Entrant]:
        search, logged = self.search, self.search.grain.logged
        has_states_alone = has_few_values(self.response) and not (search.grain.per_unit or search.is_named)
        for family in map(REGISTRY.__getitem__, search.names or REGISTRY):
            if (family is NORMAL and not logged) or (has_states_alone and not family.is_discrete):
                continue
            scales = [False]
            if family is FLEXIBLE:  # it bends either scale, so `log_output` decides little
                is_free = not search.names and (logged or self._placements(False).has_a_floor_at_zero)
                scales = [logged, not logged][: 1 + is_free]
            for on_logarithm in scales:
                for placement, odds in self._placements(on_logarithm).of(family, search.is_named):
                    is_plain = (
                        logged and family is LOGNORMAL and not (placement.origin or placement.learned_ends)
                    )
                    if search.is_named or not is_plain:
                        odds += self._odds(family, placement) - float(np.log(len(scales)))
                        yield Entrant(family, placement, on_logarithm, odds)

    def _odds(self, family: Family, placement: Placement) -> float:
        is_normal_on_the_other_scale = family is NORMAL or (family is LOGNORMAL and not placement.origin)
        return 0.0 if family.is_discrete else _OTHER_SCALE if is_normal_on_the_other_scale else _ODDS

    def like(self, family: Family, other: Placement, on_logarithm: bool) -> Entrant | None:
        """At a placement of the same kind as another output's."""
        placed = (placement for placement, _ in self._placements(on_logarithm).of(family))
        for placement in sorted(placed, key=lambda each: abs(each.trials - other.trials)):
            if placement.unit * other.unit > 0 and placement.learned_ends == other.learned_ends:
                entry = Entrant(family, placement, on_logarithm, 0.0)
                y = self.observed(False).y
                turned = [*entry.turned(y), *entry.straightened(y)] if other.turn < np.inf else []
                return min(
                    turned, key=lambda each: abs(np.log(each.placement.turn / other.turn)), default=entry
                )
        return None

    def heads_for_an_end(self, entry: Entrant) -> bool:
        """Whether its link is straight, and its support ends within the limits that are known."""
        grain, (lower, upper) = self.search.grain, entry.placement.ends(entry.family)
        least, most = np.exp([grain.lower, grain.upper]) if grain.logged else (grain.lower, grain.upper)
        return entry.is_straight and bool(lower > least or upper < most)

    def likelihood(self, entry: Entrant) -> FamilyLikelihood:
        return FamilyLikelihood(entry.family, entry.placement, self.observed(entry.on_logarithm))

    def log_jacobians(self, entry: Entrant) -> Array:
        """What turns each run's likelihood under the entry into a density of the response."""
        grain = self.search.grain
        if grain.per_unit:
            return -np.log(12 * self._own.rounding) / 2
        if entry.on_logarithm == grain.logged or entry.family.is_discrete:
            return np.zeros(len(self.response))
        return np.where(self._own.is_cut_off, 0.0, self.observed(True).y) * (1 if grain.logged else -1)

    def on_modelling_scale(self, entry: Entrant, model: FamilyModel) -> Model:
        if entry.on_logarithm == self.search.grain.logged:
            return model
        if entry.on_logarithm:
            return Bounded(model, Bounds(0.0))
        return Logged(model, 0.0 if model.stays_positive else _FLOOR * float(self.observed(False).y.min()))

    def with_moments(self, entry: Entrant, mean: Array, variance: Array) -> "Entries":
        """With better guesses, on the scale of an entry."""
        logged = self.search.grain.logged
        if entry.on_logarithm != logged:
            mean, variance = (_of_logarithm if logged else _of_exponential)(
                mean, variance, self.observed(False).y
            )
        if not logged and self.response.min() > 0 and mean.min() > 0:
            mean, variance = _tempered(mean, variance)
        limits = 1e-6 * np.median(variance), 100 * self.response.var()
        return replace(self, mean=mean, variance=np.clip(variance, *limits))

    def observed(self, on_logarithm: bool) -> Observed:
        return self._own if on_logarithm == self.search.grain.logged else self._other

    @cached_property
    def _own(self) -> Observed:
        return Observed(self.response, self.search.grain, self.mean, self.variance)

    @cached_property
    def _other(self) -> Observed:
        grain = self.search.grain.on_the_other_scale
        if grain.logged:
            moments = _of_logarithm(self.mean, self.variance, self.response)
            return Observed(grain(np.log(self.response)), grain, *moments)
        y = grain(np.exp(self.response))
        return Observed(y, grain, *_of_exponential(self.mean, self.variance, y))

    def _placements(self, on_logarithm: bool) -> Placements:
        return Placements(
            self.observed(on_logarithm), (-np.inf, np.inf) if on_logarithm else self.search.support
        )


def _of_logarithm(mean: Array, variance: Array, y: Array) -> tuple[Array, Array]:
    """The moments of ln y, as for a lognormal law."""
    mean = np.maximum(mean, np.quantile(y, 0.05))
    spread = np.log1p(variance / mean**2)
    return np.log(mean) - spread / 2, spread


def _tempered(mean: Array, variance: Array) -> tuple[Array, Array]:
    """The moments of a very wide positive law are its far tail's. Other families start from its body."""
    growth = np.maximum(variance / mean**2, _WIDEST**2)
    spreads = np.sqrt(np.log1p([growth, np.full(growth.shape, _WIDEST**2)]))
    shift = np.diff(spreads * (spreads / 2 - 0.8), axis=0)[0]  # keeps a lognormal quantile at the score 0.8
    return mean * np.exp(shift), np.minimum(variance, (_WIDEST * mean * np.exp(shift)) ** 2)


def _of_exponential(mean: Array, variance: Array, y: Array) -> tuple[Array, Array]:
    """The moments of y, likewise."""
    growth = np.expm1(np.minimum(variance, 10.0))
    mean = np.exp(np.minimum(mean, np.log(y.max()))) * np.sqrt(1 + growth)
    return mean, mean**2 * growth
