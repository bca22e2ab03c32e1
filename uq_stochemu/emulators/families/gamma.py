"""The gamma family: sums of positive parts, such as durations and costs."""

import numpy as np
from scipy.special import gammainc, gammaincc, gammainccinv, gammaincinv, gammaln

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.families.family import (
    LOG,
    LOG_INVERSE_ROOT,
    Family,
    FamilyParameter,
    at_score_from,
    score_from,
)


def _log_density(r: Array, mean: Array, shape: Array) -> Array:
    scaled = shape * r / mean
    return shape * np.log(scaled) - scaled - gammaln(shape) - np.log(r)


GAMMA = Family(
    "gamma",
    "gamma",
    "positive",
    (FamilyParameter("mean", LOG, "place"), FamilyParameter("shape", LOG_INVERSE_ROOT)),
    log_density=_log_density,
    score=score_from(
        lambda r, mean, shape: gammainc(shape, shape * r / mean),
        lambda r, mean, shape: gammaincc(shape, shape * r / mean),
    ),
    at_score=at_score_from(
        lambda p, mean, shape: gammaincinv(shape, p) * mean / shape,
        lambda p, mean, shape: gammainccinv(shape, p) * mean / shape,
    ),
    moments=lambda mean, shape: (mean, mean**2 / shape),
    start=lambda mean, variance: (mean, mean**2 / variance),
)
