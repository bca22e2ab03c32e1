"""The joint law of the observations' normal scores, when they share the emulator's error.

Score j is a_j + exp(b_j)·e_j + m_j. The errors of location a and of log spread b are Gaussian, and correlated
between observations. The scatter e is correlated between the outputs of one observation, and the measurement
error m is independent. The integral over a is exact, and that over b is Laplace's. For a normal law this is
the model itself; for any other it is a copula around the exact predictive law of each observation.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from uq_stochemu._support.types import Array
from uq_stochemu.decisions.calibration.channels import Reading
from uq_stochemu.emulators.laws.coarse import log_probability_between

# A direction of error is shared if the observations hold this much information on it, beside its prior's 1.
_LEAST_INFORMATION, _MOST_DIRECTIONS, _MOST_SPREAD_DIRECTIONS = 0.01, 96, 12
# The correlation of the errors is estimated, so this share of their variance is taken as white.
_NUGGET = 0.01
_MOST_SPREAD_ERROR = 0.5
_FARTHEST_SCORE, _NARROW, _LEAST_VARIANCE = 1e3, 1e-3, 1e-9
_SCORING_STEPS, _SETTLED = 6, 0.01


class Loadings(NamedTuple):
    """Of the errors on independent standard normals, each (observations, channels, directions).

    Those of the `location` have at most unit length: the reading gives that error's size.
    """

    location: Array
    spread: Array

    @classmethod
    def of(cls, locations: Array, spreads: Array, odds: Array, counts: Array, place: Array) -> "Loadings":
        """From (draws, conditions, channels) errors; the locations have unit variance.

        `odds` are the error's variance over the rest and `counts` the observations, (conditions, channels).
        """
        size = counts.size
        location, spread = (each.reshape(len(each), size) for each in (locations, spreads))
        spread = spread / np.maximum(np.sqrt(np.mean(spread**2, axis=0)) / _MOST_SPREAD_ERROR, 1.0)
        correlation = (1 - _NUGGET) * location.T @ location / len(location) + _NUGGET * np.eye(size)
        roots = (
            _leading_root(correlation, (counts * odds).ravel(), _MOST_DIRECTIONS),
            _leading_root(spread.T @ spread / len(spread), 2.0 * counts.ravel(), _MOST_SPREAD_DIRECTIONS),
        )
        return cls(*(root.reshape(*counts.shape, -1)[place] for root in roots))


def _leading_root(covariance: Array, information: Array, most: int) -> Array:
    """The columns of a root of the covariance that observations with this information would narrow most."""
    weights = np.sqrt(np.maximum(information, 1e-6))
    size = len(weights)
    gains, axes = eigh(
        covariance * np.outer(weights, weights), subset_by_index=[max(size - most, 0), size - 1]
    )
    kept = gains >= min(_LEAST_INFORMATION, gains[-1])
    return axes[:, kept] * np.sqrt(np.maximum(gains[kept], 0.0)) / weights[:, None]


class JointScores(NamedTuple):
    """For each row of parameters: ln of the scores' joint density over that of independent ones, and more.

    `misfit` is their squared Mahalanobis distance. `strain` is the part of it that the emulator's error has
    to explain, with the `freedom` that it is expected to have. `farthest` is the largest single score.
    """

    log_ratio: Array
    misfit: Array
    strain: Array
    freedom: Array
    farthest: Array


def joint_scores(readings: Sequence[Reading], loadings: Loadings, correlation: Array) -> JointScores:
    """A reading (rows, observations) for each channel; the scatter's `correlation` ends in two of those."""
    _, low, high, error, scatter = np.stack(readings, axis=-1)
    scores, sharpness = _as_normal_readings(low, high)
    shared = np.sqrt(sharpness * error)[..., None] * loadings.location
    own = np.sqrt(sharpness * scatter)
    fixed = np.maximum(1 - np.einsum("...r,...r", shared, shared) - own**2, _LEAST_VARIANCE)
    spread = loadings.spread
    normals, rows = np.zeros((len(scores), spread.shape[-1])), np.arange(len(scores))
    correlation = np.broadcast_to(correlation, (*scores.shape, scores.shape[-1]))
    best = np.full((4, len(scores)), -np.inf)
    for _ in range(_SCORING_STEPS):
        deviations = own[rows] * np.exp(np.einsum("nkq,pq->pnk", spread, normals))
        blocks = deviations[..., None] * correlation[rows] * deviations[..., None, :]
        found, gradient, information = _given_spread(scores[rows], shared[rows], blocks, fixed[rows])
        curvature = np.eye(normals.shape[1]) + _flat(spread).T @ _flat(information @ spread)
        slope = gradient.reshape(len(rows), -1) @ _flat(spread) - normals
        inverse, length = np.linalg.inv(curvature), np.sum(normals**2, axis=1)
        found[0] -= (length + np.linalg.slogdet(curvature)[1]) / 2
        found[1:3] += length
        found[3] += normals.shape[1] - np.trace(inverse, axis1=1, axis2=2)
        best[:, rows] = np.where(found[0] > best[0, rows], found, best[:, rows])
        step = np.einsum("pqs,ps->pq", inverse, slope)
        # Fisher's scoring steps by the excess of a squared score, where its logarithm is wanted.
        reach = 2 * np.maximum((step @ _flat(spread).T).max(axis=1), 1e-12)
        is_open = np.sum(step * slope, axis=1) > _SETTLED
        normals, rows = (normals + step * (np.log1p(reach) / reach)[:, None])[is_open], rows[is_open]
        if not len(rows):
            break
    squares = scores.reshape(len(scores), -1) ** 2
    return JointScores(best[0] + squares.sum(axis=1) / 2, *best[1:], np.sqrt(squares.max(axis=1)))


