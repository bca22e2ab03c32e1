"""The probabilities that the laws at many points pass many thresholds.

A mixture of families takes many times as long as a normal law. Its normal score is nearly linear in the
threshold, so on a fine curve a spline through a few thresholds gives the rest.
"""

import numpy as np
from scipy.interpolate import CubicSpline, make_interp_spline
from scipy.special import ndtr, ndtri

from uq_stochemu._support.knots import knots_among
from uq_stochemu._support.types import Array
from uq_stochemu.emulators.laws.base import Law
from uq_stochemu.emulators.laws.elementary import NormalLaw

_CACHED = 2**13  # thresholds × points at a time, which stay in the processor's cache
_FEWEST_INTERVALS = 12
# The relative error that a spline through every other knot may have. That through all has a sixteenth of it.
_COARSE_ERROR = 1e-2
_LEAST, _MOST, _FARTHEST = 1e-300, 1 - 1e-15, 1e3


def passing_curve(law: Law, limits: Array, sign: float, points: int) -> Array:
    """`law.passing` of each of the rising `limits`: (limits, points)."""

    def exact(values: Array) -> Array:
        result, step = np.empty((len(values), points)), max(_CACHED // points, 1)
        for at in range(0, len(values), step):
            result[at : at + step] = law.passing(values[at : at + step, None], sign)
        return result

    def interpolated(knots: Array, known: Array, values: Array) -> Array:
        return ndtr(CubicSpline(knots, np.eye(len(knots)))(values) @ ndtri(known.clip(_LEAST, _MOST)))

    intervals, known = _FEWEST_INTERVALS, None
    while 2 * intervals < len(limits) and _may_be_smooth(law, limits):
        knots, coarse, known = knots_among(limits, intervals + 1), known, np.empty((intervals + 1, points))
        known[::2], known[1::2] = exact(knots[::2]) if coarse is None else coarse, exact(knots[1::2])
        errors = np.abs(interpolated(knots[::2], known[::2], knots[1::2]) - known[1::2]).sum(axis=1)
        if np.all(errors <= _COARSE_ERROR * np.minimum(known, 1 - known)[1::2].sum(axis=1)):
            return interpolated(knots, known, limits)
        intervals *= 2
    return exact(limits)


def rough_scores(law: Law, limits: Array, sign: float) -> Array:
    """`law.passing_score` of each of the `limits`, well enough to guide importance sampling."""
    rising = np.unique(limits)
    if len(rising) <= 2 * _FEWEST_INTERVALS or not _may_be_smooth(law, rising):
        return law.passing_score(limits[:, None], sign)
    knots = knots_among(rising, _FEWEST_INTERVALS + 1)
    scores = law.passing_score(knots[:, None], sign).clip(-_FARTHEST, _FARTHEST)
    return make_interp_spline(knots, scores, k=1)(limits)


def _may_be_smooth(law: Law, limits: Array) -> bool:
    """A normal law is, but is no slower than a spline."""
    return not isinstance(law, NormalLaw) and law.lattice is None and bool(np.isfinite(limits).all())
