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
    law: Law
    find_moments: Callable[[], Moments]
    find_log_variance_variance: Callable[[], Array]

    @classmethod
    def normal(cls, moments: Moments, find_log_variance_variance: Callable[[], Array]) -> "OutputPrediction":
        law = NormalLaw(moments.mean, moments.epistemic_variance + moments.aleatoric_variance)
        return cls(law, lambda: moments, find_log_variance_variance)

    @cached_property
    def moments(self) -> Moments:
        return self.find_moments()

    @cached_property
    def log_variance_variance(self) -> Array:
        return self.find_log_variance_variance()

    def __reduce__(self) -> tuple[object, ...]:
        return OutputPrediction, (self.law, partial(Moments, *self.moments), self.log_variance_variance.copy)
