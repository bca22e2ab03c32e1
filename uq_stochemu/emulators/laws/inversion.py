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
_LAST_MISS, _LAST_SHARE = 1e-8, 0.01  # an interpolation from this near needs no check
_TABLED, _ANCHORS = 16, 6


def invert_score(law: Law, u: Array) -> Array:
    """`law.at_score(u)`. Many scores for each law are bracketed by one table of its distribution."""
    shape = np.shape(law.score(np.zeros(()))) if np.size(u) > _TABLED else None
    whole = np.broadcast_shapes(np.shape(u), shape or ())
    if (
        shape is None
        or whole[len(whole) - len(shape) :] != shape
        or np.prod(whole) <= _TABLED * np.prod(shape)
    ):
        return _between(law, u, *law.bracket(u))
    u = np.broadcast_to(u, whole).reshape(-1, *shape)
    if not np.isfinite(u).all():
        return _between(law, u, *law.bracket(u)).reshape(whole)
    values, scores = _table(law, u)
    parts = []
    for part in np.array_split(u, min(len(u), u.size // _CACHED + 1)):
        above = np.clip(np.sum(scores[:, None] < part, axis=0), 1, len(scores) - 1)
        ends = (np.take_along_axis(each, at, 0) for each in (values, scores) for at in (above - 1, above))
        parts.append(_between(law, part, *ends))
    return np.concatenate(parts).reshape(whole)


def _table(law: Law, u: Array) -> tuple[Array, Array]:
    """Rising values that span the quantiles at u (scores, *shape), and their scores."""
    anchors = np.linspace(u.min(), u.max(), _ANCHORS).reshape(-1, *(1,) * (u.ndim - 1))
    ends = np.sort(np.concatenate(np.broadcast_arrays(*law.bracket(anchors), u[:1])[:2]), axis=0)
    with np.errstate(invalid="ignore"):
        inner = [np.fmin(ends[:-1] + share * np.diff(ends, axis=0), ends[1:]) for share in (1 / 3, 2 / 3)]
    if (lattice := law.lattice) is not None:
        inner = [lattice.at_step(np.round(lattice.steps(each))) for each in inner]
    values = np.sort(np.concatenate([ends, *inner]), axis=0)
    parts = np.array_split(values, min(len(values), values.size // _CACHED + 1))
    return values, np.concatenate([law.score(part) for part in parts])


def _between(law: Law, u: Array, low: Array, high: Array, *known: Array) -> Array:
    """By Chandrupatla's method on the nearly linear score, which may be `known` at both ends.

    SciPy's root finders cannot stop on a jump, nor take a function that keeps its shape.
    """
    levels_apart = np.ndim(u) > 1 and np.shape(u)[1:] == (1,) * (np.ndim(u) - 1)
    u, low, high = np.broadcast_arrays(u, low, high)
    if (
        levels_apart
        and not known
        and u.size > _CACHED
        and len(u) > 1
        and law.score(low[0]).shape == u[0].shape
    ):
        return np.array([_between(law, *each) for each in zip(u, low, high, strict=True)])
    result, done = np.where(u > 0, high, low), ~np.isfinite(u) | ~(low < high)
    target = np.where(done, 0.0, u)
    if (lattice := law.lattice) is not None and np.isfinite(high[~done] - low[~done]).all():
        ends = (np.where(done, 0.0, end) for end in (low, high))
        return np.where(done, result, _bisect_steps(law, lattice, target, *ends))
    a, b = (np.where(done, 0.0, np.clip(end, -1e300, 1e300)) for end in (low, high))

    def miss(z: Array) -> Array:
        return np.clip(law.score(z) - target, -_FAR, _FAR)

    def settle(found: Array, values: Array) -> None:
        np.copyto(result, values, where=found & ~done)
        np.logical_or(done, found, out=done)

    result, done = np.array(result), np.array(done)
    at_a, at_b = (np.clip(each - target, -_FAR, _FAR) for each in known or map(law.score, (a, b)))
    settle(at_a > -_SCORE_TOLERANCE, low)
    if np.any(law.log_mass(b) > -np.inf) or (b < high).any():
        settle(law.score_below(b) <= target, high)
    settle(at_b < _SCORE_TOLERANCE, high)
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
            settle((np.abs(at_a) < _LAST_MISS) & (share < _LAST_SHARE), a + share * (b - a))
    settle(~done, np.maximum(a, b))
    return result


def _bisect_steps(law: Law, lattice: Lattice, u: Array, low: Array, high: Array) -> Array:
    short, enough = np.round(lattice.steps(low)) - 1, np.round(lattice.steps(high))
    while (is_open := (short < (middle := np.floor((short + enough) / 2))) & (middle < enough)).any():
        reaches = law.score(lattice.at_step(np.where(is_open, middle, enough))) >= u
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
