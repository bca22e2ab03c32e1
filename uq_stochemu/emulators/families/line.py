"""A location that is less certain than the scatter is wide, integrated out along lines.

A run is a function of two standard normals: its score within the family, and the location's error. A few
nodes of that error would part the law into lumps. So the two are rotated, as in line sampling: the nodes lie
across the direction in which the run grows, and the law along each line is exact.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from uq_stochemu._support.types import Array

# Across the lines, a run moves by at most half of what it does along them. Three nodes are enough for that.
FREE_ANGLE = float(np.arctan(0.5))
FARTHEST_SCORE = 37.0
_LAST_STEP, _MOST_STEPS = 1e-7, 100


class Line(NamedTuple):
    """At the normal score t, the first predictor has moved by `slope`·t, and the family has `score`(t).

    `steepness` is about how fast the two close in on a given value, in the family's scores.
    """

    slope: Array
    cosine: Array
    offset: Array
    steepness: Array

    @classmethod
    def through(cls, node: Array, deviation: Array, information: Array) -> "Line":
        """For a first predictor with that standard `deviation`, of which a run has that `information`."""
        ratio = deviation * np.sqrt(information)
        angle = np.maximum(np.arctan(ratio) - FREE_ANGLE, 0.0)
        sine, cosine = np.sin(angle), np.cos(angle)
        return cls(deviation * sine, cosine, -node * sine, cosine + ratio * sine)

    def score(self, t: Array) -> Array:
        return self.cosine * t + self.offset

    def crossing(self, scores: Array, moved: Callable[[Array, Array], Array]) -> Array:
        """Where flat lines reach values that have these `scores` at t = 0, by secants within a bracket.

        `moved(rows, shifts)` gives the scores of some of the values, after the first predictor has moved.
        """
        found, rows = np.empty(len(scores)), np.arange(len(scores))
        t, miss, steepness = np.zeros(len(rows)), scores - self.offset, self.steepness
        low, high = np.full((2, len(rows)), [[-np.inf], [np.inf]])
        for _ in range(_MOST_STEPS):
            low, high = np.where(miss >= 0, t, low), np.where(miss <= 0, t, high)
            miss = np.where(np.abs(miss) < 2 * FARTHEST_SCORE, miss, np.copysign(np.inf, miss))
            trial = t + miss / steepness
            trial = np.where((low <= trial) & (trial <= high), trial, (low + high) / 2)
            is_open = (np.abs(trial - t) > _LAST_STEP) & (low < FARTHEST_SCORE) & (high > -FARTHEST_SCORE)
            found[rows] = trial
            if not is_open.any():
                break
            rows, t, trial, miss, low, high = (each[is_open] for each in (rows, t, trial, miss, low, high))
            trial = np.clip(trial, -FARTHEST_SCORE, FARTHEST_SCORE)
            reached = moved(rows, self.slope[rows] * trial) - self.cosine[rows] * trial - self.offset[rows]
            steepness = np.maximum((miss - reached) / (trial - t), self.cosine[rows])
            t, miss, steepness = (
                trial,
                reached,
                np.where(np.isfinite(steepness), steepness, self.cosine[rows]),
            )
        return found
