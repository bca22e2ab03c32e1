"""The probabilities that the laws at many points pass many thresholds.

A mixture of families takes many times as long as a normal law. Its normal score is nearly linear in the
threshold, so on a fine curve a spline through a few thresholds gives the rest.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline, make_interp_spline
from scipy.special import ndtr, ndtri

from uq_stochemu._support.knots import knots_among
from uq_stochemu._support.types import Array
from uq_stochemu.emulators.laws.base import Law
from uq_stochemu.emulators.laws.elementary import NormalLaw

_CACHED = 2**13  # thresholds × points at a time, which stay in the processor's cache
_LEAST, _MOST, _FARTHEST = 1e-300, 1 - 1e-15, 1e3


class _Resolution(NamedTuple):
    """The fewest `intervals` between knots, and the relative `error` of a spline through every other knot.

    The spline through all of them has about a sixteenth of that error.
    """

    intervals: int
    error: float


_FINE, _ROUGH = _Resolution(12, 0.01), _Resolution(4, 0.16)


def passing_curve(law: Law, limits: Array, sign: float, points: int, is_stand_in: bool = False) -> Array:
    """`law.passing` of each of the `limits`: (limits, points).

    The curve of a stand-in may be rough, since the emulator itself corrects its sum. If it has steps, it is
    taken as smooth from one to the next.
    """
    if is_stand_in and (grain := law.lattice):
        limits = grain.at_step(sign * np.floor(sign * grain.steps(limits) + grain.tolerance))
    rising, places = np.unique(limits, return_inverse=True)
    return _rising_curve(law, rising, sign, points, is_stand_in)[places]


def _rising_curve(law: Law, limits: Array, sign: float, points: int, is_stand_in: bool) -> Array:
    result, is_known = np.empty((len(limits), points)), np.zeros(len(limits), dtype=bool)

    def learn(wanted: Array) -> Array:
        new, step = wanted[~is_known[wanted]], max(_CACHED // points, 1)
        for rows in np.split(new, range(step, len(new), step)) if len(new) else ():
            result[rows], is_known[rows] = law.passing(limits[rows, None], sign), True
        return result[wanted]

    def interpolated(knots: Array, rows: Array | slice) -> Array:
        spline = CubicSpline(limits[knots], np.eye(len(knots)))
        return ndtr(spline(limits[rows]) @ ndtri(learn(knots).clip(_LEAST, _MOST)))

    intervals, allowed = _ROUGH if is_stand_in else _FINE
    while 2 * intervals < len(limits) and _may_be_smooth(law, limits, is_stand_in):
        places = np.interp(knots_among(limits, intervals + 1), limits, np.arange(len(limits)))
        knots = np.round(places).astype(int)
        coarse, between = np.unique(knots[::2]), np.setdiff1d(knots, knots[::2])
        errors = np.abs(interpolated(coarse, between) - (known := learn(between))).sum(axis=1)
        if len(between) and np.all(errors <= allowed * np.minimum(known, 1 - known).sum(axis=1)):
            return interpolated(np.unique(knots), slice(None))
        intervals *= 2
    return learn(np.arange(len(limits)))


def rough_scores(law: Law, limits: Array, sign: float) -> Array:
    """`law.passing_score` of each of the `limits`, well enough to guide importance sampling."""
    rising = np.unique(limits)
    if len(rising) <= 2 * _FINE.intervals or not _may_be_smooth(law, rising):
        return law.passing_score(limits[:, None], sign)
    knots = knots_among(rising, _FINE.intervals + 1)
    scores = law.passing_score(knots[:, None], sign).clip(-_FARTHEST, _FARTHEST)
    return make_interp_spline(knots, scores, k=1)(limits)


def _may_be_smooth(law: Law, limits: Array, is_stand_in: bool = False) -> bool:
    """A normal law is, but is no slower than a spline."""
    has_steps = law.lattice is not None and not is_stand_in
    return not (isinstance(law, NormalLaw) or has_steps) and bool(np.isfinite(limits).all())
