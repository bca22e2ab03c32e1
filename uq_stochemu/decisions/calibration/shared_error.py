"""The joint law of the observations' normal scores, when they share the emulator's error.

Score j is a_j + exp(b_j)·e_j + m_j. The errors of location a and of log spread b are Gaussian, and correlated
between observations. The scatter e is correlated between the outputs of one observation, and the measurement
error m is independent. The integrals over a and b are Laplace's, which is exact for a unless a score is known
only to an interval. For a normal law this is the model itself; for any other it is a copula around the exact
predictive law of each observation.
"""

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
_FARTHEST_END, _NARROW, _LEAST_VARIANCE = 1e3, 1e-3, 1e-9
_SCORING_STEPS, _SETTLED, _SMALL_BLOCK = 8, 0.05, 6


class Loadings(NamedTuple):
    """Of the errors on independent standard normals, each (blocks, size, directions).

    Those of the `location` have at most unit length: the reading gives that error's size.
    """

    location: Array
    spread: Array

    @classmethod
    def of(cls, locations: Array, spreads: Array, odds: Array, counts: Array, cells: Array) -> "Loadings":
        """From (draws, conditions, channels) errors; the locations have unit variance.

        `odds` are the error's variance over the rest and `counts` the observations, (conditions, channels).
        `cells` (blocks, size) index those.
        """
        size = counts.size
        location, spread = (each.reshape(len(each), size) for each in (locations, spreads))
        spread = spread / np.maximum(np.sqrt(np.mean(spread**2, axis=0)) / _MOST_SPREAD_ERROR, 1.0)
        correlation = (1 - _NUGGET) * location.T @ location / len(location) + _NUGGET * np.eye(size)
        roots = (
            _leading_root(correlation, (counts * odds).ravel(), _MOST_DIRECTIONS),
            _leading_root(spread.T @ spread / len(spread), 2.0 * counts.ravel(), _MOST_SPREAD_DIRECTIONS),
        )
        return cls(*(root[cells] for root in roots))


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


def joint_scores(reading: Reading, repeats: Array, loadings: Loadings, correlation: Array) -> JointScores:
    """The reading is (rows, blocks, size), and each block was observed `repeats` times.

    The scatter has the `correlation` within a block, and none between blocks.
    """
    _, low, high, error, scatter = reading
    farthest = np.maximum(np.maximum(low, -high).max(axis=(1, 2)), 0.0)
    fixed = 1 - scatter - error * np.sum(loadings.location**2, axis=-1)
    fixed = np.maximum(fixed, np.where(high - low < _NARROW, _LEAST_VARIANCE, _NARROW))
    spread, rows = loadings.spread, np.arange(len(low))
    correlation = np.broadcast_to(correlation, (*low.shape, low.shape[-1]))
    normals, shifts = np.zeros((len(low), spread.shape[-1])), np.zeros(low.shape)
    best = np.full((4, len(low)), -np.inf)
    for _ in range(_SCORING_STEPS):
        own = scatter[rows] * np.exp(2 * normals @ _flat(spread).T).reshape(shifts.shape)
        sites = _Sites(low[rows], high[rows], shifts, own + fixed[rows])
        deviations = np.sqrt(sites.sharpness * own)
        blocks = deviations[..., None] * correlation[rows] * deviations[..., None, :]
        shared = np.sqrt(sites.sharpness * error[rows])[..., None] * loadings.location
        found, errors, gradient, information = _given_spread(
            sites.scores, shared, blocks, sites.variance - deviations**2, repeats
        )
        shifts = np.sqrt(error[rows]) * (errors @ _flat(loadings.location).T).reshape(shifts.shape)
        exact, surprise = (each.sum(axis=2) @ repeats for each in sites.corrections(shifts))

        curvature = np.eye(normals.shape[1]) + _flat(spread).T @ _flat(_times(information, spread))
        slope = gradient.reshape(len(rows), -1) @ _flat(spread) - normals
        inverse, length = np.linalg.inv(curvature), np.sum(normals**2, axis=1)
        step = np.einsum("pqs,ps->pq", inverse, slope)
        gain = np.sum(step * slope, axis=1) / 2
        is_open = (gain > _SETTLED) | (np.abs(surprise) > _SETTLED)
        found[0] += exact + np.where(is_open, 0.0, gain) - (length + np.linalg.slogdet(curvature)[1]) / 2
        found[1:3] += length
        found[3] += normals.shape[1] - np.trace(inverse, axis1=1, axis2=2)
        best[:, rows] = np.where(found[0] > best[0, rows], found, best[:, rows])
        if not is_open.any():
            break
        # Fisher's scoring steps by the excess of a squared score, where its logarithm is wanted.
        reach = 2 * np.maximum((step @ _flat(spread).T).max(axis=1), 1e-12)
        normals = normals + step * (np.log1p(reach) / reach)[:, None]
        normals, shifts, rows = normals[is_open], shifts[is_open], rows[is_open]
    alone, is_wide = -(high**2) / 2, high - low >= _NARROW
    alone[is_wide] = log_probability_between(low[is_wide], high[is_wide])
    joint, misfit, strain, freedom = best
    return JointScores(joint - alone.sum(axis=2) @ repeats, misfit, strain, freedom, farthest)


