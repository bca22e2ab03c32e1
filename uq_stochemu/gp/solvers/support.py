"""Support points for a low-rank process: the pivots of a Cholesky factorisation of its covariance."""

import numpy as np
from scipy.linalg.lapack import dpstrf

from uq_stochemu._support.types import Array
from uq_stochemu.gp.kernels.hyperparameters import Hyperparameters
from uq_stochemu.gp.sites import Sites
from uq_stochemu.gp.solvers import lapack
from uq_stochemu.gp.solvers.dense import row_squares, site_noise

MOST_SUPPORT_POINTS = 1500
_CANDIDATES = 3000
# Support points are added until the projection misses less than this share of the quieter sites' noise.
_MISSED_SHARE = 2e-3
# These set the time and the memory that it takes to find the pivots, and not which they are.
_MOST_AT_ONCE, _BATCH = 1000, 256


def choose_support(sites: Sites, hyperparameters: Hyperparameters, among: int = _CANDIDATES) -> Array:
    variance = hyperparameters.prior_variance
    if not variance:
        return sites.X[:0]
    candidates = sites.X[sites.subset(among)]
    missed = _MISSED_SHARE * np.quantile(site_noise(sites, hyperparameters), 0.1)
    tolerance = variance * min(max(missed / variance, 1e-9), 0.5)
    return candidates[pivots(hyperparameters, candidates, tolerance, MOST_SUPPORT_POINTS)]


def pivots(hyperparameters: Hyperparameters, X: Array, tolerance: float, most: int) -> Array:
    """Rows of X, each with the most variance left given those before it, while that exceeds `tolerance`.

    The whole covariance of many rows is never formed. The variance left can only fall, so a batch of the rows
    that have most gives the next pivots, down to what the best row outside it has.
    """
    if len(X) <= _MOST_AT_ONCE:
        return _factorized(hyperparameters.covariance(X, X).T, tolerance)[:most]
    left, chosen = np.full(len(X), hyperparameters.prior_variance), np.zeros(0, int)
    panels = [np.zeros((len(X), 0))]  # the columns of the factor, as each batch adds them
    while len(chosen) < most and left.max() > tolerance:
        batch, outside = np.split(np.argsort(-left, kind="stable"), [_BATCH])
        block = hyperparameters.covariance(X[batch], X[batch]).T
        lapack.add_outer(block, np.hstack([panel[batch] for panel in panels]), -1.0)
        rival = np.nextafter(left[outside[0]], 0.0)  # a row that ties with it need not wait
        new = batch[_factorized(block, max(tolerance, rival))[: most - len(chosen)]]
        if not len(new):
            break
        columns = hyperparameters.covariance(X, X[new])
        for panel in panels:
            columns -= panel @ panel[new].T
        lapack.solve_lower(block[: len(new), : len(new)], columns.T)
        panels.append(columns)
        left, chosen = left - row_squares(columns), np.r_[chosen, new]
    return chosen


def _factorized(covariance: Array, tolerance: float) -> Array:
    """The pivots. The corner of `covariance` is overwritten with their Cholesky factor."""
    _, order, rank, _ = dpstrf(covariance, tol=tolerance, lower=True, overwrite_a=True)
    return order[:rank] - 1
