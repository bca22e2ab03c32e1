"""Look for a free curve of the response under which it is simpler, and for a moving knee on that curve.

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
from uq_stochemu.emulators.output_scale import Warp
from uq_stochemu.emulators.shapes.candidates import DEPARTURE
from uq_stochemu.emulators.shapes.curve_likelihood import CurveLikelihood, HeldOutMap, spread_knots
from uq_stochemu.emulators.shapes.knee import BEND_SPREADS, KneeFit
from uq_stochemu.emulators.shapes.laplace import Approximation, Quadratic, settled
from uq_stochemu.emulators.shapes.pilot import ShapePilot
from uq_stochemu.emulators.shapes.scatter import SHAPE_SPREADS, ShapePrior
from uq_stochemu.emulators.tables.training import OutputRuns

_FEWEST_LEVELS, _MOST_RUNS, _KNOTS = 20, 10_000, 33
# Prior standard deviations over one standard deviation of the response, or of an input. That of ln(slope)
# is half as likely with each doubling.
_ROUGHNESSES = 0.125 * 2.0 ** np.arange(5)
_LEVEL_SPREAD, _VARIANCE_ROUGHNESSES, _VARIANCE_SLOPES = 10.0, (0.0, 0.15, 0.6, 2.0), (0.05, 0.3)
# Of a knee's height about its start, and of its slope by an input that does not move it and by one that does.
_HEIGHT_SPREAD, _STILL, _MOVING = 0.5, 0.01, 0.2
# A knee's likelihood has several tops. Each start is the share of the runs past it, and its first bend.
_STARTS = (0.03, np.array([0.7, 1.5, 0.0, 0.0])), (0.07, np.array([0.7, 0.7, 0.0, 0.0]))
_MOST_CLIMBS = 3
# Many equal values would draw the slope there without bound.
_LARGEST_SLOPE_RATIO = 1e3


class _Weighed(NamedTuple):
    """Over some priors: the log evidence and the mean. Under the likeliest: its posterior, and its top."""

    log_evidence: float
    mean: Array
    spreads: Array
    posterior: Approximation
    top: Quadratic


@dataclass(frozen=True, eq=False)
class CurveFit:
    """`gain` is the log evidence over no curve, and `occam` the part of it that the curve's freedom costs."""

    warp: Warp
    gain: float
    occam: float
    pilot: ShapePilot
    weighed: _Weighed


def find_curve(pilot: ShapePilot, shaped: bool = True) -> CurveFit | None:
    """The curve of the pilot's runs, if they prefer one. Unless `shaped`, their scatter must be normal."""
    runs = pilot.held.fit.runs
    if len(np.unique(runs.values)) < _FEWEST_LEVELS:
        return None
    likelihood = _likelihood(pilot, pilot.held.fit)
    held_out, response = likelihood.held_out, runs.offset + runs.scale * likelihood.values
    level = float(np.log(np.mean(held_out(likelihood.values[:, None]) ** 2) + 1e-12))
    start = likelihood.quadratic(
        likelihood.joined(0.0, likelihood.variance_parts(level, 0.0, 0.0), 0.0, 0.0, 0.0)
    )
    straight = _weighed(likelihood, _priors(likelihood, np.zeros(1), shaped), start, _MOST_CLIMBS)
    priors = _priors(likelihood, _ROUGHNESSES, shaped)
    rival = straight.log_evidence + held_out.log_evidence_beyond_residuals(response)
    for climbs in (0, _MOST_CLIMBS):  # first a glance from where the straight fit ended
        found = _weighed(likelihood, priors, straight.top, climbs)
        warp = _warp(runs, likelihood, found.mean)[0]
        if (gain := found.log_evidence + held_out.log_evidence_beyond_residuals(warp(response)) - rival) <= 0:
            return None
    occam = _occam(found.posterior, found.spreads, likelihood.joined(1.0, 0.0, 0.0, 0.0, 0.0) > 0)
    return CurveFit(warp, gain * len(runs.values) / len(response), occam, pilot, found)


