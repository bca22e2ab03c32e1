"""The generalised extreme value family: any maxima. A shape ξ > 0 is a long tail, and ξ < 0 an upper end."""

import numpy as np
from scipy.special import gamma, log_ndtr

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.families.family import Family, FamilyParameter, Link, tails_of_exponent
from uq_stochemu.emulators.families.gumbel import GUMBEL

# Below -1 the likelihood has no maximum, and from 1 the mean is infinite.
_LEAST_SHAPE, _MOST_SHAPE = -0.9, 0.95
MOST_FOR_MOMENTS = 0.45  # from 1/2 the variance is infinite
_MIDDLE, _REACH = (_MOST_SHAPE + _LEAST_SHAPE) / 2, (_MOST_SHAPE - _LEAST_SHAPE) / 2
SHAPE_LINK = Link(
    lambda shape: np.arctanh((shape - _MIDDLE) / _REACH),
    lambda predictor: _MIDDLE + _REACH * np.tanh(predictor),
)


def _off_zero(shape: Array, least: float) -> Array:
    return np.where(np.abs(shape) < least, least, shape)


def _gumbel_variate(r: Array, location: Array, scale: Array, shape: Array) -> Array:
    """ln(1 + ξz)/ξ, which is infinite beyond the law's end."""
    shape = _off_zero(shape, 1e-12)
    return np.log1p(np.maximum(shape * (r - location) / scale, -1.0)) / shape


def _log_density(r: Array, location: Array, scale: Array, shape: Array) -> Array:
    z = _gumbel_variate(r, location, scale, shape)
    return np.where(np.isfinite(z), -(1 + shape) * z - np.exp(-z) - np.log(scale), -np.inf)


def _at_score(u: Array, location: Array, scale: Array, shape: Array) -> Array:
    shape = _off_zero(shape, 1e-12)
    return location + scale * np.expm1(shape * -np.log(-log_ndtr(u))) / shape


def _moments(location: Array, scale: Array, shape: Array) -> tuple[Array, Array]:
    shape = _off_zero(np.minimum(shape, MOST_FOR_MOMENTS), 1e-5)
    first = gamma(1 - shape)
    return location + scale * (first - 1) / shape, scale**2 * (gamma(1 - 2 * shape) - first**2) / shape**2


GEV = Family(
    "gev",
    "generalised extreme value",
    "real",
    (*GUMBEL.parameters, FamilyParameter("shape", SHAPE_LINK, spread=0.2)),
    log_density=_log_density,
    score=lambda r, *parameters: GUMBEL.score(_gumbel_variate(r, *parameters), 0.0, 1.0),
    tails=lambda r, *parameters: tails_of_exponent(np.exp(-_gumbel_variate(r, *parameters))),
    at_score=_at_score,
    moments=_moments,
    start=lambda mean, variance: (*GUMBEL.start(mean, variance), 0.0),
)
