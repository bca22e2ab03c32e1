"""Look for a free curve of the response under which it is simpler.

The curve is the warp of Snelson, Rasmussen and Ghahramani (2004). A priori its ln(slope) is a random walk.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fitting.normal import NormalFit
from uq_stochemu.emulators.fitting.surface import calibration_rows
from uq_stochemu.emulators.fitting.weighing import weigh
from uq_stochemu.emulators.laws.scales import Warp
from uq_stochemu.emulators.models.shaped import CurveTails
from uq_stochemu.emulators.shapes.candidates import DEPARTURE
from uq_stochemu.emulators.shapes.curve_likelihood import CurveLikelihood, HeldOutMap, spread_knots
from uq_stochemu.emulators.shapes.pilot import ShapePilot
from uq_stochemu.emulators.tables.training import OutputRuns
from uq_stochemu.gp.likelihoods.laplace import Approximation, LogLikelihood, Quadratic

_FEWEST_LEVELS, _MOST_RUNS, _KNOTS = 20, 10_000, 33
# Prior standard deviations over one standard deviation of the response, or of an input. That of ln(slope)
# is half as likely with each doubling.
_ROUGHNESSES = 0.125 * 2.0 ** np.arange(5)
_LEVEL_SPREAD, _VARIANCE_ROUGHNESSES, _VARIANCE_SLOPES = 10.0, (0.0, 0.15, 0.6, 2.0), (0.05, 0.3)
_MOST_CLIMBS = 3
_SHAPE_SPREADS = np.array([0.3, 0.2])  # of the skew and the tail weight
# Many equal values would draw the slope there without bound.
_LARGEST_SLOPE_RATIO = 1e3
_BLEND = 0.02  # of a tail's length, over which the slope past the runs sets in


class ShapePrior(NamedTuple):
    """The standard deviation of each coefficient, and ln of the prior's own odds."""

    spreads: Array
    log_odds: float


class Weighed(NamedTuple):
    """Over some priors: the log evidence and the mean. Under the likeliest: its posterior, and its top."""

    log_evidence: float
    mean: Array
    spreads: Array
    posterior: Approximation
    top: Quadratic


def weigh_priors(
    likelihood: LogLikelihood, priors: Sequence[ShapePrior], top: Quadratic, climbs: int
) -> Weighed:
    """Only the likeliest `climbs` are climbed. The rest are judged from there, and may not pass them."""
    climbed: dict[int, tuple[Approximation, Quadratic]] = {}
    while True:
        evidences = np.array([top.log_evidence(spreads) + odds for spreads, odds in priors])
        evidences[list(climbed)] = [
            each.log_evidence + priors[k].log_odds for k, (each, _) in climbed.items()
        ]
        if (best := int(np.argmax(evidences))) in climbed or len(climbed) == climbs:
            break
        top = likelihood.climb(top.at, priors[best].spreads, rounds=4).quadratic
        climbed[best] = top.settled(priors[best].spreads), top
    best = max(climbed, key=lambda k: evidences[k], default=best)
    posterior, top = climbed.get(best) or (top.posterior(priors[best].spreads), top)
    evidences = np.minimum(evidences, evidences[best])
    weights = weigh(evidences)
    means = [
        posterior.mean if k == best else top.posterior(priors[k].spreads).mean
        for k in np.flatnonzero(weights)
    ]
    return Weighed(
        float(logsumexp(evidences)), weights[weights > 0] @ means, priors[best].spreads, posterior, top
    )


@dataclass(frozen=True, eq=False)
class CurveFit:
    """`gain` is the log evidence over no curve, and `occam` the part of it that the curve's freedom costs."""

    warp: Warp
    gain: float
    occam: float
    pilot: ShapePilot
    weighed: Weighed


def find_curve(pilot: ShapePilot) -> CurveFit | None:
    """The curve of the pilot's runs, if they prefer one."""
    runs = pilot.held.fit.runs
    if len(np.unique(runs.values)) < _FEWEST_LEVELS:
        return None
    likelihood = curve_likelihood(pilot, pilot.held.fit)
    held_out, response = likelihood.held_out, runs.offset + runs.scale * likelihood.values
    level = float(np.log(np.mean(held_out(likelihood.values[:, None]) ** 2) + 1e-12))
    start = likelihood.quadratic(
        likelihood.joined(0.0, likelihood.variance_parts(level, 0.0, 0.0), 0.0, 0.0, 0.0)
    )
    straight = weigh_priors(likelihood, _priors(likelihood, np.zeros(1)), start, _MOST_CLIMBS)
    priors = _priors(likelihood, _ROUGHNESSES)
    rival = straight.log_evidence + held_out.log_evidence_beyond_residuals(response)
    for climbs in (0, _MOST_CLIMBS):  # first a glance from where the straight fit ended
        found = weigh_priors(likelihood, priors, straight.top, climbs)
        warp = warp_of(runs, likelihood, found.mean)[0]
        if (gain := found.log_evidence + held_out.log_evidence_beyond_residuals(warp(response)) - rival) <= 0:
            return None
    occam = found.posterior.occam(found.spreads, likelihood.joined(1.0, 0.0, 0.0, 0.0, 0.0) > 0)
    return CurveFit(warp, gain * len(runs.values) / len(response), occam, pilot, found)


