"""Joint laws in which some inputs are drawn given earlier ones (an inverse Rosenblatt transform)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np
from scipy.special import ndtri

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.tables.categories import Category, nearest_level
from uq_stochemu.risk.inputs.laws import Composite, InputLaw, WeightedRows, open_unit
from uq_stochemu.risk.inputs.marginals import CUT_OFFS


class ConditionalMap(Protocol):
    """The quantile map of `dimension` inputs, given the values of others."""

    dimension: int

    def __call__(self, parents: Sequence[Array], Z: Array) -> Array:
        """The (n, dimension) values at normal scores Z, given (n,) arrays; NaN where there is no law."""

    def fault(self, parents: Sequence[Array]) -> str:
        """Why there is no law at this one row of parents."""


@dataclass(frozen=True)
class Dependence:
    """Inputs that follow `law`, given the earlier columns `parents`. If `certain`, they do not scatter."""

    law: ConditionalMap
    parents: Sequence[int]
    certain: bool = False


class Chain(Composite):
    """The inputs of `root`, followed by those of each link. `labels` name them in errors."""

    def __init__(self, root: InputLaw, links: Sequence[Dependence], labels: Sequence[str]) -> None:
        self._parts, self._places = [root], [np.arange(root.dimension)]
        self.links, self.labels = list(links), list(labels)
        edges = np.cumsum([root.dimension, *(link.law.dimension for link in links)]).tolist()
        self.spans = [slice(start, end) for start, end in pairwise(edges)]
        self.dimension, self.has_quantile_map = edges[-1], root.has_quantile_map
        self.levels: Mapping[int, Category] = root.levels
        self._parents = sorted({column for link in links for column in link.parents})
        self._idle = [span.start for link, span in zip(links, self.spans, strict=True) if link.certain]

    @property
    def root(self) -> InputLaw:
        return self._parts[0]

    def values(self, link: Dependence, X: Array, Z: Array) -> Array:
        """A link's inputs at the scores Z, given the earlier columns of X."""
        values = np.full(Z.shape, np.nan)
        if (known := np.isfinite(X[:, list(link.parents)]).all(axis=1)).any():
            with np.errstate(all="ignore"):
                values[known] = link.law(self._arguments(link, X if known.all() else X[known]), Z[known])
        return values

    def _arguments(self, link: Dependence, X: Array) -> list[Array]:
        """Copies of the parents' columns, with a category's levels in place of its codes."""
        return [_decoded(X[:, column], self.levels.get(column)) for column in link.parents]

    def _extended(self, start: Array, Z: Array) -> Array:
        X = np.hstack([start, np.empty((len(Z), self.dimension - start.shape[1]))])
        for link, span in zip(self.links, self.spans, strict=True):
            X[:, span] = self.values(link, X, Z[:, span])
        return X

    def _checked(self, X: Array) -> Array:
        for link, span in zip(self.links, self.spans, strict=True):
            if (failed := ~np.isfinite(X[:, span]).all(axis=1)).any():
                parents = self._arguments(link, X[failed][:1])
                place = ", ".join(
                    f"{self.labels[column]} = {value[0]:{'' if value.dtype == object else 'g'}}"
                    for column, value in zip(link.parents, parents, strict=True)
                )
                with np.errstate(all="ignore"):
                    fault = link.law.fault(parents).rstrip(".")
                raise ValueError(
                    f"The input {self.labels[span.start]!r} has no valid law where {place}: {fault}. Correct "
                    "its law, or truncate the laws of the inputs that it depends on."
                )
        return X

    def _table(self) -> WeightedRows | None:
        """The root's rows, if no link scatters at any of them."""
        if (table := self.root._table()) is None:
            return None
        for rows in (table[0][:1], table[0]):
            scores = np.full((len(rows), self.dimension), CUT_OFFS[1])
            points = self._extended(rows, scores)
            if not np.array_equal(points, self._extended(rows, -scores)):
                return None
        return self._checked(points), table[1]

    def _sample(self, n: int, rng: np.random.Generator) -> Array:
        start = self.root._sample(n, rng)
        return self._checked(self._extended(start, ndtri(open_unit(rng.random((n, self.dimension))))))

    def _from_unit(self, U: Array) -> Array:
        return self._mapped(self.root._from_unit(U[:, : self.root.dimension]), ndtri(U))

    def _from_normal(self, Z: Array) -> Array:
        return self._mapped(self.root._from_normal(Z[:, : self.root.dimension]), Z)

    def _mapped(self, start: Array, Z: Array) -> Array:
        """Far out a parent may leave a formula's range, as a normal speed that turns negative does.

        The inputs that fail there take their values from the nearest scores at which they work.
        """
        X = self._extended(start, Z)
        for reach in CUT_OFFS:
            if not (failed := ~np.isfinite(X)).any():
                return X
            if (rows := failed.any(axis=1) & (np.abs(Z).max(axis=1) > reach)).any():
                nearer = np.clip(Z[rows], -reach, reach)
                again = self._extended(self.root._from_normal(nearer[:, : self.root.dimension]), nearer)
                X[rows] = np.where(failed[rows], again, X[rows])
        return self._checked(X)


def _decoded(codes: Array, category: Category | None) -> Array:
    if category is None or not any(isinstance(level, str) for level in category.levels):
        return codes.copy()
    return np.array(category.levels, dtype=object)[nearest_level(np.array(category.codes), codes)]
