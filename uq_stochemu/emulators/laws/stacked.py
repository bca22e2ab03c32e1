"""The laws of several outputs, side by side."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.laws.base import Law


@dataclass(frozen=True, eq=False)
class StackedLaw(Law):
    """Laws of one shape, along a new last axis."""

    laws: Sequence[Law]

    def score(self, z: Array) -> Array:
        return self._each("score", z)

    def score_below(self, z: Array) -> Array:
        return self._each("score_below", z)

    def at_score(self, u: Array) -> Array:
        return self._each("at_score", u)

    def logpdf(self, z: Array) -> Array:
        return self._each("logpdf", z)

    def log_mass(self, z: Array) -> Array:
        return self._each("log_mass", z)

    def atom_below(self, z: Array) -> Array:
        return self._each("atom_below", z)

    def moments(self) -> tuple[Array, Array]:
        means, variances = zip(*(law.moments() for law in self.laws), strict=True)
        return np.stack(means, axis=-1), np.stack(variances, axis=-1)

    def _each(self, method: str, values: Array) -> Array:
        columns = np.moveaxis(values + np.zeros(len(self.laws)), -1, 0)
        answers = (getattr(law, method)(column) for law, column in zip(self.laws, columns, strict=True))
        return np.stack(np.broadcast_arrays(*answers), axis=-1)
