"""The negative binomial family: counts whose variance, mean + mean²/size, exceeds Poisson's."""

import numpy as np
from scipy.special import betaln

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.families.family import LOG, LOG_INVERSE_ROOT, Family, FamilyParameter, score_from
from uq_stochemu.emulators.families.incomplete import beta_tails


def _log_density(r: Array, mean: Array, size: Array) -> Array:
    ways = -betaln(size, r + 1) - np.log(size + r)
    return ways - size * np.log1p(mean / size) - r * np.log1p(size / mean)


def _tails(r: Array, mean: Array, size: Array) -> tuple[Array, Array]:
    return beta_tails(size, r + 1, size / (size + mean), mean / (size + mean))


def _start(mean: Array, variance: Array) -> tuple[Array, Array]:
    """One size for all runs: the excess over Poisson's variance is too noisy run by run."""
    excess = max(np.sum(variance - mean), 0.1 * np.sum(mean))
    return mean, np.sum(mean**2) / excess


NEGATIVE_BINOMIAL = Family(
    "negative_binomial",
    "negative binomial",
    "counts",
    (FamilyParameter("mean", LOG, "place"), FamilyParameter("size", LOG_INVERSE_ROOT)),
    log_density=_log_density,
    score=score_from(_tails),
    tails=_tails,
    at_score=None,
    moments=lambda mean, size: (mean, mean + mean**2 / size),
    start=_start,
)
