"""The Poisson family: counts of independent events."""

import numpy as np
from scipy.special import gammaln

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.families.family import LOG, Family, FamilyParameter, score_from
from uq_stochemu.emulators.families.incomplete import gamma_tails


def _tails(r: Array, mean: Array) -> tuple[Array, Array]:
    return gamma_tails(r + 1, mean)[::-1]


POISSON = Family(
    "poisson",
    "Poisson",
    "counts",
    (FamilyParameter("mean", LOG, "place"),),
    log_density=lambda r, mean: r * np.log(mean) - mean - gammaln(r + 1),
    score=score_from(_tails),
    tails=_tails,
    at_score=None,
    moments=lambda mean: (mean, mean),
    start=lambda mean, variance: (mean,),
)
