"""Categories in a journal, and in the point that a simulator gets."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.design.campaigns.outcome import Simulator
from uq_stochemu.emulators.tables.categories import Category


def describe_levels(categories: Sequence[Category]) -> dict[str, Any]:
    """Among a journal's settings. Its points hold codes, which follow from the levels."""
    described = [{"name": each.name, "column": each.column, "levels": each.levels} for each in categories]
    return {"categories": described} if described else {}


def stored_categories(settings: dict[str, Any] | None, inputs: float = np.inf) -> tuple[Category, ...]:
    try:
        stored = (settings or {}).get("categories", [])
        found = tuple(Category.of(each["name"], each["column"], each["levels"]) for each in stored)
        if all(type(each.column) is int and each.column >= 0 and each.levels for each in found):
            return tuple(each for each in found if each.column < inputs)
    except (KeyError, TypeError):
        pass
    raise ValueError('The journal\'s setting "categories" is damaged. Restore it from a backup.')


def with_levels(simulator: Simulator, categories: Sequence[Category]) -> Simulator:
    """The simulator, called with levels in place of codes."""
    return _WithLevels(simulator, tuple(categories)) if categories else simulator


@dataclass(frozen=True)
class _WithLevels:
    simulator: Simulator
    categories: tuple[Category, ...]

    def __call__(self, x: Array, seed: int) -> Any:
        point = np.array(x, dtype=float).astype(object)
        for each in self.categories:
            point[each.column] = each.levels[each.codes.index(x[each.column])]
        return self.simulator(point, seed)
