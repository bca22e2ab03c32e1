"""What a model predicts at some points. Moments can cost more than the law, so they wait until asked for."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.laws.base import Law
from uq_stochemu.emulators.laws.elementary import NormalLaw
from uq_stochemu.emulators.output_model import Moments


@dataclass(frozen=True, eq=False)
class OutputPrediction:
    """`split` takes the `totals`, and parts the variance into the epistemic and the aleatoric."""

    law: Law
    split: Callable[[Array, Array], Moments]
    find_log_variance_variance: Callable[[], Array]

    @classmethod
    def normal(cls, moments: Moments, find_log_variance_variance: Callable[[], Array]) -> "OutputPrediction":
        law = NormalLaw(moments.mean, moments.epistemic_variance + moments.aleatoric_variance)
        return cls(law, partial(_known, moments), find_log_variance_variance)

    @cached_property
    def moments(self) -> Moments:
        return self.split(*self.totals)

    @cached_property
    def totals(self) -> tuple[Array, Array]:
        """The mean and the whole variance."""
        return self.law.moments()

    @cached_property
    def log_variance_variance(self) -> Array:
        return self.find_log_variance_variance()

    def __reduce__(self) -> tuple[object, ...]:
        return OutputPrediction, (self.law, partial(_known, self.moments), self.log_variance_variance.copy)


def _known(moments: Moments, *_: Array) -> Moments:
    return moments
