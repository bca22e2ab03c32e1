"""Which thresholds the runs say nothing about."""

import warnings

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.domain import ExtrapolationWarning

# Runs that had less than this chance to pass a threshold cannot have shown the law out there.
_LEAST_CHANCE = 0.01
_REMOTE = 0.5  # of the range of the responses, or of their logarithms
_MOST_RUNS = 4096


def beyond_the_runs(emulator: Emulator, table: Array, outputs: list[int], sign: float) -> Array:
    """(thresholds, outputs): no run passed the threshold, and the model holds that none was likely to.

    A probability there rests on the law's shape and the mean's trend holding far past all that was seen.
    """
    X = emulator.X_train_[:: -(-len(emulator.X_train_) // _MOST_RUNS)]
    beyond, models = np.zeros(table.shape, dtype=bool), emulator.response_models_
    for column, k in enumerate(outputs):
        limits = emulator.scale_.to_model(table[:, column])
        farthest = np.max(sign * emulator.y_train_[~emulator.collapsed_train_, k])
        unseen = np.isfinite(limits) & (sign * table[:, column] > farthest)
        if unseen.any():
            law = models[k].given_no_collapse.law(X, epistemic=False)
            expected = [len(emulator.X_train_) * law.passing(limit, sign).mean() for limit in limits[unseen]]
            beyond[unseen, column] = np.array(expected) < _LEAST_CHANCE
    return beyond


def warn_of_thresholds(
    emulator: Emulator, table: Array, outputs: list[int], sign: float, beyond: Array
) -> None:
    """One warning for each output that has thresholds `beyond` the runs."""
    for k, thresholds, unseen in zip(outputs, table.T, beyond.T, strict=True):
        if unseen.any() and not _is_remote(emulator, thresholds, k):
            nearest = sign * np.min(sign * thresholds[unseen])
            farthest = sign * np.max(sign * emulator.y_train_[~emulator.collapsed_train_, k])
            warnings.warn(
                f"The threshold {nearest:.4g} of {emulator.output_names_[k]!r} lies beyond its most extreme "
                f"run, {farthest:.4g}. From there on the probability and its interval "
                "rest on the model's form alone. Add runs that reach it, as the sampler does.",
                ExtrapolationWarning,
                stacklevel=4,
            )


def warn_of_remote_thresholds(emulator: Emulator, table: Array, outputs: list[int]) -> None:
    """A curve may run on far past the runs. One that never comes near them suggests other units."""
    for k, thresholds in zip(outputs, table.T, strict=True):
        if _is_remote(emulator, thresholds, k):
            low, high = _extremes(emulator, k)
            warnings.warn(
                f"Every threshold of {emulator.output_names_[k]!r} lies far outside its runs, which span "
                f"{low:.4g} to {high:.4g}. Check the units, or add runs that come closer.",
                ExtrapolationWarning,
                stacklevel=3,
            )


def _extremes(emulator: Emulator, output: int) -> Array:
    responses = emulator.y_train_[~emulator.collapsed_train_, output]
    return np.array([responses.min(), responses.max()])


def _is_remote(emulator: Emulator, thresholds: Array, output: int) -> bool:
    (low, high), limits = map(emulator.scale_.to_model, (_extremes(emulator, output), thresholds))
    margin, limits = _REMOTE * (high - low), limits[np.isfinite(limits)]
    return bool(len(limits) and (limits.min() > high + margin or limits.max() < low - margin))
