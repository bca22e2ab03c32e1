"""The quantiles of a law that has no formula for them."""

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.laws.base import Lattice, Law

_SCORE_TOLERANCE = 1e-12  # it grows with the later steps: a law's own rounding may be larger
_MOST_STEPS = 200
# A smooth law has mostly converged after this many steps. What is left may sit on an atom.
_STEPS_BETWEEN_ATOM_CHECKS = 10
_CACHED = 2**13  # past this many values, each level is searched by itself, within the processor's cache
_FAR = 1e3


def invert_score(law: Law, u: Array, low: Array, high: Array) -> Array:
    """`law.at_score(u)`, known to lie in [low, high], by Chandrupatla's method on the nearly linear score.

    SciPy's root finders cannot stop on a jump, nor take a function that keeps its shape.
    """
    levels_apart = np.ndim(u) > 1 and np.shape(u)[1:] == (1,) * (np.ndim(u) - 1)
    u, low, high = np.broadcast_arrays(u, low, high)
    if levels_apart and u.size > _CACHED and law.score(low[0]).shape == low[0].shape and len(u) > 1:
        return np.array([invert_score(law, *each) for each in zip(u, low, high, strict=True)])
    result, done = np.where(u > 0, high, low), ~np.isfinite(u) | ~(low < high)
    target = np.where(done, 0.0, u)
    if (lattice := law.lattice) is not None and np.isfinite(high[~done] - low[~done]).all():
        return np.where(
            done,
            result,
            _bisect_steps(law, lattice, target, *(np.where(done, 0.0, end) for end in (low, high))),
        )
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
            settle(np.abs(at_a) < _SCORE_TOLERANCE * 2.0 ** min(max(step - 8, 0), 12), a)
            settle(narrow, upper)
            share = np.where(done, 0.5, np.clip(_next_share(a, b, c, at_a, at_b, at_c), least, 1 - least))
    settle(~done, np.maximum(a, b))
    return result


def _bisect_steps(law: Law, lattice: Lattice, u: Array, low: Array, high: Array) -> Array:
    short, enough = np.round(lattice.steps(low)) - 1, np.round(lattice.steps(high))
    while (is_open := (short < (middle := np.floor((short + enough) / 2))) & (middle < enough)).any():
        reaches = law.score(lattice.at_step(middle)) >= u
        short, enough = (
            np.where(is_open & ~reaches, middle, short),
            np.where(is_open & reaches, middle, enough),
        )
    return lattice.at_step(enough)


def _next_share(a: Array, b: Array, c: Array, at_a: Array, at_b: Array, at_c: Array) -> Array:
    """How far from a towards b to look: by inverse quadratic interpolation where that is safe, else half."""
    place, height = (a - b) / (c - b), (at_a - at_b) / (at_c - at_b)
    safe = (height**2 < place) & ((1 - height) ** 2 < 1 - place)
    from_b = at_a / (at_b - at_a) * at_c / (at_b - at_c)
    from_c = (c - a) / (b - a) * at_a / (at_c - at_a) * at_b / (at_c - at_b)
    return np.where(safe, from_b + from_c, 0.5)
