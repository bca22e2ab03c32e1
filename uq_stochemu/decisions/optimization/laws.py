"""The law of an emulator's inputs at a design, and over many designs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.decisions.optimization.problem import DesignProblem
from uq_stochemu.decisions.optimization.variables import Continuous, Listed
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.risk.inputs.composites import Reordered
from uq_stochemu.risk.inputs.conversion import as_input_law, has_named_inputs, input_names
from uq_stochemu.risk.inputs.given import LawGiven
from uq_stochemu.risk.inputs.laws import (
    Blocks,
    Composite,
    InputLaw,
    Unset,
    WeightedRows,
    walk,
    with_leaves,
    with_names,
)
from uq_stochemu.risk.inputs.names import match


class DesignLaw:
    """From a design's shares to the law of the emulator's inputs.

    A variable is one of those inputs, or only an argument of a `Conditional` law, such as a nominal size.

    Attributes:
        is_conditional: Whether the law of some other input depends on a variable.
        central: The law at some design, for all that does not depend on which.
    """

    def __init__(self, emulator: Emulator, inputs: Any, problem: DesignProblem) -> None:
        self._problem, self._inputs = problem, input_names(emulator)
        named, self._categories = has_named_inputs(emulator), emulator.options_.categories
        found = match(self._inputs, problem.names)
        if named or found:
            names = [self._inputs[found[name]] if name in found else name for name in problem.names]
            wanted = list(dict.fromkeys([*self._inputs, *names]))
        else:  # as a campaign's simulator has them
            names, wanted = problem.names, [*problem.names, *self._inputs[len(problem.names) :]]
        self._columns = [wanted.index(name) for name in names]
        self._codes = [self._checked_codes(k) for k in range(len(names))]
        unknown = [name for name, k in zip(names, self._columns, strict=True) if k >= len(self._inputs)]
        try:
            self._given = LawGiven(inputs, wanted, names, named, self._categories)
        except ValueError as error:
            if unknown:
                raise ValueError(f"{error} {self._not_inputs(unknown)}") from None
            raise
        parents = {places[k] for part, places in walk(self._given._law) for k in part._parents}
        if unused := [name for name in unknown if wanted.index(name) not in parents]:
            raise ValueError(f"{self._not_inputs(unused)} No Conditional law takes them either. Rename them.")
        self.is_conditional = bool(parents & set(self._columns))
        self.central = self(problem.combinations()[0])

    def __call__(self, shares: Array) -> InputLaw:
        law, size = self._given(self._values(shares)), len(self._inputs)
        return (
            Reordered(law, range(size), self._inputs)
            if law.dimension > size
            else with_names(law, self._inputs)
        )

    def moved(self, X: Array, shares: Array) -> Array:
        """Points of the law at any design as those at this one. The law must not be conditional."""
        X = X.copy()
        X[:, self._columns] = self._values(shares)
        return X

    def _values(self, shares: Array) -> Array:
        values = zip(self._problem.design(shares).values(), self._codes, strict=True)
        return np.array([codes.get(value, value) for value, codes in values], dtype=float)

    def _checked_codes(self, k: int) -> dict[Any, float]:
        """Of a variable's levels, if it is a category."""
        name, axis = self._problem.names[k], self._problem.axes[k]
        category = next((each for each in self._categories if each.column == self._columns[k]), None)
        if category is None:
            if isinstance(axis, Listed) and any(isinstance(each, str) for each in axis.values):
                raise ValueError(
                    f"The variable {name!r} lists words, but it is not a category of the emulator. List "
                    "numbers, or fit with that column as a category."
                )
            return {}
        if isinstance(axis, Continuous):
            raise ValueError(
                f"{name!r} is a category. In place of bounds, list some of {list(category.levels)}."
            )
        return dict(zip(axis.values, category.encode(axis.values, "The problem"), strict=True))

    def _not_inputs(self, names: list[str]) -> str:
        return f"The variables {names} are not among the emulator's inputs, {self._inputs}."


class Pooled(Composite):
    """Equal parts of the laws at several designs.

    The low digits of a coordinate choose the design. So importance sampling, which moves the high ones,
    keeps every design in view.
    """

    def __init__(self, laws: Sequence[InputLaw]) -> None:
        self._laws, first = laws, laws[0]
        self.dimension, self.names, self.levels = first.dimension, first.names, first.levels
        self.has_quantile_map = first.has_quantile_map

    @property
    def hazard(self) -> Any:
        return self._laws[0].hazard

    def _table(self) -> WeightedRows | None:
        """Long tables are sampled instead."""
        first = self._laws[0]._table()
        if first is None or len(first[0]) > 10_000:
            return None
        tables = [table for law in self._laws if (table := law._table())]
        weights = np.hstack([np.full(len(X), 1 / len(X)) if own is None else own for X, own in tables])
        return np.vstack([X for X, _ in tables]), None if first[1] is None else weights / len(tables)

    def _sample(self, n: int, rng: np.random.Generator) -> Array:
        counts = rng.multinomial(n, np.full(len(self._laws), 1 / len(self._laws)))
        parts = [law._sample(count, rng) for law, count in zip(self._laws, counts, strict=True) if count]
        return rng.permutation(np.vstack(parts))

    def _from_unit(self, U: Array) -> Array:
        return self._each(U, "_from_unit")

    def _from_normal(self, Z: Array) -> Array:
        return self._each(Z, "_from_normal")

    def _each(self, coordinates: Array, method: str) -> Array:
        chosen, X = (1e6 * coordinates[:, 0]).astype(int) % len(self._laws), np.empty(coordinates.shape)
        for k in np.unique(chosen):
            X[chosen == k] = getattr(self._laws[k], method)(coordinates[chosen == k])
        return X


def law_over_designs(inputs: Any, problem: DesignProblem) -> InputLaw:
    """Each variable spread evenly, and then the other inputs: where to run before anything is known."""
    spread = {
        name: with_names(axis.law(), [name]) for name, axis in zip(problem.names, problem.axes, strict=True)
    }
    if inputs is None or (isinstance(inputs, list | tuple) and not inputs):
        inputs = {}
    if isinstance(inputs, Mapping):
        return as_input_law(spread | {key: law for key, law in inputs.items() if key not in spread})
    law = with_leaves(as_input_law(inputs), lambda x: spread.get(x.name, x) if isinstance(x, Unset) else x)
    own = law.names or [f"x{len(spread) + k}" for k in range(law.dimension)]
    blocks = [*(each for name, each in spread.items() if name not in own), with_names(law, own)]
    joint, names = Blocks(blocks), list(dict.fromkeys([*spread, *own]))
    return Reordered(joint, [(joint.names or []).index(name) for name in names], names)
