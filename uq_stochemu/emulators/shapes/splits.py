"""Look for two regimes among the runs: a second branch, or a cut across the inputs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.shapes.pilot import Regression, ShapePilot, SoftGate

FEWEST_RUNS = 5
_WINDOWS = (3, 9, 27)
_FIRST_STEPS, _MORE_STEPS, _RESTARTS = 5, 15, 2
_FAR_SCORE = 2.0
_APART = 2.5  # in standard deviations of each side: under 1% of its runs pass that


class Split(NamedTuple):
    """The pilot's gain in log evidence, and each run's probability of being in the second regime.

    `shares` know the run's value, and `chances` only its inputs. Next to no run falls between two
    regimes that have a gap.
    """

    gain: float
    shares: Array
    chances: Array
    has_gap: bool = False

    @property
    def is_cut(self) -> bool:
        """Whether the inputs alone all but settle the regime, so that the scatter at a point stays normal."""
        rarer = min(self.shares.mean(), 1 - self.shares.mean())
        return bool(np.mean(np.abs(self.shares - self.chances)) < 0.2 * rarer)


class TwoRegressions:
    """Two regressions and a gate, fitted by expectation and maximisation."""

    def __init__(self, pilot: ShapePilot, second: Array) -> None:
        self.pilot, self.shares = pilot, second.astype(float)
        self.sides, self.gate = (Regression(pilot), Regression(pilot)), SoftGate(pilot)
        self.gain = -np.inf
        self._step(move=False)
        self.gate.step(self.shares)

    def run(self, steps: int) -> "TwoRegressions":
        for _ in range(steps):
            if min(self.shares.sum(), len(self.shares) - self.shares.sum()) < FEWEST_RUNS - 1:
                self.gain = -np.inf
                break
            before = self.gain
            self._step(move=True)
            if abs(self.gain - before) < 0.2:
                break
        return self

    @property
    def has_gap(self) -> bool:
        """At most of the runs that might have been in either regime."""
        first, second = self.sides
        spread = np.sqrt(first.variance) + np.sqrt(second.variance)
        is_apart = np.abs(first.mean.fitted - second.mean.fitted) > _APART * spread
        return bool(np.average(is_apart, weights=np.exp(self.gate.log_chances.sum(axis=0)) + 1e-12) > 0.5)

    def _step(self, move: bool) -> None:
        for side, shares in zip(self.sides, (1 - self.shares, self.shares), strict=True):
            side.step(shares)
        self.gate.step(self.shares)
        if move:
            chances, whole = self.gate.log_chances, self.pilot.whole
            first, second = chances + [side.held_log_density for side in self.sides]
            self.shares = expit(second - first)
            fit = np.logaddexp(*(chances + [side.log_density for side in self.sides])) - whole.log_density
            common, rare = self.sides[:: 1 if self.shares.mean() < 0.5 else -1]
            occam = whole.freedom - common.freedom + rare.occam + self.gate.odds.occam
            self.gain = self.pilot.held.weight * float(fit.sum()) + occam


def find_split(pilot: ShapePilot, is_odd: bool) -> Split:
    """The best from a few starts. It is pursued if it gains at once, or if the scatter `is_odd`."""
    jump, side = _sharpest_jump(pilot)
    starts = [side, *_branch_starts(pilot)]
    trials = [TwoRegressions(pilot, start).run(_FIRST_STEPS) for start in starts if _is_split(start)]
    best = max(trials, key=lambda trial: trial.gain, default=None)
    if best is not None and (is_odd or best.gain > 0):
        best = _restarted(best.run(_MORE_STEPS))
    # The pilot's terms may be too few to follow either side of a jump that is plain to see.
    if best is None or jump > best.gain:
        return Split(jump, side.astype(float), side.astype(float))
    return Split(best.gain, best.shares, expit(best.gate.odds.fitted), best.has_gap)


def _restarted(mixture: TwoRegressions) -> TwoRegressions:
    """A side can bend to keep runs that are not its own. A fresh start from the gate's labels frees them."""
    for _ in range(_RESTARTS):
        labels = mixture.gate.odds.fitted > 0
        if mixture.gain <= 0 or not _is_split(labels) or np.array_equal(labels, mixture.shares > 0.5):
            break
        fresh = TwoRegressions(mixture.pilot, labels).run(_MORE_STEPS)
        if fresh.gain < mixture.gain + 1:
            break
        mixture = fresh
    return mixture


def _is_split(second: Array) -> bool:
    return FEWEST_RUNS <= second.sum() <= len(second) - FEWEST_RUNS


def _branch_starts(pilot: ShapePilot) -> Iterator[Array]:
    """Runs above the mean, those far out on the side of the skew, and the upper of two clusters of values."""
    scores = pilot.whole.held_residuals / np.sqrt(pilot.whole.variance + pilot.whole.held_doubt)
    yield scores > 0
    yield np.sign(np.sum(scores**3)) * scores > _FAR_SCORE
    ordered = np.sort(pilot.values)
    below = np.arange(1, len(ordered))
    yield pilot.values > ordered[np.argmax(np.cumsum(ordered)[:-1] ** 2 / (below * below[::-1]))]


def _sharpest_jump(pilot: ShapePilot) -> tuple[float, Array]:
    """The log odds of the plainest jump, and the runs beyond it.

    A smooth mean runs through the middle of a jump, so the residuals on its two sides have opposite signs. It
    is sought along each input, the mean, and the normal of the plane that the largest residuals lie in.
    """
    held, z = pilot.held, pilot.inputs[0]
    first, place, count = np.unique(held.place, return_index=True, return_inverse=True, return_counts=True)[
        1:
    ]
    mean, epistemic, aleatoric = (part[first] for part in held.moments)
    misses = np.bincount(place, held.values) / count - mean
    scores = misses / np.sqrt(epistemic + aleatoric / count)
    axes = np.column_stack([z, pilot.level, z @ _thinnest_direction(z[first], misses)])
    order = np.argsort(axes[first], axis=0, kind="stable")
    ordered = np.take_along_axis(axes[first], order, axis=0)
    sums = np.pad(np.cumsum(scores[order] / max(scores.std(), 1.0), axis=0), ((1, 0), (0, 0)))
    best, side = -np.inf, np.zeros(len(z), dtype=bool)
    for window in _WINDOWS:
        at = np.arange(max(window, FEWEST_RUNS), len(first) - max(window, FEWEST_RUNS) + 1)
        contrast = (sums[at + window] - 2 * sums[at] + sums[at - window]) ** 2 / (2 * window)
        contrast *= ordered[at] > ordered[at - 1]
        if contrast.size and contrast.max() > max(best, 0.0):
            row, axis = np.unravel_index(np.argmax(contrast), contrast.shape)
            best, side = float(contrast.max()), axes[:, axis] >= ordered[at[row], axis]
    return held.weight * best / 2 - float(np.log(order.size * len(_WINDOWS))), side


def _thinnest_direction(z: Array, misses: Array) -> Array:
    """That in which the runs with large misses spread least, relative to all runs."""
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(z.T, bias=True)))
    kept = variances > 1e-9
    if not kept.any() or not misses.any():
        return np.zeros(z.shape[1])
    whitening = axes[:, kept] / np.sqrt(variances[kept])
    weights = (misses / np.abs(misses).max()) ** 4
    spread = np.atleast_2d(np.cov((z @ whitening).T, aweights=weights, bias=True))
    return whitening @ np.linalg.eigh(spread)[1][:, 0]
