"""The largest of N Weibull peaks, such as a wave crest or a ten-minute load: the exponentiated Weibull law.

Peaks of the shape 2 are those of a Gaussian process, and the shape 1 gives all but Gumbel's law. The relative
scatter is 1/(shape · ln N).
"""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.families.family import LOG, Family, FamilyParameter, tails_of_exponent
from uq_stochemu.emulators.laws.base import normal_nodes

STRAIGHT = 36.0  # from here on, a peak's height and its Gumbel variate are the same number
_USUAL_SHAPE = 2**0.5  # beforehand, exponential and Gaussian peaks are equally likely
MEDIAN_VARIATE = -float(np.log(np.log(2)))
_SCORES, WEIGHTS = normal_nodes(20)
VARIATES = -np.log(-log_ndtr(_SCORES))


def _log_rest(x: Array) -> Array:
    """-ln(1 - exp(-x))."""
    is_small = x < 0.7
    small = np.log(-np.expm1(-x)) if is_small.any() else x
    return -small if is_small.all() else -np.where(is_small, small, np.log1p(-np.exp(-np.maximum(x, 0.7))))


def _height(variate: Array) -> Array:
    """(r/scale)^shape, where one peak's distribution function has this Gumbel variate."""
    return _log_rest(np.exp(-np.minimum(variate, STRAIGHT))) + np.maximum(variate - STRAIGHT, 0.0)


def _reduced(r: Array, median: Array, scatter: Array, shape: Array) -> tuple[Array, Array, Array]:
    """The height, the Gumbel variate of one peak there, and ln N."""
    log_count = 1 / (shape * scatter)
    height = _height(log_count + MEDIAN_VARIATE) * (r / median) ** shape
    variate = np.maximum(height - STRAIGHT, 0.0) - np.log(_log_rest(np.clip(height, 1e-300, STRAIGHT)))
    return height, variate, log_count


def _log_density(r: Array, median: Array, scatter: Array, shape: Array) -> Array:
    height, variate, log_count = _reduced(r, median, scatter, shape)
    return log_count - np.exp(log_count - variate) + np.exp(-variate) - height + np.log(shape * height / r)


def _exponent(r: Array, *parameters: Array) -> Array:
    """-ln of the distribution function."""
    _, variate, log_count = _reduced(r, *parameters)
    return np.exp(log_count - variate)


def _at_variate(variate: Array, median: Array, scatter: Array, shape: Array) -> Array:
    log_count = 1 / (shape * scatter)
    return median * (_height(log_count + variate) / _height(log_count + MEDIAN_VARIATE)) ** (1 / shape)


def _moments(median: Array, scatter: Array, shape: Array) -> tuple[Array, Array]:
    values = _at_variate(VARIATES, np.ones(()), np.expand_dims(scatter, -1), np.expand_dims(shape, -1)) - 1
    mean = values @ WEIGHTS
    return median * (1 + mean), median**2 * (values**2 @ WEIGHTS - mean**2)


def _start(mean: Array, variance: Array) -> tuple[Array, Array, float]:
    variation = np.sqrt(variance) / mean
    log_count = np.maximum(np.pi / np.sqrt(6) / (_USUAL_SHAPE * variation) - 0.68, 0.3)
    return mean / (1 + 0.14 * variation), 1 / (_USUAL_SHAPE * log_count), _USUAL_SHAPE


PEAKS = Family(
    "peaks",
    "largest of many Weibull peaks",
    "positive",
    (
        FamilyParameter("median", LOG, "place"),
        FamilyParameter("relative scatter", LOG),
        FamilyParameter("shape of the peaks", LOG, spread=0.4),
    ),
    log_density=_log_density,
    score=lambda r, *parameters: ndtri_exp(-_exponent(r, *parameters)),
    tails=lambda r, *parameters: tails_of_exponent(_exponent(r, *parameters)),
    at_score=lambda u, *parameters: _at_variate(-np.log(-log_ndtr(u)), *parameters),
    moments=_moments,
    start=_start,
    variations=(0.0, 0.4),  # wider laws have only a few peaks, and pass for gamma or Weibull ones
)
