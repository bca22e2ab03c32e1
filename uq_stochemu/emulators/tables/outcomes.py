"""The collapse model's data: outcomes by distinct site, their pattern within groups, and subsets."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from uq_stochemu._support.types import Array
from uq_stochemu.gp.likelihoods.probit import Outcomes
from uq_stochemu.gp.sites import distinct_rows

_FEWEST_GROUPS_KEPT = 100
_LARGEST_CHANCE, _MOST_DISORDER, _FULL_STRIPE, _FEWEST_STEPS = 0.01, 0.25, 0.8, 4


def merge_outcomes(X: Array, collapsed: Array, groups: Array | None) -> Outcomes:
    """One row for the runs that agree in inputs, group and outcome. Groups that share nothing are dropped."""
    if groups is not None:
        labels, groups = np.unique(groups, return_inverse=True)
        groups = groups if 1 < len(labels) < len(X) else None
    first, place = distinct_rows(np.column_stack([X, collapsed, *([] if groups is None else [groups])]))
    sign, count = np.where(collapsed[first], 1.0, -1.0), np.bincount(place).astype(float)
    return Outcomes(X[first], sign, count, None if groups is None else groups[first])


class Ladder(NamedTuple):
    """The input that an incremental analysis raised (`direction` 1) or lowered (-1) until collapse."""

    column: int
    direction: int

    def resurrections(self, X: Array, collapsed: Array, groups: Array) -> Array:
        """Which runs stood although their group had collapsed at that level or before."""
        level, capacity = self.direction * X[:, self.column], np.full(groups.max() + 1, np.inf)
        np.minimum.at(capacity, groups[collapsed], level[collapsed])
        return ~collapsed & (level >= capacity[groups])


def find_ladder(outcomes: Outcomes) -> Ladder | None:
    """The input along which each group stands up to a capacity and collapses beyond it, if there is one.

    Stopping at the first collapse hides whether a record would collapse again, so the likelihood cannot tell
    a capacity from an independent chance at each step: the pattern has to. A few groups may break the order
    where each was given its own levels and little else varies within it.
    """
    X, groups, down = outcomes.X, outcomes.groups, outcomes.sign > 0
    if groups is None:
        return None
    sizes, fallen = np.bincount(groups), np.bincount(groups, down)
    mixed = (fallen > 0) & (fallen < sizes)
    if not mixed.any():
        return None
    some_row = np.unique(groups, return_index=True)[1]
    varying = np.flatnonzero((X[some_row[groups]] != X).any(axis=0))
    ladders = [Ladder(int(column), direction) for column in varying for direction in (1, -1)]
    disorder = [len(np.unique(groups[each.resurrections(X, down, groups)])) / mixed.sum() for each in ladders]
    if not ladders or min(disorder) > _MOST_DISORDER:
        return None
    best = ladders[int(np.argmin(disorder))]
    is_all_that_varies = np.sum(np.less_equal(disorder, min(disorder))) >= len(varying)
    if min(disorder) == 0:
        orderings = np.sum(gammaln(sizes + 1) - gammaln(fallen + 1) - gammaln(sizes - fallen + 1))
        return best if is_all_that_varies or len(ladders) * np.exp(-orderings) < _LARGEST_CHANCE else None
    runs_by_level = np.unique(X[:, best.column], return_counts=True)[1]
    is_stripes = runs_by_level.min() >= _FULL_STRIPE * len(sizes)
    return (
        best if is_all_that_varies and not is_stripes and np.median(sizes[mixed]) >= _FEWEST_STEPS else None
    )


def looks_incremental(X: Array, collapsed: Array) -> bool:
    """Whether, in the order of the rows, an input climbs until a first collapse and then starts again."""
    is_first = collapsed[1:-1] & ~collapsed[:-2]
    for values in X.T:
        steps = np.diff(values)
        restarts = steps[1:] < 0
        capacities = values[1:-1][restarts & is_first]
        if len(np.unique(capacities)) >= _FEWEST_STEPS and len(capacities) >= 0.8 * np.sum(steps <= 0):
            return True
    return False


def thin(outcomes: Outcomes, most: int, keep_rate: bool) -> Outcomes:
    """About `most` rows at most: whole groups if there are many, and a larger share of a rare outcome.

    `keep_rate` weights the other outcome up to match. Weights feign evidence, so a search goes without.
    """
    if len(outcomes) <= most:
        return outcomes
    if (groups := outcomes.groups) is not None and groups.max() >= _FEWEST_GROUPS_KEPT:
        sizes = np.bincount(groups)
        by_rate = np.argsort(np.bincount(groups, outcomes.sign) / sizes, kind="stable")
        kept = by_rate[_evenly(len(sizes), max(int(most / sizes.mean()), _FEWEST_GROUPS_KEPT))]
        outcomes = outcomes.take(np.flatnonzero(np.isin(groups, kept)))
        if len(outcomes) <= 2 * most:
            return outcomes
    rare, common = sorted((np.flatnonzero(outcomes.sign == sign) for sign in (1, -1)), key=len)
    n_rare = min(len(rare), max(most // 4, most * len(rare) // len(outcomes)))
    n_common = min(len(common), most - n_rare)
    rows = np.r_[rare[_evenly(len(rare), n_rare)], common[_evenly(len(common), n_common)]]
    weight = (len(common) / n_common) / (len(rare) / n_rare)
    return outcomes.take(
        rows, np.r_[np.ones(n_rare), np.full(n_common, max(weight, 1.0) if keep_rate else 1.0)]
    )


def _evenly(size: int, count: int) -> Array:
    """`count` of `size` positions, both ends among them, in steps that no grid of inputs falls in with."""
    keys = (np.arange(size) * (np.sqrt(5) - 1) / 2) % 1
    keys[-1] = 0
    return np.sort(np.argsort(keys, kind="stable")[:count])


def spread_points(Z: Array, lengths: Array, count: int) -> Array:
    """Up to `count` distinct rows of Z, far apart in units of `lengths`.

    The outcomes must play no part: support points on the collapsed runs would feign evidence for a kernel.
    """
    scaled = Z / lengths
    chosen: list[int] = []
    candidates, distance = 1 / (1 + np.sum(scaled**2, axis=1)), np.full(len(Z), np.inf)
    while len(chosen) < count and candidates.max() > 1e-8:
        chosen.append(int(np.argmax(candidates >= (1 - 1e-9) * candidates.max())))
        candidates = distance = np.minimum(distance, np.sum((scaled - scaled[chosen[-1]]) ** 2, axis=1))
    return Z[chosen]
