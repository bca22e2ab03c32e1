"""Where the levels of a category lie, as coordinates for a kernel to measure distances in."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.tables.categories import Category, nearest_level


@dataclass(frozen=True, eq=False)
class LevelPlaces:
    """A level's features are its `learned` coordinates (levels, m), then an indicator for each level.

    The indicators share one length, so on their own they leave all levels equally unlike. Where given,
    `log_lengths` ties all the features' lengths, up to a common factor. `price` is what the learned
    coordinates cost a form's evidence, in nats. Two levels need one feature only. Either way,
    levels lie 2 apart, as do the two values of a standardised input.
    """

    column: int
    codes: Array
    learned: Array
    log_lengths: Array = field(default_factory=lambda: np.zeros(0))
    price: float = 0.0
    unrun: tuple[float, ...] = ()

    @classmethod
    def unlearned(cls, category: Category) -> "LevelPlaces":
        return cls(
            category.column,
            np.array(category.codes),
            np.zeros((len(category.codes), 0)),
            unrun=category.unrun,
        )

    @cached_property
    def coordinates(self) -> Array:
        """(levels, features)."""
        if len(self.codes) <= 2:
            return 2.0 * np.arange(len(self.codes))[:, None] - (len(self.codes) - 1)
        return np.hstack([self.learned, np.sqrt(2) * np.eye(len(self.codes))])

    def level(self, X: Array) -> Array:
        return nearest_level(self.codes, X[:, self.column])

    def untied(self) -> "LevelPlaces":
        """For another field, which may learn whether these coordinates matter to it too."""
        return replace(self, log_lengths=np.zeros(0), price=0.0)
