"""Unbiased one-draw estimates of multivariate normal probabilities.

The integral over the inputs averages them, so one draw at each point is enough. In both functions `scores`
is (outputs, n, draws), e is N(0, correlation), and U holds (n, outputs + 2) uniforms. With `place` (n,),
`correlation` holds several matrices, and each point has the one at its place.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from uq_stochemu._support.types import Array

# Beyond this, the normal distribution function is 0 or 1 in floating point.
_FAR = 40.0


def all_positive(scores: Array, correlation: Array, U: Array, place: Array | None = None) -> Array:
    """P(scores + e > 0 in every output), by sequential conditioning, least likely output first (Genz)."""
    scores = np.clip(scores, -_FAR, _FAR)
    order = np.argsort(scores.mean(axis=2), axis=0)
    scores = np.take_along_axis(scores, order[:, :, None], axis=0)
    own = () if place is None else (place[:, None, None],)
    factor = _cholesky(correlation[*own, order.T[:, :, None], order.T[:, None, :]]).transpose(1, 2, 0)[
        ..., None
    ]
    product = np.ones(scores.shape[1:])
    for k in range(len(scores)):
        chance = ndtr(scores[k] / factor[k, k])
        product *= chance
        if k + 1 < len(scores):
            scores[k + 1 :] += factor[k + 1 :, k] * _beyond(chance, U[:, k, None])
    return product


def any_positive(scores: Array, correlation: Array, U: Array, place: Array | None = None) -> Array:
    """P(scores + e > 0 in some output).

    Where that is unlikely, one output is chosen in proportion to its own probability and made to pass. The
    sum of the probabilities over the number of outputs that then pass is unbiased, and its relative error
    is bounded however rare the event.
    """
    scores = np.clip(scores, -_FAR, _FAR)
    chances = ndtr(scores)
    running = np.cumsum(chances, axis=0)
    chosen = np.minimum((running < U[:, 0, None] * running[-1]).sum(axis=0), len(scores) - 1)
    passing = _beyond(np.take_along_axis(chances, chosen[None], axis=0)[0], U[:, 1, None])
    free = _correlated(ndtri(U[:, 2:].T), _cholesky(correlation), place)
    pull = (
        correlation[:, chosen] if place is None else correlation.transpose(1, 0, 2)[:, place[:, None], chosen]
    )
    shift = passing - free[chosen, np.arange(len(U))[:, None]]
    count = (scores + free[:, :, None] + pull * shift > 0).sum(axis=0)
    estimate = running[-1] / np.maximum(count, 1)
    likely = running[-1] > 0.5
    if (rows := likely.any(axis=1)).any():
        complement = 1 - all_positive(
            -scores[:, rows], correlation, U[rows], None if place is None else place[rows]
        )
        estimate[rows] = np.where(likely[rows], complement, estimate[rows])
    return estimate


def _correlated(normals: Array, factor: Array, place: Array | None) -> Array:
    """Independent (outputs, n) normals, times each point's factor."""
    if place is None:
        return factor @ normals
    order, result = np.argsort(place), np.empty(normals.shape)
    for own, points in zip(factor, np.split(order, np.cumsum(np.bincount(place))[:-1]), strict=True):
        result[:, points] = own @ normals[:, points]
    return result


def _beyond(chance: Array, uniform: Array) -> Array:
    """A standard normal draw from the upper tail that holds probability `chance`."""
    return -ndtri(np.maximum(chance * uniform, 1e-300))


def _cholesky(correlation: Array) -> Array:
    # Outputs that repeat each other make the matrix singular.
    return np.linalg.cholesky(correlation + 1e-7 * np.eye(correlation.shape[-1]))
