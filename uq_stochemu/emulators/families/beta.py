"""The beta family: shares, and anything else between two bounds."""

import numpy as np
from scipy.special import betainc, betaincinv, betaln

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.families.family import (
    LOG_INVERSE_ROOT,
    LOGIT,
    Family,
    FamilyParameter,
    at_score_from,
    score_from,
)


def _log_density(r: Array, mean: Array, precision: Array) -> Array:
    a, b = mean * precision, (1 - mean) * precision
    return (a - 1) * np.log(r) + (b - 1) * np.log1p(-r) - betaln(a, b)


def _cdf(r: Array, mean: Array, precision: Array) -> Array:
    return betainc(mean * precision, (1 - mean) * precision, r)


def _ppf(p: Array, mean: Array, precision: Array) -> Array:
    return betaincinv(mean * precision, (1 - mean) * precision, p)


BETA = Family(
    "beta",
    "beta",
    "unit",
    (FamilyParameter("mean", LOGIT, "place"), FamilyParameter("precision", LOG_INVERSE_ROOT)),
    log_density=_log_density,
    score=score_from(_cdf, lambda r, mean, precision: _cdf(1 - r, 1 - mean, precision)),
    at_score=at_score_from(_ppf, lambda p, mean, precision: 1 - _ppf(p, 1 - mean, precision)),
    moments=lambda mean, precision: (mean, mean * (1 - mean) / (1 + precision)),
    start=lambda mean, variance: (mean, np.maximum(mean * (1 - mean) / variance - 1, 0.5)),
    is_symmetric=True,
)
