"""Candidates for a response, from fits to its values along a curve, through a knee or within bounds."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from uq_stochemu.emulators.fitting.normal import NormalFit, fit_normal
from uq_stochemu.emulators.fitting.weighing import WINDOW, Candidate
from uq_stochemu.emulators.laws.scales import Bounds, Knee, Warp
from uq_stochemu.emulators.models.normal import NormalModel
from uq_stochemu.emulators.models.shaped import Bounded, Curved, CurveTails, Kneed
from uq_stochemu.emulators.shapes.candidates import DEPARTURE
from uq_stochemu.emulators.shapes.curve import find_curve
from uq_stochemu.emulators.shapes.curve_knee import find_moving_knee
from uq_stochemu.emulators.shapes.pilot import ShapePilot
from uq_stochemu.emulators.tables.options import Options
from uq_stochemu.emulators.tables.training import OutputRuns


def curved_candidates(
    pilot: ShapePilot,
    one_law: Candidate,
    rival: float,
    options: Options,
    doubted: Callable[[NormalFit], Candidate],
) -> Iterator[Candidate]:
    """A curve that promises more than the log evidence `rival`, and a knee on any that is plain to see.

    `one_law` has neither, and `doubted` learns skew and tails along a curve. A plateau that moves blurs the
    curve alone, which may then lose to a shape that the two would beat. Not with groups: a curve is judged on
    each site left out alone, which its group gives away.
    """
    plain, runs = pilot.held.fit, pilot.held.fit.runs
    curve = find_curve(pilot) if plain.has_scatter and runs.sites.groups is None else None
    if curve is None:
        return
    is_plain_to_see = (odds := curve.gain + DEPARTURE) > WINDOW
    if one_law.is_textbook:  # the curve would mimic that family, so their gains do not add up
        is_promising = plain.log_evidence + odds > rival - WINDOW
    else:
        is_promising = is_plain_to_see or one_law.log_evidence + odds >= rival
    if not is_promising:
        return

    def again(values: OutputRuns, previous: NormalFit) -> NormalFit:
        return fit_normal(values, options, previous.model, search=False)

    # The families hold the usual curves, so a free one is a second departure from normal scatter.
    # A refit takes the form as given and so gains evidence by itself, which is not the curve's.
    idle = again(runs, plain).log_evidence - plain.log_evidence
    curved = again(runs.with_response(curve.warp(runs.response)), plain)
    yield along(curve.warp, runs, doubted(curved), curve.occam - idle + DEPARTURE)
    if is_plain_to_see and curved.has_scatter:
        warp, knee = find_moving_knee(curve, curved)
        if knee.gain > max(rival - one_law.log_evidence - odds, 0.0) - WINDOW:
            shell, values = knee.around(NormalModel(curved.model)), runs.with_response(warp(runs.response))
            kneed = through(shell, values, lambda bent: doubted(again(bent, curved)))
            yield along(warp, runs, kneed, knee.occam - idle + DEPARTURE)


def along(curve: Warp, runs: OutputRuns, inner: Candidate, occam: float = 0.0) -> Candidate:
    """`inner` is for the values of `runs` along the curve."""
    return inner.wrapped(
        partial(Curved, curve=curve, tails=CurveTails.of(runs.response)), _gain(curve, runs) + occam
    )


def through(shell: Kneed, runs: OutputRuns, fit: Callable[[OutputRuns], Any]) -> Any:
    """`fit` gives a candidate for the values past the knee of `shell`, or None."""
    knee = shell.knee(shell.height.mean(runs.sites.X)[runs.place])
    inner = fit(runs.with_response(knee(runs.response)))
    return inner and inner.wrapped(shell.around, _gain(knee, runs))


def bounded(bounds: Bounds, runs: OutputRuns, fit: Callable[[OutputRuns], Candidate]) -> Candidate:
    """`fit` gives a candidate for the values on the scale that has no bounds."""
    inner = fit(runs.with_response(bounds(runs.response)))
    return inner.wrapped(partial(Bounded, bounds=bounds), _gain(bounds, runs))


def _gain(change: Warp | Knee | Bounds, runs: OutputRuns) -> float:
    """ln of the Jacobian and of the prior odds.

    Where most values repeat, the slope is that across each one's step: a peak on a count adds no probability.
    A step reaches halfway to the next values, which also suits a response rounded to significant digits.
    """
    levels, place = np.unique(runs.response, return_inverse=True)
    if not 1 < len(levels) <= len(place) / 2:
        return float(np.log(change.slope(runs.response)).sum()) + DEPARTURE
    halves = np.pad(np.diff(levels) / 2, 1)
    low, high = runs.response - halves[place], runs.response + halves[place + 1]
    return float(np.log((change(high) - change(low)) / (high - low)).sum()) + DEPARTURE
