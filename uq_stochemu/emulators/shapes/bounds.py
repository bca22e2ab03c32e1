"""Which bounds, and so which logarithm or logit, a response may have."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from uq_stochemu.emulators.laws.scales import Bounds
from uq_stochemu.emulators.shapes.candidates import DEPARTURE, HeldOutFit
from uq_stochemu.emulators.shapes.pilot import ShapePilot

# The upper ends of a share.
_WHOLES = (1.0, 100.0)
# A bound is felt if a normal fit would put more than this many of the runs beyond it.
_FELT = 0.5
# Where a logarithm may turn straight, as shares of the farthest run's distance from the bound.
_TURNS = (0.6, 0.25, 0.1)


@dataclass(frozen=True)
class Limits:
    """What is known of a response's range. If it is `in_units`, zero and a whole are likely bounds too."""

    lower: float = -np.inf
    upper: float = np.inf
    in_units: bool = False

    def log_odds(self, bounds: Bounds | None) -> float:
        """A known limit is as likely a bound as not. Any other is a departure."""
        if bounds is None:
            return 0.0
        lower, upper = {bounds.lower} - {-np.inf, self.lower}, {bounds.upper} - {np.inf, self.upper}
        turning = float(np.log(len(_TURNS))) * (bounds.turn < np.inf)
        return DEPARTURE * bool(lower | upper) - turning

    def scales(self, held: HeldOutFit) -> Iterator[ShapePilot]:
        """The best pilot with bounds, and its best with a turn."""
        values = held.fit.runs.response
        pilots = [ShapePilot(held, bounds) for bounds in self._candidates(held)]
        pilots.sort(key=lambda pilot: -pilot.score - self.log_odds(pilot.bounds))
        if (best := next(filter(self._is_pressed, pilots), None)) is None:
            return
        yield best
        assert best.bounds is not None
        rooms = np.minimum(values - best.bounds.lower, best.bounds.upper - values)
        turns = [float(turn) for turn in np.multiply(_TURNS, rooms.max()) if turn > 2 * rooms.min()]
        if turns and not best.bounds.is_logit:
            turned = (ShapePilot(held, replace(best.bounds, turn=turn)) for turn in turns)
            yield max(turned, key=lambda pilot: pilot.score)

    def _candidates(self, held: HeldOutFit) -> list[Bounds]:
        """Known limits, or those of a quantity of one sign or of a share. A plateau would pass for others."""
        values = held.fit.runs.response
        low, high = float(values.min()), float(values.max())
        zero, wholes = ((0.0,), _WHOLES) if self.in_units else ((), ())
        lower = max((end for end in (self.lower, *zero) if end < low), default=-np.inf)
        upper = min((end for end in (self.upper, *zero, *wholes) if end > high), default=np.inf)
        ends = [(lower, np.inf)]
        if upper in (self.upper, 0.0) or held.expected_beyond(-np.inf, upper) > _FELT:
            ends.append((lower, upper))
        usable = (pair for pair in ends if pair[0] < low and high < pair[1] and np.isfinite(pair).any())
        return [Bounds(*pair) for pair in dict.fromkeys(usable)]

    def _is_pressed(self, pilot: ShapePilot) -> bool:
        """A bound rules out all beyond it, so the runs must prefer a whole to one a little farther out."""
        assert pilot.bounds is not None
        lower, upper, room = pilot.bounds.lower, pilot.bounds.upper, float(np.ptp(pilot.held.values)) / 10
        is_sure = upper == self.upper or upper not in _WHOLES
        return is_sure or pilot.score > ShapePilot(pilot.held, Bounds(lower, upper + room)).score


def is_felt(pilot: ShapePilot) -> bool:
    """A normal fit that runs into a bound is a poor guide to its logarithm, which a pilot then undersells."""
    assert pilot.bounds is not None
    lower, upper, turn = pilot.bounds.lower, pilot.bounds.upper, pilot.bounds.turn
    return turn == np.inf and pilot.held.expected_beyond(lower, upper) > _FELT
