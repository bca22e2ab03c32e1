"""A normal fit on one scale of the response, from which further shapes are proposed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

from uq_stochemu.emulators.fitting.weighing import WINDOW
from uq_stochemu.emulators.laws.scales import Bounds
from uq_stochemu.emulators.models.shaped import Bounded
from uq_stochemu.emulators.shapes.candidates import DEPARTURE, Candidate, HeldOutFit
from uq_stochemu.emulators.shapes.pilot import ShapePilot


class Offer(NamedTuple):
    """The log evidence that a pilot promises, and how to fit the real thing."""

    promise: float
    fit: Callable[[], Candidate | None]


class Change(NamedTuple):
    """To the scale of `bounds`, if any. `gain` is ln of its Jacobian and of its prior odds."""

    bounds: Bounds | None
    gain: float

    def of(self, inner: Candidate) -> Candidate:
        """The candidate for the response, from one for its changed values."""
        return (
            inner if self.bounds is None else inner.wrapped(partial(Bounded, bounds=self.bounds), self.gain)
        )


@dataclass(frozen=True, eq=False)
class Scale:
    """`held` are runs of the fit to the changed values; `candidate` is that fit with any skew and tails."""

    held: HeldOutFit
    change: Change
    candidate: Candidate

    @cached_property
    def pilot(self) -> ShapePilot:
        return ShapePilot(self.held)

    @property
    def stretch(self) -> float:
        """All runs over those that the pilot sees."""
        return len(self.held.fit.runs.values) / len(self.held.rows)

    @property
    def scatter_gain(self) -> float:
        return self.candidate.log_evidence - self.promise(0.0)

    @property
    def is_odd(self) -> bool:
        """Whether the scatter is plainly not normal."""
        return self.scatter_gain > WINDOW

    def promise(self, gain: float) -> float:
        """The log evidence for which a pilot's gain over the normal law stands."""
        return self.held.fit.log_evidence + self.change.gain + self.stretch * gain

    def proposal(self, gain: float, fit: Callable[[], Candidate | None]) -> Offer:
        """Of one more departure from normal scatter, which `fit` fits to the changed values."""
        return Offer(self.promise(gain) + DEPARTURE, lambda: (inner := fit()) and self.change.of(inner))
