"""Laws of finitely many points: discrete inputs, and tables of weighted scenarios."""

import copy

import numpy as np
from scipy.special import ndtr

from uq_stochemu._support.types import Array
from uq_stochemu.risk.inputs.laws import InputLaw, open_unit, with_leaves
from uq_stochemu.risk.inputs.marginals import Marginal, Quantile

# A value is hard to find between two others that are each this many times as likely.
_DWARFED = 100


class StepQuantile:
    """values[k] for arguments from edges[k - 1] up to edges[k]."""

    def __init__(self, values: Array, edges: Array) -> None:
        self.values, self.edges = values, edges

    def __call__(self, u: Array) -> Array:
        return self.values[np.searchsorted(self.edges, u)]


def _from_the_end(values: Array, weights: Array) -> StepQuantile:
    """The inverse survival function. Summing from the end keeps the digits of small weights there."""
    return StepQuantile(values[::-1], np.cumsum(weights[::-1])[:-1])


class Scenarios(InputLaw):
    """Points with probabilities; those of probability zero are left out.

    The first coordinate picks a row, from the likeliest to the rarest, so rare rows lie in its upper tail.
    """

    def __init__(self, points: Array, weights: Array, names: list[str] | None = None) -> None:
        self.points, self.names = points[weights > 0], names
        self._weights = weights[weights > 0] / weights.sum()
        self.dimension, self.independent = points.shape[1], points.shape[1] == 1
        order = np.argsort(-self._weights, kind="stable")
        self._row_at = _from_the_end(order, self._weights[order])

    @property
    def rows(self) -> Array:
        return self.points

    @property
    def weights(self) -> Array:
        return self._weights

    def _from_unit(self, U: Array) -> Array:
        return self.points[self._row_at(1 - U[:, 0])]

    def _from_normal(self, Z: Array) -> Array:
        return self.points[self._row_at(open_unit(ndtr(-Z[:, 0])))]


class Discrete(Marginal):
    """One input with finitely many values, and its rising quantile function.

    If a rare value lies between common ones, the quantile map is that of `Scenarios` instead.
    """

    def __init__(self, values: Array, probabilities: Array, quantile: Quantile) -> None:
        values, place = np.unique(values, return_inverse=True)
        self._values = Scenarios(values[:, None].astype(float), np.bincount(place, probabilities))
        weights = self._values.weights
        super().__init__(quantile, _from_the_end(self._values.rows[:, 0], weights))
        flanks = np.minimum(np.maximum.accumulate(weights), np.maximum.accumulate(weights[::-1])[::-1])
        self.rises = not (flanks > _DWARFED * weights).any()

    @property
    def rows(self) -> Array:
        return self._values.rows

    @property
    def weights(self) -> Array:
        return self._values.weights

    def _sample(self, n: int, rng: np.random.Generator) -> Array:
        return super()._from_unit(open_unit(rng.random((n, 1))))

    def _from_unit(self, U: Array) -> Array:
        return super()._from_unit(U) if self.rises else self._values._from_unit(U)

    def _from_normal(self, Z: Array) -> Array:
        return super()._from_normal(Z) if self.rises else self._values._from_normal(Z)


def in_value_order(law: InputLaw) -> InputLaw:
    """The same law, with each discrete input rising with its coordinate, as a copula needs."""

    def rising(leaf: InputLaw) -> InputLaw:
        if isinstance(leaf, Discrete) and not leaf.rises:
            leaf = copy.copy(leaf)
            leaf.rises = True
        return leaf

    return with_leaves(law, rising)
