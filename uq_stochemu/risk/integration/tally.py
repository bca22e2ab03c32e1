"""What an integration keeps of its samples: sums, and a few points on which to draw the emulator's error."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.risk.integration.integrand import Integrand
from uq_stochemu.risk.outputs import Local

SUPPORT_SIZE = 256


@dataclass(frozen=True)
class Support:
    """For each column, the points of highest priority = weight * influence / key, the key being uniform.

    This is priority sampling: a point is kept with probability min(1, weight * influence / cut-off), the
    cut-off being the first priority left out. It needs no total, so it can run over a stream, and columns
    that share the keys keep largely the same points.
    """

    points: Array  # (m, inputs + the integrand's uniforms)
    weights: Array  # (m,)
    keys: Array  # (m,)
    rows: Array  # (columns, kept) indices into the three arrays above
    priorities: Array  # (columns, kept)
    values: Array  # (columns, kept), with the total scatter
    bases: Array  # (columns, kept)

    def thinned(self) -> "Support":
        parts = [self.rows, self.priorities, self.values, self.bases]
        if self.rows.shape[1] > SUPPORT_SIZE + 1:
            best = np.argpartition(self.priorities, -SUPPORT_SIZE - 1, axis=1)[:, -SUPPORT_SIZE - 1 :]
            parts = [np.take_along_axis(part, best, 1) for part in parts]
        used = np.zeros(len(self.points), dtype=bool)
        used[parts[0]] = True
        renumbered = np.cumsum(used) - 1
        return Support(
            self.points[used], self.weights[used], self.keys[used], renumbered[parts[0]], *parts[1:]
        )

    def __add__(self, other: "Support") -> "Support":
        return Support(
            np.vstack([self.points, other.points]),
            np.concatenate([self.weights, other.weights]),
            np.concatenate([self.keys, other.keys]),
            np.hstack([self.rows, other.rows + len(self.points)]),
            np.hstack([self.priorities, other.priorities]),
            np.hstack([self.values, other.values]),
            np.hstack([self.bases, other.bases]),
        ).thinned()

    def of(self, column: int) -> "Kept":
        rows, priorities = self.rows[column], self.priorities[column]
        cut_off = priorities.min() if len(rows) > SUPPORT_SIZE else 0.0
        chance = (
            np.minimum(priorities * self.keys[rows], cut_off) / cut_off if cut_off else np.ones(len(rows))
        )
        kept = priorities > cut_off
        return Kept(rows[kept], chance[kept], self.values[column, kept], self.bases[column, kept])


class Kept(NamedTuple):
    """A column's rows of the support, the chance that each had to be kept, and their terms."""

    rows: Array
    chance: Array
    values: Array
    bases: Array


@dataclass(frozen=True)
class Tally:
    """Weighted sums over some samples of an integrand's value v. Most are (columns,)."""

    weight: float
    first: Array  # sum of w v
    second: Array  # sum of (w v)^2
    size: Array  # sum of w |v|
    # With the total scatter, whichever `first` used; they calibrate the support's weights.
    base: Array  # sum of w base
    above: Array  # sum of w (v - base) where that is positive
    below: Array  # sum of w (base - v) where that is positive
    # Over the points where an input lies outside the runs.
    weight_outside: Array  # (inputs,)
    size_outside: Array  # (columns, inputs)
    support: Support

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(**{name: value + getattr(other, name) for name, value in vars(self).items()})

    def weights_of(self, column: int) -> tuple[Kept, Array]:
        """Weights with which the support has the whole sample's means, above the base and below it."""
        kept = self.support.of(column)
        weights, moved = self.support.weights[kept.rows] / kept.chance, kept.values - kept.bases
        for side, total in ((moved > 0, self.above), (moved < 0, -self.below)):
            if found := weights[side] @ moved[side]:
                weights[side] *= total[column] / found
        return kept, weights / self.weight


def tally(integrand: Integrand, X: Array, U: Array, weights: Array, keys: Array) -> tuple[Tally, Array]:
    """Evaluate an integrand at weighted points; also return its (columns, n) values."""
    local = Local(integrand.outputs, X, sketch=integrand.sketch)
    total, base, influence = integrand.terms(local, U, total=True)
    reported = total if integrand.total else integrand.terms(local, U, total=False).value
    rows, outside = np.broadcast_to(np.arange(len(X)), total.shape), integrand.outputs.outside(X)
    support = Support(np.hstack([X, U]), weights, keys, rows, influence * (weights / keys), total, base)
    weighted, far = reported * weights, outside.any(axis=1)
    sums = Tally(
        weight=float(weights.sum()),
        first=weighted.sum(axis=1),
        second=np.einsum("cn,cn->c", weighted, weighted),
        size=np.abs(weighted).sum(axis=1),
        base=base @ weights,
        above=np.maximum(total - base, 0.0) @ weights,
        below=np.maximum(base - total, 0.0) @ weights,
        weight_outside=weights[far] @ outside[far],
        size_outside=np.abs(weighted[:, far]) @ outside[far],
        support=support.thinned(),
    )
    return sums, reported
