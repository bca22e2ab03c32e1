"""The lognormal family: products of many random factors."""

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.families.family import LOG, Family, FamilyParameter, Link
from uq_stochemu.emulators.families.normal import NORMAL

# The predictor is ln of the coefficient of variation. The moments then stay finite where it is uncertain,
# which they do not under a logarithm.
SD_LINK = Link(
    lambda sd: np.log(np.expm1(sd**2)) / 2, lambda predictor: np.sqrt(np.log1p(LOG.inverse(predictor) ** 2))
)


def _moments(median: Array, sd: Array) -> tuple[Array, Array]:
    growth = np.expm1(sd**2)
    return median * np.sqrt(1 + growth), median**2 * (1 + growth) * growth


def _start(mean: Array, variance: Array) -> tuple[Array, Array]:
    growth = variance / mean**2
    return mean / np.sqrt(1 + growth), np.sqrt(np.log1p(growth))


LOGNORMAL = Family(
    "lognormal",
    "lognormal",
    "positive",
    (FamilyParameter("median", LOG, "place"), FamilyParameter("log standard deviation", SD_LINK)),
    log_density=lambda r, median, sd: NORMAL.log_density(np.log(r), np.log(median), sd) - np.log(r),
    score=lambda r, median, sd: np.log(r / median) / sd,
    at_score=lambda u, median, sd: median * np.exp(sd * u),
    moments=_moments,
    start=_start,
)
