"""What the estimator averages: some numbers at each input, from the emulator's law there."""

from abc import ABC, abstractmethod
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.models.latents import Values
from uq_stochemu.emulators.models.sketch import Sketch
from uq_stochemu.risk.outputs import Local, Outputs

_CHUNK_POINTS, _CHUNK_VALUES = 2**13, 2**20


class Terms(NamedTuple):
    """Each (columns, n). The emulator's error leaves the `base` of a `value` alone, and moves the rest.

    `influence` is how far it can move it, up to a factor.
    """

    value: Array
    base: Array
    influence: Array


class Integrand(ABC):
    """Its columns go through the outputs for each case in turn. `total` adds the emulator's error."""

    ends = (-np.inf, np.inf)  # of its values
    n_uniforms = 0  # that it needs at each point, besides the inputs
    most_repeats = np.inf  # of a given point, that those uniforms are worth
    n_draws = 1024  # of models, for an interval
    may_be_sketched = False
    is_curve = False  # whether an output's columns are probabilities, in the order of their `rank`
    sketch: Sketch | None = None  # stand-ins for the latents, where a `Shortcut` corrects for them

    def __init__(self, outputs: Outputs, n_columns: int, total: bool) -> None:
        self.outputs, self.n_columns, self.total = outputs, n_columns, total

    @abstractmethod
    def terms(self, local: Local, U: Array, total: bool) -> Terms: ...

    @abstractmethod
    def drawn(self, column: int, values: Values, choices: Array, U: Array, X: Array) -> Array:
        """One column's (draws, n) values in drawn models.

        `values` holds the latents' (draws, n) values, and `choices` (outputs, draws) pick the alternatives.
        """

    def log_size(self, local: Local, U: Array) -> Array:
        """ln |value|, in proportion to which importance sampling would draw."""
        with np.errstate(divide="ignore"):
            return np.log(np.abs(self.terms(local, U, self.total).value))

    def shrunk(self, totals: Array, centre: float, factor: float) -> Array:
        """Drawn averages, moved towards their centre on a scale where they are about normal."""
        if np.all(totals * centre > 0):
            return centre * (totals / centre) ** factor
        return centre + factor * (totals - centre)

    def possible(self) -> Array:
        """(columns,): False where the value is zero everywhere, so that no search is wasted."""
        return np.ones(self.n_columns, dtype=bool)

    def outputs_of(self, column: int) -> tuple[int, ...]:
        return (column % len(self.outputs.models),)

    def rank(self, column: int) -> tuple[float, ...]:
        """Columns of like rank matter at like inputs."""
        return (column,)

    @property
    def width(self) -> int:
        """The numbers that one point takes."""
        return self.n_columns

    @property
    def chunk_size(self) -> int:
        return int(np.clip(_CHUNK_VALUES // self.width, 256, _CHUNK_POINTS))

    def sketched(self, sketch: Sketch | None) -> Self:
        integrand = copy(self)
        integrand.sketch = sketch
        return integrand

    def local(self, X: Array) -> Local:
        return Local(self.outputs, X, self.total, self.sketch)
