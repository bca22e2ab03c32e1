"""Design variables. A search sees each as a share from 0 to 1 of its range or of its list."""

import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import islice
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from uq_stochemu.risk.inputs.conversion import as_input_law
from uq_stochemu.risk.inputs.discrete import Scenarios
from uq_stochemu.risk.inputs.laws import InputLaw
from uq_stochemu.risk.inputs.levels import law_of_levels

# A positive range that spans this factor is searched on a log scale.
_DECADES = 100
MAX_VALUES = 10_000


@dataclass(frozen=True)
class Continuous:
    low: float
    high: float

    @property
    def stated(self) -> tuple[float, float]:
        return self.low, self.high

    def value(self, share: float) -> float:
        low, high, share = self.low, self.high, float(share)
        value = low ** (1 - share) * high**share if self._is_geometric else low * (1 - share) + high * share
        return min(max(value, low), high) if 0 <= share <= 1 else value

    def share(self, value: float) -> float:
        """Of any value: another library's optimiser may step past the bounds."""
        if self._is_geometric:
            return math.log(max(value, self.low / _DECADES) / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def law(self) -> InputLaw:
        """Even over the shares."""
        from scipy import stats

        width = self.high - self.low
        return as_input_law(
            stats.loguniform(*self.stated) if self._is_geometric else stats.uniform(self.low, width)
        )

    @property
    def _is_geometric(self) -> bool:
        return 0 < _DECADES * self.low <= self.high


@dataclass(frozen=True)
class Listed:
    values: tuple[Any, ...]

    @property
    def stated(self) -> list[Any]:
        return list(self.values)

    @property
    def shares(self) -> list[float]:
        return np.linspace(0, 1, len(self.values)).tolist()

    def value(self, share: float) -> Any:
        return self.values[round(share * (len(self.values) - 1))]

    def law(self) -> InputLaw:
        if all(map(_is_number, self.values)):
            return Scenarios(np.array(self.values, dtype=float)[:, None], np.ones(len(self.values)))
        return law_of_levels(dict.fromkeys(self.values, 1 / len(self.values)))


Variable: TypeAlias = Continuous | Listed


def as_variable(name: str, given: Any) -> Variable:
    """A tuple of two numbers holds bounds, and any other collection the values to choose from."""
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise TypeError(
            f"The variable {name!r} needs bounds such as (180, 320), or a list of its values; got "
            f"{given!r:.200}. A fixed value belongs among the inputs."
        )
    values = [each.item() if isinstance(each, np.generic) else each for each in islice(given, MAX_VALUES + 1)]
    if len(values) > MAX_VALUES:
        raise ValueError(
            f"{name!r} lists too many values: the limit is {MAX_VALUES:,}. Give its bounds instead."
        )
    is_pair = len(values) == 2 and all(_is_number(each) or each is None for each in values)
    if is_pair and isinstance(given, tuple):
        if None in values or not -math.inf < values[0] < values[1] < math.inf:
            raise ValueError(
                f"The bounds of {name!r} are {given}. Give two finite numbers, the lower first, or list one "
                "value to hold it fixed."
            )
        return Continuous(*map(float, values))
    if not values or not all(isinstance(each, str | bool) or _is_finite(each) for each in values):
        raise ValueError(f"List one or more finite numbers or words for {name!r}; got {given!r:.200}.")
    if is_pair and isinstance(given, list | np.ndarray):
        warnings.warn(
            f"{name!r} can only be {values[0]} or {values[1]}. If those are its bounds, write "
            f"{tuple(values)}; if they are its two values, write {set(values)}.",
            stacklevel=4,
        )
    distinct = list(dict.fromkeys(values))
    is_ordered = all(map(_is_number, distinct))
    return Listed(tuple(sorted(distinct, key=None if is_ordered else str)))


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _is_finite(value: Any) -> bool:
    return _is_number(value) and math.isfinite(value)
