"""The emulator's own uncertainty about an average, from drawn models.

The errors of a model's latents are correlated from point to point, so they do not average out over the
inputs. Each joint draw is one simulator that could have produced the runs, and gives one average.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from itertools import groupby

import numpy as np
from scipy.special import expit, logit

from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array
from uq_stochemu.emulators.models.ensemble import Ensemble
from uq_stochemu.risk.integration.integrand import Integrand
from uq_stochemu.risk.integration.tally import SUPPORT_SIZE, Tally

# Neighbouring columns share one set of draws for as long as their supports together stay this small.
_MOST_POINTS = 3 * SUPPORT_SIZE // 2
# Each output of a joint event takes 25 MB for all the draws, so with more outputs they are made in parts.
_OUTPUTS_AT_ONCE, _MOST_PARTS = 4, 16
# Over this change in the log odds of a curve, a drawn model's departure from it is all but linear.
_CLOSE, _SURE = 0.7, 1e-300


class Uncertainty:
    """Quantiles of an integrand's average under the emulator's error. The draws are made on first use."""

    def __init__(self, integrand: Integrand, sums: Tally, seed: int) -> None:
        self.integrand, self.sums, self._seed = integrand, sums, seed

    def bounds(self, tail_area: float) -> tuple[Array, Array]:
        lower, upper = np.quantile(self.draws, [tail_area, 1 - tail_area], axis=-1)
        return lower, upper

    @cached_property
    @single_blas_thread()
    def draws(self) -> Array:
        """(columns, draws)."""
        integrand, outputs = self.integrand, self.integrand.outputs
        n_parts = min(1 << ((len(integrand.outputs_of(0)) - 1) // _OUTPUTS_AT_ONCE).bit_length(), _MOST_PARTS)

        @lru_cache(maxsize=1)  # an ensemble keeps the random numbers of every output that it has drawn
        def ensemble(part: int, _: tuple[int, ...]) -> Ensemble:
            size = integrand.n_draws // n_parts
            return Ensemble(outputs.models, outputs.correlation, size, self._seed + part)

        # A column without support is beyond the reach of the emulator's error.
        draws = np.repeat(self.sums.base[:, None] / self.sums.weight, integrand.n_draws, axis=1)
        ranked = sorted(range(len(draws)), key=lambda c: (integrand.outputs_of(c), integrand.rank(c)))
        between = dict(self._between(ranked)) if integrand.is_curve else {}
        for columns, rows in self._groups([column for column in ranked if column not in between]):
            chosen = integrand.outputs_of(columns[0])
            parts = (self._drawn(columns, rows, ensemble(part, chosen)) for part in range(n_parts))
            for column, *blocks in zip(columns, *(map(list, parts) if n_parts > 1 else parts), strict=True):
                draws[column] = self._totals(column, np.vstack(blocks).T)
        for column, (first, last) in between.items():
            at = self._log_odds[[first, column, last]]
            ends = logit(draws[[first, last]].clip(_SURE, 1 - 1e-16)) - at[::2, None]
            share = np.clip((at[1] - at[0]) / (at[2] - at[0] or 1.0), 0.0, 1.0)
            draws[column] = expit(at[1] + (1 - share) * ends[0] + share * ends[1])
        return draws

    @cached_property
    def _log_odds(self) -> Array:
        """Of a curve's probabilities; NaN where they are sure."""
        sums = self.sums
        values = (sums.base + sums.above - sums.below) / sums.weight
        return logit(np.where((values > _SURE) & (values < 1), values, np.nan))

    def _between(self, ranked: list[int]) -> Iterator[tuple[int, tuple[int, int]]]:
        """The columns whose draws follow from those of two close neighbours, and those neighbours."""
        for _, group in groupby(ranked, self.integrand.outputs_of):
            curve, first = list(group), 0
            odds = self._log_odds[curve]
            while first < len(curve) - 2:
                last = first + max(np.cumprod(np.abs(odds[first + 1 :] - odds[first]) <= _CLOSE).sum(), 1)
                yield from ((column, (curve[first], curve[last])) for column in curve[first + 1 : last])
                first = last

    def _groups(self, ranked: list[int]) -> Iterator[tuple[list[int], Array]]:
        """Columns that can share draws, and their points by rising key, so that similar sets start alike."""
        support, outputs_of = self.sums.support, self.integrand.outputs_of
        columns: list[int] = []
        rows = np.empty(0, dtype=int)
        for column in ranked:
            if not len(own := support.of(column).rows):
                continue
            merged = np.union1d(rows, own)
            if columns and (len(merged) > _MOST_POINTS or outputs_of(column) != outputs_of(columns[0])):
                yield columns, rows[np.argsort(support.keys[rows])]
                columns, merged = [], own
            columns, rows = [*columns, column], merged
        if columns:
            yield columns, rows[np.argsort(support.keys[rows])]

    def _drawn(self, columns: list[int], rows: Array, ensemble: Ensemble) -> Iterator[Array]:
        """For each column, the (draws, points) values at its own support among these rows."""
        support, integrand = self.sums.support, self.integrand
        X, U = np.hsplit(support.points[rows], [len(integrand.outputs.input_names)])
        values = ensemble.at(np.ascontiguousarray(X), integrand.outputs_of(columns[0]))
        place = np.empty(len(support.points), dtype=int)
        place[rows] = np.arange(len(rows))
        for column in columns:
            own = place[support.of(column).rows]
            yield integrand.drawn(column, values.at_points(own), ensemble.choices, U[own], X[own])

    def _totals(self, column: int, drawn: Array) -> Array:
        """The average for each draw, from the (points, draws) values at the support."""
        (kept, weights), (lowest, highest) = self.sums.weights_of(column), self.integrand.ends
        moved = weights @ (drawn - kept.bases[:, None])
        totals = np.clip(self.sums.base[column] / self.sums.weight + moved, lowest, highest)

        # A point that stands for many adds variance of its own, which the whole sample would average away.
        deviation, centre = totals.std(), float(np.median(totals))
        if deviation == 0 or not lowest < centre < highest:
            return totals
        shared = (drawn @ ((totals - totals.mean()) / deviation) / len(totals)) ** 2
        excess = ((1 - kept.chance) * weights**2) @ np.maximum(drawn.var(axis=1) - shared, 0.0)
        return self.integrand.shrunk(totals, centre, np.sqrt(max(1 - excess / deviation**2, 0.25)))
