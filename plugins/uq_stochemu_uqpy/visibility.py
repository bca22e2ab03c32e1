"""Importing UQpy switches off every warning in the process, those about extrapolation included."""

import sys
import warnings

_IGNORE_ALL = ("ignore", None, Warning, None, 0)


def keep_warnings_visible() -> None:
    """Exempt this library's warnings from that filter. Every other filter, and `python -W ignore`, holds."""
    filters = list(warnings.filters)
    if _IGNORE_ALL not in filters or "ignore" in sys.warnoptions:
        return
    from uq_stochemu.emulators import ApproximationWarning, DataWarning, ExtrapolationWarning

    others = [entry for entry in filters if entry != _IGNORE_ALL]
    for category in (ExtrapolationWarning, DataWarning, ApproximationWarning):
        if not any(issubclass(category, entry[2]) and entry[1] is entry[3] is None for entry in others):
            warnings.filterwarnings("default", category=category)
    if not any(issubclass(UserWarning, entry[2]) and entry[1] is entry[3] is None for entry in others):
        warnings.filterwarnings("default", category=UserWarning, module="uq_stochemu")
