"""Numba compilation with the project's settings."""

from collections.abc import Callable
from typing import Any

import numba

# Reordering lets sums vectorise; NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": _FAST_MATH}


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first call, release the GIL, and cache on disk where any cache folder is writable."""
    try:
        return numba.njit(function, cache=True, **_OPTIONS, **options)
    except RuntimeError:  # a read-only install and no writable home: compile in every process
        return numba.njit(function, **_OPTIONS, **options)


def compiled_in_place(function: Callable[..., Any]) -> Any:
    """For a function that allocates no array. Its slices skip the reference counts, which are atomic."""
    return compiled(function, _nrt=False)
