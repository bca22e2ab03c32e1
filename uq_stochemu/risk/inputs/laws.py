"""Probability laws of an emulator's inputs, in one form whatever library described them."""

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from uq_stochemu._support.covariance import covariance_root
from uq_stochemu._support.random import as_generator
from uq_stochemu._support.types import Array, Seed
from uq_stochemu.emulators.tables.categories import Category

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

    @property
    def rows(self) -> Array | None:
        """The (rows, dimension) points of a law that is just given samples or one point, else None."""
        return None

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
        return self._finite(self._from_unit(_inside(U)), len(U))

    def from_normal(self, Z: Array) -> Array:
        """Map (n, dimension) independent standard normals to points of the law."""
        Z = self._coordinates(Z)
        return self._finite(self._from_normal(Z), len(Z))

    def __repr__(self) -> str:
        return f"<InputLaw of {self.dimension} input(s){': ' + ', '.join(self.names) if self.names else ''}>"

    def _sample(self, n: int, rng: np.random.Generator) -> Array:
        return self._from_unit(_inside(rng.random((n, self.dimension))))

    def _from_unit(self, U: Array) -> Array:
        raise NotImplementedError

    def _from_normal(self, Z: Array) -> Array:
        return self._from_unit(_inside(ndtr(Z)))

    def _coordinates(self, points: Array) -> Array:
        if not self.has_quantile_map:
            raise ValueError(
                "This input law can be sampled but has no quantile map (it holds given samples, a sampler "
                "or a discrete joint law). Describe the inputs by distributions instead."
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


def _inside(U: Array) -> Array:
    return np.clip(U, 1e-300, 1 - _EDGE)


class Marginal(InputLaw):
    """One input, given by its vectorised quantile function."""

    dimension = 1
    independent = True

    def __init__(self, quantile: Callable[[Array], Any]) -> None:
        self.quantile = quantile

    def _from_unit(self, U: Array) -> Array:
        return np.asarray(self.quantile(U[:, 0]), dtype=float).reshape(-1, 1)


class Constant(InputLaw):
    """One input held at a value."""

    dimension = 1
    independent = True

    def __init__(self, value: float) -> None:
        if not np.isfinite(value):
            raise ValueError(f"A fixed input must be a finite number; got {value}.")
        self.value = float(value)

    @property
    def rows(self) -> Array:
        return np.array([[self.value]])

    def _from_unit(self, U: Array) -> Array:
        return np.full(U.shape, self.value)


class Mapped(InputLaw):
    """Several inputs, given by a map from independent uniforms (an inverse Rosenblatt transform)."""

    def __init__(self, dimension: int, transform: Callable[[Array], Any], independent: bool = False) -> None:
        self.dimension, self.transform, self.independent = dimension, transform, independent

    def _from_unit(self, U: Array) -> Array:
        return np.asarray(self.transform(U), dtype=float)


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


class GaussianCopula(InputLaw):
    """Marginals joined by a normal copula (the Nataf model); `correlation` is that of the normal scores."""

    def __init__(self, marginals: Sequence[InputLaw], correlation: Any) -> None:
        self.marginals = Blocks(marginals)
        self.dimension, self.levels = self.marginals.dimension, self.marginals.levels
        if np.shape(correlation) != (self.dimension, self.dimension):
            raise ValueError(
                f"{self.dimension} marginals need a {self.dimension} by {self.dimension} correlation "
                f"matrix; got shape {np.shape(correlation)}."
            )
        if not np.allclose(np.diag(correlation), 1.0, atol=1e-3):
            raise ValueError("A correlation matrix must have ones on its diagonal.")
        scale = np.sqrt(np.diag(correlation))
        self.scores = Gaussian(np.zeros(self.dimension), np.asarray(correlation) / np.outer(scale, scale))
        self.independent = self.scores.independent

    def _from_unit(self, U: Array) -> Array:
        return self._from_normal(ndtri(U))

    def _from_normal(self, Z: Array) -> Array:
        return self.marginals._from_normal(self.scores._from_normal(Z))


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


class Blocks(InputLaw):
    """Independent laws side by side."""

    def __init__(self, blocks: Sequence[InputLaw]) -> None:
        self.blocks = list(blocks)
        self.edges = np.cumsum([0] + [block.dimension for block in self.blocks])
        self.dimension = int(self.edges[-1])
        starts = zip(self.edges.tolist(), self.blocks, strict=False)
        self.levels = {start + k: each for start, block in starts for k, each in block.levels.items()}
        self.has_quantile_map = all(block.has_quantile_map for block in self.blocks)
        self.independent = all(block.independent for block in self.blocks)
        names = [name for block in self.blocks for name in block.names or []]
        if len(set(names)) == self.dimension:
            self.names = names
            self.names_are_labels = any(block.names_are_labels for block in self.blocks)

    @property
    def rows(self) -> Array | None:
        parts = [rows for block in self.blocks if (rows := block.rows) is not None]
        if len(parts) < len(self.blocks) or sum(len(part) > 1 for part in parts) > 1:
            return None
        n = max(map(len, parts))
        return np.hstack([np.broadcast_to(part, (n, part.shape[1])) for part in parts])

    def _sample(self, n: int, rng: np.random.Generator) -> Array:
        # One stream runs through all the blocks: a seed for each would make like marginals identical.
        return np.hstack([block._sample(n, rng) for block in self.blocks])

    def _split(self, points: Array) -> list[tuple[InputLaw, Array]]:
        return list(zip(self.blocks, np.split(points, self.edges[1:-1], axis=1), strict=True))

    def _from_unit(self, U: Array) -> Array:
        return np.hstack([block._from_unit(part) for block, part in self._split(U)])

    def _from_normal(self, Z: Array) -> Array:
        return np.hstack([block._from_normal(part) for block, part in self._split(Z)])


class Reordered(InputLaw):
    """Input j is input `order[j]` of another law. The uniform and normal coordinates move with the inputs.

    Of given samples, some inputs may be left out.
    """

    def __init__(self, law: InputLaw, order: Sequence[int], names: list[str] | None) -> None:
        self.law, self.order, self.names = law, np.asarray(order), names
        self.dimension, self.independent = len(order), law.independent or len(order) == 1
        self.has_quantile_map = law.has_quantile_map
        self.levels = {j: law.levels[k] for j, k in enumerate(order) if k in law.levels}

    @property
    def rows(self) -> Array | None:
        rows = self.law.rows
        return None if rows is None else rows[:, self.order]

    def _sample(self, n: int, rng: np.random.Generator) -> Array:
        return self.law._sample(n, rng)[:, self.order]

    def _from_unit(self, U: Array) -> Array:
        return self.law._from_unit(U[:, np.argsort(self.order)])[:, self.order]

    def _from_normal(self, Z: Array) -> Array:
        return self.law._from_normal(Z[:, np.argsort(self.order)])[:, self.order]
