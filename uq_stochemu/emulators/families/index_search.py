"""The quantiles of laws on whole numbers."""

from collections.abc import Callable

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.families.line import FARTHEST_SCORE


@np.errstate(invalid="ignore")
def least_index(
    score: Callable[[Array, Array | None], Array],
    u: Array,
    mean: Array,
    variance: Array,
    limits: tuple[float, float],
) -> Array:
    """The least whole number whose score reaches u: doubling strides from a guess, then bisection.

    `score(index, rows)` is that of the laws in the mask `rows`, or of all. Most are found in two calls.
    """
    target, deviation = np.clip(u, -FARTHEST_SCORE, FARTHEST_SCORE), np.sqrt(variance)
    # Cornish and Fisher's expansion, with the skew of a binomial, Poisson or negative binomial law.
    skew = np.sign(mean) * np.minimum(2 * variance / (np.abs(mean) + 1e-300) - 1, deviation)
    first = np.asarray(np.clip(np.round(mean + deviation * target + skew * (target**2 - 1) / 6), *limits))
    reaches = score(first, None) >= target
    stride = np.maximum(np.floor(0.1 * deviation), 1.0)
    second = np.clip(first + stride * (1 - 2.0 * reaches), *limits)
    has_crossed = (score(second, None) >= target) != reaches
    found = np.asarray(np.maximum(first, second))
    rows = np.asarray(~has_crossed | (stride > 1))
    first, second, reaches, has_crossed, target, stride = (
        np.broadcast_to(each, rows.shape)[rows]
        for each in (first, second, reaches, has_crossed, target, stride)
    )
    low = np.where(has_crossed, np.minimum(first, second), np.where(reaches, -np.inf, second))
    high = np.where(has_crossed, np.maximum(first, second), np.where(reaches, second, np.inf))
    while len(low):
        low, high = np.where(high <= limits[0], high - 1, low), np.where(low >= limits[1], low, high)
        middle, stride = np.floor((low + high) / 2), 2 * stride
        trial = np.where(np.isinf(low), high - stride, np.where(np.isinf(high), low + stride, middle))
        is_open = (low < trial) & (trial < high) | (np.isinf(high - low) & (stride < 1e300))
        found[rows], rows[rows.copy()] = high, is_open
        low, high, trial, target, stride = (each[is_open] for each in (low, high, trial, target, stride))
        if len(low):
            reaches = score(trial := np.clip(trial, *limits), rows) >= target
            low, high = np.where(reaches, low, trial), np.where(reaches, trial, high)
    return np.where(np.isinf(u), np.where(u > 0, limits[1], limits[0]), found)
