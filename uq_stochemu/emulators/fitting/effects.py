"""Find the main effects and pairs that residuals hold, at a cost linear in the runs.

Each possible term is a few cosines, with the prior variances that a Matérn 5/2 kernel gives them (Solin and
Särkkä 2020). Its evidence is then in closed form for a whole grid of lengths and sizes, so an effect is found
wherever the search of a kernel's lengths has gone.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fitting.surface import log_prior_of_choosing
from uq_stochemu.gp.kernels.stationary import Kernel
from uq_stochemu.gp.kernels.terms import Term

# Ratios of a term's variance to the noise's.
_SIZES = 10.0 ** np.arange(-4.0, 4.1, 0.5)
# Limits of work: the cosines of each feature of a pair, the features that are paired, and the runs.
_PAIR_COSINES, _MOST_PAIRED, _MOST_VALUES = 6, 40, 20_000_000


class _Block(NamedTuple):
    """A possible term. For each of its `lengths`, `basis`·`axes` has orthogonal columns of squared norm
    `spectrum`, whose coefficients have unit prior variance."""

    columns: tuple[int, ...]
    basis: Array
    lengths: Array
    axes: Array
    spectrum: Array

    @classmethod
    def of(cls, columns: tuple[int, ...], basis: Array, cosines: int) -> "_Block":
        lengths = 0.5 ** np.arange(math.ceil(math.log2(cosines)) + 1)  # as shares of a feature's range
        rate = math.sqrt(5) / lengths[:, None]
        variances = 32 / 3 * rate**5 / (rate**2 + (np.pi * np.arange(1, cosines + 1)) ** 2) ** 3
        if len(columns) == 2:
            variances = (variances[:, :, None] * variances[:, None]).reshape(len(lengths), -1)
        deviations = np.sqrt(variances)[:, :, None]
        spectrum, axes = np.linalg.eigh(deviations * (basis.T @ basis) * deviations.transpose(0, 2, 1))
        return cls(columns, basis, lengths, deviations * axes, np.maximum(spectrum, 0.0))

    def judge(self, residuals: Array) -> tuple[float, int, float]:
        """ln of the Bayes factor for the term, with the noise's level free; the best length and size."""
        growth = 1 + _SIZES[:, None, None] * self.spectrum
        explained = _SIZES[:, None] * np.sum((residuals @ self.basis @ self.axes) ** 2 / growth, axis=2)
        left = np.maximum(1 - explained / (residuals @ residuals), 1e-12)
        gains = -0.5 * (len(residuals) * np.log(left) + np.log(growth).sum(axis=2))
        size, length = np.unravel_index(np.argmax(gains), gains.shape)
        best = gains[size, length]
        return float(best + np.log(np.mean(np.exp(gains - best)))), int(length), float(_SIZES[size])

    def fit(self, residuals: Array, length: int, size: float) -> Array:
        axes = self.axes[length]
        return self.basis @ (axes @ (residuals @ self.basis @ axes / (1 / size + self.spectrum[length])))


class _Selection:
    """Takes terms one by one, for as long as the runs are likelier with one more."""

    def __init__(self, residuals: Array) -> None:
        self.residuals = residuals
        self.taken: list[tuple[_Block, int, float]] = []

    def take_from(self, blocks: list[_Block], among: dict[int, int]) -> list[_Block]:
        """Return the blocks that are left. `among` counts the possible terms of each order."""
        blocks = list(blocks)
        while blocks and self.residuals.any():
            verdicts = [block.judge(self.residuals) for block in blocks]
            odds = [self._log_odds(len(block.columns), among) for block in blocks]
            gains = np.array([verdict[0] for verdict in verdicts]) + odds
            if gains[best := int(np.argmax(gains.round(6)))] <= 0:
                break
            _, length, size = verdicts[best]
            self.taken.append((blocks.pop(best), length, size))
            self.residuals = self.residuals - self.taken[-1][0].fit(self.residuals, length, size)
        return blocks

    def _log_odds(self, order: int, among: dict[int, int]) -> float:
        count = sum(len(block.columns) == order for block, _, _ in self.taken)
        more = log_prior_of_choosing(count + 1, among[order]) - log_prior_of_choosing(count, among[order])
        return min(more, 0.0)


