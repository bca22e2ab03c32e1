"""The probabilities that the laws at many points pass many thresholds.

A mixture of families takes many times as long as a normal law. Its normal score is nearly linear in the
threshold, so on a fine curve a spline through a few thresholds gives the rest.
"""

import numpy as np
from scipy.interpolate import CubicSpline, make_interp_spline
from scipy.special import ndtr, ndtri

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
    result, is_open = np.empty((len(limits), points)), np.ones(len(limits), dtype=bool)

    def evaluate(rows: Array) -> None:
        rows, step = rows[is_open[rows]], max(_CACHED // points, 1)
        for at in range(0, len(rows), step):
            result[rows[at : at + step]] = law.passing(limits[rows[at : at + step], None], sign)
        is_open[rows] = False

    def interpolated(knots: Array, rows: Array) -> Array:
        weights = CubicSpline(limits[knots], np.eye(len(knots)))(limits[rows])
        return ndtr(weights @ ndtri(result[knots].clip(_LEAST, _MOST)))

    intervals = _FEWEST_INTERVALS
    while 2 * intervals < len(limits) and _may_be_smooth(law, limits):
        evaluate(knots := _knots(len(limits), intervals))
        exact = result[knots[1::2]]
        errors = np.abs(interpolated(knots[::2], knots[1::2]) - exact).sum(axis=1)
        if np.all(errors <= _COARSE_ERROR * np.minimum(exact, 1 - exact).sum(axis=1)):
            result[is_open] = interpolated(knots, np.flatnonzero(is_open))
            return result
        intervals *= 2
    evaluate(np.arange(len(limits)))
    return result


def rough_scores(law: Law, limits: Array, sign: float) -> Array:
    """`law.passing_score` of each of the `limits`, well enough to guide importance sampling."""
    rising = np.unique(limits)
    if len(rising) <= 2 * _FEWEST_INTERVALS or not _may_be_smooth(law, rising):
        return law.passing_score(limits[:, None], sign)
    knots = rising[_knots(len(rising), _FEWEST_INTERVALS)]
    scores = law.passing_score(knots[:, None], sign).clip(-_FARTHEST, _FARTHEST)
    return make_interp_spline(knots, scores, k=1)(limits)


def _may_be_smooth(law: Law, limits: Array) -> bool:
    """A normal law is, but is no slower than a spline."""
    return not isinstance(law, NormalLaw) and law.lattice is None and bool(np.isfinite(limits).all())


def _knots(size: int, intervals: int) -> Array:
    return np.linspace(0, size - 1, intervals + 1).round().astype(int)
