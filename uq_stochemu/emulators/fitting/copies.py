"""Tell rows that were pasted twice from runs that truly tie."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import gammainc

from uq_stochemu._support.rows import list_rows
from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fitting.normal import fit_normal
from uq_stochemu.emulators.tables.options import Options
from uq_stochemu.emulators.tables.screening import warn_caller
from uq_stochemu.emulators.tables.training import OutputRuns
from uq_stochemu.gp.sites import distinct_rows

_CHANCE = 1e-2
_PILOT_SITES = 400
_UNEVEN_SHARE = 0.2
_FEWEST_SIGNS = 5  # of a lattice
# A scatter below this share of the output's variance may be what a kernel misses of an exact simulator.
_LEAST_SCATTER = 1e-4


def without_copies(outputs: list[OutputRuns], y: Array, options: Options) -> list[OutputRuns]:
    """Leave out, with a warning, the runs that repeat another in every column where chance cannot have.

    `y` is the table's, in the user's units. The ties of counts, point masses and exact simulators stay.
    """
    place, rows = outputs[0].place, outputs[0].rows
    if len(outputs[0].sites) == len(place) or any(runs.has_known_noise for runs in outputs):
        return outputs
    first, original = distinct_rows(np.column_stack([place, y[rows]]))
    repeats = first[original] != np.arange(len(place))
    copies = np.zeros(len(place), dtype=bool)
    for column, runs in enumerate(outputs):
        if (repeats & ~copies).any():
            copies |= _beyond_chance(runs, y[rows, column], repeats, options)
    if not copies.any():
        return outputs
    message = (
        f"Exact copies of earlier runs are left out: {list_rows(rows[copies], most=60)}. Runs that scatter "
        "do not agree in every digit by chance, and as replications they would hide the scatter. Delete "
        "them, or run them again with other seeds."
    )
    warn_caller(message)
    return [runs.take(~copies) for runs in outputs]


def _beyond_chance(runs: OutputRuns, y: Array, repeats: Array, options: Options) -> Array:
    """The repeats whose value no other site has, if there are more of them than rounding explains."""
    levels, level = np.unique(y, return_inverse=True)
    count, sites = runs.sites.count, len(runs.sites)
    suspects = repeats & (np.bincount(level[~repeats])[level] == 1)
    differ = np.bincount(runs.place[~repeats]) > 1
    if differ.any():  # three runs that agree, where others scatter, mark a region that is exact
        suspects &= (differ | (count < 3))[runs.place]
    if len(levels) < 3 or not suspects.any():
        return suspects & False
    if _are_replications(runs.place, level, suspects) or _is_lattice(runs.place[~repeats], y[~repeats]):
        return suspects & False
    distinct = runs.with_response(y).take(~repeats)
    deviation = _deviations(distinct, options)
    suspects &= deviation[runs.place] > 0
    steps = np.bincount(runs.place, _steps(levels, np.bincount(level[~repeats]))[level], sites)
    # Two normal runs round to one value with the probability step / (2√π·deviation).
    ties = np.minimum(steps / count / (2 * np.sqrt(np.pi) * np.maximum(deviation, 1e-300)), 1.0)
    expected = float(np.sum((count * (count - 1) / 2 * ties)[deviation > 0]))
    # The deviations are rough, so the Poisson law of the number of ties gets twice that mean.
    return suspects & (gammainc(max(suspects.sum(), 1), 2 * expected) < _CHANCE)


def _are_replications(place: Array, level: Array, suspects: Array) -> bool:
    """Whether the pattern of the ties is that of a simulator with favourite values, and not that of a paste.

    Pasted rows come on top of a design's even replications, and repeat the runs of one site about equally.
    """
    count = np.bincount(place)
    without = count - np.bincount(place[suspects], minlength=len(count))
    if np.bincount(count).max() > np.bincount(without).max():
        return True
    first, value = distinct_rows(np.column_stack([place, level]))
    times, tied = np.bincount(value), np.unique(place[suspects])
    least = np.full(len(count), len(place))
    np.minimum.at(least, place[first], times)
    uneven = np.unique(place[suspects & (times[value] >= least[place] + 2)])
    return len(uneven) >= max(2, _UNEVEN_SHARE * len(tied))


def _is_lattice(place: Array, y: Array) -> bool:
    """Whether the values at most sites lie a few steps apart, though each site may have its own step."""
    order = np.lexsort([y, place])
    gaps = np.where(np.diff(place[order]) == 0, np.diff(y[order]), 0.0)
    pairs = (gaps[1:] > 0) & (gaps[:-1] > 0)
    parts = 60 * gaps[1:][pairs] / gaps[:-1][pairs]  # whole where the lower gap is up to six steps
    return len(parts) >= _FEWEST_SIGNS and bool(np.mean(np.abs(parts - np.round(parts)) < 1e-4) > 0.7)


def _deviations(runs: OutputRuns, options: Options) -> Array:
    """Of the scatter at each site: by its replications, or else by a quick fit; 0 where it may be exact."""
    sites = runs.sites
    variance = sites.scatter / np.maximum(sites.count - 1, 1)
    if (alone := sites.count == 1).any() and len(sites) >= 3:
        part = runs.take(np.isin(runs.place, sites.subset(_PILOT_SITES)))
        fit = fit_normal(part, replace(options, trend=None))
        if sites.scatter.any() or _are_all_noisy([surface.scatter for surface in fit.surfaces]):
            fitted = fit.model.aleatoric_variance(sites.X[alone]) / runs.scale**2
            variance[alone] = fitted * (fitted > _LEAST_SCATTER)
    return runs.scale * np.sqrt(variance)


def _are_all_noisy(scatters: Sequence[float]) -> bool:
    return bool(scatters) and min(scatters) > _LEAST_SCATTER


def _steps(levels: Array, sites: Array) -> Array:
    """The resolution of y at each of its sorted `levels`, which so many `sites` have.

    Values that different sites share lie on a lattice, which may be uneven, as the logarithms of counts are.
    """
    gaps = np.diff(levels)
    steps = np.maximum(gaps.min(), _last_digit(levels))
    if len(shared := np.flatnonzero(sites > 1)) < _FEWEST_SIGNS:
        return steps
    nearest = np.minimum(np.r_[np.inf, gaps], np.r_[gaps, np.inf])
    return np.maximum(steps, np.interp(levels, levels[shared], nearest[shared], 0.0, 0.0))


def _last_digit(values: Array) -> Array:
    """The place value of each number's last digit, if all are written to as many digits as the longest."""
    sizes = 10.0 ** np.floor(np.log10(np.maximum(np.abs(values), 1e-300)))
    for digits in range(12):
        scaled = values / sizes * 10.0**digits
        if np.allclose(scaled, np.round(scaled), rtol=0, atol=1e-3):
            return sizes / 10.0**digits
    return np.zeros(len(values))
