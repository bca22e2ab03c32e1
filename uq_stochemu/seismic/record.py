"""An acceleration history, and the checks that every function taking one shares."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from uq_stochemu._support.types import Array

GRAVITY = 9.80665  # m/s²


def check_time_step(dt: float) -> float:
    """Return `dt` as a float, or say what is wrong with it."""
    try:
        step = float(dt)
    except (TypeError, ValueError):
        step = np.nan
    if not 0.0 < step < np.inf:
        raise ValueError(f"dt must be one positive time step in seconds; got {dt!r}.")
    return step


def check_acceleration(acceleration: ArrayLike, name: str = "acceleration") -> Array:
    """Return finite, contiguous histories (..., steps) with time on the last axis."""
    if isinstance(acceleration, Record):
        raise ValueError(f"{name} is a Record. Pass record.acceleration, and record.dt as the time step.")
    if np.ma.is_masked(acceleration):
        raise ValueError(f"{name} has masked samples. Fill or cut the gaps first.")
    try:
        given = np.asarray(acceleration)
        if np.iscomplexobj(given):
            raise TypeError("complex values")
        histories = np.ascontiguousarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must be an array of real numbers ({error}). Pad histories of unequal length with zeros."
        ) from None
    if histories.shape[-1] < 2:
        raise ValueError(
            f"{name} needs at least two time steps along its last axis; got shape {given.shape}."
        )
    if histories.ndim == 2 and histories.shape[1] <= 4 and len(histories) >= 100:
        raise ValueError(
            f"{name} has the shape {histories.shape}, but time runs along the last axis. Pass the "
            "acceleration's column alone, or the transpose."
        )
    if not np.isfinite(histories).all():
        where = tuple(int(i) for i in np.argwhere(~np.isfinite(histories))[0])
        raise ValueError(f"{name} is {histories[where]} at index {where}. Repair or remove that history.")
    return histories


@dataclass(frozen=True, eq=False)
class Record:
    """One component of ground acceleration: `acceleration` (steps,) in m/s², sampled every `dt` seconds.

    `start` is the time of the first sample in seconds, where the file has a time column.
    """

    acceleration: Array
    dt: float
    description: str = ""
    start: float | None = None

    def __post_init__(self) -> None:
        history = check_acceleration(self.acceleration)
        if history.ndim != 1:
            raise ValueError(f"A record holds one history, of shape (steps,); got {history.shape}.")
        object.__setattr__(self, "acceleration", history)
        object.__setattr__(self, "dt", check_time_step(self.dt))

    @property
    def time(self) -> Array:
        """Seconds since the first sample, (steps,)."""
        return self.dt * np.arange(len(self.acceleration))
