"""The law of an input from its hazard curve."""

from typing import Any

import numpy as np
from scipy.special import log_ndtr

from uq_stochemu._support.types import Array
from uq_stochemu.risk.inputs.laws import InputLaw


class HazardCurve(InputLaw):
    """The law of one input in an event, from the mean annual `rates` at which its `levels` are exceeded.

    An event is whatever passes the first level, so P(input > x) = rate(x) / rate(first level). The curve is
    interpolated on log-log axes, and the events beyond the last level are placed on it.

    Attributes:
        levels_: The levels that have a positive rate, rising.
        rates_: Their rates. The first is the law's `rate`.
    """

    dimension = 1
    independent = True

    def __init__(self, levels: Any, rates: Any) -> None:
        self.levels_, self.rates_ = _checked_curve(levels, rates)

    @property
    def hazard(self) -> tuple[int, "HazardCurve"]:
        return 0, self

    def __repr__(self) -> str:
        return f"<HazardCurve from {self.levels_[0]:g} to {self.levels_[-1]:g}, {self.rate:g} events a year>"

    def _from_unit(self, U: Array) -> Array:
        return self._level(np.log1p(-U))

    def _from_normal(self, Z: Array) -> Array:
        return self._level(log_ndtr(-Z))

    def _level(self, log_survival: Array) -> Array:
        falls, (first, last) = np.log(self.rates_[0] / self.rates_), self.levels_[[0, -1]]
        levels = np.exp(np.interp(-log_survival, falls, np.log(self.levels_)))
        return np.where(-log_survival >= falls[-1], last, np.clip(levels, first, last))


def _checked_curve(levels: Any, rates: Any) -> tuple[Array, Array]:
    try:
        levels, rates = np.asarray(levels, dtype=float), np.asarray(rates, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The levels and rates of a hazard curve must be lists of numbers: {error}"
        ) from None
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
