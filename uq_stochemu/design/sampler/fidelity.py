"""Choose the fidelity of a run too, by what it would teach for its cost.

Wherever runs have a fidelity, it is the last column of their points.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator

NAME = "fidelity"
# In a first design, a cheaper level gets at most this many runs for each of the dearest.
_MOST_RUNS_EACH = 10.0


@dataclass(frozen=True, eq=False)
class Costs:
    """The cost of one run at each level of fidelity, the highest level first."""

    levels: Array
    costs: Array

    @classmethod
    def checked(cls, costs: Any) -> "Costs":
        pairs = list(costs.items()) if isinstance(costs, Mapping) else []
        if len(pairs) < 2 or not all(
            isinstance(level, Real)
            and isinstance(cost, Real)
            and np.isfinite(float(level))
            and 0 < float(cost) < np.inf
            for level, cost in pairs
        ):
            raise ValueError(
                "costs must give a positive cost for each of two or more levels of fidelity, such as "
                f"{{0: 1, 1: 25}}; got {costs!r:.200}."
            )
        return cls(*np.array(sorted(pairs, reverse=True), dtype=float).T)

    def require_levels_of(self, emulator: Emulator) -> None:
        if (fitted := emulator._fitted_table.levels) != self.levels[::-1].tolist():
            raise ValueError(
                f"costs has the levels {self.levels[::-1].tolist()}, but the emulator was fitted to "
                f"{fitted or 'a single one'}. Fit with fidelity=, and give the cost of each of its levels."
            )

    def split(self, points: Any, argument: str) -> tuple[Any, Array]:
        """The inputs, and the level of each point."""
        if hasattr(points, "columns") and NAME in points.columns:
            inputs, levels = points.drop(columns=NAME), points[NAME].to_numpy()
        else:
            cells = np.array(points, dtype=object, ndmin=2)
            inputs, levels = cells[:, :-1], cells[:, -1]
        if not all(level in self.levels.tolist() for level in levels):
            raise ValueError(
                f"With costs, {argument} needs a last column {NAME!r}, of {self.levels[::-1].tolist()}."
            )
        return inputs, levels.astype(float)

    @property
    def shares(self) -> Array:
        """Runs at each level for one at the highest, by the square-root rule of multilevel sampling."""
        return np.clip(np.sqrt(self.costs[0] / self.costs), 1.0, _MOST_RUNS_EACH)

    def design(self, n: int, points: Callable[[int], Array], first: int = 0) -> Array:
        """`n` runs after `first` others. `points` gives a design of any size for one level."""
        levels = self._in_turn(first, n)
        X = np.vstack([points(int(count)) for count in np.unique(levels, return_counts=True)[1]])
        return np.column_stack([X[np.argsort(np.argsort(levels, kind="stable"))], levels])

    def _in_turn(self, first: int, n: int) -> Array:
        """Three runs of each level, then as many as their `shares` say."""
        turns = np.maximum(np.arange(1, first + n + 1) - 3, 0) / self.shares[:, None]
        order = np.lexsort([np.tile(np.arange(first + n), len(self.levels)), turns.ravel()])
        return self.levels[order[first : first + n] // (first + n)]
