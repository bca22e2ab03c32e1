"""Named variables, one value for each run of a batch."""

from collections.abc import Collection, Mapping
from typing import Any, TypeAlias

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.design.checks import check_count

Variables: TypeAlias = dict[str, Array]
Interval: TypeAlias = tuple[float, float]
MAX_ROWS = 10_000_000
POSITIVE: Interval = (0.0, np.inf)
REAL: Interval = (-np.inf, np.inf)


def check_known(names: Collection[str], known: Collection[str], owner: str) -> None:
    for name in names:
        if name not in known:
            raise ValueError(f"{owner} has no variable {name!r}. It has: {', '.join(known) or 'none'}.")


def check_inside(name: str, values: Any, interval: Interval, closed: bool = False) -> Array:
    """Return `values` as finite floats, after checking that they lie in the interval."""
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a number or an array of numbers; got {values!r}.") from None
    low, high = interval
    inside = (numbers >= low) & (numbers <= high) if closed else (numbers > low) & (numbers < high)
    bad = np.flatnonzero(~(inside & np.isfinite(numbers)))
    if bad.size:
        bounds = f"[{low:g}, {high:g}]" if closed else f"({low:g}, {high:g})"
        where = f" at index {bad[0]}" if numbers.size > 1 else ""
        raise ValueError(f"{name} must be finite and in {bounds}; got {numbers.flat[bad[0]]:g}{where}.")
    return numbers


def broadcast(variables: Mapping[str, Array], n: int | None) -> tuple[Variables, int]:
    """Give every variable `n` values; by default as many as the longest has."""
    longest = max((values.size for values in variables.values()), default=1)
    count = check_count(longest if n is None else n, "n", most=MAX_ROWS)
    for name, values in variables.items():
        if values.ndim > 1 or values.size not in (1, count):
            raise ValueError(f"{name} must be one value or {count}, one a run; got shape {values.shape}.")
    return {name: np.broadcast_to(values, count) for name, values in variables.items()}, count


def select(variables: Mapping[str, Array], rows: Any) -> Variables:
    return {name: values[rows] for name, values in variables.items()}
