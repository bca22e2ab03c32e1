"""Read from a response how it was rounded, and which values it takes exactly."""

from fractions import Fraction

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.laws.coarse import Grain
from uq_stochemu.emulators.tables.training import OutputRuns

# A point mass is a value that this many times more sites have than have any of its neighbours.
PROMINENCE, _NEIGHBOURS, _MOST_ATOMS = 3, 2, 3
_FEWEST_RUNS, MOST_STATES, _CROWD = 20, 12, 10
# What six written digits, and so single precision too, may change of a value; and the most, in steps.
_WRITTEN, _LARGEST_MISS = 1e-5, 0.05


def find_grain(response: Array, logged: bool, is_count: bool = False) -> Grain:
    """With a step if y lies on a lattice, so coarse that many runs share their value with another.

    What `is_count` needs no ties to show it.
    """
    levels, counts = np.unique(response, return_counts=True)
    values = np.exp(levels) if logged else levels
    is_whole = is_count and np.allclose(values, np.round(values), rtol=1e-12, atol=0)
    no_steps = Grain(per_unit=int(is_whole), logged=logged)
    do_tie = len(response) >= _FEWEST_RUNS and _tied_share(counts) >= 0.25
    if is_whole or len(levels) < 3 or not (do_tie or is_count):
        return no_steps
    gaps = np.diff(values)
    is_single = gaps < 1.5 * gaps.min()
    # Values far apart, such as those of replicated exact runs, only happen to be multiples.
    if is_single.mean() < 0.25 and is_single.sum() < 5:
        return no_steps
    steps = np.r_[0.0, np.cumsum(np.round(gaps / gaps[is_single].mean()))]
    step, start = np.polyfit(steps, values - values[0], 1)
    miss, size = np.abs(values - values[0] - start - step * steps).max(), np.abs(values).max()
    if miss > min(_WRITTEN * size, _LARGEST_MISS * step):
        return no_steps
    allowed = 4 * miss + 1e-14 * size
    fractions = (Fraction(step).limit_denominator(10**digits) for digits in range(7))
    simple = next((each for each in fractions if np.ptp(values - float(each) * steps) <= 2 * allowed), None)
    step = float(simple or step)
    origin = float(np.median(values - step * steps))
    origin -= step * round(origin / step)
    origin = next(
        rounded
        for digits in (-300, *range(300))
        if abs((rounded := round(origin, digits)) - origin) <= allowed
    )
    per_unit, size = (simple.denominator, simple.numerator) if simple else (1, step)
    return Grain(
        -np.inf, np.inf, per_unit, logged, float(size), origin + 0.0, max(1e-9, float(2 * allowed / step))
    )


def _tied_share(counts: Array) -> float:
    """Of the values, or of the runs beside those of the commonest value: whichever repeat more."""
    others = np.sort(counts)[:-1]
    return max(float(np.mean(counts > 1)), float(others[others > 1].sum() / max(others.sum(), 1)))


def sites_by_value(runs: OutputRuns) -> Array:
    level = np.unique(runs.response, return_inverse=True)[1]
    return np.bincount(np.unique(level * len(runs.sites) + runs.place) // len(runs.sites))


def find_atoms(runs: OutputRuns) -> list[float]:
    """The commonest first. Sites are counted, not runs, since an exact simulator repeats itself at a site."""
    levels = np.unique(runs.response)
    if len(levels) in (1, len(runs.response)):
        return []
    sites = sites_by_value(runs)
    padded = np.pad(sites, _NEIGHBOURS)
    steps = [step for step in range(2 * _NEIGHBOURS + 1) if step != _NEIGHBOURS]
    beside = np.max([padded[step : step + len(sites)] for step in steps], axis=0)
    # Among rounded values, chance alone makes some several times commoner than their neighbours.
    usual = np.median(sites) > 1 or np.mean(sites > 1) > 0.1
    found = sites >= PROMINENCE * (beside + usual * np.sqrt(beside + 1))
    if len(levels) == 2:
        found[np.argmax(sites)] = sites.max() >= PROMINENCE
    chosen = sorted(np.flatnonzero(found), key=lambda k: -sites[k])[: min(_MOST_ATOMS, len(levels) - 1)]
    return [float(levels[k]) for k in chosen]


def crowded_ends(runs: OutputRuns) -> list[float]:
    """The least or the greatest value, if the runs do not thin out towards it: it is then a limit."""
    levels, sites = np.unique(runs.response), sites_by_value(runs)
    pairs = ((0, 1), (-1, -2)) * (len(levels) > 2)
    return [float(levels[end]) for end, beside in pairs if sites[end] >= max(sites[beside], _CROWD)]


def has_few_values(response: Array, are_states: bool = False) -> bool:
    """Whether they may be states: a few values that are known to be, or are mostly taken again and again."""
    counts = np.unique(response, return_counts=True)[1]
    do_repeat = 4 * len(counts) <= len(response) and np.mean(counts > 1) >= 2 / 3
    return bool(3 <= len(counts) <= MOST_STATES and (are_states or do_repeat))


def has_own_atoms(runs: OutputRuns, logged: bool) -> bool:
    """Whether the output takes a few states or has a point mass. Plain counts do neither."""
    if not find_grain(runs.response, logged).per_unit:
        return bool(find_atoms(runs) or has_few_values(runs.response))
    return bool({*find_atoms(runs), *crowded_ends(runs)} - {0.0})
