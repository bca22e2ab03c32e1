"""Look for a knee that the inputs move near one end of a curve, as where yielding follows cracking."""

from dataclasses import replace

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fitting.normal import NormalFit
from uq_stochemu.emulators.laws.scales import Warp
from uq_stochemu.emulators.shapes.curve import CurveFit, curve_likelihood, warp_of
from uq_stochemu.emulators.shapes.curve_likelihood import CurveLikelihood
from uq_stochemu.emulators.shapes.knee import BEND_SPREADS, KneeFit

# Prior standard deviations: of the height about its start, and of its slope by an input that does not move it
# and by one that does.
_HEIGHT_SPREAD, _STILL, _MOVING = 0.5, 0.01, 0.2
# A knee's likelihood has several tops. Each start is the share of the runs past it, and its first bend.
_STARTS = (0.03, np.array([0.7, 1.5, 0.0, 0.0])), (0.07, np.array([0.7, 0.7, 0.0, 0.0]))
_MOST_CHOICES = 3


def find_moving_knee(curve: CurveFit, curved: NormalFit) -> tuple[Warp, KneeFit]:
    """Another curve, and a knee near one end of it. `curved` is the fit along the first curve.

    The knee's gain is over that curve, and its Occam factor is that of both.
    """
    alone, spreads = curve_likelihood(curve.pilot, curved), curve.weighed.spreads
    rival = alone.climb(curve.weighed.top.at, spreads, rounds=4).quadratic.settled(spreads)
    attempts = [_Attempt(alone, rival.mean, spreads, side, *start) for side in (1, -1) for start in _STARTS]
    best = max((each.finish() for each in sorted(attempts, key=_evidence)[-2:]), key=_evidence)
    runs = curve.pilot.held.fit.runs
    warp, unit = warp_of(runs, best.likelihood, best.posterior.mean)
    places = best.likelihood.split(np.arange(len(best.spreads)))
    height, bend = (best.posterior.part(each) for each in (places.height, places.bend))
    gain = (best.log_evidence - rival.log_evidence) * len(runs.values) / len(alone.values)
    occam = best.posterior.occam(best.spreads, np.r_[places.steps, places.bend, places.height]) - best.price
    offset = float(warp(np.asarray(runs.offset + runs.scale * best.likelihood.anchor)))
    return warp, KneeFit(curve.pilot, best.likelihood.side, height, bend, gain, occam, (offset, unit))


class _Attempt:
    """Few inputs move a knee, so each that does is picked from the runs and paid for."""

    def __init__(
        self, alone: CurveLikelihood, start: Array, spreads: Array, side: int, past: float, bend: Array
    ) -> None:
        """From the fit and the prior of the curve `alone`, whose bends near the knee it takes over."""
        anchor, near = np.quantile(alone.values, 0.5 + side * (0.5 - np.array([past, 3 * past])))
        self.likelihood = likelihood = replace(alone, side=side, anchor=float(anchor))
        steps, *others = alone.split(start)[:3]
        steps = steps * (side * (alone.knots[1:] - near) < 0)
        self._at = likelihood.joined(steps, *others, bend, 0.0)
        self._inputs = slice(len(self._at) - alone.inputs.shape[1], None)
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

    def finish(self) -> "_Attempt":
        for _ in range(_MOST_CHOICES):
            if not self._choose_inputs():
                break
            self._climb()
        return self

    def _climb(self) -> None:
        top = self.likelihood.climb(self._at, self.spreads, rounds=2).quadratic
        self._at, self.posterior = top.at, top.settled(self.spreads)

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


def _evidence(attempt: _Attempt) -> float:
    return attempt.log_evidence
