"""Checks of frequencies and responses, shared by the simulator and the emulators."""

from typing import Any

import numpy as np

from uq_stochemu._support.types import Array


def check_frequencies(frequencies: Any) -> Array:
    """Frequencies as a float array, (lines,), finite and not negative."""
    values = _numbers(frequencies, "frequencies")
    if np.iscomplexobj(values):
        raise ValueError("frequencies must be real. Give the frequencies first and the response second.")
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim > 1:
        raise ValueError(f"frequencies must have shape (lines,); got {values.shape}.")
    values = np.atleast_1d(values)
    bad = np.flatnonzero(~np.isfinite(values) | (values < 0))
    if bad.size:
        raise ValueError(
            f"frequencies must be finite and not negative; entry {bad[0]} is {values[bad[0]]}. Remove it."
        )
    return values


def check_response(response: Any, frequencies: Array) -> Array:
    """The response as a float or complex array, (lines,) or (lines, channels), finite throughout."""
    values = _numbers(response, "response")
    if values.ndim not in (1, 2) or len(values) != frequencies.size or values.size == 0:
        raise ValueError(
            f"response must have shape ({frequencies.size},) or ({frequencies.size}, channels), one row per "
            f"frequency, and not be empty; got {values.shape}."
        )
    bad = np.argwhere(~np.isfinite(values.reshape(len(values), -1)))
    if bad.size:
        row, channel = bad[0]
        raise ValueError(
            f"response is not finite in row {row} ({frequencies[row]:g} Hz), channel {channel}. "
            "Remove that line."
        )
    return values


def _numbers(values: Any, name: str) -> Array:
    try:
        array = np.ma.filled(values, np.nan) if np.ma.isMaskedArray(values) else np.asarray(values)
        return array.astype(complex if np.iscomplexobj(array) else float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers ({error}).") from None
