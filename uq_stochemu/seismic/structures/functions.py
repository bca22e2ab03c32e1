"""A user's function as a structure: checks of what it is given, and of what it returns."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np


def check_routing(function: Callable[..., Any], names: list[str], motion_names: list[str]) -> None:
    """A variable goes to the motion if that knows its name, and otherwise to the function."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # compiled functions may have none
        return
    parameters = [name for name in names if name not in motion_names]
    try:
        signature.bind_partial(None, None, **dict.fromkeys(parameters))
    except TypeError as error:
        raise ValueError(
            f"The structure is called with (acceleration, dt) and {parameters} by name, and cannot take "
            f"them: {error}. The ground-motion model's variables are {', '.join(motion_names)}."
        ) from None
    own = list(signature.parameters)[2:]
    for name in names:
        if name in motion_names and name in own:
            warnings.warn(
                f"{name!r} goes to the ground-motion model, and the structure's argument of that name does "
                "not get it. Rename that argument.",
                stacklevel=3,
            )
        elif name not in motion_names + own and name.lower() in motion_names:
            warnings.warn(
                f"{name!r} goes to the structure. For the ground-motion model, write {name.lower()!r}.",
                stacklevel=3,
            )


def named_peaks(result: Any) -> dict[str, float]:
    if not isinstance(result, Mapping):
        numbers = np.ravel(result)
        result = {"y" if len(numbers) == 1 else f"y{k}": value for k, value in enumerate(numbers)}
    peaks = {}
    for name, value in result.items():
        if np.size(value) != 1:
            raise ValueError(f"The structure returned {np.size(value)} values for {name!r}. Return its peak.")
        try:
            peaks[name] = float(np.ravel(value)[0])
        except (TypeError, ValueError):
            raise ValueError(
                f"The structure returned {value!r:.100} for {name!r}. Return its peaks as numbers."
            ) from None
    if not np.isfinite(list(peaks.values())).all():
        raise ValueError("The structure returned NaN or infinity. Raise Collapse for a collapse instead.")
    return peaks
