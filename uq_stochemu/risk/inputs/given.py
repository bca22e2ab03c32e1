"""The law of an emulator's inputs with some of them fixed."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.tables.categories import Category
from uq_stochemu.risk.inputs.chains import Chain, Dependence
from uq_stochemu.risk.inputs.composites import GaussianCopula, HostDrawn, Reordered, Wrapper
from uq_stochemu.risk.inputs.conversion import arrange, has_named_inputs, input_names
from uq_stochemu.risk.inputs.laws import Blocks, Constant, Gaussian, InputLaw, Unset, walk, with_names
from uq_stochemu.risk.inputs.levels import Recoded, in_codes_of

# A value's normal score is searched for within this reach, on ever finer grids.
_REACH, _GRID, _REFINEMENTS = 8.0, 65, 4


def law_given(emulator: Emulator, inputs: Any, names: list[str]) -> "LawGiven":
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
        return self._at(values, None)

    def observed(self, values: Array) -> tuple[InputLaw, list[str]]:
        """The law conditional on the values, and the inputs that could only be overwritten.

        Those are tied to random inputs otherwise than by a normal law or a normal copula.
        """
        overwritten: list[Constant] = []
        law = self._at(values, overwritten)
        names = {name for each in overwritten for name in each.names or []}
        return law, [name for name in self._names if name in names]

    def _at(self, values: Array, overwritten: list[Constant] | None) -> InputLaw:
        values = np.asarray(values, dtype=float).ravel()
        if len(values) != len(self._names):
            raise ValueError(f"Give one value for each of {self._names}; got {len(values)}.")
        fixed = {
            self._wanted.index(name): Constant(value) for name, value in zip(self._names, values, strict=True)
        }
        for column, constant in fixed.items():
            constant.names = [self._wanted[column]]
        for category in self._categories:
            if law := fixed.get(category.column):
                category.encode(np.array([law.value]), "`given`")
                law.levels = {0: category}
        held = _holding(self._law, fixed, overwritten)
        return in_codes_of(with_names(held, self._wanted), self._categories)


def _holding(law: InputLaw, fixed: Mapping[int, Constant], overwritten: list[Constant] | None) -> InputLaw:
    """The law with constants in these columns.

    Given a list, it conditions on them, and adds to the list those on which it should but cannot.
    """
    if not fixed:
        return law
    if len(fixed) == law.dimension:
        return Blocks([fixed[column] for column in range(law.dimension)])
    parts = [
        _holding(
            part,
            {k: fixed[column] for k, column in enumerate(places.tolist()) if column in fixed},
            overwritten,
        )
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
    tied = []
    if isinstance(law, Chain):
        links = [_held_link(link, span, fixed) for link, span in zip(law.links, law.spans, strict=True)]
        held: InputLaw = Chain(parts[0], links, law.labels)
        tied = _with_random_parents(law, parts[0], fixed)
    elif isinstance(law, GaussianCopula):
        held = copy.copy(law)
        held._parts = parts
        if overwritten is not None and (correlated := _correlated(law.scores, fixed)):
            scores = {k: _score(law.marginals, k, fixed[k].value) for k in correlated}
            tied = [k for k in correlated if np.isnan(scores[k])]
            held.scores = _conditioned(law.scores, {k: scores[k] for k in correlated if k not in tied})
    elif isinstance(law, Gaussian) and overwritten is not None:
        held = _Overwritten(_conditioned(law, {k: fixed[k].value for k in _correlated(law, fixed)}), fixed)
    else:
        held, tied = _Overwritten(law, fixed), [] if law.independent else list(fixed)
    if overwritten is not None:
        overwritten += [fixed[k] for k in tied]
    held.levels = {k: each for k, each in held.levels.items() if k not in fixed} | {
        column: each.levels[0] for column, each in fixed.items() if each.levels
    }
    return held


def _with_random_parents(chain: Chain, root: InputLaw, fixed: Mapping[int, Constant]) -> list[int]:
    """The fixed columns that are drawn from random ones, or together with some."""
    known = {*fixed, *(columns[0] for part, columns in walk(root) if isinstance(part, Constant))}
    return [
        column
        for link, span in zip(chain.links, chain.spans, strict=True)
        for column in range(span.start, span.stop)
        if column in fixed and not known >= {*link.parents, *range(span.start, span.stop)}
    ]


def _correlated(law: Gaussian, fixed: Mapping[int, Constant]) -> list[int]:
    """The fixed columns that tell something about the others, if only through other fixed ones."""
    spread = np.linalg.norm(law.factor, axis=1)
    joined = np.abs(law.factor @ law.factor.T) > 1e-9 * np.outer(spread, spread)
    if not np.delete(joined[list(fixed)], list(fixed), axis=1).any():
        return []
    return [k for k in fixed if joined[k].sum() > 1]


def _conditioned(law: Gaussian, values: Mapping[int, float]) -> Gaussian:
    """Its coordinates are projected on the plane in which these columns have these values."""
    if not values:
        return law
    columns, held = list(values), copy.copy(law)
    spread = np.linalg.norm(law.factor[columns], axis=1)
    rows = law.factor[columns] / spread[:, None]
    gain = law.factor @ np.linalg.pinv(rows, 1e-7)
    held.mean = law.mean + gain @ ((np.array([*values.values()]) - law.mean[columns]) / spread)
    held.factor = law.factor - gain @ rows
    return held


def _score(marginals: InputLaw, column: int, value: float) -> float:
    """The normal score at which an input has the value; NaN on an atom, or if it has it at none."""
    low, high = -_REACH, _REACH
    for _ in range(_REFINEMENTS):
        scores = np.linspace(low, high, _GRID)
        values = marginals._from_normal(np.outer(scores, np.arange(marginals.dimension) == column))[:, column]
        if not values[0] <= value <= values[-1] or np.count_nonzero(values == value) > 1:
            return np.nan
        above = max(int(np.searchsorted(values, value)), 1)
        low, high = scores[above - 1 : above + 1]
    # Between two atoms the quantile function jumps, and is flat on either side.
    return (low + high) / 2 if len(np.unique(values)) > 2 else np.nan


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
