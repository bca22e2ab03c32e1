"""What an integration keeps of its samples: sums, and a few points on which to draw the emulator's error."""

from dataclasses import dataclass

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.risk.events import Event, Local

SUPPORT_SIZE = 256


def influence(probability: Array) -> Array:
    """How far the emulator's error can move a point's probability p, up to a factor.

    That goes as sqrt(p (1 - p)) without noise and roughly as p (1 - p) under heavy noise: take the middle.
    """
    root = np.sqrt(probability * np.maximum(1 - probability, 0.0))
    return root * np.sqrt(root)


@dataclass(frozen=True)
class Support:
    """For each column, the points of highest priority = weight * influence / luck, luck being uniform.

    This is priority sampling: a point is kept with probability min(1, weight * influence / cut-off), the
    cut-off being the first priority left out. It needs no total, so it can run over a stream, and columns
    that share the luck keep largely the same points.
    """

    points: Array  # (m, inputs + the event's uniforms)
    weights: Array  # (m,)
    luck: Array  # (m,)
    rows: Array  # (columns, kept) indices into the three arrays above
    priorities: Array  # (columns, kept)
    probability: Array  # (columns, kept), with the total scatter

    def thinned(self) -> "Support":
        rows, priorities, probability = parts = self.rows, self.priorities, self.probability
        if rows.shape[1] > SUPPORT_SIZE + 1:
            best = np.argpartition(priorities, -SUPPORT_SIZE - 1, axis=1)[:, -SUPPORT_SIZE - 1 :]
            rows, priorities, probability = (np.take_along_axis(part, best, 1) for part in parts)
        used = np.zeros(len(self.points), dtype=bool)
        used[rows] = True
        renumbered = np.cumsum(used) - 1
        return Support(
            self.points[used], self.weights[used], self.luck[used], renumbered[rows], priorities, probability
        )

    def __add__(self, other: "Support") -> "Support":
        return Support(
            np.vstack([self.points, other.points]),
            np.concatenate([self.weights, other.weights]),
            np.concatenate([self.luck, other.luck]),
            np.hstack([self.rows, other.rows + len(self.points)]),
            np.hstack([self.priorities, other.priorities]),
            np.hstack([self.probability, other.probability]),
        ).thinned()

    def of(self, column: int) -> tuple[Array, Array, Array]:
        """The rows kept for a column, the chance that each had to be kept, and the event's probability."""
        rows, priorities = self.rows[column], self.priorities[column]
        cut_off = priorities.min() if len(rows) > SUPPORT_SIZE else 0.0
        chance = (
            np.minimum(priorities * self.luck[rows], cut_off) / cut_off if cut_off else np.ones(len(rows))
        )
        kept = priorities > cut_off
        return rows[kept], chance[kept], self.probability[column, kept]


@dataclass(frozen=True)
class Tally:
    """Weighted sums over some samples, each (columns,), of the probability p at a point."""

    weight: float
    first: Array  # sum of w p
    second: Array  # sum of (w p)^2
    # With the total scatter, whichever `first` used; they calibrate the support's weights.
    unlikely: Array  # sum of w p where p < 1/2
    likely: Array  # sum of w where p >= 1/2
    shortfall: Array  # sum of w (1 - p) where p >= 1/2
    support: Support

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(**{name: value + getattr(other, name) for name, value in vars(self).items()})


def tally(event: Event, X: Array, U: Array, weights: Array, luck: Array) -> tuple[Tally, Array]:
    """Evaluate an event at weighted points; also return the (columns, n) probabilities."""
    local = Local(event.outputs, X, sketch=event.sketch)
    total = event.probability(local, U, total=True)
    reported = total if event.total else event.probability(local, U, total=False)
    likely = total >= 0.5
    rows = np.broadcast_to(np.arange(len(X)), total.shape)
    support = Support(np.hstack([X, U]), weights, luck, rows, influence(total) * (weights / luck), total)
    weighted = reported * weights
    sums = Tally(
        weight=float(weights.sum()),
        first=weighted.sum(axis=1),
        second=np.einsum("cn,cn->c", weighted, weighted),
        unlikely=np.where(likely, 0.0, total) @ weights,
        likely=likely @ weights,
        shortfall=np.where(likely, 1 - total, 0.0) @ weights,
        support=support.thinned(),
    )
    return sums, reported
