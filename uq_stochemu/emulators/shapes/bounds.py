"""Which bounds, and so which logarithm or logit, a response may have."""

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fitting.weighing import WINDOW
from uq_stochemu.emulators.laws.scales import Bounds
from uq_stochemu.emulators.shapes.candidates import DEPARTURE, HeldOut
from uq_stochemu.emulators.shapes.pilot import Pilot

Limits = tuple[float, float]


def best_scale(held: HeldOut, limits: Limits, is_odd: bool) -> Pilot | None:
    """The best pilot with bounds. `limits` are known beforehand; `is_odd` scatter is plainly not normal."""
    pilots = [Pilot(held, bounds) for bounds in _candidates(held.fit.runs.response, limits, is_odd)]
    pilots.sort(key=lambda pilot: -pilot.score - log_odds(pilot.bounds, limits))
    return next((pilot for pilot in pilots if _is_pressed(pilot, limits)), None)


def log_odds(bounds: Bounds | None, limits: Limits) -> float:
    """A known limit is as likely a bound as not. Any other is a departure, and so is an odd number."""
    if bounds is None:
        return 0.0
    ends = {bounds.lower, bounds.upper} - {-np.inf, np.inf, *limits}
    return DEPARTURE * (bool(ends) + len(ends - {0.0, 1.0, 100.0}))


def _candidates(values: Array, limits: Limits, is_odd: bool) -> list[Bounds]:
    """Known limits, or those of a quantity of one sign or of a share. Then round numbers near the values."""
    low, high = float(values.min()), float(values.max())
    lower = max((end for end in (limits[0], 0.0) if end < low), default=-np.inf)
    upper = min((end for end in (limits[1], 0.0, 1.0, 100.0) if end > high), default=np.inf)
    ends = [(lower, np.inf)]
    if upper in (limits[1], 0.0) or _crowds(values, upper):
        ends.append((lower, upper))
    if is_odd:
        step = 10.0 ** np.floor(np.log10((high - low) / 2))
        below, above = float(step * (np.ceil(low / step) - 1)), float(step * (np.floor(high / step) + 1))
        below, above = below if _crowds(values, below) else lower, above if _crowds(values, above) else np.inf
        ends += [(below, np.inf), (lower, above), (below, above)]
    usable = (pair for pair in ends if pair[0] < low and high < pair[1] and np.isfinite(pair).any())
    return [Bounds(*pair) for pair in dict.fromkeys(usable)]


def _crowds(values: Array, end: float) -> bool:
    """Whether a tenth of the values lie in the tenth of their range that is next to `end`."""
    return bool(np.mean(np.abs(values - end) < np.ptp(values) / 10) >= 0.1)


def _is_pressed(pilot: Pilot, limits: Limits) -> bool:
    """A bound rules out all beyond it, so the runs must tell it from one a little farther out."""
    assert pilot.bounds is not None
    lower, upper, room = pilot.bounds.lower, pilot.bounds.upper, float(np.ptp(pilot.held.values)) / 10
    looser = [(lower, Bounds(lower - room, upper)), (upper, Bounds(lower, upper + room))]
    doubted = [bounds for end, bounds in looser if np.isfinite(end) and end not in (0.0, *limits)]
    return all(pilot.score > Pilot(pilot.held, bounds).score + WINDOW for bounds in doubted)
