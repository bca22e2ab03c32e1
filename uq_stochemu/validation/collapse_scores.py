"""Scores of the held-out probabilities of collapse."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import kolmogorov, logit, ndtr

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fitting.collapse import fit_collapse
from uq_stochemu.emulators.tables.options import Options
from uq_stochemu.emulators.tables.outcomes import find_ladder, merge_outcomes
from uq_stochemu.emulators.tables.training import TrainingTable
from uq_stochemu.validation.baselines import EMULATOR
from uq_stochemu.validation.metrics import standard_error

LINEAR_PROBIT, CONSTANT_RATE, INTENSITY_ONLY = "linear probit", "constant rate", "intensity only"
_SMALLEST_PROBABILITY = 1e-9
_MOST_BINS, _RUNS_PER_BIN = 10, 20


@dataclass(frozen=True)
class CollapseScores:
    """One model's scores.

    Attributes:
        log_score: Mean negative log probability of what happened; lower is better.
        log_score_gap: The log score less the emulator's: positive where the emulator is better.
        log_score_gap_error: The standard error of that difference.
        calibration_error: Mean gap between predicted and observed shares of runs; for an incremental
            analysis, the largest gap between the predicted and observed distributions of capacity.
        calibration_p_value: Small where that gap is more than chance.
    """

    log_score: float
    log_score_gap: float
    log_score_gap_error: float
    calibration_error: float
    calibration_p_value: float


@dataclass(frozen=True, eq=False)
class CollapseValidation:
    """How well collapse was predicted for runs that were held out.

    Attributes:
        scores: By model.
        intensity: In an incremental analysis, the input that was raised. What is scored is then each group's
            capacity, since runs that exist only because their record survived are no fair sample.
        probability: The emulator's held-out probability for each run of the table.
        curves: By model, the predicted and observed probabilities (2, points) of the reliability diagram.
    """

    scores: dict[str, CollapseScores]
    intensity: str | None
    probability: Array = field(repr=False)
    curves: dict[str, Array] = field(repr=False)


def score_collapse(
    table: TrainingTable,
    fold: Array,
    units: Array,
    probability: Array,
    periods: tuple[tuple[int, float], ...],
) -> CollapseValidation:
    """Score the emulator's held-out `probability` beside baselines fitted to the same folds."""
    ladder = find_ladder(merge_outcomes(table.X, table.collapsed, table.groups))
    intensity = None if ladder is None else ladder.column
    rows = (
        np.ones(len(fold), bool) if ladder is None else ~ladder.resurrections(table.X, table.collapsed, units)
    )
    simplest = CONSTANT_RATE if intensity is None else INTENSITY_ONLY
    predictions = {EMULATOR: probability, LINEAR_PROBIT: np.empty(len(fold)), simplest: np.empty(len(fold))}
    everything = Options(categories=table.categories, periods=periods)
    for held in (fold == k for k in range(fold.max() + 1)):
        predictions[LINEAR_PROBIT][held] = _linear_probit(table, held, slice(None), everything)
        predictions[simplest][held] = (
            table.collapsed[~held].mean()
            if intensity is None
            else _linear_probit(table, held, [intensity], Options())
        )
    score = _score_runs if intensity is None else _score_capacities
    scored = {
        name: score(values[rows], table.collapsed[rows], units[rows]) for name, values in predictions.items()
    }
    scores, clusters = {}, units if intensity is None else np.arange(units.max() + 1)
    for name, (losses, _, error, p_value) in scored.items():
        gap = losses - scored[EMULATOR][0]
        scores[name] = CollapseScores(
            float(losses.mean()), float(gap.mean()), standard_error(gap, clusters), error, p_value
        )
    return CollapseValidation(
        scores,
        None if intensity is None else table.input_names[intensity],
        probability,
        {name: parts[1] for name, parts in scored.items()},
    )


def _linear_probit(table: TrainingTable, held: Array, columns: slice | list[int], options: Options) -> Array:
    X, groups = table.X[:, columns], None if table.groups is None else table.groups[~held]
    return fit_collapse(X[~held], table.collapsed[~held], groups, options, linear=True).probability(X[held])


def _score_runs(probability: Array, collapsed: Array, units: Array) -> tuple[Array, Array, float, float]:
    """Each run's loss, the reliability curve, the calibration error and its p-value."""
    p = np.clip(probability, _SMALLEST_PROBABILITY, 1 - _SMALLEST_PROBABILITY)
    # Bins of equal variance p·(1 - p) put the points where the outcome is in doubt.
    levels, level = np.unique(p, return_inverse=True)
    doubt = np.bincount(level) * (levels * (1 - levels) + 0.1 * p.mean() * (1 - p.mean()))
    n_bins = int(np.clip(min(len(p) // _RUNS_PER_BIN, doubt.sum()), 1, _MOST_BINS))
    bins = np.unique(
        (n_bins * (np.cumsum(doubt) - doubt / 2) / doubt.sum()).astype(int), return_inverse=True
    )[1]
    sizes = np.bincount(bins[level])
    curve = np.array([np.bincount(bins[level], values) / sizes for values in (p, collapsed)])

    # Score tests of the intercept and slope in a logistic regression of the outcomes on logit(p).
    variance, odds, smallest = p * (1 - p), logit(p), 1.0
    for weight in (np.ones(len(p)), odds - np.average(odds, weights=variance)):
        misses = weight * (collapsed - p)
        error = max(standard_error(misses, units), np.sqrt(weight**2 @ variance) / len(p), 1e-9)
        smallest = min(smallest, 4 * float(ndtr(-abs(misses.mean()) / error)))
    losses = -np.log(np.where(collapsed, p, 1 - p))
    return losses, curve, float(sizes @ np.abs(curve[0] - curve[1]) / len(p)), smallest


def _score_capacities(
    probability: Array, collapsed: Array, groups: Array
) -> tuple[Array, Array, float, float]:
    """As `_score_runs`, for each group. Its capacity's quantile lies between the highest probability at which
    it stood and the lowest at which it fell, and is spread evenly there (Czado, Gneiting and Held 2009)."""
    low, high = np.zeros(groups.max() + 1), np.ones(groups.max() + 1)
    np.maximum.at(low, groups[~collapsed], probability[~collapsed])
    np.minimum.at(high, groups[collapsed], probability[collapsed])
    width, levels = np.maximum(high - low, _SMALLEST_PROBABILITY), np.linspace(0, 1, 101)
    observed = np.array([np.clip((level - low) / width, 0, 1).mean() for level in levels])
    distance = float(np.abs(observed - levels).max())
    return (
        -np.log(width),
        np.array([levels, observed]),
        distance,
        float(kolmogorov(distance * len(low) ** 0.5)),
    )