def find_moving_knee(curve: CurveFit, curved: NormalFit) -> tuple[Warp, KneeFit]:
    """Another curve, and a knee near one end of it. `curved` is the fit along the first curve.

    The knee's gain is over that curve, and its Occam factor is that of both.
    """
    alone, spreads = _likelihood(curve.pilot, curved), curve.weighed.spreads
    rival = settled(alone.climb(alone.quadratic(curve.weighed.top.at), spreads), spreads)
    searches = [
        _KneeSearch(alone, rival.mean, spreads, side, *start) for side in (1, -1) for start in _STARTS
    ]
    best = max((search.finish() for search in sorted(searches, key=_evidence)[-2:]), key=_evidence)
    runs = curve.pilot.held.fit.runs
    warp, stretch = _warp(runs, best.likelihood, best.posterior.mean)
    places = best.likelihood.split(np.arange(len(best.spreads)))
    height, bend = (best.posterior.part(each) for each in (places.height, places.bend))
    gain = (best.log_evidence - rival.log_evidence) * len(runs.values) / len(alone.values)
    occam = _occam(best.posterior, best.spreads, np.r_[places.steps, places.bend, places.height]) - best.price
    offset = float(warp(np.asarray(runs.offset + runs.scale * best.likelihood.anchor)))
    return warp, KneeFit(curve.pilot, best.likelihood.side, height, bend, gain, occam, (offset, stretch))


class _KneeSearch:
    """Few inputs move a knee, so each that does is picked from the runs and paid for."""

    def __init__(
        self, alone: CurveLikelihood, start: Array, spreads: Array, side: int, past: float, bend: Array
    ) -> None:
        """From the fit and the prior of the curve `alone`, whose bends near the knee it takes over."""
        anchor, near = np.quantile(alone.values, 0.5 + side * (0.5 - np.array([past, 3 * past])))
        self.likelihood = likelihood = replace(alone, side=side, anchor=float(anchor))
        steps, *others = alone.split(start)[:3]
        steps = steps * (side * (alone.knots[1:] - near) < 0)
        self._top = likelihood.quadratic(likelihood.joined(steps, *others, bend, 0.0))
        self._inputs = slice(len(self._top.at) - alone.inputs.shape[1], None)
        self.spreads = likelihood.joined(*alone.split(spreads)[:3], BEND_SPREADS, _HEIGHT_SPREAD)
        self.spreads[self._inputs] = _MOVING / 3
        self._climb()

    @property
    def price(self) -> float:
        """Of the side, and of the inputs."""
        slopes = self.spreads[self._inputs]
        return float(np.log(2) + np.sum(slopes == _MOVING) * np.log(max(len(slopes), 1)))

    @property
    def log_evidence(self) -> float:
        return self.posterior.log_evidence - self.price

    def finish(self) -> "_KneeSearch":
        for _ in range(_MOST_CLIMBS):
            if not self._choose_inputs():
                break
            self._climb()
        return self

    def _climb(self) -> None:
        self._top = self.likelihood.climb(self._top, self.spreads, rounds=2)
        self.posterior = settled(self._top, self.spreads)

    def _choose_inputs(self) -> bool:
        """Those whose evidence outweighs their price, each given the others. True if that is a change."""
        mean, covariance, _ = self.posterior.part(self._inputs)
        variance, before = np.diagonal(covariance), self.spreads[self._inputs].copy()
        information = np.maximum(1 / variance - before**-2, 0.0)
        still, moving = (
            (mean / variance) ** 2 / (information + spread**-2) - np.log1p(information * spread**2)
            for spread in (_STILL, _MOVING)
        )
        self.spreads[self._inputs] = np.where(
            (moving - still) / 2 > np.log(max(len(mean), 1)), _MOVING, _STILL
        )
        return bool(np.any(self.spreads[self._inputs] != before))


def _evidence(search: _KneeSearch) -> float:
    return search.log_evidence