def curve_likelihood(pilot: ShapePilot, fit: NormalFit) -> CurveLikelihood:
    """Of the pilot's response, under the covariance of `fit`."""
    runs, mean = pilot.held.fit.runs, next(surface for surface in fit.surfaces if surface.scatter)
    rows = calibration_rows(runs.sites)
    sample = _sample(runs, rows)
    sites = sample.sites.with_noise_shape(mean.raw_sites.noise_shape[rows])
    inputs = pilot.held.polynomial.features(sites.X)[:, pilot.chosen][sample.place]
    held_out = HeldOutMap(sample, replace(mean, raw_sites=sites))
    # With a knot for each count, the slope could peak on every one and pass that for evidence.
    knots = spread_knots(runs.values, min(_KNOTS, len(np.unique(runs.values)) // 2))
    return CurveLikelihood(sample.values, inputs, knots, held_out)


def _priors(likelihood: CurveLikelihood, roughnesses: Array) -> list[ShapePrior]:
    odds = -np.log(2) * np.arange(len(roughnesses))
    curves = zip(roughnesses, odds - logsumexp(odds), strict=True)
    shapes = [(0 * _SHAPE_SPREADS, 0.0), (_SHAPE_SPREADS, DEPARTURE)]
    variances = [
        likelihood.variance_parts(_LEVEL_SPREAD, *each)
        for each in product(_VARIANCE_ROUGHNESSES, _VARIANCE_SLOPES)
    ]
    return [
        ShapePrior(likelihood.joined(roughness, variance, shape, 0.0, 0.0), of_curve + of_shape)
        for (roughness, of_curve), variance, (shape, of_shape) in product(curves, variances, shapes)
    ]


def warp_of(runs: OutputRuns, likelihood: CurveLikelihood, coefficients: Array) -> tuple[Warp, float]:
    """The warped runs keep their mean and standard deviation. Also the size of a unit of the likelihood's."""
    slopes = likelihood.slopes(likelihood.split(coefficients).steps)
    slopes = slopes.clip(slopes.max() / _LARGEST_SLOPE_RATIO)
    warped = Warp(likelihood.knots, slopes, 0.0)(runs.values)
    unit = runs.scale / float(warped.std())
    knots = runs.offset + runs.scale * likelihood.knots
    within = Warp(knots, slopes / warped.std(), float(runs.offset - unit * warped.mean()))
    tails = CurveTails.of(runs.response)
    return _continued(within, tails.knots) if tails else within, unit


def _continued(warp: Warp, tails: Array) -> Warp:
    """Past the runs it is no steeper than over the whole tail, or the last few runs could close the law off.

    The likelihood always draws the slope up at the last run, since no run beyond pays for that.
    """
    over_tails = (np.diff(warp(tails)) / np.diff(tails))[::2]
    low, high = np.minimum(over_tails, warp.slopes[[0, -1]])
    before, after = _BLEND * np.diff(tails)[::2]
    knots = np.r_[warp.knots[0] - before, warp.knots, warp.knots[-1] + after]
    return Warp(knots, np.r_[low, warp.slopes, high], warp.start - before * (low + warp.slopes[0]) / 2)


def _sample(runs: OutputRuns, rows: Array) -> OutputRuns:
    """The runs at these sites or, where they are very many, evenly ranked replications."""
    order = np.lexsort((runs.values, runs.place))
    place, count = runs.place[order], runs.sites.count.astype(int)
    rank = np.arange(len(place)) - (np.cumsum(count) - count)[place]
    stride = -(-count[place] // (_MOST_RUNS // len(rows)))
    kept = order[np.isin(place, rows) & (rank % stride == stride // 2)]
    values, place = runs.values[kept], np.searchsorted(rows, runs.place[kept])
    sites = replace(runs.sites.take(rows), count=np.bincount(place).astype(float))
    sample = replace(runs, sites=sites, values=values, place=place, rows=runs.rows[kept])
    return replace(sample, sites=sample.with_values(values))
