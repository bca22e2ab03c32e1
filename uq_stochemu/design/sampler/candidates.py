"""The points among which the sampler chooses: new ones near the thresholds, old sites, or a pool's rows."""

import numpy as np
from scipy.special import softmax

from uq_stochemu._support.types import Array
from uq_stochemu.design.sampler.population import Population
from uq_stochemu.design.sampler.targets import Beliefs, Targets
from uq_stochemu.risk.integration.schemes import resample

# Rows that went through a spreadsheet or a text file agree to this share of each input's range.
_SAME_POINT = 1e-6
_MAX_SCREENED = 20_000
_SHARE_LEFT_OUT = 0.002


def unused_rows(pool: Array, used: Array) -> Array:
    """Indices of the pool's rows that are left when each used point takes one equal row away."""
    from scipy.spatial import KDTree

    if not len(pool) or not len(used):
        return np.arange(len(pool))
    distinct, kinds = np.unique(pool, axis=0, return_inverse=True)
    kinds = kinds.ravel()
    scale = np.maximum(np.ptp(pool, axis=0), 1e-6 * np.abs(pool).max(axis=0)) + 1e-100
    tree = KDTree(distinct / scale)
    nearest = tree.query(used / scale, p=np.inf, distance_upper_bound=_SAME_POINT)[1]
    taken = np.bincount(nearest, minlength=len(distinct) + 1)  # the last bin is for no match
    order = np.argsort(kinds, kind="stable")
    occurrence = np.arange(len(pool)) - np.searchsorted(kinds[order], kinds[order])
    return np.sort(order[occurrence >= taken[kinds[order]]])


def nearby_log_density(points: Array, population: Population) -> Array:
    """Laws need not have a density, nor an inverse map to normal scores: the nearest sample's stands in."""
    shares = softmax(population.log_weight)
    centre = shares @ population.X
    spread = np.sqrt(shares @ (population.X - centre) ** 2)
    spread = np.where(spread > 1e-12 * np.abs(centre), spread, np.inf)
    samples, scaled = (population.X - centre) / spread, (points - centre) / spread
    half_squares = 0.5 * np.sum(samples**2, axis=1)
    parts = np.array_split(scaled, len(scaled) // 512 + 1)
    nearest = np.concatenate([np.argmin(half_squares - part @ samples.T, axis=1) for part in parts])
    return population.log_density[nearest]


def shortlist(
    points: Array, size: int, targets: Targets, population: Population, rng: np.random.Generator
) -> Array:
    """Indices of at most `size` points, drawn with a preference for those near a threshold and likely."""
    if len(points) <= size:
        return np.arange(len(points))
    rows = rng.permutation(len(points))[: max(_MAX_SCREENED, size)]
    closeness = targets.log_closeness(targets.beliefs(points[rows]), population.widths)
    merit = closeness + nearby_log_density(points[rows], population)
    ranks = (-merit).argsort(axis=1).argsort(axis=1).min(axis=0)
    # Weighted sampling without replacement (the Gumbel trick), with weights that fall with rank.
    keys = -4 * np.log(ranks + size / 4) + rng.gumbel(size=len(rows))
    return rows[np.argsort(-keys)[:size]]


def draw_nodes(shares: Array, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Distinct rows drawn by `shares`, and the logarithm of the factor that keeps weighted sums unbiased."""
    rows, counts = np.unique(resample(shares, size, rng), return_counts=True)
    return rows, np.log(counts / (size * np.maximum(shares[rows], 1e-300)))


def in_doubt(points: Array, beliefs: Beliefs, targets: Targets, population: Population) -> Array:
    """Which points lie in the region that holds nearly all of some target's density × closeness.

    An emulator with a linear mean or constant noise holds that remote runs teach it about the threshold.
    That is true only if its form is right, which only runs near the threshold can show.
    """
    closeness = targets.log_closeness(population.beliefs, population.widths)
    merit, shares = closeness + population.log_density, softmax(closeness + population.log_weight, axis=1)
    order = np.argsort(merit, axis=1)
    edge = (np.cumsum(np.take_along_axis(shares, order, axis=1), axis=1) < _SHARE_LEFT_OUT).sum(axis=1)
    least = np.take_along_axis(merit, order, axis=1)[np.arange(len(targets)), edge]
    own = targets.log_closeness(beliefs, population.widths) + nearby_log_density(points, population)
    return (own >= least[:, None]).any(axis=0)
