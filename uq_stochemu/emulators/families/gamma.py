"""The gamma family: sums of positive parts, such as durations and costs."""

import numpy as np
from scipy.special import gammaln

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.families.family import LOG, LOG_INVERSE_ROOT, Family, FamilyParameter, score_from
from uq_stochemu.emulators.families.incomplete import gamma_at_score, gamma_tails


def _log_density(r: Array, mean: Array, shape: Array) -> Array:
    scaled = shape * r / mean
    return shape * np.log(scaled) - scaled - gammaln(shape) - np.log(r)


def _tails(r: Array, mean: Array, shape: Array) -> tuple[Array, Array]:
    return gamma_tails(shape, shape / mean * r)


GAMMA = Family(
    "gamma",
    "gamma",
    "positive",
    (FamilyParameter("mean", LOG, "place"), FamilyParameter("shape", LOG_INVERSE_ROOT)),
    log_density=_log_density,
    score=score_from(_tails),
    tails=_tails,
    at_score=lambda u, mean, shape: gamma_at_score(u, shape) * mean / shape,
    moments=lambda mean, shape: (mean, mean**2 / shape),
    start=lambda mean, variance: (mean, mean**2 / variance),
    variations=(0.1, np.inf),  # a narrower law's skewness is within 0.1 of the lognormal's, which is quicker
)
