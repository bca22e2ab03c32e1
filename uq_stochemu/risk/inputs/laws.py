"""Probability laws of an emulator's inputs, in one form whatever library described them."""

import copy
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from scipy.special import ndtr, ndtri

from uq_stochemu._support.covariance import covariance_root
from uq_stochemu._support.random import as_generator
from uq_stochemu._support.types import Array, Seed
from uq_stochemu.emulators.tables.categories import Category

if TYPE_CHECKING:
    from uq_stochemu.risk.inputs.hazard import HazardCurve

# A law's rows, and their weights unless they are equally likely.
WeightedRows: TypeAlias = tuple[Array, Array | None]

MOST_COMBINATIONS = 100_000
# The distance from 1 to the next smaller float; quantiles at exactly 0 or 1 may be infinite.
_EDGE = 2.0**-53


class InputLaw:
    """The joint law of `dimension` inputs. Build one with `as_input_law`.

    Attributes:
        dimension: Number of inputs.
        names: The inputs' names, or None where they go by position.
        has_quantile_map: Whether `from_unit` and `from_normal` work, as quasi-Monte Carlo and
            importance sampling require.
        independent: Whether the inputs are known to be mutually independent.
        levels: By position, the `Category` of each input that was described by levels. Points hold its codes.
    """

    dimension: int
    names: list[str] | None = None
    has_quantile_map: bool = True
    independent: bool = False
    levels: Mapping[int, Category] = MappingProxyType({})
    # A host's descriptions are often labels for plots, so they need not be the emulator's names.
    names_are_labels: bool = False
    # Names such as X0 that a host may have made up. They count only if they are all the emulator's.
    default_names: list[str] | None = None
    # The laws that this one is made of, and for each the columns that its inputs have here (-1 if left out).
    _parts: Sequence["InputLaw"] = ()
    _places: Sequence[Array] = ()
    # The inputs whose uniform or normal coordinate has no effect, and those on which others are conditional.
    _idle: Sequence[int] = ()
    _parents: Sequence[int] = ()

    @property
    def rows(self) -> Array | None:
        """The (rows, dimension) points of a law that has finitely many, such as given samples; else None."""
        return None

    @property
    def weights(self) -> Array | None:
        """The probabilities of `rows`, which sum to one; None for equally likely samples, or without rows."""
        return None

    @property
    def hazard(self) -> "tuple[int, HazardCurve] | None":
        """The column of the input that follows a hazard curve, and that curve."""
        for part, columns in zip(self._parts, self._places, strict=True):
            if found := part.hazard:
                return int(columns[found[0]]), found[1]
        return None

    @property
    def rate(self) -> float | None:
        """Events a year, if an input follows a hazard curve: the curve's first rate."""
        return float(found[1].rates_[0]) if (found := self.hazard) else None

    def sample(self, n: int, random_state: Seed = None) -> Array:
        """Draw (n, dimension) independent points. Given samples are drawn with replacement."""
        if isinstance(n, bool) or not isinstance(n, int | np.integer) or n < 1:
            raise ValueError(f"The number of samples must be a positive integer; got {n!r}.")
        return self._finite(self._sample(int(n), as_generator(random_state)), n)

    def from_unit(self, U: Array) -> Array:
        """Map (n, dimension) independent uniforms on [0, 1] to points of the law."""
        U = self._coordinates(U)
        if U.size and not (U.min() >= 0 and U.max() <= 1):
            raise ValueError("from_unit takes probabilities between 0 and 1.")
        return self._finite(self._from_unit(open_unit(U)), len(U))

    def from_normal(self, Z: Array) -> Array:
        """Map (n, dimension) independent standard normals to points of the law."""
        Z = self._coordinates(Z)
        return self._finite(self._from_normal(Z), len(Z))

    def __repr__(self) -> str:
        return f"<InputLaw of {self.dimension} input(s){': ' + ', '.join(self.names) if self.names else ''}>"

    def _table(self) -> WeightedRows | None:
        return None if (rows := self.rows) is None else (rows, self.weights)

    def _sample(self, n: int, rng: np.random.Generator) -> Array:
        return self._from_unit(open_unit(rng.random((n, self.dimension))))

    def _from_unit(self, U: Array) -> Array:
        raise NotImplementedError

    def _from_normal(self, Z: Array) -> Array:
        return self._from_unit(open_unit(ndtr(Z)))

    def _coordinates(self, points: Array) -> Array:
        if not self.has_quantile_map:
            raise ValueError(
                "This input law can be sampled but has no quantile map (it holds given samples or a sampler, "
                "or leaves out a random input on which others depend). Describe each input by a distribution."
            )
        points = np.asarray(points, dtype=float)
        if points.ndim != 2 or points.shape[1] != self.dimension:
            raise ValueError(f"Expected an array of shape (n, {self.dimension}); got {points.shape}.")
        return points

    def _finite(self, points: Any, n: int) -> Array:
        points = np.asarray(points, dtype=float).reshape(n, self.dimension)
        if not np.isfinite(points).all():
            row, column = np.argwhere(~np.isfinite(points))[0]
            name = repr(self.names[column]) if self.names else column
            raise ValueError(f"The law of input {name} gave {points[row, column]}. Check its parameters.")
        return points