def _likelihood(pilot: ShapePilot, fit: NormalFit) -> CurveLikelihood:
    """Of the pilot's response, under the covariance of `fit`."""
    runs, mean = pilot.held.fit.runs, next(surface for surface in fit.surfaces if surface.scatter)
    rows = calibration_rows(runs.sites)
    sample = _sample(runs, rows)
    sites = sample.sites.with_noise_shape(mean.raw_sites.noise_shape[rows])
    inputs = pilot.held.polynomial.features(sites.X)[:, pilot.chosen][sample.place]
    held_out = HeldOutMap(sample, replace(mean, raw_sites=sites))
    return CurveLikelihood(sample.values, inputs, spread_knots(runs.values, _KNOTS), held_out)


def _priors(likelihood: CurveLikelihood, roughnesses: Array, shaped: bool) -> list[ShapePrior]:
    odds = -np.log(2) * np.arange(len(roughnesses))
    curves = zip(roughnesses, odds - logsumexp(odds), strict=True)
    shapes = [(0 * SHAPE_SPREADS, 0.0), (SHAPE_SPREADS, DEPARTURE)][: 1 + shaped]
    variances = [
        likelihood.variance_parts(_LEVEL_SPREAD, *each)
        for each in product(_VARIANCE_ROUGHNESSES, _VARIANCE_SLOPES)
    ]
    return [
        ShapePrior(likelihood.joined(roughness, variance, shape, 0.0, 0.0), of_curve + of_shape)
        for (roughness, of_curve), variance, (shape, of_shape) in product(curves, variances, shapes)
    ]


def _weighed(
    likelihood: CurveLikelihood, priors: Sequence[ShapePrior], top: Quadratic, climbs: int
) -> _Weighed:
    """Only the likeliest priors are climbed. The rest are judged from there, and may not pass them."""
    climbed: dict[int, tuple[Approximation, Quadratic]] = {}
    while True:
        evidences = np.array([top.log_evidence(spreads) + odds for spreads, odds in priors])
        evidences[list(climbed)] = [
            each.log_evidence + priors[k].log_odds for k, (each, _) in climbed.items()
        ]
        if (best := int(np.argmax(evidences))) in climbed or len(climbed) == climbs:
            break
        top = likelihood.climb(top, priors[best].spreads)
        climbed[best] = settled(top, priors[best].spreads), top
    best = max(climbed, key=lambda k: evidences[k], default=best)
    posterior, top = climbed.get(best) or (top.posterior(priors[best].spreads), top)
    evidences = np.minimum(evidences, evidences[best])
    weights = weigh(evidences)
    means = [
        posterior.mean if k == best else top.posterior(priors[k].spreads).mean
        for k in np.flatnonzero(weights)
    ]
    return _Weighed(
        float(logsumexp(evidences)), weights[weights > 0] @ means, priors[best].spreads, posterior, top
    )


def _occam(posterior: Approximation, spreads: Array, own: Array) -> float:
    """ln(prior / posterior density) of some coefficients, at their mean."""
    mean, covariance, _ = posterior.part(own)
    narrowed = covariance / np.outer(spreads[own], spreads[own])
    return float(np.linalg.slogdet(narrowed)[1] - np.sum((mean / spreads[own]) ** 2)) / 2


def _warp(runs: OutputRuns, likelihood: CurveLikelihood, coefficients: Array) -> tuple[Warp, float]:
    """The warped runs keep their mean and standard deviation. Also the size of a unit of the likelihood's."""
    slopes = likelihood.slopes(likelihood.split(coefficients).steps)
    slopes = slopes.clip(slopes.max() / _LARGEST_SLOPE_RATIO)
    warped = Warp(likelihood.knots, slopes, 0.0)(runs.values)
    unit = runs.scale / float(warped.std())
    knots = runs.offset + runs.scale * likelihood.knots
    return Warp(knots, slopes / warped.std(), float(runs.offset - unit * warped.mean())), unit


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
