"""Look through a table for what would spoil a fit in silence: blow-ups, codes, slips and groups."""

import inspect
import itertools
import re
import traceback
import unicodedata
import warnings
from collections.abc import Mapping, Sequence
from difflib import SequenceMatcher
from typing import Any

import numpy as np
from scipy.special import gammainc, gammaln

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.tables.checks import list_rows
from uq_stochemu.emulators.tables.records import repeated_blocks
from uq_stochemu.gp.sites import distinct_rows

COLLAPSE_REMEDY = "Mark failed runs with fit(..., collapsed=mask) or collapse_cap, or correct them."
# Distances from the median, in widths of the central 60% of the values.
_SUSPICIOUS, _ABSURD = 15.0, 1e9
_HUGE, _GAP_DECADES = 1e15, 12.0
_FAR_GAP, _SIZE_GAP, _FEWEST_BEFORE_A_GAP = 30.0, 1000.0, 8
_CHANCE = 1e-3  # of a false alarm
_NINES = re.compile(r"-?99+\.(9+|25|0)|-?9\.9+e\+\d+")
_NEIGHBOURS, _APART = 5, 3.0
# A slip of the keys has this few runs, and is this like a word of this length that has many more.
_MOST_SLIPS, _LIKENESS, _SHORTEST_WORD, _COMMONER = 2, 0.75, 4, 5


class DataWarning(UserWarning):
    """A table, a law or a question can be used, but something in it deserves a look."""


def _widths_from_median(values: Array, tail: float = 0.2) -> Array:
    low, median, high = np.quantile(values, [tail, 0.5, 1 - tail])
    if high == low:  # mostly ties
        low, high = np.quantile(np.unique(values), [tail, 1 - tail], method="nearest")
    with np.errstate(over="ignore"):
        return np.abs(values - median) / (high - low) if high > low else np.zeros(len(values))


def screen_output(values: Array, X: Array, rows: Array, name: str, log_output: bool) -> None:
    """Refuse solver blow-ups and warn of far outliers; `rows` holds each value's row in the user's table."""
    if log_output and (values <= 0).any():
        raise ValueError(
            f"log_output needs positive outputs, but column {name!r} of y is zero or negative in "
            f"{list_rows(rows[values <= 0])}. Leave out log_output, or correct those runs."
        )
    if (beyond := _beyond_a_gap(values)).any():
        _report(values, beyond, rows, name, log_output, refuse=True)
    modelled = np.log(values) if log_output else values
    absurd, far = _widths_from_median(values) > _ABSURD, _widths_from_median(modelled) > _SUSPICIOUS
    if ((beyond := blow_ups(values)) & absurd).any():
        _report(values, beyond, rows, name, log_output, refuse=True)
    if not beyond.any():
        if (far & absurd).any():
            _report(values, far | absurd, rows, name, log_output, refuse=True)
        # An adaptive design crowds most of its values at a threshold, so a mere warning takes a wider view.
        if (far & (_widths_from_median(modelled, 0.03) > _SUSPICIOUS / 3)).any():
            beyond = _beyond_the_tail(modelled, far) | _beyond_the_tail(-modelled, far)
    if beyond.any() and not _is_a_branch(values, beyond, X):
        _report(values, beyond, rows, name, log_output, refuse=False)


def _beyond_the_tail(values: Array, far: Array) -> Array:
    """Those of the `far` runs above the median that the upper tail of the others does not lead up to.

    That tail is a generalised Pareto law, fitted by L-moments below the widest gap before a far run.
    """
    levels = np.unique(values)
    distances = levels - np.median(levels)
    suspects = np.flatnonzero(np.isin(levels[1:], values[far]) & (distances[:-1] > 0)) + 1
    if not len(suspects):
        return far & (values > np.median(values))
    first = suspects[np.argmax(distances[suspects] / distances[suspects - 1])]
    start = first // 2
    excess, beyond = levels[start + 1 : first] - levels[start], far & (values >= levels[first])
    if len(excess) < _FEWEST_BEFORE_A_GAP:
        return beyond
    mean, spread = excess.mean(), np.mean(excess * np.linspace(-1, 1, len(excess)))
    shape = max(2 - mean / spread, 1e-6)
    reach = (levels[first] - levels[start]) / (mean * (1 - shape))
    expected = len(excess) * (1 + shape * reach) ** (-1 / shape)
    return beyond & (gammainc(len(levels) - first, expected) < _CHANCE)