def open_unit(U: Array) -> Array:
    """Probabilities moved off 0 and 1."""
    return np.clip(U, 1e-300, 1 - _EDGE)


def with_names(law: InputLaw, names: Sequence[str], labels: bool = False) -> InputLaw:
    """A copy of the law under these names. `labels` lets it still go by position if they match nothing."""
    law = copy.copy(law)
    law.names, law.names_are_labels, law.default_names = list(names), labels, None
    return law


def walk(law: InputLaw) -> Iterator[tuple[InputLaw, Array]]:
    """The law and all those within it, each with the columns of its inputs (-1 if left out)."""
    yield law, np.arange(law.dimension)
    for part, places in zip(law._parts, law._places, strict=True):
        for inner, columns in walk(part):
            yield inner, np.where(columns < 0, -1, places[columns])


def with_leaves(law: InputLaw, change: Callable[[InputLaw], InputLaw]) -> InputLaw:
    """A copy in which `change` has replaced each of the laws that have no parts."""
    if not law._parts:
        return change(law)
    law = copy.copy(law)
    law._parts = [with_leaves(part, change) for part in law._parts]
    return law


class Unset(InputLaw):
    """One input that has no law, since its value will be given."""

    dimension = 1
    independent = True
    _idle = (0,)

    def __init__(self, name: str) -> None:
        self.name, self.names = name, [name]

    def _from_unit(self, U: Array) -> Array:
        raise ValueError(f"The input {self.name!r} has no law. Give it one, or fix its value with `given`.")


class Constant(InputLaw):
    """One input held at a value."""

    dimension = 1
    independent = True
    _idle = (0,)

    def __init__(self, value: float) -> None:
        if not np.isfinite(value):
            raise ValueError(f"A fixed input must be a finite number; got {value}.")
        self.value = float(value)

    @property
    def rows(self) -> Array:
        return np.array([[self.value]])

    def _from_unit(self, U: Array) -> Array:
        return np.full(U.shape, self.value)


class Gaussian(InputLaw):
    """A multivariate normal law; its covariance may be singular."""

    def __init__(self, mean: Any, covariance: Any) -> None:
        self.mean = np.atleast_1d(np.asarray(mean, dtype=float))
        self.dimension = len(self.mean)
        covariance = np.asarray(covariance, dtype=float)
        if covariance.ndim < 2:
            covariance = np.diag(np.broadcast_to(covariance, self.mean.shape))
        root = covariance_root(require_covariance(covariance))
        self.factor = np.sqrt(np.diag(covariance))[:, None] * root
        self.independent = not np.any(covariance - np.diag(np.diag(covariance)))

    def _from_unit(self, U: Array) -> Array:
        return self._from_normal(ndtri(U))

    def _from_normal(self, Z: Array) -> Array:
        return self.mean + Z @ self.factor.T


def require_covariance(covariance: Array) -> Array:
    """Raise unless it is one, and return it scaled to unit variances, in which units do not matter."""
    variance = np.diag(covariance)
    if np.isfinite(covariance).all() and (variance >= 0).all():
        scale = np.sqrt(np.where(variance > 0, variance, 1.0))
        correlation = covariance / np.outer(scale, scale)
        if np.linalg.eigvalsh(correlation)[0] > -1e-8 and np.allclose(correlation, correlation.T, atol=1e-8):
            return correlation
    raise ValueError("A covariance or correlation matrix must be symmetric and positive semi-definite.")


class Sampled(InputLaw):
    """A law known only through `draw(n, generator)`, which returns (n, dimension) points."""

    has_quantile_map = False

    def __init__(self, dimension: int, draw: Callable[[int, np.random.Generator], Any]) -> None:
        self.dimension, self.draw, self.independent = dimension, draw, dimension == 1

    def _sample(self, n: int, rng: np.random.Generator) -> Array:
        points = np.asarray(self.draw(n, rng), dtype=float)
        flat = points.ndim < 2 and points.size == n * self.dimension and 1 in (n, self.dimension)
        if points.shape != (n, self.dimension) and not flat:
            raise ValueError(f"Asked for ({n}, {self.dimension}) samples, the sampler gave {points.shape}.")
        return points.reshape(n, self.dimension)


