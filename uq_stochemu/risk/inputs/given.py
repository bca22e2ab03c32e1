"""The law of an emulator's inputs with some of them fixed."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.tables.categories import Category
from uq_stochemu.risk.inputs.chains import Chain, Dependence
from uq_stochemu.risk.inputs.composites import GaussianCopula, HostDrawn, Reordered, Wrapper
from uq_stochemu.risk.inputs.conversion import arrange, has_named_inputs, input_names
from uq_stochemu.risk.inputs.laws import Blocks, Constant, InputLaw, Unset, with_names
from uq_stochemu.risk.inputs.levels import Recoded, in_codes_of


def law_given(emulator: Emulator, inputs: Any, names: list[str]) -> Callable[[Array], InputLaw]:
    """A function from the values of the inputs `names` (codes, for categories) to the law of all the inputs.

    `inputs` describes the others, or all. A fixed input is overwritten: laws that are conditional on it see
    its value, while inputs that are only correlated with it keep their law. The others' uniform and normal
    coordinates mean the same whatever the values.
    """
    wanted = input_names(emulator)
    return LawGiven(inputs, wanted, names, has_named_inputs(emulator), emulator.options_.categories)


class LawGiven:
    """What `law_given` returns. It needs no emulator, only the names and categories of all the inputs."""

    def __init__(
        self,
        inputs: Any,
        wanted: list[str],
        names: Sequence[str],
        named: bool = True,
        categories: Sequence[Category] = (),
    ) -> None:
        if not set(names) <= set(wanted) or len(set(names)) < len(names):
            raise ValueError(f"The given inputs must be among {wanted}, each once; got {list(names)}.")
        others = [name for name in wanted if name not in names]
        is_empty = inputs is None or (isinstance(inputs, Mapping | list | tuple) and not inputs)
        if is_empty and others:
            raise ValueError(f"`inputs` has no law for {others}. Describe them, or give their values too.")
        blocks = [] if is_empty else [arrange(inputs, wanted, named, names)]
        blocks = blocks if others else []
        described = [name for block in blocks for name in block.names or []]
        unset = [name for name in wanted if name not in described]
        order = [*map([*described, *unset].index, wanted)]
        self._law = Reordered(Blocks([*blocks, *map(Unset, unset)]), order, wanted)
        self._wanted, self._names, self._categories = wanted, list(names), categories

    def __call__(self, values: Array) -> InputLaw:
        values = np.asarray(values, dtype=float).ravel()
        if len(values) != len(self._names):
            raise ValueError(f"Give one value for each of {self._names}; got {len(values)}.")
        fixed = {
            self._wanted.index(name): Constant(value) for name, value in zip(self._names, values, strict=True)
        }
        for category in self._categories:
            if law := fixed.get(category.column):
                category.encode(np.array([law.value]), "`given`")
                law.levels = {0: category}
        return in_codes_of(with_names(_holding(self._law, fixed), self._wanted), self._categories)


def _holding(law: InputLaw, fixed: Mapping[int, Constant]) -> InputLaw:
    """The law with constants in these columns."""
    if not fixed:
        return law
    if len(fixed) == law.dimension:
        return Blocks([fixed[column] for column in range(law.dimension)])
    parts = [
        _holding(part, {k: fixed[column] for k, column in enumerate(places.tolist()) if column in fixed})
        for part, places in zip(law._parts, law._places, strict=True)
    ]
    if isinstance(law, Blocks):
        return Blocks(parts)
    if isinstance(law, Reordered):
        return Reordered(parts[0], law.order.tolist(), law.names)
    if isinstance(law, Recoded):
        return Recoded(parts[0], dict(law.levels))
    if isinstance(law, HostDrawn):
        return parts[0]
    if isinstance(law, Chain):
        links = [_held_link(link, span, fixed) for link, span in zip(law.links, law.spans, strict=True)]
        held: InputLaw = Chain(parts[0], links, law.labels)
    elif isinstance(law, GaussianCopula):
        held = copy.copy(law)
        held._parts = parts
    else:
        held = _Overwritten(law, fixed)
    held.levels = {k: each for k, each in held.levels.items() if k not in fixed} | {
        column: each.levels[0] for column, each in fixed.items() if each.levels
    }
    return held


class _Overwritten(Wrapper):
    def __init__(self, law: InputLaw, fixed: Mapping[int, Constant]) -> None:
        super().__init__(law)
        self._columns, self._values = list(fixed), [each.value for each in fixed.values()]

    def _outward(self, points: Array) -> Array:
        points = np.array(points)
        points[:, self._columns] = self._values
        return points


def _held_link(link: Dependence, span: slice, fixed: Mapping[int, Constant]) -> Dependence:
    values = {k - span.start: each.value for k, each in fixed.items() if span.start <= k < span.stop}
    if len(values) == link.law.dimension:
        return Dependence(_OverwrittenMap(link, values), [], certain=True)
    return Dependence(_OverwrittenMap(link, values), link.parents) if values else link


class _OverwrittenMap:
    def __init__(self, link: Dependence, values: Mapping[int, float]) -> None:
        self.law, self.values, self.dimension = link.law, values, link.law.dimension

    def __call__(self, parents: Sequence[Array], Z: Array) -> Array:
        points = np.array(self.law(parents, Z) if parents else Z)
        points[:, list(self.values)] = list(self.values.values())
        return points

    def fault(self, parents: Sequence[Array]) -> str:
        return self.law.fault(parents)
