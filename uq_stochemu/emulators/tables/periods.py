"""Inputs that wrap around, such as a heading or the time of day, as points on a circle."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.tables import checks
from uq_stochemu.emulators.tables.categories import Category

# Less than this, on the unit circle, is rounding.
_ROUNDING = 1e-7


@dataclass(frozen=True, eq=False)
class Circle:
    """The two features ([cos a, sin a] - `centre`)·`radius` of an input x, with a = 2π (x - origin) / period.

    Together they have unit variance over the runs, as one standardised input has.
    """

    column: int
    period: float
    origin: float
    centre: Array
    radius: float

    @classmethod
    def over(cls, X: Array, column: int, period: float) -> "Circle":
        """The origin is the runs' mean direction, so that no fit depends on where the angle starts."""
        unit = cls(column, period, 0.0, np.zeros(2), 1.0)
        cosine, sine = unit(X).mean(axis=0)
        if math.hypot(cosine, sine) > _ROUNDING:
            unit = replace(unit, origin=math.atan2(sine, cosine) / unit.frequency)
        points = unit(X)
        spread = math.sqrt(points.var(axis=0).sum())
        return replace(unit, centre=points.mean(axis=0), radius=1 / spread if spread > _ROUNDING else 0.0)

    @property
    def frequency(self) -> float:
        return 2 * math.pi / self.period

    def __call__(self, X: Array) -> Array:
        """(n, 2)."""
        angle = self._angle(X)
        return self.radius * (np.column_stack([np.cos(angle), np.sin(angle)]) - self.centre)

    def slopes(self, X: Array) -> Array:
        """(n, 2) derivatives of the features by the input."""
        angle = self._angle(X)
        return self.radius * self.frequency * np.column_stack([-np.sin(angle), np.cos(angle)])

    def _angle(self, X: Array) -> Array:
        return self.frequency * (X[:, self.column] % self.period - self.origin)


def checked_periods(periodic: Any, names: Sequence[str], categories: Sequence[Category]) -> dict[int, float]:
    """The period of each input that the option `periodic` lists, by position."""
    if periodic is None:
        return {}
    if not isinstance(periodic, Mapping):
        raise ValueError(
            "periodic must be a dict of periods by an input's name or position, such as "
            f"{{'heading': 360}}; got {periodic!r}."
        )
    periods: dict[int, float] = {}
    for key, period in periodic.items():
        [column] = checks.input_positions([key], "periodic", names)
        name = names[column]
        if isinstance(period, bool) or not isinstance(period, Real) or not 1e-140 < float(period) < 1e140:
            raise ValueError(
                f"The period of {name!r} must be a positive number in the input's units, such as 360 for "
                f"degrees; got {period!r}."
            )
        if column in periods:
            raise ValueError(f"periodic lists {name!r} both by name and by position. Give it once.")
        if any(each.column == column for each in categories):
            raise ValueError(
                f"periodic names the category {name!r}, whose levels have no order. Give that input as "
                "numbers, or leave it out of periodic."
            )
        periods[column] = float(period)
    return dict(sorted(periods.items()))


def doubts_of_periods(X: Array, periods: Mapping[int, float], names: Sequence[str]) -> list[str]:
    """A sentence on each period that seems to be in other units than its input."""
    doubts = []
    for column, period in periods.items():
        low, high = X[:, column].min(), X[:, column].max()
        could_be_degrees = math.isclose(period, 2 * math.pi, rel_tol=1e-2) and 45 <= high - low <= 720
        could_be_radians = period == 360 and low >= -3.15 and high <= 6.3 and high - low > 3
        if could_be_degrees or could_be_radians:
            doubts.append(
                f"The period of {names[column]!r} is {period:.4g}, but its runs span {low:.4g} to "
                f"{high:.4g}. If they are in {'degrees' if could_be_degrees else 'radians'}, give the "
                f"period as {'360' if could_be_degrees else '6.283185'}."
            )
    return doubts
