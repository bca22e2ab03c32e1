"""Where to put the next lines."""

import heapq
from itertools import pairwise

import numpy as np

from uq_stochemu._support.types import Array

# What is expected to remain of a gap's squared error once a line splits it.
_REMAINING_SHARE = 0.3


def choose_lines(lines: Array, candidates: Array, squared_errors: Array, count: int) -> Array:
    """Up to `count` of the increasing `candidates`, each at the centre of error of the worst gap left.

    `squared_errors`, (candidates,), is the expected one; candidates that are `lines` already are passed over.
    """
    nearest = np.searchsorted(lines, candidates * (1 - 1e-9)).clip(max=lines.size - 1)
    new = np.abs(lines[nearest] - candidates) > 1e-9 * candidates
    candidates, totals = candidates[new], np.r_[0.0, np.cumsum(squared_errors[new] + 1e-12)]
    gaps: list[tuple[float, int, int, float]] = []

    def remember(start: int, stop: int, share: float) -> None:
        if stop > start:
            heapq.heappush(gaps, (-share * (totals[stop] - totals[start]), start, stop, share))

    edges = np.r_[0, np.searchsorted(candidates, lines), candidates.size]
    for start, stop in pairwise(edges):
        remember(start, stop, 1.0)
    chosen: list[int] = []
    while gaps and len(chosen) < count:
        _, start, stop, share = heapq.heappop(gaps)
        centre = int(
            np.clip(np.searchsorted(totals, (totals[start] + totals[stop]) / 2) - 1, start, stop - 1)
        )
        chosen.append(centre)
        remember(start, centre, share * _REMAINING_SHARE)
        remember(centre + 1, stop, share * _REMAINING_SHARE)
    return candidates[sorted(chosen)]