class Samples(InputLaw):
    """Given points, equally likely. The values in a row stay together."""

    has_quantile_map = False

    def __init__(self, points: Any, names: list[str] | None = None) -> None:
        try:
            if np.iscomplexobj(points):
                raise ValueError("they are complex")
            table = np.asarray(points, dtype=float)
        except (TypeError, ValueError) as error:
            raise ValueError(f"Input samples must be a table of real numbers: {error}") from None
        if table.ndim not in (1, 2) or table.size == 0:
            raise ValueError(f"Input samples must have shape (samples, inputs); got {table.shape}.")
        self.points, self.names = table.reshape(len(table), -1), names
        self.dimension = self.points.shape[1]
        self.independent = self.dimension == 1
        if not (np.isfinite(self.points.min()) and np.isfinite(self.points.max())):
            row, column = np.argwhere(~np.isfinite(self.points))[0]
            raise ValueError(
                f"The input samples hold {self.points[row, column]} in row {row} (counted from 0), column "
                f"{repr(names[column]) if names else column}. Correct or remove that row."
            )

    @property
    def rows(self) -> Array:
        return self.points

    def _sample(self, n: int, rng: np.random.Generator) -> Array:
        return self.points[rng.integers(len(self.points), size=n)]


class Composite(InputLaw):
    """A law made of others, whose rows and weights are worked out together."""

    @property
    def rows(self) -> Array | None:
        return table[0] if (table := self._table()) else None

    @property
    def weights(self) -> Array | None:
        return table[1] if (table := self._table()) else None

    def _table(self) -> WeightedRows | None:
        return None


class Blocks(Composite):
    """Independent laws side by side."""

    def __init__(self, blocks: Sequence[InputLaw]) -> None:
        self._parts = blocks = list(blocks)
        edges = np.cumsum([0] + [block.dimension for block in blocks]).tolist()
        self._places = [np.arange(start, end) for start, end in itertools.pairwise(edges)]
        self.dimension = edges[-1]
        starts = zip(edges, blocks, strict=False)
        self.levels = {start + k: each for start, block in starts for k, each in block.levels.items()}
        self.has_quantile_map = all(block.has_quantile_map for block in blocks)
        self.independent = all(block.independent for block in blocks)
        names = [name for block in blocks for name in block.names or []]
        if len(set(names)) == self.dimension:
            self.names = names
            self.names_are_labels = any(block.names_are_labels for block in blocks)
            self.default_names = names if all(block.default_names for block in blocks) else None
        if sum(block.hazard is not None for block in blocks) > 1:
            raise ValueError(
                "Two inputs follow hazard curves, but events have one rate. Keep one curve, and describe the "
                "other input by its law in an event, which may be conditional on the first."
            )

    def _table(self) -> WeightedRows | None:
        """Every combination of the blocks' rows. Separate tables of samples are drawn from instead."""
        tables = []
        for block in self._parts:
            if (table := block._table()) is None:
                return None
            tables.append(table)
        sizes = [len(rows) for rows, _ in tables]
        count = math.prod(sizes)
        unweighted = sum(weights is None and len(rows) > 1 for rows, weights in tables)
        if unweighted > 1 or count > max(MOST_COMBINATIONS, *sizes):
            return None
        columns, product, run = [], np.ones(count), count
        for rows, weights in tables:
            run //= len(rows)
            chosen = np.arange(count) // run % len(rows)
            columns.append(rows[chosen])
            product *= 1 / len(rows) if weights is None else weights[chosen]
        return np.hstack(columns), None if all(weights is None for _, weights in tables) else product

    def _sample(self, n: int, rng: np.random.Generator) -> Array:
        # One stream runs through all the blocks: a seed for each would make like marginals identical.
        return np.hstack([block._sample(n, rng) for block in self._parts])

    def _split(self, points: Array) -> list[tuple[InputLaw, Array]]:
        starts = [columns[0] for columns in self._places[1:]]
        return list(zip(self._parts, np.split(points, starts, axis=1), strict=True))

    def _from_unit(self, U: Array) -> Array:
        return np.hstack([block._from_unit(part) for block, part in self._split(U)])

    def _from_normal(self, Z: Array) -> Array:
        return np.hstack([block._from_normal(part) for block, part in self._split(Z)])
