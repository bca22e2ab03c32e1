"""The increasing function behind a curve, a knee and a skewed scatter.

Its arithmetic is in place, since a large new array costs as much as a product.
"""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from uq_stochemu._support.types import Array

# The quickest way to a value's piece: through all pieces, by counting the knots below it, or by bisection.
_MOST_KNOTS_SUMMED, _MOST_KNOTS_COUNTED = 3, 16

# How far the values reach into a piece, and r' and r'' at its start.
Piece = tuple[Array, Array, Array]


class Ramp:
    """An increasing r(x) whose slope runs linearly between the `slopes` at the `knots`, and stays beyond.

    It is piecewise quadratic, so it inverts in closed form. `slopes` and `heights` are (knots, *shape), for
    an array of ramps against whose shape arguments broadcast. `knots` is the same, or (knots,) for all alike.

    Attributes:
        heights: r at the knots. By default the first is 0.
    """

    def __init__(self, knots: Array, slopes: Array, heights: Array | None = None) -> None:
        lengths = (knots[1:] - knots[:-1]).T  # knots last, so that shared ones broadcast
        if heights is None:
            heights = np.zeros(slopes.shape)
            ((slopes[1:] + slopes[:-1]).T * (lengths / 2)).T.cumsum(axis=0, out=heights[1:])
        self.knots, self.slopes, self.heights = knots, slopes, heights
        self._zeros = np.zeros(slopes.shape[1:])
        self._bends = slopes[1:] - slopes[:-1]
        np.divide(self._bends.T, lengths, out=self._bends.T)

    def __call__(self, x: Array) -> Array:
        height, pieces = self._pieces(x, self.knots, self.heights)
        r = self._beyond(x, self.knots, self.slopes[0], self.slopes[-1])
        r += height
        for run, first, bend in pieces:
            rise = run * (bend / 2)
            rise += first
            rise *= run
            r += rise
        return r

    def slope(self, x: Array) -> Array:
        if self.slopes.ndim == 1 and len(self.knots) > _MOST_KNOTS_COUNTED:
            return np.interp(x, self.knots, self.slopes)
        slope, pieces = self._pieces(x, self.knots, self.slopes)
        for run, _, bend in pieces:
            run *= bend
            run += slope
            slope = run
        return slope

    def inverse(self, r: Array) -> Array:
        return self._inverted(r)[0]

    def inverse_and_slope(self, r: Array) -> tuple[Array, Array]:
        """The x at which the ramp is r, and its slope there."""
        x, slope = self._inverted(r)
        return x, slope if len(self.knots) > _MOST_KNOTS_SUMMED else self.slope(x)

    def _inverted(self, r: Array) -> tuple[Array, Array]:
        """x, and the slope reached in the last piece visited. The slope's square is linear in r."""
        knot, pieces = self._pieces(r, self.heights, self.knots)
        x = self._beyond(r, self.heights, 1 / self.slopes[0], 1 / self.slopes[-1])
        x += knot
        for rise, first, bend in pieces:
            rise *= 2
            slope = np.asarray(bend * rise + first**2)
            np.sqrt(np.maximum(slope, 1e-300, out=slope), out=slope)
            rise /= first + slope
            x += rise
        return x, slope

    def _beyond(self, values: Array, edges: Array, below: Array, above: Array) -> Array:
        """What the straight ends add, which have these slopes."""
        ends = self._reach(values, edges[0], -np.inf, 0.0)
        ends *= below
        past = self._reach(values, edges[-1], 0.0, np.inf)
        past *= above
        ends += past
        return ends

    def _reach(self, values: Array, start: Array, least: Array | float, most: Array | float) -> Array:
        """values - start, clipped: a new array, with an entry for each value and ramp."""
        reach = np.asarray(values - (start + self._zeros))
        return reach.clip(least, most, out=reach)

    def _pieces(self, values: Array, edges: Array, table: Array) -> tuple[Array, Iterable[Piece]]:
        """The pieces that lead to the values, and the entry of `table` at the knot that they start from.

        `edges` are the knots or their heights. Of few pieces all are given, and of many each value's own.
        """
        if len(edges) <= _MOST_KNOTS_SUMMED:
            reaches = (self._reach(values, start, 0.0, end - start) for start, end in pairwise(edges))
            return table[0], zip(reaches, self.slopes, self._bends, strict=False)
        inside = np.clip(values, edges[0] + self._zeros, edges[-1])
        place = piece = _piece_of(inside, edges)
        if (ramps := self._zeros.size) > 1:
            place = piece * ramps
            place += np.arange(ramps).reshape(self._zeros.shape)

        def at(entries: Array) -> Array:
            return entries.take(piece if entries.ndim == 1 else place)

        inside -= at(edges)
        return at(table), [(inside, at(self.slopes), at(self._bends))]


def _piece_of(values: Array, edges: Array) -> Array:
    if edges.ndim == 1 and len(edges) > _MOST_KNOTS_COUNTED:
        return np.searchsorted(edges[1:-1], values)
    piece = np.zeros(np.shape(values), dtype=np.int8)
    for edge in edges[1:-1]:
        piece += values > edge
    return piece.astype(np.intp)
