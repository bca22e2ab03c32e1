"""The collapse model's data: outcomes by distinct site, their pattern within groups, and subsets."""

import numpy as np
from scipy.special import gammaln

from uq_stochemu._support.types import Array
from uq_stochemu.gp.probit import Outcomes
from uq_stochemu.gp.sites import distinct_rows

_FEWEST_GROUPS_KEPT = 100
_LARGEST_CHANCE = 0.01


def merge_outcomes(X: Array, collapsed: Array, groups: Array | None) -> Outcomes:
    """One row for the runs that agree in inputs, group and outcome. Groups that share nothing are dropped."""
    if groups is not None:
        labels, groups = np.unique(groups, return_inverse=True)
        groups = groups if 1 < len(labels) < len(X) else None
    first, place = distinct_rows(np.column_stack([X, collapsed, *([] if groups is None else [groups])]))
    sign, count = np.where(collapsed[first], 1.0, -1.0), np.bincount(place).astype(float)
    return Outcomes(X[first], sign, count, None if groups is None else groups[first])


def intensity_input(outcomes: Outcomes) -> int | None:
    """The input along which every group stands up to a capacity and collapses beyond it, if there is one.

    That is the mark of an incremental analysis. Stopping at the first collapse hides whether a record would
    collapse again, so the likelihood cannot tell a capacity from an independent chance at each step.
    """
    groups, down = outcomes.groups, outcomes.sign > 0
    if groups is None:
        return None
    size = groups.max() + 1
    fallen, standing = np.bincount(groups[down], minlength=size), np.bincount(groups[~down], minlength=size)
    mixed = (fallen > 0) & (standing > 0)
    if not mixed.any():
        return None
    ordered, varying = [], 0
    for column, values in enumerate(outcomes.X.T):
        low, high = np.full((2, size), np.inf), np.full((2, size), -np.inf)
        np.minimum.at(low, (down.astype(int), groups), values)
        np.maximum.at(high, (down.astype(int), groups), values)
        varying += bool(np.any(high.max(axis=0) > low.min(axis=0)))
        if np.all(low[1] > high[0]) or np.all(high[1] < low[0]):
            ordered.append(column)
    orderings = np.sum(gammaln(fallen + standing + 1) - gammaln(fallen + 1) - gammaln(standing + 1))
    if ordered and (len(ordered) == varying or 2 * varying * np.exp(-orderings) < _LARGEST_CHANCE):
        return ordered[0]
    return None


def thin(outcomes: Outcomes, most: int) -> Outcomes:
    """At most about `most` rows: whole groups if there are many, then the same share of each outcome or,
    where one is rare, more of that one, with the other weighted up to keep the rate."""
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
    return outcomes.take(rows, np.r_[np.ones(n_rare), np.full(n_common, max(weight, 1.0))])


def _evenly(size: int, count: int) -> Array:
    """`count` of `size` positions, both ends among them, in steps that no grid of inputs falls in with."""
    keys = (np.arange(size) * (np.sqrt(5) - 1) / 2) % 1
    keys[-1] = 0
    return np.sort(np.argsort(keys, kind="stable")[:count])


def spread_points(Z: Array, lengths: Array, count: int) -> Array:
    """Up to `count` distinct rows of Z, far apart in units of `lengths`.

    The outcomes must play no part: support points on the collapsed runs would feign evidence for a kernel.
    """
    scaled, chosen = Z / lengths, []
    candidates, distance = 1 / (1 + np.sum(scaled**2, axis=1)), np.full(len(Z), np.inf)
    while len(chosen) < count and candidates.max() > 1e-8:
        chosen.append(int(np.argmax(candidates >= (1 - 1e-9) * candidates.max())))
        candidates = distance = np.minimum(distance, np.sum((scaled - scaled[chosen[-1]]) ** 2, axis=1))
    return Z[chosen]
