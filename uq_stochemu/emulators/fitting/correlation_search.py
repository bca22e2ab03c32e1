"""Find whether the correlation of the outputs' scatter moves with the inputs, and how.

A score test ranks all pairs of outputs at once. The first is fitted, and gives a gate if a constant
correlation has no weight beside it. Every pair may then follow that gate, between ends of its own.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit, ndtr

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fitting.correlation import has_atoms
from uq_stochemu.emulators.fitting.pair_correlation import (
    MOST_CORRELATION,
    Drift,
    Pair,
    PairSums,
    fit_ends,
    fit_gate_weights,
)
from uq_stochemu.emulators.fitting.weighing import WINDOW, weigh
from uq_stochemu.emulators.models.base import Model, leading_form
from uq_stochemu.emulators.models.shaped import Polynomial
from uq_stochemu.emulators.tables.features import FeatureMap
from uq_stochemu.emulators.tables.training import OutputRuns
from uq_stochemu.emulators.varying_correlation import VaryingCorrelation

MOST_OUTPUTS = 500
_FEWEST_RUNS, _MOST_VALUES = 30, 1_000_000
_MOST_GATES, _MOST_TRIALS, _BINS = 2, 5, 16
_MOST_POOLED = 24
_FARTHEST_SCORE = 4.0
_COLUMN_PRICE = 1.5  # in nats, for the ranking alone
_LEAST_SCATTER = 1e-6  # of an output's variance
_LEAST_EIGENVALUE = 1e-6


def with_scatter(outputs: Sequence[OutputRuns], models: Sequence[Model]) -> Array:
    """The outputs whose scores are normal at all inputs: those with scatter, and without atoms."""

    def is_normal(runs: OutputRuns, model: Model) -> bool:
        form = leading_form(model)
        is_exact = form.noise_scale <= _LEAST_SCATTER * form.mean_field.fields[0].scale ** 2
        return not (runs.is_constant or is_exact or has_atoms(model))

    return np.flatnonzero(list(map(is_normal, outputs, models)))


def varying_correlation(
    X: Array, groups: Array | None, scores: Array, overall: Array, outputs: Array, features: FeatureMap
) -> VaryingCorrelation | None:
    """From the (all outputs, runs) `scores`, NaN where missing. Only pairs among `outputs` may move."""
    if not 2 <= len(outputs) <= MOST_OUTPUTS or len(X) < _FEWEST_RUNS:
        return None
    rows = np.sort(np.random.default_rng(0).permutation(len(X))[: _MOST_VALUES // max(len(outputs), 50)])
    X, groups = X[rows], np.arange(len(rows)) if groups is None else groups[rows]
    pairs = _Pairs(scores[np.ix_(outputs, rows)], overall[np.ix_(outputs, outputs)])
    basis = _GateBasis(features.over(X), X)
    if not (len(pairs.overall) and basis.columns.size):
        return None
    gains, price = pairs.gains(basis.columns), np.log(len(pairs.overall))
    promise = np.maximum(gains - _COLUMN_PRICE, 0.0).sum(axis=0)
    gates: list[Polynomial] = []
    ends, odds = np.zeros((0, 2, len(promise))), np.zeros((1, len(promise)))
    for _ in range(_MOST_TRIALS):
        known = odds.max(axis=0)
        best = int(np.argmax(promise - known))
        if len(gates) == _MOST_GATES or promise[best] - known[best] < price + WINDOW / 2:
            break
        promise[best], pair = 0.0, pairs.one(best, basis.columns, groups)
        drift = pair.drift(np.argsort(-gains[:, best].round(6), kind="stable"))
        if weigh([known[best], drift.log_odds - price])[0] == 0:
            design = np.column_stack([np.ones(len(X)), basis.columns[:, drift.columns]])
            gates.append(basis.polynomial(drift.columns, pairs.gate(best, drift, design, known)))
            new_ends, new_odds = pairs.follow(gates[-1].mean(X))
            ends, odds = np.concatenate([ends, [new_ends]]), np.vstack([odds, new_odds])
    if not gates:
        return None
    places = outputs[pairs.first], outputs[pairs.second]
    return VaryingCorrelation(tuple(gates), _corners(overall, places, ends, odds[1:]))


class _GateBasis:
    """The `columns` of a `Polynomial` that vary, standardised. A feature of two values has no square."""

    def __init__(self, features: FeatureMap, X: Array) -> None:
        z = features(X)
        size, limits = 1 + 2 * z.shape[1], np.array([z.min(axis=0), z.max(axis=0)])
        self._zero = Polynomial(features, limits, np.zeros(size), np.zeros((size, 0)))
        values, bends = self._zero.basis(X), ((z > limits[0]) & (z < limits[1])).any(axis=0)
        self._kept = np.flatnonzero((values.std(axis=0) > 1e-6) & np.r_[False, np.ones_like(bends), bends])
        self._centre, self._spread = values.mean(axis=0)[self._kept], values.std(axis=0)[self._kept]
        self.columns = (values[:, self._kept] - self._centre) / self._spread

    def polynomial(self, columns: Array, weights: Array) -> Polynomial:
        """With these weights on 1 and on some of the columns."""
        coefficients, slopes = self._zero.coefficients.copy(), weights[1:] / self._spread[columns]
        coefficients[0], coefficients[self._kept[columns]] = (
            weights[0] - slopes @ self._centre[columns],
            slopes,
        )
        return replace(self._zero, coefficients=coefficients)


class _Pairs:
    """The pairs of outputs that share enough runs, and of which neither is a copy of the other."""

    def __init__(self, scores: Array, overall: Array) -> None:
        self._present, scores = 1.0 - np.isnan(scores), np.nan_to_num(scores)
        sizes = np.sqrt(np.sum(scores**2, axis=1) / np.maximum(self._present.sum(axis=1), 1))
        self._scores = np.clip(scores / (sizes[:, None] + 1e-150), -_FARTHEST_SCORE, _FARTHEST_SCORE)
        can_move = (self._present @ self._present.T >= _FEWEST_RUNS) & (np.abs(overall) < MOST_CORRELATION)
        self.first, self.second = np.nonzero(np.triu(can_move, 1))
        self.overall = overall[self.first, self.second]

    def gains(self, columns: Array) -> Array:
        """(columns, pairs): the log likelihood that a slope on each column would gain, by a score test."""
        whole, rho, gains = self._sums(np.ones(len(columns))), self.overall, []
        for column in columns.T:
            sums = self._sums(column)
            centre = sums.size / whole.size
            spread = np.maximum(self._sums(column**2).size / whole.size - centre**2, 1e-3)
            slope = sums.slope(rho) - centre * whole.slope(rho)
            gains.append(slope**2 / (2 * spread * whole.information(rho)))
        return np.array(gains)

    def one(self, pair: int, columns: Array, groups: Array) -> Pair:
        runs = np.array(self._by_run([pair]))[:, :, 0]
        rows = runs[0] > 0
        return Pair(PairSums(*runs[:, rows]), columns[rows], groups[rows])

    def gate(self, pair: int, drift: Drift, design: Array, known: Array) -> Array:
        """Its weights on the `design`, from one pair's drift. `known` has each pair's log odds without it.

        That pair came first partly by luck, so the gate is fitted again to a spread of those that follow it.
        """
        spread = float(np.std(design[:, 1:] @ drift.weights)) + 1e-9
        ends, weights = drift.level + spread * np.array([[-1.5], [1.5]]), np.r_[0.0, drift.weights / spread]
        weights = fit_gate_weights(self._by_run([pair]), design, self.overall[[pair]], ends, weights)
        ends, odds = self.follow(design @ weights)
        following = np.flatnonzero(odds > known + WINDOW)
        if len(following) < 2:
            return weights
        some = np.random.default_rng(0).permutation(following)[:_MOST_POOLED]
        return fit_gate_weights(
            self._by_run(some), design, self.overall[some], np.arctanh(ends[:, some]), weights
        )

    def follow(self, gate: Array) -> tuple[Array, Array]:
        """`fit_ends` for a gate with these values at the runs, which are pooled in bins of like shares."""
        shares = ndtr(gate)
        levels = np.rint(_BINS * shares)
        bins = [levels == level for level in np.unique(levels)]
        sums = PairSums(*np.array([self._sums(np.ones(rows.sum()), rows) for rows in bins]).swapaxes(0, 1))
        return fit_ends(sums, np.array([shares[rows].mean() for rows in bins]), self.overall)

    def _by_run(self, pairs: Array | list[int]) -> PairSums:
        """Each (runs, pairs), with zeros where an output is missing."""
        first, second = self.first[pairs], self.second[pairs]
        both, a, b = self._present[first] * self._present[second], self._scores[first], self._scores[second]
        return PairSums(both.T, (both * (a**2 + b**2)).T, (a * b).T)

    def _sums(self, weights: Array, rows: Array | slice = slice(None)) -> PairSums:
        """For each pair, over those of the rows that both have."""
        scores, present, pairs = self._scores[:, rows], self._present[:, rows], (self.first, self.second)
        products = ((scores * weights) @ scores.T)[pairs]
        if present.all():
            own = scores**2 @ weights
            return PairSums(
                np.full(len(products), weights.sum()), own[self.first] + own[self.second], products
            )
        squares = (scores**2 * weights) @ present.T
        return PairSums(((present * weights) @ present.T)[pairs], (squares + squares.T)[pairs], products)


def _corners(overall: Array, places: tuple[Array, Array], ends: Array, odds: Array) -> Array:
    """Each pair follows its likeliest gate, as far as it is probable that it moves at all.

    `ends` is (gates, 2, pairs) and `odds` (gates, pairs). The prior share of pairs that move is learned.
    """
    gate, best, prior = odds.argmax(axis=0), odds.max(axis=0), 0.5
    for _ in range(20):
        moves = expit(best + np.log(prior / (1 - prior)))
        prior = (moves.sum() + 1) / (len(moves) + 2)
    corners = np.repeat(overall[None], 2 ** len(ends), axis=0)
    for bits, corner in enumerate(corners):
        own = ends[gate, (bits >> gate) & 1, np.arange(len(gate))]
        corner[places] = corner[places[::-1]] = moves * own + (1 - moves) * overall[places]
    # Pair by pair, they need not be correlation matrices.
    spectra, axes = np.linalg.eigh(corners)
    roots = axes * np.sqrt(np.maximum(spectra, _LEAST_EIGENVALUE))[:, None]
    roots /= np.linalg.norm(roots, axis=2, keepdims=True)
    return roots @ roots.transpose(0, 2, 1)