def is_far_above(value: float, others: Array) -> bool:
    return bool(_widths_from_median(np.r_[value, np.unique(others)])[0] > _SUSPICIOUS)


def _is_a_branch(values: Array, far: Array, X: Array) -> bool:
    """Whether the `far` runs are a jump of the response: alike but not one code, and at one end of an input.

    Blow-ups often lie at one end too, but differ among themselves by more than they do from the rest.
    """
    own, others, n, k = values[far], values[~far], len(values), far.sum()
    if not 0 < np.ptp(own) < max(own.min() - others.max(), others.min() - own.max()):
        return False
    # The least numbers of runs, counted from each end of each input, that hold all the far ones.
    reach = min(np.sum(X[far].max(axis=0) >= X, axis=0).min(), np.sum(X[far].min(axis=0) <= X, axis=0).min())
    log_chance = gammaln(reach + 1) - gammaln(reach - k + 1) - gammaln(n + 1) + gammaln(n - k + 1)
    return bool(2 * X.shape[1] * np.exp(log_chance) < _CHANCE)


def blow_ups(values: Array) -> Array:
    """The runs beyond a gap of orders of magnitude, in their distance from the others or in their size.

    A long tail has no such gap. A code that many runs share counts as one value.
    """
    levels = np.unique(values)
    found = np.zeros(len(values), dtype=bool)
    if len(levels) <= _FEWEST_BEFORE_A_GAP:
        return found
    for centre, ratio, fewest in ((np.median(levels), _FAR_GAP, len(levels) // 2), (0.0, _SIZE_GAP, 0)):
        distances = np.sort(np.abs(levels - centre))[max(fewest, _FEWEST_BEFORE_A_GAP - 1) :]
        if len(gaps := np.flatnonzero(distances[1:] / ratio > distances[:-1])):
            found |= np.abs(values - centre) > distances[gaps[0]]
    return found


def _beyond_a_gap(values: Array) -> Array:
    """Huge values many decades above all others, which shows blow-ups even where they are the majority."""
    sizes = np.abs(values)
    if sizes.max() < _HUGE:
        return np.zeros(len(values), dtype=bool)
    levels = np.unique(sizes[sizes > 0])
    gaps = np.flatnonzero((np.diff(np.log10(levels)) > _GAP_DECADES) & (levels[1:] >= _HUGE))
    return sizes > (levels[gaps[0]] if len(gaps) else np.inf)


def _report(values: Array, flagged: Array, rows: Array, name: str, log_output: bool, refuse: bool) -> None:
    extreme = values[flagged][np.argmax(np.abs(values[flagged]))]
    message = (
        f"Column {name!r} of y has values far from the rest (such as {extreme:.3g}, against a median of "
        f"{np.median(values[~flagged]):.3g}) in {list_rows(rows[flagged], most=60)}. {COLLAPSE_REMEDY}"
    )
    if not log_output and (values > 0).all():
        message += " If the output truly spans decades, use log_output=True."
    if refuse:
        raise ValueError(message)
    warn_caller(message)


def warn_of_blown_up_inputs(sites: Array, rows: Array, names: Sequence[str]) -> None:
    """Inputs that hold a solver's blow-up, or a code for a missing value."""
    for values, name in zip(sites.T, names, strict=True):
        if codes := _codes(np.unique(values)):
            warn_caller(
                f"The input {name!r} is {' or '.join(f'{code:.10g}' for code in codes)} in "
                f"{list_rows(np.sort(rows[np.isin(values, codes)]))}, far from its other values. If that "
                "stands for a missing value, fill it in or remove those runs: it is fitted as a number."
            )
    for column, name in enumerate(names):
        if (beyond := _beyond_a_gap(sites[:, column])).any():
            warn_caller(
                f"The input {name!r} reaches {np.abs(sites[:, column]).max():.3g}, far beyond its other "
                f"values, in {list_rows(np.sort(rows[beyond]))}. If it is a response, leave it out of X."
            )
            return


def is_nines(value: float) -> bool:
    """Whether a number is one that programs write for a missing value: -99, 9999, -999.9, -999.25."""
    return bool(_NINES.fullmatch(repr(float(value))))


def _codes(levels: Array) -> list[float]:
    """Those at the ends of an input's sorted, distinct values that look like codes.

    A code is nines or a whole number, and stands apart. It is the one negative value, or far beyond the rest.
    """
    ends = np.unique(np.r_[levels[:2], levels[-2:]])
    nines = [value for value in ends if is_nines(value)]
    found = []
    for value in ends[np.abs(ends) < _HUGE]:
        others = levels[~np.isin(levels, [value, *nines])]
        if len(others) < (2 if value < 0 and value in nines else _NEIGHBOURS):
            continue
        gap, width = max(others[0] - value, value - others[-1]), np.ptp(others)
        is_far = gap > (0.5 if value in nines else _FAR_GAP) * width or value < 0 <= others[0]
        is_suspect = is_far and (value in nines or value == round(value) != 0)
        if is_suspect and _stands_apart(value, others):
            found.append(value)
    return found


def _stands_apart(value: float, others: Array) -> bool:
    """Whether its gap is several times those among its nearest neighbours, also on any log scale."""
    line = np.r_[value, others[:_NEIGHBOURS] if value < others[0] else others[::-1][:_NEIGHBOURS]]
    scales = [line, np.log(np.abs(line))] if (np.sign(line) == np.sign(value)).all() else [line]
    return all(gaps[0] > _APART * gaps[1:].max() for gaps in np.abs(np.diff(scales)))


def warn_of_spellings(name: str, runs: Mapping[Any, int]) -> None:
    """Levels of a category, with their numbers of `runs`, that may be one. None is merged: M is not m."""
    words = {level: _bare(level) for level in sorted(runs, key=lambda k: -runs[k]) if isinstance(level, str)}
    pairs = [
        f"{rare!r} and {common!r}"
        for common, rare in itertools.combinations(words, 2)
        if words[rare] == words[common]
        or (
            0 < runs[rare] <= min(_MOST_SLIPS, runs[common] / _COMMONER)
            and all(len(level) >= _SHORTEST_WORD and level.isalpha() for level in (rare, common))
            and SequenceMatcher(None, words[rare], words[common]).ratio() >= _LIKENESS
        )
    ]
    if pairs:
        warn_caller(
            f"The category {name!r} has levels that look like spellings of one: {'; '.join(pairs[:5])}. "
            "They are fitted as different levels. If they mean the same, write them alike."
        )


def _bare(level: str) -> str:
    """Without case, accents, spaces and joining marks. Signs stay, as do marks between digits: B-, 1.5."""
    text = "".join(c for c in unicodedata.normalize("NFKD", level.casefold()) if not unicodedata.combining(c))
    return re.sub(r"(?<=[^\W\d])[-_. ]+(?=\w)|(?<=\d)[-_. ]+(?=[^\W\d])|\.$", "", " ".join(text.split()))


def warn_of_copy(values: Array, X: Array, name: str, input_names: Sequence[str]) -> None:
    """An output that is also an input."""
    for column in np.flatnonzero(X[0] == values[0]):
        if np.ptp(values) and np.array_equal(X[:, column], values):
            warn_caller(f"The output {name!r} is also the input {input_names[column]!r}. Leave it out of X.")


def warn_caller(message: str, category: type[Warning] = DataWarning) -> None:
    """The warning names the line that called this library, however deep it arises."""
    modules = (
        frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(inspect.currentframe())
    )
    own = itertools.takewhile(
        lambda name: name.startswith(("uq_stochemu", "contextlib", "functools")), modules
    )
    warnings.warn(message, category, stacklevel=len(list(own)) + 1)


def is_replicated(X: Array, y: Array) -> bool:
    """Whether most sites have several results: such runs draw their own noise, where a record gives one."""
    results = np.bincount(distinct_rows(X)[1][distinct_rows(np.column_stack([X, y]))[0]])
    return bool(np.mean(results > 1) > 0.5)


def warn_of_hidden_groups(sites: Array, names: Sequence[str]) -> None:
    """Properties of a record repeat together while another input, its scale, varies. A grid's do not."""
    if sites.shape[1] < 3:
        return
    sites = sites[distinct_rows(sites)[0]]  # replications may differ in a category, or in their known noise
    if found := next((each for each in repeated_blocks(sites) if len(each.columns) > 1), None):
        (first, second, *_), blocks = found
        warn_caller(
            f"The inputs {names[first]!r} and {names[second]!r} repeat together in {blocks.max() + 1} blocks "
            "while other inputs vary, as when runs share a record or a seed. Such runs are correlated, "
            "and treating them as independent makes intervals too narrow: pass fit(X, y, groups=...)."
        )
