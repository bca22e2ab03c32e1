"""The modelling options that all emulators share, checked and resolved against a table."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.tables import checks
from uq_stochemu.gp.kernels.stationary import FAMILIES

KERNELS = (*FAMILIES, *(f"product_{family}" for family in FAMILIES))


@dataclass(frozen=True)
class Options:
    """A kernel's name, the inputs of the trend and those on a log scale; None leaves it to the data."""

    kernel: str | None = None
    trend: tuple[int, ...] | None = None
    log_inputs: tuple[int, ...] | None = None

    @classmethod
    def checked(cls, kernel: Any, trend: Any, log_inputs: Any, names: list[str]) -> "Options":
        if not isinstance(kernel, str) or kernel not in ("auto", *KERNELS):
            raise ValueError(f"kernel must be 'auto' or one of {', '.join(KERNELS)}; got {kernel!r}.")
        everything = tuple(range(len(names)))
        return cls(
            None if kernel == "auto" else kernel,
            _inputs(trend, "trend", names, {"auto": None, "constant": (), "linear": everything}),
            _inputs(log_inputs, "log_inputs", names, {"auto": None, None: (), False: (), True: everything}),
        )


def _inputs(chosen: Any, option: str, names: list[str], keywords: dict[Any, Any]) -> tuple[int, ...] | None:
    if chosen is None or isinstance(chosen, str | bool):
        if chosen in keywords:
            return keywords[chosen]
        if chosen not in names:
            raise ValueError(
                f"{option} must be one of {list(keywords)} or a list of inputs from {names}; got {chosen!r}."
            )
    return checks.input_positions(chosen, option, names)


def require_positive(X: Array, columns: Any, names: list[str]) -> None:
    """Inputs that the user put on a log scale must be positive."""
    for column in columns:
        if (bad := X[:, column] <= 0).any():
            raise ValueError(
                f"log_inputs puts {names[column]!r} on a log scale, but X is zero or negative there in "
                f"{checks.list_rows(np.flatnonzero(bad))}. Correct those rows, or fit with log_inputs='auto'."
            )
