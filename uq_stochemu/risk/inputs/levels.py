"""Laws of categories, and their translation into the codes of an emulator."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.tables.categories import Category, nearest_level
from uq_stochemu.risk.inputs.composites import Wrapper
from uq_stochemu.risk.inputs.discrete import Discrete, StepQuantile
from uq_stochemu.risk.inputs.laws import Constant, InputLaw


def law_of_levels(probabilities: Mapping[Any, Any]) -> InputLaw:
    """One input that takes each level with its probability."""
    values = list(probabilities.values())
    if not all(isinstance(each, Real) and float(each) >= 0 for each in values) or abs(sum(values) - 1) > 1e-3:
        raise ValueError(
            f"a category needs a probability for each level, none negative, that add up to 1; got "
            f"{dict(probabilities)!r:.200}."
        )
    possible = {level: float(share) for level, share in probabilities.items() if share > 0}
    category = Category.of("this input", 0, possible)
    shares = np.array(list(possible.values()))[np.argsort(category.encode(possible))]
    codes, edges = np.array(category.codes), np.cumsum(shares)[:-1] / shares.sum()
    law = Constant(codes[0]) if len(codes) == 1 else Discrete(codes, shares, StepQuantile(codes, edges))
    law.levels = {0: category}
    return law


def categories_of(law: InputLaw) -> tuple[Category, ...]:
    """Under the law's names and positions."""
    names = law.names or [f"x{column}" for column in range(law.dimension)]
    return tuple(replace(law.levels[k], name=names[k], column=k) for k in sorted(law.levels))


def in_codes_of(law: InputLaw, categories: Sequence[Category]) -> InputLaw:
    """The named law with the codes of these categories, which are matched to its inputs by name."""
    names = law.names or []
    wanted = {names.index(each.name): each for each in categories if each.name in names}
    for column, own in law.levels.items():
        if column not in wanted and not own.is_numeric:
            raise ValueError(
                f"`inputs` gives {names[column]!r} the levels {list(own.levels)}, but the emulator takes it "
                "as a number. Give it a law of numbers, or fit with that column as a category."
            )
    if all(column in law.levels and law.levels[column] is each for column, each in wanted.items()):
        return law
    return Recoded(law, wanted)


class Recoded(Wrapper):
    """A law's levels are checked at once. Plain numbers are taken as codes, and checked as they come."""

    def __init__(self, law: InputLaw, categories: dict[int, Category]) -> None:
        super().__init__(law)
        self.levels = categories
        self._translations = {
            column: (np.array(own.codes), categories[column].encode(own.levels, "`inputs`"))
            for column, own in law.levels.items()
            if column in categories
        }

    def in_own_codes(self, points: Array) -> Array:
        """Points of this law as those of the law within."""
        points = points.copy()
        for column, (own, theirs) in self._translations.items():
            points[:, column] = own[np.abs(points[:, [column]] - theirs).argmin(axis=1)]
        return points

    def _outward(self, points: Array) -> Array:
        points = np.array(points, dtype=float)
        for column, category in self.levels.items():
            if column in self._translations:
                own, theirs = self._translations[column]
                points[:, column] = theirs[nearest_level(own, points[:, column])]
            else:
                category.encode(points[:, column], "`inputs`")
        return points