class _Sites:
    """Normal readings that stand for scores within (low, high), if those are Normal(`shifts`, `variance`).

    A reading has the slope and the curvature, by the shift, of its interval's log probability. It is scaled
    to the same variance, and so carries the root of its `sharpness` times the shift: 1 for an exact value.
    """

    def __init__(self, low: Array, high: Array, shifts: Array, variance: Array) -> None:
        self.scores, self.sharpness, self.variance = high.copy(), np.ones(low.shape), variance
        self._is_wide = wide = high - low >= _NARROW
        self._shifts, self._deviation = shifts[wide], np.sqrt(variance[wide])
        self._ends = (np.array([low[wide], high[wide]]) - self._shifts) / self._deviation
        ends = np.clip(self._ends, [[-np.inf], [-_FARTHEST_END]], [[_FARTHEST_END], [np.inf]])
        self._log_mass = log_probability_between(*ends)
        hazards = np.nan_to_num(np.exp(-(ends**2) / 2 - self._log_mass), posinf=0.0) / np.sqrt(2 * np.pi)
        self._slope, edges = hazards[0] - hazards[1], np.nan_to_num(ends) * hazards
        self.sharpness[wide] = np.clip(self._slope**2 - edges[0] + edges[1], _LEAST_VARIANCE, 1.0)
        root = np.sqrt(self.sharpness[wide])
        self.scores[wide] = root * self._shifts + self._deviation * self._slope / root

    def corrections(self, shifts: Array) -> Array:
        """At new shifts: the log probability less the reading's log density, and less its own parabola."""
        corrections, sharpness = np.zeros((2, *shifts.shape)), self.sharpness[self._is_wide]
        move = (shifts[self._is_wide] - self._shifts) / self._deviation
        log_mass = log_probability_between(*(self._ends - move))
        residual = (self._slope - sharpness * move) ** 2 / sharpness
        corrections[0, self._is_wide] = log_mass + np.log(self._deviation) + residual / 2
        corrections[1, self._is_wide] = (
            log_mass - self._log_mass - move * (self._slope - sharpness * move / 2)
        )
        return corrections


def _given_spread(
    scores: Array, shared: Array, blocks: Array, fixed: Array, repeats: Array
) -> tuple[Array, Array, Array, Array]:
    """Scores (rows, n, k) of the covariance shared·sharedᵀ + `blocks` + diag(`fixed`), by Woodbury's formula.

    Returns their log density, misfit, strain and freedom; the likeliest shared normals; and the gradient and
    Fisher's information of the log density within each block, by the block's log deviations.
    """
    directions, each = shared.shape[-1], repeats[:, None, None]
    precision, log_size = _inverted(blocks + fixed[..., None] * np.eye(scores.shape[-1]))
    weighted = _times(precision, shared)
    repeated = _flat(each * weighted).swapaxes(1, 2)
    inner = np.eye(directions) + repeated @ _flat(shared)
    inverse = np.linalg.inv(inner)
    errors = inverse @ (repeated @ _flat(scores[..., None]))
    residuals = scores - (_flat(shared) @ errors).reshape(scores.shape)
    pull = np.einsum("pnkl,pnl->pnk", precision, residuals)
    strain = np.sum(errors**2, axis=(1, 2))
    misfit = strain + np.einsum("pnk,pnk->pn", pull, residuals) @ repeats
    log_density = -(misfit + log_size @ repeats + np.linalg.slogdet(inner)[1]) / 2
    freedom = directions - np.trace(inverse, axis1=1, axis2=2)

    explained = (_flat(weighted) @ inverse).reshape(weighted.shape)
    left = precision - np.einsum("pnkr,pnlr->pnkl", explained, weighted)
    product = _times(left, blocks)
    gradient = pull * np.einsum("pnkl,pnl->pnk", blocks, pull) - np.einsum("pnkk->pnk", product)
    information = product * product.swapaxes(-1, -2) + left * _times(blocks, product)
    found = np.array([log_density, misfit, strain, freedom])
    return found, errors[..., 0], each[..., 0] * gradient, each * information


def _inverted(blocks: Array) -> tuple[Array, Array]:
    """The inverses and log determinants of positive definite matrices. LAPACK is slow on many small ones."""
    if (size := blocks.shape[-1]) > _SMALL_BLOCK:
        return np.linalg.inv(blocks), np.linalg.slogdet(blocks)[1]
    work, log_size = np.moveaxis(blocks, (-2, -1), (0, 1)).copy(), np.zeros(blocks.shape[:-2])
    for k in range(size):  # the sweep operator
        pivot, row = work[k, k].copy(), work[k] / work[k, k]
        log_size += np.log(pivot)
        work -= work[:, k, None] * row
        work[k], work[:, k], work[k, k] = row, row, -1 / pivot
    return -np.moveaxis(work, (0, 1), (-2, -1)), log_size


def _times(blocks: Array, others: Array) -> Array:
    return blocks * others if blocks.shape[-1] == 1 else blocks @ others


def _flat(loadings: Array) -> Array:
    """With all blocks along one axis."""
    return loadings.reshape(*loadings.shape[:-3], -1, loadings.shape[-1])