def _as_normal_readings(low: Array, high: Array) -> tuple[Array, Array]:
    """A standard normal within (low, high) is as if it were read with a normal error.

    That reading has the same posterior mean and variance, as in expectation propagation. This gives it in
    its own deviations, and the share of its variance that is not that error: 1 for a value, 0 for no news.
    """
    is_known = (low < _FARTHEST_SCORE) & (high > -_FARTHEST_SCORE)
    is_value = is_known & (high - low < _NARROW)
    scores, sharpness = np.where(is_value, (low + high) / 2, 0.0), is_value.astype(float)
    if (wide := is_known & ~is_value).any():
        ends = np.clip([low[wide], high[wide]], -2 * _FARTHEST_SCORE, 2 * _FARTHEST_SCORE)
        hazards = np.exp(-(ends**2) / 2 - log_probability_between(*ends)) / np.sqrt(2 * np.pi)
        mean = hazards[0] - hazards[1]
        sharpness[wide] = np.clip(mean**2 - ends[0] * hazards[0] + ends[1] * hazards[1], 0.0, 1.0)
        scores[wide] = mean / np.sqrt(np.maximum(sharpness[wide], _LEAST_VARIANCE))
    return scores, sharpness


def _given_spread(scores: Array, shared: Array, blocks: Array, fixed: Array) -> tuple[Array, Array, Array]:
    """Scores (rows, n, k) of the covariance shared·sharedᵀ + `blocks` + diag(`fixed`), by Woodbury's formula.

    Returns their log density, misfit, strain and freedom, and the log density's gradient and Fisher's
    information within each block, by the log deviations of the blocks.
    """
    count, directions, eye = len(scores), shared.shape[-1], np.eye(scores.shape[-1])
    own = blocks + fixed[..., None] * eye
    if len(eye) == 1:
        precision, log_size = 1 / own, np.log(own[..., 0, 0])
        weighted = precision * shared
    else:
        precision, log_size = np.linalg.inv(own), np.linalg.slogdet(own)[1]
        weighted = precision @ shared
    inner = np.eye(directions) + _flat(shared).transpose(0, 2, 1) @ _flat(weighted)
    inverse = np.linalg.inv(inner)
    errors = np.einsum("prs,ps->pr", inverse, np.einsum("pnkr,pnk->pr", weighted, scores))
    residuals = scores - np.einsum("pnkr,pr->pnk", shared, errors)
    pull = np.einsum("pnkl,pnl->pnk", precision, residuals)
    strain = np.sum(errors**2, axis=1)
    misfit = strain + (pull * residuals).reshape(count, -1).sum(axis=1)
    log_density = -(misfit + log_size.sum(axis=1) + np.linalg.slogdet(inner)[1]) / 2
    freedom = directions - np.trace(inverse, axis1=1, axis2=2)

    explained = (_flat(weighted) @ inverse).reshape(weighted.shape)
    left = precision - np.einsum("pnkr,pnlr->pnkl", explained, weighted)
    gradient = pull * np.einsum("pnkl,pnl->pnk", blocks, pull) - np.sum(left * blocks, axis=-1)
    product = left @ blocks
    information = product * product.swapaxes(-1, -2) + left * (blocks @ product)
    return np.array([log_density, misfit, strain, freedom]), gradient, information


def _flat(loadings: Array) -> Array:
    """With observations and channels along one axis."""
    return loadings.reshape(*loadings.shape[:-3], -1, loadings.shape[-1])
