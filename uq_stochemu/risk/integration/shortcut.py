"""Integrate cheap stand-ins for the emulator's fields, and correct the sum with the emulator itself.

A sample at which the emulator is evaluated with probability π adds (exact - stand-in) / π. So the estimate is
unbiased however poor the stand-ins are, and its standard error holds the correction's.
"""

from dataclasses import dataclass

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.risk.integration.integrand import Integrand
from uq_stochemu.risk.outputs import Local

# The correction's standard error may be the larger of these shares: of P / √samples, and of Monte Carlo's.
_OF_PROBABILITY, _OF_MONTE_CARLO = 0.5, 0.125
# Every sample has this chance, in case the stand-ins are wrong where they seem certain.
_LEAST_CHANCE = 1 / 512
_GAUGED_POINTS, _LEAST_ERROR = 192, 0.01
# A shortcut that needs more of the samples than this saves too little.
_MOST_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Shortcut:
    """`errors` (columns,) are those of an event's stand-ins, as root mean squares in normal scores."""

    errors: Array

    @classmethod
    def gauged(
        cls, event: Integrand, X: Array, U: Array, weights: Array, rng: np.random.Generator
    ) -> "Shortcut | None":
        """On a sample like those to come; None if it would not pay."""
        rough = event.terms(event.local(X), U, total=True).value
        slopes = weights * _slope(rough)
        totals = np.maximum(slopes.sum(axis=1, keepdims=True), 1e-300)
        rows, chance = _drawn(_GAUGED_POINTS * (slopes / totals).mean(axis=0), rng)
        misses = weights[rows] * (_exact(event, X[rows], U[rows]) - rough[:, rows]) / totals
        expected = (slopes[:, rows] / totals) ** 2 @ (1 / chance)
        with np.errstate(over="ignore"):
            errors = np.sqrt(misses**2 @ (1 / chance) / np.maximum(expected, 1e-300))
        shortcut = cls(np.clip(errors, _LEAST_ERROR, 1e3))
        pays = errors.max() < 1 and np.minimum(shortcut._chances(rough, weights), 1).mean() < _MOST_SHARE
        return shortcut if pays else None

    def correction(
        self, event: Integrand, X: Array, U: Array, weights: Array, rough: Array, rng: np.random.Generator
    ) -> Array:
        """What to add to the (columns,) weighted sums of the stand-ins' probabilities `rough`."""
        rows, chance = _drawn(self._chances(rough, weights), rng)
        if not len(rows):
            return np.zeros(len(rough))
        return (_exact(event, X[rows], U[rows]) - rough[:, rows]) @ (weights[rows] / chance)

    def _chances(self, rough: Array, weights: Array) -> Array:
        """In proportion to each sample's likely miss, and just high enough for the neediest column."""
        values, slopes = weights * rough, weights * _slope(rough)
        mean = values.mean(axis=1, keepdims=True)
        unit = np.maximum(np.minimum(mean, np.abs(weights.mean() - mean)), 1e-100)
        allowed = np.maximum(_OF_PROBABILITY, _OF_MONTE_CARLO * (values / unit).std(axis=1, keepdims=True))
        misses = self.errors[:, None] * slopes / (unit * allowed)
        return (misses * misses.mean(axis=1, keepdims=True)).max(axis=0)


def _exact(event: Integrand, X: Array, U: Array) -> Array:
    return event.terms(Local(event.outputs, X), U, total=True).value


def _slope(probability: Array) -> Array:
    """φ(Φ⁻¹(p)), to within a fifth."""
    lesser = np.clip(np.minimum(probability, 1 - probability), 1e-300, None)
    return lesser * np.sqrt(-2 * np.log(lesser) - 0.75)


def _drawn(chances: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Rows, and the chance that each had. Taking every so many would resonate with a Sobol' sequence."""
    chances = np.clip(chances, _LEAST_CHANCE, 1.0)
    rows = np.flatnonzero(rng.random(len(chances)) < chances)
    return rows, chances[rows]
