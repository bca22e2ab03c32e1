"""The quantiles of a law that has no formula for them."""

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.laws.base import Law

_SCORE_TOLERANCE = 1e-12
_MOST_STEPS = 200
# A smooth law has mostly converged after this many steps. What is left may sit on an atom.
_STEPS_BETWEEN_ATOM_CHECKS = 10
_FAR = 1e3


def invert_score(law: Law, u: Array, low: Array, high: Array) -> Array:
    """`law.at_score(u)`, known to lie in [low, high], by Chandrupatla's method on the nearly linear score.

    SciPy's root finders cannot stop on a jump, nor take a function that keeps its shape.
    """
    u, low, high = np.broadcast_arrays(u, low, high)
    result, done = np.where(u > 0, high, low), ~np.isfinite(u) | ~(low < high)
    target = np.where(done, 0.0, u)
    a, b = (np.where(done, 0.0, np.clip(end, -1e300, 1e300)) for end in (low, high))

    def miss(z: Array) -> Array:
        return np.clip(law.score(z) - target, -_FAR, _FAR)

    def settle(found: Array, values: Array) -> None:
        np.copyto(result, values, where=found & ~done)
        np.logical_or(done, found, out=done)

    result, done = np.array(result), np.array(done)
    at_a, at_b = miss(a), miss(b)
    settle(at_a >= 0, low)
    settle(law.score_below(b) <= target, high)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        share = np.clip(np.nan_to_num(at_a / (at_a - at_b)), 0.01, 0.99)
        for step in range(1, _MOST_STEPS):
            if done.all():
                break
            z = a + share * (b - a)
            at_z = miss(z)
            same = (at_z < 0) == (at_a < 0)
            c, at_c = np.where(same, a, b), np.where(same, at_a, at_b)
            b, at_b = np.where(same, b, a), np.where(same, at_b, at_a)
            a, at_a = z, at_z
            upper, least = np.maximum(a, b), 2 * np.spacing(np.maximum(np.abs(a), np.abs(b))) / np.abs(b - a)
            narrow = ~done & ~(least < 0.5)
            if step % _STEPS_BETWEEN_ATOM_CHECKS == 0 or narrow.any():
                atom = law.atom_below(upper)
                if np.isfinite(atom).any():
                    settle((law.score_below(atom) < target) & (target <= law.score(atom)), atom)
            settle(np.abs(at_a) < _SCORE_TOLERANCE, a)
            settle(narrow, upper)
            share = np.where(done, 0.5, np.clip(_next_share(a, b, c, at_a, at_b, at_c), least, 1 - least))
    settle(~done, np.maximum(a, b))
    return result


def _next_share(a: Array, b: Array, c: Array, at_a: Array, at_b: Array, at_c: Array) -> Array:
    """How far from a towards b to look: by inverse quadratic interpolation where that is safe, else half."""
    place, height = (a - b) / (c - b), (at_a - at_b) / (at_c - at_b)
    safe = (height**2 < place) & ((1 - height) ** 2 < 1 - place)
    from_b = at_a / (at_b - at_a) * at_c / (at_b - at_c)
    from_c = (c - a) / (b - a) * at_a / (at_c - at_a) * at_b / (at_c - at_b)
    return np.where(safe, from_b + from_c, 0.5)
