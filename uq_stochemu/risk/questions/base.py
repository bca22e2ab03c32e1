"""What every question answers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.risk.arguments import select_outputs
from uq_stochemu.risk.inputs.laws import InputLaw
from uq_stochemu.risk.integration.estimator import Average, Estimator


class Aim(NamedTuple):
    """An answer moves with the probability that the emulator's `output` passes `level` on the side `sign`.

    The level is on the modelling scale. `weight` is the share of that probability's relative error that
    counts.
    """

    output: int
    level: float
    sign: float
    weight: float = 1.0


@dataclass(frozen=True, eq=False)
class Found(ABC):
    """A question's answers under one law. Its arrays go through the outputs for each case in turn."""

    average: Average

    @property
    @abstractmethod
    def value(self) -> Array: ...

    @property
    def averaged(self) -> Array:
        """The value before any drawn models check it, which is quick, and smooth on frozen points."""
        return self.value

    @property
    @abstractmethod
    def standard_error(self) -> Array: ...

    @abstractmethod
    def bounds(self, tail_area: float) -> tuple[Array, Array]:
        """From drawn models, each with that probability beyond it."""

    @abstractmethod
    def share_from_scatter(self, level: float) -> Array:
        """The share that rests on the scatter beyond its quantile at `level`."""

    @abstractmethod
    def worst_case(self, failure: float) -> Array:
        """If runs fail with this probability, and each of those lies beyond all others."""

    @property
    def thresholds(self) -> Array | None:
        """(cases, outputs) in y's units, if the answers are about passing them."""
        return None

    def caveats(self, labels: Sequence[str], n_runs: int) -> list[str]:
        return []


class Question(ABC):
    """Something to ask about the response when the inputs are uncertain.

    `estimate` answers it. The sampler and campaigns choose the runs that improve its answer.
    """

    output: Any
    tail: str = "upper"
    default_samples: ClassVar[int] = 100_000

    def outputs(self, emulator: Emulator) -> list[int]:
        return select_outputs(emulator, self.output)

    def cases(self, emulator: Emulator) -> dict[str, Array]:
        """What tells the answers for one output apart, by name: arrays (cases, outputs) or (cases, 1)."""
        return {}

    def columns(self, emulator: Emulator) -> dict[str, Array]:
        """The same with the outputs' names, flat: an entry for each answer."""
        names = np.array([[emulator.output_names_[k] for k in self.outputs(emulator)]], dtype=object)
        given = {"output": names, **self.cases(emulator)}
        return dict(zip(given, map(np.ravel, np.broadcast_arrays(*given.values())), strict=True))

    def check(self, law: InputLaw) -> None:  # noqa: B027
        """Raise if no runs could answer it under this law, and warn if it may not mean what it seems to."""

    def is_beyond(self, thresholds: Array) -> Array:
        """Which answers lie beyond the runs, from which of their (..., outputs) thresholds do."""
        return thresholds

    @abstractmethod
    def label(self, case: dict[str, Any]) -> str:
        """Of one answer, from its entries in the `columns`: as in "drift > 0.02"."""

    @abstractmethod
    def title(self, is_annual: bool) -> str:
        """Of all answers. `is_annual` if a hazard curve has made them rates."""

    @abstractmethod
    def find(self, emulator: Emulator, estimator: Estimator, total: bool) -> Found:
        """With `total`, the law at each input holds the emulator's error."""

    @abstractmethod
    def aims(self, emulator: Emulator, law: InputLaw, rng: np.random.Generator) -> list[Aim]:
        """What the sampler should learn."""

    def arguments(self) -> dict[str, Any]:
        """Those that were given, as a journal stores them."""
        return {name: value for name, value in vars(self).items() if value is not None}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in self.arguments().items())})"


def among_the_draws(value: Array, bounds: Sequence[Array], slack: Array) -> Array:
    """A finite value, kept within `bounds` of the drawn models' answers, give or take their `slack`.

    Far past the runs, a few models with long tails can rule the average over all of them.
    """
    return np.where(np.isinf(value), value, np.clip(value, bounds[0] - slack, bounds[1] + slack))


def positive_numbers(values: Any, name: str, below: float = np.inf) -> Array:
    try:
        numbers = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.ndim != 1 or not numbers.size or not np.all((numbers > 0) & (numbers < below)):
        limit = f" below {below:g}" * (below < np.inf)
        raise ValueError(f"{name} must be a positive number{limit}, or a list of them; got {values!r:.200}.")
    return numbers
