"""The likelihood of runs under a family. A rounded or cut-off run has its interval's probability."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.families.family import Family
from uq_stochemu.emulators.families.law import FamilyLaw, law_of
from uq_stochemu.emulators.families.placement import Placement
from uq_stochemu.emulators.laws.coarse import Grain, log_probability_between

# Over a step this small beside the scatter's standard deviation, the density hardly bends.
_FINE = 0.15
# Steps of the differences: in standard deviations of a run for the location, and in any predictor.
_LOCATION_STEP, _STEP = 0.1, 0.03


@dataclass(frozen=True, eq=False)
class Observed:
    """Values that came out of `grain`, with a guess of the mean and the variance of each."""

    y: Array
    grain: Grain
    mean: Array
    variance: Array

    @cached_property
    def edges(self) -> tuple[Array, Array]:
        return self.grain.edge(self.y, inclusive=False), self.grain.edge(self.y)

    @cached_property
    def is_cut_off(self) -> Array:
        return np.isinf(self.edges[1] - self.edges[0])

    @cached_property
    def is_interval(self) -> Array:
        return self.edges[1] - self.edges[0] > _FINE * np.sqrt(self.variance)

    @cached_property
    def rounding(self) -> Array:
        """The variance that it adds."""
        steps = replace(self.grain, lower=-np.inf, upper=np.inf)
        return (steps.edge(self.y) - steps.edge(self.y, inclusive=False)) ** 2 / 12

    @cached_property
    def log_widths(self) -> Array:
        """What turns the density of the other runs into a probability, if they were rounded at all."""
        widths = (self.edges[1] - self.edges[0])[~self.is_interval]
        return np.log(np.where(widths > 0, widths, 1.0))


@dataclass(frozen=True, eq=False)
class FamilyLikelihood:
    family: Family
    placement: Placement
    observed: Observed

    def law(self, fields: Sequence[Array], rows: Array | None = None) -> FamilyLaw:
        if rows is not None:
            fields = [each if each.shape[-1] == 1 else each[..., rows] for each in fields]
        return law_of(self.family, self.placement, fields)

    def log_likelihoods(self, fields: Sequence[Array]) -> Array:
        observed = self.observed
        wide = self._wide
        if not wide.any():
            return self._of_values(self.law(fields), observed.y)
        values = np.empty((*fields[0].shape[:-1], len(wide)))
        values[..., ~wide] = self._of_values(self.law(fields, ~wide), observed.y[~wide])
        law, (low, high) = self.law(fields, wide), observed.edges
        values[..., wide] = log_probability_between(law.score(low[wide]), law.score(high[wide]))
        return values

    def steps(self, fields: Sequence[Array]) -> tuple[list[Array], Array]:
        both = [each + np.array([[0.0], [_STEP]]) if k == 1 else each for k, each in enumerate(fields)]
        information, wider = np.broadcast_to(self.law(both).information(), (2, len(fields[0])))
        steps = [
            np.minimum(_LOCATION_STEP / np.sqrt(information), _STEP),
            *(np.full(1, _STEP) for _ in fields[1:]),
        ]
        return steps, np.log(wider / information) / _STEP

    @cached_property
    def _wide(self) -> Array:
        """A count's own probability serves, unless a limit inside the family's support has cut it off."""
        observed = self.observed
        if not self.family.is_discrete:
            return observed.is_interval
        if len(self.placement.states):
            return np.zeros(len(observed.y), dtype=bool)
        ends = self.placement.origin + self.placement.unit * np.array([0, self.placement.trials or np.inf])
        return observed.is_cut_off & ~np.isclose(
            observed.y[:, None], ends, 0, abs(self.placement.unit) / 4
        ).any(axis=1)

    def _of_values(self, law: FamilyLaw, y: Array) -> Array:
        return law.log_mass(y) if self.family.is_discrete else law.logpdf(y) + self.observed.log_widths
