"""Models made of models: two regimes, a collapse, and a weighted average."""

from dataclasses import dataclass, replace

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.laws.elementary import PointMass
from uq_stochemu.emulators.laws.mixed import MixedLaw
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.latents import Latent, Values
from uq_stochemu.emulators.output_model import OutputModel


@dataclass(frozen=True, eq=False)
class Atom(Model):
    """A regime in which every run has the same value, on the modelling scale."""

    value: float

    @property
    def latents(self) -> tuple[Latent, ...]:
        return ()

    @property
    def ends(self) -> tuple[float, float]:
        return self.value, self.value

    def link(self, values: Values) -> PointMass:
        return PointMass(self.value)

    def predictive(self, means: Values, variances: Values) -> PointMass:
        return PointMass(self.value)


@dataclass(frozen=True, eq=False)
class Regimes(Model):
    """A run follows `second` with probability Φ(gate), else `first`. Both have one modelling scale."""

    first: Model
    second: Model
    gate: Latent

    @property
    def latents(self) -> tuple[Latent, ...]:
        return tuple(dict.fromkeys([*self.first.latents, *self.second.latents, self.gate]))

    @property
    def alternatives(self) -> list[tuple[float, Model]]:
        return [
            (weight * other, replace(self, first=first, second=second))
            for weight, first in self.first.alternatives
            for other, second in self.second.alternatives
        ]

    @property
    def leading(self) -> OutputModel | None:
        return self.first.leading or self.second.leading

    @property
    def ends(self) -> tuple[float, float]:
        return _outermost_ends(self.first, self.second)

    @property
    def given_no_collapse(self) -> Model:
        return self if self.collapse is None else self.first

    @property
    def collapse(self) -> Model | None:
        collapses = isinstance(self.second, Atom) and self.second.value == np.inf
        return Regimes(Atom(0.0), self.second, self.gate) if collapses else None

    def link(self, values: Values) -> MixedLaw:
        return MixedLaw.of_two(self.first.link(values), self.second.link(values), values[self.gate])

    def predictive(self, means: Values, variances: Values) -> MixedLaw:
        first, second = (model.predictive(means, variances) for model in (self.first, self.second))
        return MixedLaw.of_two(first, second, means[self.gate] / np.sqrt(1 + variances[self.gate]))


def collapsing(standing: Model, gate: Latent | None) -> Model:
    """Collapse is the regime in which a run is +∞."""
    return standing if gate is None else Regimes(standing, Atom(np.inf), gate)


@dataclass(frozen=True, eq=False)
class ModelAverage(Model):
    """One of `members` is true, with the probabilities `weights`. Put the weightiest first.

    They share one modelling scale, and may share latents, which are then evaluated once.
    """

    members: tuple[Model, ...]
    weights: Array

    def __post_init__(self) -> None:
        weights = np.asarray(self.weights)
        if weights.shape != (len(self.members),) or not (weights > 0).all() or abs(weights.sum() - 1) > 1e-9:
            raise ValueError(
                "An average needs one positive weight for each member, and their sum must be one."
            )

    @property
    def latents(self) -> tuple[Latent, ...]:
        return tuple(dict.fromkeys(latent for member in self.members for latent in member.latents))

    @property
    def alternatives(self) -> list[tuple[float, Model]]:
        return [
            (float(weight * share), model)
            for weight, member in zip(self.weights, self.members, strict=True)
            for share, model in member.alternatives
        ]

    @property
    def leading(self) -> OutputModel | None:
        return next(filter(None, (member.leading for member in self.members)), None)

    @property
    def ends(self) -> tuple[float, float]:
        return _outermost_ends(*self.members)

    def link(self, values: Values) -> MixedLaw:
        return MixedLaw([member.link(values) for member in self.members], list(np.log(self.weights)))

    def predictive(self, means: Values, variances: Values) -> MixedLaw:
        laws = [member.predictive(means, variances) for member in self.members]
        return MixedLaw(laws, list(np.log(self.weights)))


def _outermost_ends(*models: Model) -> tuple[float, float]:
    lower, upper = zip(*(model.ends for model in models), strict=True)
    return min(lower), max(upper)
