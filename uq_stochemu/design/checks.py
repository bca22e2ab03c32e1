"""Checks of the arguments that designs, the sampler and campaigns share."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from uq_stochemu._support.types import Array

MAX_RUNS = 1_000_000


def check_count(value: Any, name: str, *, least: int = 1, most: int = MAX_RUNS) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise ValueError(f"{name} must be a whole number from {least} to {most:,}; got {value!r}.")
    return int(value)


def check_positive(value: Any, name: str) -> float | None:
    """None stands for no limit."""
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be a positive number or None; got {value!r}.")
    return float(value)


def check_points(points: Any, name: str) -> Array:
    """A finite array of shape (points, inputs)."""
    try:
        array = np.array(points, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a table of numbers, one row for each run: {error}.") from None
    if array.ndim != 2 or array.size == 0:
        raise ValueError(
            f"{name} must have shape (runs, inputs) and at least one row; got shape {array.shape}. "
            "For a single input, use reshape(-1, 1)."
        )
    if not np.isfinite(array).all():
        row, column = np.argwhere(~np.isfinite(array))[0]
        raise ValueError(
            f"{name} holds {array[row, column]} in row {row}, column {column} (counting from 0). Correct it."
        )
    return array


def check_bounds(bounds: Any, dimension: int | None = None, categories: Sequence[Any] = ()) -> Array:
    """One (low, high) row for each input; None or an infinity leaves that side open."""
    if bounds is None and dimension is not None:
        bounds = [(None, None)] * dimension
    try:
        box = np.array(
            [(-np.inf if low is None else low, np.inf if high is None else high) for low, high in bounds],
            dtype=float,
        )
    except (TypeError, ValueError):
        box = np.empty(0)
    if box.ndim != 2:
        raise ValueError(f"bounds must hold one (low, high) pair for each input; got {bounds!r:.200}.")
    if dimension is not None and len(box) != dimension:
        raise ValueError(f"bounds holds {len(box)} (low, high) pairs, but there are {dimension} inputs.")
    for column, (low, high) in enumerate(box):
        if not low < high:
            raise ValueError(f"The bounds of input {column} are ({low}, {high}); low must be below high.")
    for each in categories:
        if np.isfinite(box[each.column]).any():
            raise ValueError(f"The category {each.name!r} can have no bounds. Leave levels out of its law.")
    return box


def inside(points: Array, box: Array) -> Array:
    return np.all((points >= box[:, 0]) & (points <= box[:, 1]), axis=1)
