"""The beta family: shares, and anything else between two bounds."""

import numpy as np
from scipy.special import betaln

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.families.family import LOG_INVERSE_ROOT, LOGIT, Family, FamilyParameter, score_from
from uq_stochemu.emulators.families.incomplete import beta_at_score, beta_tails


def _log_density(r: Array, mean: Array, precision: Array) -> Array:
    a, b = mean * precision, (1 - mean) * precision
    return (a - 1) * np.log(r) + (b - 1) * np.log1p(-r) - betaln(a, b)


def _tails(r: Array, mean: Array, precision: Array) -> tuple[Array, Array]:
    return beta_tails(mean * precision, (1 - mean) * precision, r, 1 - r)


BETA = Family(
    "beta",
    "beta",
    "unit",
    (FamilyParameter("mean", LOGIT, "place"), FamilyParameter("precision", LOG_INVERSE_ROOT)),
    log_density=_log_density,
    score=score_from(_tails),
    tails=_tails,
    at_score=lambda u, mean, precision: beta_at_score(u, mean * precision, (1 - mean) * precision),
    moments=lambda mean, precision: (mean, mean * (1 - mean) / (1 + precision)),
    start=lambda mean, variance: (mean, np.maximum(mean * (1 - mean) / variance - 1, 0.5)),
    is_symmetric=True,
)