def find_effects(Z: Array, residuals: Array, precision: Array) -> tuple[Term, ...]:
    """Terms over the features Z for `residuals` whose inverse variances are proportional to `precision`."""
    cosines = max(2 * round(len(Z) ** (1 / 3)), _PAIR_COSINES)
    rows = slice(None, None, -(-Z.size * cosines // _MOST_VALUES))
    Z, residuals, precision = Z[rows], residuals[rows], precision[rows]
    ranges, roots = np.ptp(Z, axis=0), np.sqrt(precision / precision.mean())[:, None]
    varying = np.flatnonzero(ranges > 0).tolist()
    waves = {
        k: np.cos(np.outer((Z[:, k] - Z[:, k].min()) / ranges[k], np.pi * np.arange(1, cosines + 1)))
        for k in varying
    }
    among = {order: math.comb(len(varying), order) for order in (1, 2)}

    # The trend holds each feature's straight line.
    mains = [
        _Block.of((k,), _beyond(roots * waves[k], roots * np.c_[np.ones(len(Z)), Z[:, k]]), cosines)
        for k in varying
    ]
    selection = _Selection(_beyond(roots * residuals[:, None], roots)[:, 0])
    mains = selection.take_from(mains, among)
    by_importance = [block.columns[0] for block, _, _ in selection.taken] + [b.columns[0] for b in mains]
    slow = {k: waves[k][:, :_PAIR_COSINES] for k in sorted(by_importance[:_MOST_PAIRED])}
    slow = {k: columns - np.average(columns, 0, precision) for k, columns in slow.items()}
    pairs = [
        _Block.of((a, b), _beyond(roots * _products(slow[a], slow[b]), roots), _PAIR_COSINES)
        for a, b in _likeliest_pairs(slow, selection.residuals, roots)
    ]
    selection.take_from(mains + pairs, among)

    noise = float(np.mean(selection.residuals**2)) or float(np.mean(residuals**2))
    return tuple(
        Term(
            block.columns,
            Kernel("matern52", block.lengths[length] * ranges[list(block.columns)], len(block.columns) > 1),
            size * noise,
        )
        for block, length, size in selection.taken
    )


def _beyond(basis: Array, known: Array) -> Array:
    """What the columns of `basis` hold beyond those of `known`."""
    orthonormal = np.linalg.qr(known)[0]
    return basis - orthonormal @ (orthonormal.T @ basis)


def _products(first: Array, second: Array) -> Array:
    return (first[:, :, None] * second[:, None]).reshape(len(first), -1)


def _likeliest_pairs(waves: dict[int, Array], residuals: Array, roots: Array) -> list[tuple[int, int]]:
    """At most as many as there are features, ranked as though their products of cosines were orthogonal."""
    if len(waves) < 2 or not residuals.any():
        return []
    columns, basis = list(waves), np.hstack(list(waves.values()))
    squares = (basis.T @ (roots * residuals[:, None] * basis)) ** 2 / np.mean(residuals**2)
    squares /= np.maximum((basis**2).T @ (roots * basis) ** 2, 1e-12)
    by_pair = squares.reshape(len(columns), _PAIR_COSINES, -1, _PAIR_COSINES).cumsum(axis=1).cumsum(axis=3)
    # Each corner of the slowest cosines gives a χ², which is standardised.
    counts = np.arange(1, _PAIR_COSINES + 1)
    scores = logsumexp((np.einsum("ajbj->abj", by_pair) - counts**2) / counts, axis=2)
    first, second = np.triu_indices(len(columns), 1)
    scores = scores[first, second].round(6)
    best = np.argsort(-scores, kind="stable")[: len(columns)]
    return [(columns[first[k]], columns[second[k]]) for k in best if scores[k] > math.log(len(scores))]
