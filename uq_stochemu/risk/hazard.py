"""Mean annual rates of exceedance, from a hazard curve."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array
from uq_stochemu.risk.arguments import tail_area
from uq_stochemu.risk.events import Event
from uq_stochemu.risk.integration import chunk_size
from uq_stochemu.risk.sweeps import LevelSweep
from uq_stochemu.risk.tally import tally
from uq_stochemu.risk.uncertainty import Uncertainty

_EVALUATIONS = 2**17
_LEAST_CELLS, _MOST_CELLS = 128, 1024
# The share of a rate that may come from the hazard curve's ends, or from outside the domain, unremarked.
_NEGLIGIBLE = 0.05


@dataclass(frozen=True, eq=False)
class AnnualRate:
    """Mean rates of exceedance, in the hazard curve's unit of time, shaped like a fragility's `median`.

    Attributes:
        rate: The estimate.
        standard_error: The error of sampling the other inputs.
    """

    rate: Array
    standard_error: Array
    _events: float = field(repr=False)
    _uncertainty: Uncertainty = field(repr=False)

    def interval(self, level: float = 0.9) -> tuple[Array, Array]:
        """Lower and upper bounds from the emulator's own uncertainty; the hazard is taken as exact."""
        lower, upper = self._uncertainty.bounds(tail_area(level), np.asarray(self.rate / self._events))
        return np.minimum(lower * self._events, self.rate), np.maximum(upper * self._events, self.rate)


def _checked_curve(levels: Any, rates: Any) -> tuple[Array, Array]:
    levels, rates = np.asarray(levels, dtype=float), np.asarray(rates, dtype=float)
    if levels.ndim != 1 or levels.shape != rates.shape or len(levels) < 2:
        raise ValueError(
            f"A hazard curve is two or more levels and as many rates; got {levels.shape} and {rates.shape}."
        )
    valid = np.isfinite(levels) & np.isfinite(rates) & (levels > 0) & (rates >= 0)
    if not valid.all():
        row = valid.argmin()
        raise ValueError(
            f"Row {row} (counted from 0) of the hazard curve has level {levels[row]} and rate {rates[row]}. "
            "Levels must be positive and rates not negative."
        )
    order = np.argsort(levels)
    levels, rates = levels[order], rates[order]
    if (wrong := (np.diff(levels) == 0) | (np.diff(rates) > 0)).any():
        raise ValueError(
            f"The hazard curve repeats a level or rises at level {levels[wrong.argmax() + 1]:g}. "
            "Give the mean rate of exceeding each level, which falls as the level grows."
        )
    if np.count_nonzero(rates) < 2:
        raise ValueError("A hazard curve needs a positive rate at two levels or more.")
    return levels[rates > 0], rates[rates > 0]


def _cells(levels: Array, rates: Array, count: int) -> tuple[Array, Array]:
    """Levels, and the rate of the events that each stands for. The last stands for all beyond the curve."""
    grid = np.linspace(np.log(levels[0]), np.log(levels[-1]), count + 1)
    log_rates = np.interp(grid, np.log(levels), np.log(rates))
    # Events crowd the low end of a cell; to first order their centre lies this far along it.
    centre = np.maximum(0.5 + np.diff(log_rates) / 12, 0.25)
    nodes = np.append(np.exp(grid[:-1] + centre * np.diff(grid)), levels[-1])
    return nodes, np.append(-np.diff(np.exp(log_rates)), rates[-1])


@single_blas_thread()
def annual_rate(
    event: Event,
    sweep: LevelSweep,
    levels: Any,
    rates: Any,
    shape: tuple[int, ...],
    seed: int,
    check_domain: bool,
) -> AnnualRate:
    """The integral of the fragility against |d rate|, with the curve interpolated on log-log axes."""
    levels, rates = _checked_curve(levels, rates)
    nodes, masses = _cells(levels, rates, int(np.clip(_EVALUATIONS // sweep.size, _LEAST_CELLS, _MOST_CELLS)))
    rng, domain = np.random.default_rng(seed), event.outputs.domain
    step = max(chunk_size(event) // sweep.size, 1)
    sums, by_point, curve, outside = None, 0.0, [], 0.0
    for start in range(0, len(nodes), step):
        part = slice(start, start + step)
        X = np.vstack([sweep.at(node) for node in nodes[part]])
        weights = np.repeat(masses[part], sweep.size) / sweep.size
        more, probability = tally(event, X, np.empty((len(X), 0)), weights, 1 - rng.random(len(X)))
        sums = more if sums is None else sums + more
        outside = outside + (probability * weights) @ event.outputs.outside(X)
        probability = probability.reshape(event.n_columns, -1, sweep.size)
        by_point = by_point + masses[part] @ probability
        curve.append(probability.mean(axis=2))
    assert sums is not None
    rate, ends = sums.first, np.hstack(curve)[:, [0, -1]]

    if (ends[:, 0] * rates[0] > 2 * _NEGLIGIBLE * rate).any():
        _warn(f"the hazard curve starts at {levels[0]:g}, where exceedance is not negligible. Extend it.")
    if ((1 - ends[:, 1]) * rates[-1] > _NEGLIGIBLE * rate).any():
        _warn(f"the hazard curve ends at {levels[-1]:g}, where exceedance is not certain. Extend it.")
    if check_domain:
        shares = (outside / np.maximum(rate, 1e-300)[:, None]).max(axis=0)
        domain.warn(
            shares * len(nodes) * sweep.size, len(nodes) * sweep.size, event.outputs.input_names, _NEGLIGIBLE
        )
    error = sweep.standard_error(np.asarray(by_point))
    return AnnualRate(
        rate.reshape(shape)[()], error.reshape(shape)[()], sums.weight, Uncertainty(event, [sums], seed)
    )


def _warn(cause: str) -> None:
    warnings.warn(f"The annual rate may be too low: {cause}", stacklevel=5)
