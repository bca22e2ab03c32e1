"""Correct an optimum on frozen points until the full estimator, and the drawn models, agree with it."""

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.decisions.optimization.checks import Check
from uq_stochemu.decisions.optimization.descent import FEASIBLE, Standing, descend
from uq_stochemu.decisions.optimization.landscape import Frozen, Landscape
from uq_stochemu.decisions.optimization.limits import violation
from uq_stochemu.risk.integration.tally import SUPPORT_SIZE

_MOST_ROUNDS = 7
_REACH = 0.06  # of a range: frozen points and the caution's parabolas are made anew after a longer move
_DRAWN_SHARE = 0.1  # of the frozen points


def settle(landscape: Landscape, start: Array, confidence: float | None) -> Check:
    """The cheapest safe design near `start`, or else the least unsafe."""
    free, checks = landscape.problem.continuous, [landscape.check(start)]
    centre, expected = np.full(len(start), np.inf), None
    for step in range(_MOST_ROUNDS if len(free) else 0):
        check = checks[-1]
        tail_area = check.tail_area(confidence)
        # Noise that keeps a design just unsafe is met by aiming ever further inside.
        found, tolerance = check.standing(tail_area), check.tolerance(tail_area) * 2 ** max(step - 2, 0)
        if expected is not None and _agree(expected, found, tolerance, check.is_safe(confidence)):
            break
        if np.abs(check.shares - centre).max() > _REACH:
            centre = check.shares
            smooth = _smooth(landscape, centre, tail_area)
        offset = found + tolerance - smooth(check.shares)
        shares = descend(lambda u, smooth=smooth, offset=offset: smooth(u) + offset, check.shares, free)  # type: ignore[misc]
        if np.abs(shares - check.shares).max() < 1e-6:
            break
        expected = smooth(shares) + offset - tolerance
        checks.append(landscape.check(shares))
    if any(each.is_safe(confidence) for each in checks[1:]):
        del checks[0]  # it did not aim inside, and may be safe by a rounding error
    return min(checks, key=lambda each: rank(each, confidence))


def rank(check: Check, confidence: float | None) -> tuple[bool, float]:
    """Sorts safe designs first, by cost, and then the others by their largest excess."""
    standing = check.standing(check.tail_area(confidence))
    return (False, float(standing[0])) if check.is_safe(confidence) else (True, violation(standing))


def _agree(expected: Array, found: Array, tolerance: Array, is_safe: bool) -> bool:
    """Whether the limits that were to bind came out as expected, or as surely beyond reach."""
    binds = expected[1:] > -2 * tolerance[1:]
    is_near = np.all((np.abs(found - expected) <= 2 * tolerance)[1:][binds])
    return bool(is_near and (is_safe or violation(expected) > FEASIBLE))


def _smooth(landscape: Landscape, centre: Array, tail_area: float | None) -> Standing:
    """The standing near a design, up to a constant. The caution is a parabola in each variable."""
    frozen = landscape.frozen_at([centre])
    if tail_area is None:
        return lambda shares: landscape.judge(shares, frozen).standing()
    free, few = landscape.problem.continuous, landscape.thinned(frozen, _DRAWN_SHARE, SUPPORT_SIZE)
    middle = centre.copy()
    middle[free] = np.clip(centre[free], _REACH, 1 - _REACH)
    steps = _REACH * np.eye(len(centre))[free]
    below, above = (
        np.array([caution(landscape, middle + way * each, few, tail_area) for each in steps])
        for way in (-1, 1)
    )
    slope = (above - below) / 2
    bend = np.maximum((above + below) / 2 - caution(landscape, middle, few, tail_area), 0.0)

    def standing(shares: Array) -> Array:
        moves = (shares - middle)[free] / _REACH
        return landscape.judge(shares, frozen).standing() + moves @ slope + moves**2 @ bend

    return standing


def caution(landscape: Landscape, shares: Array, few: Frozen, tail_area: float) -> Array:
    """What the drawn models add to the standing. On `few` points, all are kept, and it is smooth."""
    judged = landscape.judge(shares, few)
    return judged.standing(tail_area) - judged.standing()
