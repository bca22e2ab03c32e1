"""Laws built on another: in another order, joined by a copula, or drawn by a host."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from uq_stochemu._support.types import Array
from uq_stochemu.risk.inputs.discrete import in_value_order
from uq_stochemu.risk.inputs.laws import Blocks, Composite, Gaussian, InputLaw, WeightedRows, walk


class Wrapper(Composite):
    """Another law, whose points pass through `_outward`."""

    def __init__(self, law: InputLaw) -> None:
        self._parts, self._places = [law], [np.arange(law.dimension)]
        self.dimension, self.names, self.levels = law.dimension, law.names, law.levels
        self.independent, self.has_quantile_map = law.independent, law.has_quantile_map

    @property
    def law(self) -> InputLaw:
        return self._parts[0]

    def _outward(self, points: Array) -> Array:
        return points

    def _table(self) -> WeightedRows | None:
        return (self._outward(table[0]), table[1]) if (table := self.law._table()) else None

    def _sample(self, n: int, rng: np.random.Generator) -> Array:
        return self._outward(self.law._sample(n, rng))

    def _from_unit(self, U: Array) -> Array:
        return self._outward(self.law._from_unit(U))

    def _from_normal(self, Z: Array) -> Array:
        return self._outward(self.law._from_normal(Z))


class Curtailed(Wrapper):
    """Normal coordinates beyond ±`score` give the points at that score."""

    def __init__(self, law: InputLaw, score: float) -> None:
        super().__init__(law)
        self.score = score

    def _from_normal(self, Z: Array) -> Array:
        return self.law._from_normal(np.clip(Z, -self.score, self.score))


class Reordered(Wrapper):
    """Input j is input `order[j]` of another law. The uniform and normal coordinates move with the inputs.

    Inputs may be left out. If one of those is random, the rest have no quantile map.
    """

    def __init__(self, law: InputLaw, order: Sequence[int], names: list[str] | None) -> None:
        super().__init__(law)
        self.order, self.names = np.asarray(order), names
        self.dimension, self.independent = len(order), law.independent or len(order) == 1
        self.levels = {j: law.levels[k] for j, k in enumerate(order) if k in law.levels}
        self._places = [np.full(law.dimension, -1)]
        self._places[0][self.order] = np.arange(len(order))
        if left_out := set(range(law.dimension)) - set(order):
            idle = {columns[k] for part, columns in walk(law) for k in part._idle}
            self.has_quantile_map = law.has_quantile_map and left_out <= idle
            if (hazard := law.hazard) and hazard[0] in left_out:
                raise ValueError(
                    "The input that follows the hazard curve is not one of the emulator's. Give the curve of "
                    "an input that is, or fit the emulator with that input."
                )

    def _outward(self, points: Array) -> Array:
        return points[:, self.order]

    def _from_unit(self, U: Array) -> Array:
        return super()._from_unit(U[:, self._places[0]])

    def _from_normal(self, Z: Array) -> Array:
        return super()._from_normal(Z[:, self._places[0]])


class HostDrawn(Wrapper):
    """A law whose quantile map is built here, while its host draws its samples by `draw(n, generator)`."""

    def __init__(self, law: InputLaw, draw: Callable[[int, np.random.Generator], Array]) -> None:
        super().__init__(law)
        self.draw = draw

    def _sample(self, n: int, rng: np.random.Generator) -> Array:
        return self.draw(n, rng)


class Mapped(InputLaw):
    """Several inputs, given by a map from independent uniforms (an inverse Rosenblatt transform)."""

    def __init__(self, dimension: int, transform: Callable[[Array], Any]) -> None:
        self.dimension, self.transform = dimension, transform

    def _from_unit(self, U: Array) -> Array:
        return np.asarray(self.transform(U), dtype=float)


class GaussianCopula(Composite):
    """Marginals joined by a normal copula (the Nataf model); `correlation` is that of the normal scores."""

    def __init__(self, marginals: Sequence[InputLaw], correlation: Any) -> None:
        blocks = Blocks(marginals)
        self._places = [np.arange(blocks.dimension)]
        self.dimension, self.levels = blocks.dimension, blocks.levels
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
        joined = np.count_nonzero(correlation, axis=1) > 1
        self._parts = [
            Blocks(
                [
                    in_value_order(marginal) if joined[columns].any() else marginal
                    for marginal, columns in zip(marginals, blocks._places, strict=True)
                ]
            )
        ]

    @property
    def marginals(self) -> InputLaw:
        return self._parts[0]

    def _table(self) -> WeightedRows | None:
        return self.marginals._table() if self.independent else None

    def _from_unit(self, U: Array) -> Array:
        return self._from_normal(ndtri(U))

    def _from_normal(self, Z: Array) -> Array:
        return self.marginals._from_normal(self.scores._from_normal(Z))
