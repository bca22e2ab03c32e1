"""The emulator's own uncertainty about a probability, from drawn models.

The errors of a model's latents are correlated from point to point, so they do not average out over the
inputs. Each joint draw is one simulator that could have produced the runs, and gives one probability.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import expit, logit

from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array
from uq_stochemu.emulators.models.ensemble import Ensemble
from uq_stochemu.risk.events import Event
from uq_stochemu.risk.tally import SUPPORT_SIZE, Tally

DRAWS = 1024
# Neighbouring thresholds share one set of draws for as long as their supports together stay this small.
_MOST_POINTS = 3 * SUPPORT_SIZE // 2
# Each output of a joint event takes 25 MB for all the draws, so with more outputs they are made in parts.
_OUTPUTS_AT_ONCE, _MOST_PARTS = 4, 16

_Ensembles = Callable[[int, tuple[int, ...]], Ensemble]


class Uncertainty:
    """Quantiles of an event's probability under the emulator's error. The draws are made on first use."""

    def __init__(self, event: Event, sums: list[Tally], seed: int) -> None:
        self._event, self._sums, self._seed = event, sums, seed

    def bounds(self, tail_area: float, estimate: Array) -> tuple[Array, Array]:
        """A central interval shaped like the estimate, stretched to hold it where the draws are skewed."""
        lower, upper = np.quantile(self.draws, [tail_area, 1 - tail_area], axis=-1)
        shape = estimate.shape
        return np.minimum(lower.reshape(shape), estimate), np.maximum(upper.reshape(shape), estimate)

    def share_below(self, level: float) -> Array:
        """(columns,): the share of the probability that comes from points where it is below `level`."""
        [sums] = self._sums
        support, shares = sums.support, np.zeros(self._event.n_columns)
        for column in range(len(shares)):
            kept, chance, own = support.of(column)
            parts = support.weights[kept] / chance * own
            if (unlikely := parts[own < 0.5].sum()) > 0:
                whole = sums.unlikely[column] + sums.likely[column] - sums.shortfall[column]
                shares[column] = parts[own < level].sum() / unlikely * sums.unlikely[column] / whole
        return shares

    @cached_property
    def draws(self) -> Array:
        """(tallies, columns, DRAWS) values of the probability."""
        outputs, together = self._event.outputs, len(self._event.outputs_of(0))
        n_parts = min(1 << ((together - 1) // _OUTPUTS_AT_ONCE).bit_length(), _MOST_PARTS)

        @lru_cache(maxsize=1)  # an ensemble keeps the random numbers of every output that it has drawn
        def ensemble(part: int, _: tuple[int, ...]) -> Ensemble:
            return Ensemble(outputs.models, outputs.correlation, DRAWS // n_parts, self._seed + part)

        with single_blas_thread():
            return np.array([_probability_draws(self._event, sums, ensemble, n_parts) for sums in self._sums])


def _probability_draws(event: Event, sums: Tally, ensemble: _Ensembles, n_parts: int) -> Array:
    # A column without support has p = 0 or 1 at every point, beyond the reach of the emulator's error.
    draws = np.repeat(sums.likely[:, None] / sums.weight, DRAWS, axis=1)
    for columns, rows in _groups(event, sums):
        parts = (
            _drawn(event, sums, columns, rows, ensemble(part, event.outputs_of(columns[0])))
            for part in range(n_parts)
        )
        for column, *blocks in zip(columns, *(map(list, parts) if n_parts > 1 else parts), strict=True):
            kept, chance, expected = sums.support.of(column)
            drawn = np.vstack(blocks).T
            draws[column] = _totals(sums, column, drawn, expected, sums.support.weights[kept], chance)
    return draws


def _drawn(event: Event, sums: Tally, columns: list[int], rows: Array, ensemble: Ensemble) -> Iterator[Array]:
    """For each column, the (draws, points) probabilities at its own support among these rows."""
    support, n_inputs = sums.support, len(event.outputs.input_names)
    X, U = np.ascontiguousarray(support.points[rows, :n_inputs]), support.points[rows, n_inputs:]
    values = ensemble.at(X, event.outputs_of(columns[0]))
    place = np.empty(len(support.points), dtype=int)
    place[rows] = np.arange(len(rows))
    for column in columns:
        own = place[support.of(column)[0]]
        yield event.drawn(column, values.take((slice(None), own)), ensemble.choices, U[own], X[own])


def _groups(event: Event, sums: Tally) -> Iterator[tuple[list[int], Array]]:
    """Columns that can share draws, and their points, luckiest first so that similar sets start alike."""
    support = sums.support
    columns: list[int] = []
    rows = np.empty(0, dtype=int)
    limits = event.limits.reshape(event.n_columns, -1)
    for column in sorted(range(event.n_columns), key=lambda c: (event.outputs_of(c), tuple(limits[c]))):
        own = support.of(column)[0]
        if len(own) == 0:
            continue
        merged = np.union1d(rows, own)
        if columns and (
            len(merged) > _MOST_POINTS or event.outputs_of(column) != event.outputs_of(columns[0])
        ):
            yield columns, rows[np.argsort(support.luck[rows])]
            columns, merged = [], own
        columns, rows = [*columns, column], merged
    if columns:
        yield columns, rows[np.argsort(support.luck[rows])]


def _totals(sums: Tally, column: int, drawn: Array, expected: Array, weights: Array, chance: Array) -> Array:
    """The probability for each draw, from the (points, DRAWS) probabilities at the support.

    The weights are scaled until the support reproduces the whole sample's sums, on each side of p = 1/2.
    """
    likely = expected >= 0.5
    weights = weights / chance
    for side, values, total in ((~likely, expected, sums.unlikely), (likely, 1 - expected, sums.shortfall)):
        if (found := weights[side] @ values[side]) > 0:
            weights[side] *= total[column] / found
    weights /= sums.weight
    totals = np.clip(sums.likely[column] / sums.weight + weights @ (drawn - likely[:, None]), 0.0, 1.0)

    # A point that stands for many adds variance of its own, which the whole sample would average away.
    variance, centre = totals.var(), np.median(totals)
    if variance == 0 or not 0 < centre < 1:
        return totals
    shared = (drawn @ (totals - totals.mean()) / DRAWS) ** 2 / variance
    excess = ((1 - chance) * weights**2) @ np.maximum(drawn.var(axis=1) - shared, 0.0)
    shrink = np.sqrt(max(1 - excess / variance, 0.25))
    return expit(logit(centre) + shrink * (logit(totals) - logit(centre)))
