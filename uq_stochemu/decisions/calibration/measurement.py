"""The law of a run plus a normal measurement error, at the measured values."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp, softmax

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.laws.base import Law
from uq_stochemu.emulators.laws.elementary import NormalLaw
from uq_stochemu.emulators.output_scale import OutputScale

# The trapezoid rule over the error, in its deviations, is good to 1e-4 for a law half as wide as the error.
# Beside the error, a narrower law is as good as normal.
_NODES, _NARROW = np.linspace(-4.8, 4.8, 17), 0.5
_WEIGHTS = softmax(-(_NODES**2) / 2)
_KERNEL = np.cumsum(-_NODES * _WEIGHTS)[:-1]


class Measured(NamedTuple):
    """`share` is the run's part of the variance."""

    log_density: Array
    score: Array
    share: Array


def units_moments(law: Law, scale: OutputScale) -> tuple[Array, Array]:
    """The mean and the variance in y's units."""
    if isinstance(law, NormalLaw):
        mean, deviation = scale.units_moments(*law.moments())
        return mean, deviation**2
    return law.moments_of(np.exp) if scale.logged else law.moments()


def measured(law: Law, scale: OutputScale, y: Array, error_std: Array) -> Measured:
    """`y` and the positive `error_std` are in y's units, and have the law's shape (n,)."""
    mean, variance = units_moments(law, scale)
    total = NormalLaw(mean, variance + error_std**2)
    log_density, score = total.logpdf(y), total.score(y)
    is_normal = isinstance(law, NormalLaw) and not scale.logged
    if not is_normal and (is_wide := ~(variance < (_NARROW * error_std) ** 2)).any():
        exact = _convolved(law, scale, y, error_std)
        log_density, score = np.where(is_wide, exact, [log_density, score])
    return Measured(log_density, score, 1 - error_std**2 / total.variance)


def _convolved(law: Law, scale: OutputScale, y: Array, error_std: Array) -> Array:
    """The log density and the normal score, from the law's distribution function alone, so atoms count.

    With x standard normal, they are E[x·F(y + x·std)] / std and E[F(y + x·std)]. Summing by parts turns the
    first into positive weights on the probabilities between the nodes. Both come from the nearer tail at y.
    """
    scores = np.array([law.score(scale.to_model(y + node * error_std)) for node in _NODES])
    side = np.where(scores[len(_NODES) // 2] > 0, -1.0, 1.0)
    logs = log_ndtr(side * scores)
    top = np.maximum(logs.max(axis=0), -1e300)
    tails = np.exp(logs - top)
    with np.errstate(divide="ignore"):
        log_density = top + np.log(_KERNEL @ np.abs(np.diff(tails, axis=0)) / error_std)
        return np.array([log_density, side * ndtri_exp(top + np.log(_WEIGHTS @ tails))])
