"""The Weibull family: strengths and lives that the weakest link decides."""

import numpy as np
from scipy.special import gammaln, log_ndtr, ndtri_exp

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.families.family import LOG, Family, FamilyParameter, Link, tails_of_exponent

_LEAST_SHAPE = 0.05  # for the moments, which overflow below it
# The predictor ln sinh(1/shape) is near ln of the coefficient of variation, however wide the law. The moments
# then stay finite where it is uncertain, which they do not under a logarithm.
SHAPE_LINK = Link(
    lambda shape: 1 / shape + np.log(-np.expm1(-2 / shape) / 2),
    lambda predictor: 1 / np.arcsinh(LOG.inverse(predictor)),
)


def _log_density(r: Array, scale: Array, shape: Array) -> Array:
    z = shape * np.log(r / scale)
    return z - np.exp(z) + np.log(shape / r)


def _moments(scale: Array, shape: Array) -> tuple[Array, Array]:
    first, second = (gammaln(1 + order / np.maximum(shape, _LEAST_SHAPE)) for order in (1, 2))
    mean = scale * np.exp(first)
    return mean, mean**2 * np.expm1(np.maximum(second - 2 * first, 0.0))


def _start(mean: Array, variance: Array) -> tuple[Array, Array]:
    shape = (np.sqrt(variance) / mean) ** -1.086  # close for shapes from 1 to 10
    return mean * np.exp(-gammaln(1 + 1 / np.maximum(shape, 0.5))), shape


WEIBULL = Family(
    "weibull",
    "Weibull",
    "positive",
    (FamilyParameter("scale", LOG, "length"), FamilyParameter("shape", SHAPE_LINK)),
    log_density=_log_density,
    score=lambda r, scale, shape: -ndtri_exp(-((r / scale) ** shape)),
    tails=lambda r, scale, shape: tails_of_exponent((r / scale) ** shape)[::-1],
    at_score=lambda u, scale, shape: scale * (-log_ndtr(-u)) ** (1 / shape),
    moments=_moments,
    start=_start,
)
