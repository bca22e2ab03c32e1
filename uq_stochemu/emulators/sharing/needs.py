"""What a search of its own would gain for an output, by score tests of its held-out residuals.

A test's statistic is the log likelihood that some further parameters promise. Comparing with the leader
cancels what its search saw and left, and most of the chance when the two share their scatter.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.special import chdtri, ndtri
from scipy.stats import rankdata

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.shapes.candidates import DEPARTURE

# The chance that one kind of test turns down an output that is its leader's like.
_FALSE_ALARM = 0.02
_WAVES, _PAIR_WAVES = (2, 6, 18), 3
_MOST_PAIRED_INPUTS = 20
_SHAPE_FREEDOM = 3


def beyond_chance(gains: Array, freedom: Array | float, unshared: Array, tests: int = 1) -> Array:
    """Each gain, less what chance would give to differences whose variance is `unshared`."""
    allowed = 0.5 * chdtri(np.maximum(freedom, 1e-9), _FALSE_ALARM / tests)
    return np.maximum(gains - allowed * unshared, 0.0)


def unshared(scores: Array) -> Array:
    """The variance of each row's difference from the first: 2 if they are independent."""
    return np.minimum(np.mean((scores - scores[0]) ** 2, axis=1), 2.0)


@dataclass(frozen=True, eq=False)
class Probes:
    """Functions of the sites' `inputs` (sites, inputs) on which a missed effect would show."""

    inputs: Array
    place: Array

    def mean_need(self, scores: Array) -> Array:
        """`scores` (outputs, runs) are standard normal if the model is right."""
        waves = self._waves
        sets = [waves[:, :, :count] for count in _WAVES if count <= max(len(self.inputs) / 4, _WAVES[0])]
        need = self._need(scores, sets)
        if 1 < len(waves) <= _MOST_PAIRED_INPUTS:
            first, second = (
                waves[list(side), :, :_PAIR_WAVES]
                for side in zip(*combinations(range(len(waves)), 2), strict=True)
            )
            products = (first[..., None] * second[..., None, :]).reshape(len(first), len(self.inputs), -1)
            need = np.maximum(need, self._need(scores, [products]))
        return need

    def scatter_need(self, scores: Array) -> Array:
        return self._need((scores**2 - 1) / np.sqrt(2), [self._waves[:, :, : _WAVES[0]]])

    @staticmethod
    def dispersion_need(scores: Array) -> Array:
        """Some families, such as Poisson's, have no parameter by which to match an output's scatter."""
        variances = scores.var(axis=1)
        excess = np.minimum((variances / variances[0] - 1) ** 2, (variances - 1) ** 2)
        return beyond_chance(scores.shape[1] * excess / 4, 1.0, np.ones(()))

    @staticmethod
    def shape_need(scores: Array) -> Array:
        """Scores that are spread like the leader's, or like normal ones, need no other shape.

        A small skew or tail weight gains 1.5 to 2 times the squared Wasserstein distance.
        """
        normal = ndtri((np.arange(scores.shape[1]) + 0.5) / scores.shape[1])
        ordered = np.sort(scores - scores.mean(axis=1, keepdims=True), axis=1)
        ordered /= np.maximum(ordered.std(axis=1, keepdims=True), 1e-150)
        distance = np.min([np.sum((ordered - like) ** 2, axis=1) for like in (ordered[0], normal)], axis=0)
        return beyond_chance(1.5 * distance + DEPARTURE, _SHAPE_FREEDOM, np.ones(()))

    @cached_property
    def _waves(self) -> Array:
        """(inputs, sites, waves): cosines of each input's rank."""
        ranks = (rankdata(self.inputs, axis=0).T - 0.5) / len(self.inputs)
        return np.cos(np.pi * ranks[:, :, None] * np.arange(1, _WAVES[-1] + 1))

    def _need(self, scores: Array, sets: list[Array]) -> Array:
        """Summed over the functions (probes, sites, waves) of a set; the most of any set."""
        count, differences = np.bincount(self.place), scores - scores[0]
        totals = np.array([np.bincount(self.place, row) for row in differences])
        needs = []
        for probes in sets:
            probes = probes - (count @ probes / count.sum())[:, None]
            sizes, axes = np.linalg.eigh(probes.transpose(0, 2, 1) @ (count[:, None] * probes))
            kept = sizes > 1e-6 * count.sum()
            orthonormal = probes @ (axes * (kept / np.sqrt(np.where(kept, sizes, 1.0)))[:, None])
            gains = 0.5 * np.sum((totals @ orthonormal) ** 2, axis=2)
            tests = len(probes) * len(sets)
            needs.append(beyond_chance(gains, kept.sum(axis=1)[:, None], unshared(scores), tests).sum(axis=0))
        return np.max(needs, axis=0)
