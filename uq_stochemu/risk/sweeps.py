"""Points at which one input takes set levels while the others follow their law."""

from collections.abc import Callable
from typing import Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.risk.inputs.conversion import arrange, has_named_inputs
from uq_stochemu.risk.inputs.laws import InputLaw, Samples
from uq_stochemu.risk.inputs.levels import in_codes_of
from uq_stochemu.risk.integration import SobolStream, split, spread


class LevelSweep:
    """The other inputs come from the same random numbers at every level, which keeps a curve smooth.

    Attributes:
        size: Points at each level.
    """

    def __init__(
        self,
        emulator: Emulator,
        column: int,
        inputs: Any,
        given_level: Callable[[float], Any] | None,
        n_samples: int,
        rng: np.random.Generator,
    ) -> None:
        self.column, self._given_level = column, given_level
        self._names, self._named = list(emulator.input_names_), has_named_inputs(emulator)
        self._categories = emulator.options_.categories
        self._seed = int(rng.integers(2**63))
        self._fixed: Array | None = None
        if inputs is not None and given_level is not None:
            raise ValueError("Give the other inputs' law as `inputs` or as `given_level`, not both.")
        if len(self._names) == 1:
            self._fixed, self._sizes = np.empty((1, 0)), [1]
        else:
            law = None if given_level else self._law(inputs, emulator)
            rows = None if law is None else law.rows
            if law is not None and rows is not None and (inputs is not None or len(rows) <= n_samples):
                self._fixed, self._sizes = self._others(rows), [1] * len(rows)
            else:
                self._sizes = split(n_samples)
                self._uniforms = np.vstack([SobolStream(len(self._names), rng).take(n) for n in self._sizes])
                self._fixed = None if law is None else self._draw(law)
        self.size = sum(self._sizes)

    def at(self, level: float) -> Array:
        """(size, inputs)."""
        others = self._fixed
        if others is None:
            assert self._given_level is not None
            others = self._draw(self._arranged(self._given_level(float(level))))
        return np.insert(others, self.column, level, axis=1)

    def standard_error(self, values: Array) -> Array:
        """Of the mean over the last axis of (..., size) values."""
        if len(self._sizes) == 1:
            return np.zeros(values.shape[:-1])
        means = np.add.reduceat(values, np.cumsum([0, *self._sizes[:-1]]), axis=-1) / self._sizes
        return means.std(axis=-1, ddof=1) / np.sqrt(len(self._sizes))

    def _law(self, inputs: Any, emulator: Emulator) -> InputLaw:
        if inputs is not None:
            return self._arranged(inputs)
        # Distinct rows, so that a record which stood up to more levels does not count for more.
        return Samples(np.unique(self._others(emulator.X_train_), axis=0))

    def _arranged(self, inputs: Any) -> InputLaw:
        """The law of the other inputs, or of all."""
        try:
            law = arrange(inputs, self._names[: self.column] + self._names[self.column + 1 :], self._named)
        except ValueError as error:
            try:
                law = arrange(inputs, self._names, self._named)
            except ValueError:
                raise error from None
        return in_codes_of(law, self._categories)

    def _others(self, X: Array) -> Array:
        return np.delete(X, self.column, axis=1) if X.shape[1] == len(self._names) else X

    def _draw(self, law: InputLaw) -> Array:
        return self._others(
            spread(law, self._uniforms[:, : law.dimension], np.random.default_rng(self._seed))
        )
