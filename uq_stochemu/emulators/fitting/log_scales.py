"""Candidates for a log scale: ln(x - origin), spanning a decade or more over the runs.

The origin is fitted, not taken as zero, so that no choice depends on an input's offset.
"""

from typing import TypeAlias

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fitting.regression import least_squares_residuals

Logs: TypeAlias = dict[int, tuple[float, float]]  # input -> (origin, knee), as `FeatureMap` takes them

# Ratios of the largest to the smallest distance from the origin.
_SPANS = np.logspace(1, 12, 67)
_LEAST_DEVIANCE = 12.0
_LEAST_SKEWNESS = 0.7
_SPARE_SITES, _MOST_INPUTS = 6, 40


def suggest_logs(X: Array, values: Array) -> list[tuple[list[Logs], float]]:
    """Inputs whose runs crowd at their low end, and others whose logarithm straightens their effect.

    Each set has a price in nats. Those that were picked by the response pay for the pick and the origin.
    They also come over one decade, since a hump draws the origin of a straight line far too near the runs.
    """
    lower, width = X.min(axis=0), np.ptp(X, axis=0)
    unit = np.divide(X - lower, width, out=np.zeros(X.shape), where=width > 0)
    trials = {column: trial for column in range(X.shape[1]) if (trial := _warpings(unit[:, column])).size}
    crowded = {
        column: int(np.argmin(np.abs(_skewness(trial))))
        for column, trial in trials.items()
        if _skewness(unit[:, column]) > _LEAST_SKEWNESS
    }
    chosen = crowded | _straightening(unit, values, trials, crowded)

    def placed(spans: dict[int, int]) -> Logs:
        gaps = {k: float(width[k] / (_SPANS[spans[k]] - 1)) for k in sorted(spans)}
        # An origin from the response alone may lie among the input's values, so the tangent starts at once.
        return {k: (float(lower[k]) - gap, gap / 2 if k in crowded else gap) for k, gap in gaps.items()}

    picked = {k: span for k, span in chosen.items() if k not in crowded}
    milder = [placed(dict.fromkeys(picked, 0))] * any(picked.values())
    sets = (
        ([placed({k: chosen[k] for k in crowded})], 0.0),
        ([placed(picked), *milder], len(picked) * (1 + float(np.log(2 * X.shape[1])))),
    )
    return [(variants, price) for variants, price in sets if variants[0]]


def _skewness(values: Array) -> Array:
    centred = values - values.mean(axis=0)
    return np.mean(centred**3, axis=0) / np.mean(centred**2, axis=0) ** 1.5


def _warpings(unit: Array) -> Array:
    """One column for each span, short of those that would only stretch the gap below the lowest few runs."""
    levels = np.unique(unit)
    spans = _SPANS[(_SPANS - 1) * levels[2] <= 10.0] if len(levels) > 3 else _SPANS[:0]
    return np.log1p(np.outer(unit, spans - 1)) / np.log(spans)


def _straightening(
    unit: Array, values: Array, trials: dict[int, Array], start: dict[int, int]
) -> dict[int, int]:
    """Backfit: the span of each input that most improves a linear fit, where that is beyond doubt."""
    size, inputs = unit.shape
    if size < inputs + _SPARE_SITES or inputs > _MOST_INPUTS:
        return {}
    warped, chosen = unit.copy(), {}
    for column, trial in start.items():
        warped[:, column] = trials[column][:, trial]
    curved = size >= 10 * inputs  # enough sites to allow for the other inputs' curvature
    for _ in range(2):
        for column, shapes in trials.items():
            others = np.delete(warped, column, axis=1)
            basis = np.column_stack([np.ones(size), others, *([others**2] if curved else [])])
            rest = least_squares_residuals(basis, np.column_stack([values, unit[:, column], shapes]))
            explained = (rest[:, 0] @ rest[:, 1:]) ** 2 / np.maximum(np.sum(rest[:, 1:] ** 2, axis=0), 1e-12)
            misfit = np.maximum(rest[:, 0] @ rest[:, 0] - explained, 1e-12 * size)
            best = int(np.argmin(misfit[1:]))
            if (size - basis.shape[1]) * np.log(misfit[0] / misfit[1 + best]) > _LEAST_DEVIANCE:
                chosen[column], warped[:, column] = best, shapes[:, best]
            elif chosen.pop(column, None) is not None:
                warped[:, column] = unit[:, column]
        if not chosen:
            break
    return chosen
