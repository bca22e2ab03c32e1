"""Recognise the records that runs share from their inputs alone, where no groups are given."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc, pdtr

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.tables.outcomes import find_ladder, looks_incremental, merge_outcomes

_FEWEST_BLOCKS, _FEWEST_STEPS, _MOST_COLLAPSES = 5, 3, 10  # the last two in a block, on average
_MOST_SPLIT = 1.25  # two records may agree in one rounded property
_CHANCE, _UNFINISHED_SHARE, _NARROW_BY_CHANCE = 1e-4, 0.2, 0.25


class RepeatedBlocks(NamedTuple):
    """The `columns` that are constant within blocks of rows, and each row's block, counted from 0."""

    columns: list[int]
    labels: Array


def repeated_blocks(X: Array) -> Iterator[RepeatedBlocks]:
    """For each input whose values repeat, the blocks that it forms with those that repeat along with it."""
    codes = {column: np.unique(values, return_inverse=True)[1] for column, values in enumerate(X.T)}
    codes = {column: each for column, each in codes.items() if _FEWEST_BLOCKS <= each.max() + 1 <= len(X) / 2}
    for column, labels in codes.items():
        columns, most = [column], min(_MOST_SPLIT * (labels.max() + 1), len(X) / 2)
        for other in sorted(codes.keys() - {column}):
            head = slice(4 * int(most))  # most inputs are told apart by the first rows
            if len(np.unique(labels[head] * len(X) + codes[other][head])) > most:
                continue
            distinct, together = np.unique(labels * len(X) + codes[other], return_inverse=True)
            if len(distinct) <= most:
                columns, labels = sorted([*columns, other]), together
        yield RepeatedBlocks(columns, labels)


def incremental_records(X: Array, collapsed: Array) -> Array | None:
    """Each run's record, if the runs are plainly of records that were each scaled until they collapsed.

    A record shows by properties that repeat or, in the order of the rows, by an input that starts again. Or
    each level of an input has as many runs as stood at the level before.
    """
    for _, labels in repeated_blocks(X):
        if _stop_at_collapse(X, collapsed, labels):
            return labels
    for values in X.T:
        after_a_fall = np.r_[0, np.cumsum(np.diff(values) <= 0)]
        from_the_lowest = np.r_[0, np.cumsum(values[1:] == values.min())]  # a search also steps back
        for labels in (from_the_lowest, after_a_fall):
            is_long = _FEWEST_BLOCKS <= labels[-1] + 1 <= len(X) / _FEWEST_STEPS
            if is_long and _stop_at_collapse(X, collapsed, labels):
                return labels
        is_plain = after_a_fall[-1] < len(X) // _FEWEST_STEPS and looks_incremental(
            values[:, None], collapsed
        )
        if is_plain and find_ladder(merge_outcomes(X, collapsed, after_a_fall)):
            return after_a_fall
        if (survivors := _survivors(values, collapsed)) is not None and _stop_at_collapse(
            X, collapsed, survivors
        ):
            return survivors
    return None


def _survivors(values: Array, collapsed: Array) -> Array | None:
    """Each run's record, if each level repeats those that stood at the one before, in the same order."""
    _, level, counts = np.unique(values, return_inverse=True, return_counts=True)
    standing = np.bincount(level, ~collapsed)
    if (
        len(counts) < _FEWEST_STEPS
        or counts[0] - counts[-1] < _FEWEST_BLOCKS
        or (counts[1:] != standing[:-1]).any()
    ):
        return None
    labels, left = np.empty(len(values), dtype=int), np.arange(counts[0])
    for rows in np.split(np.argsort(level, kind="stable"), np.cumsum(counts)[:-1]):
        labels[rows], left = left, left[~collapsed[rows]]
    return labels


def _stop_at_collapse(X: Array, collapsed: Array, labels: Array) -> bool:
    """Whether each block stands up to a capacity, and was run at levels that depend on it."""
    if collapsed.sum() > _MOST_COLLAPSES * (labels.max() + 1):
        return False
    if (ladder := find_ladder(merge_outcomes(X, collapsed, labels))) is None:
        return False
    level, first = ladder.direction * X[:, ladder.column], np.full(labels.max() + 1, np.inf)
    np.minimum.at(first, labels[collapsed], level[collapsed])
    top = np.full(len(first), -np.inf)
    np.maximum.at(top, labels, level)
    if np.sum((top < level.max()) & np.isinf(first)) > _UNFINISHED_SHARE * len(first):
        return False
    # Had levels been dealt at random, the runs beyond their block's first collapse would be a Poisson count.
    share_beyond = 1 - np.searchsorted(np.sort(level), first, side="right") / len(level)
    stops = pdtr(np.sum(level > first[labels]), np.bincount(labels) @ share_beyond) < _CHANCE
    return bool(stops) or _close_in(level, collapsed, labels)


def _close_in(level: Array, collapsed: Array, labels: Array) -> bool:
    """Whether blocks have levels of their own, in steps that narrow at the collapse, as in a bisection."""
    order = np.lexsort([level, labels])
    block, steps, fallen = labels[order], np.diff(level[order]), collapsed[order]
    within = block[1:] == block[:-1]
    brackets = within & fallen[1:] & ~fallen[:-1]
    sizes = np.bincount(labels)
    if not brackets.any() or len(np.unique(level)) <= sizes.max():
        return False
    mean_step = np.bincount(block[1:][within], steps[within], len(sizes)) / np.maximum(sizes - 1, 1)
    narrow = np.sum(steps[brackets] < mean_step[block[1:][brackets]] / 2)
    return bool(bdtrc(narrow - 1, brackets.sum(), _NARROW_BY_CHANCE) < _CHANCE)
