"""The modelling options that all emulators share, checked and resolved against a table."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.tables import checks
from uq_stochemu.emulators.tables.categories import Category
from uq_stochemu.emulators.tables.features import FeatureMap
from uq_stochemu.emulators.tables.guides import Guide
from uq_stochemu.emulators.tables.periods import Circle, checked_periods
from uq_stochemu.emulators.tables.places import LevelPlaces
from uq_stochemu.gp.kernels.stationary import FAMILIES

KERNELS = (*FAMILIES, *(f"product_{family}" for family in FAMILIES))


@dataclass(frozen=True)
class Options:
    """A kernel's name, the inputs of the trend and those on a log scale; None leaves it to the data.

    `guides` are what runs of lower fidelity have taught about the output being fitted. `periods` holds
    the position and the period of each input that wraps.
    """

    kernel: str | None = None
    trend: tuple[int, ...] | None = None
    log_inputs: tuple[int, ...] | None = None
    categories: tuple[Category, ...] = field(default=(), repr=False)
    guides: tuple[Guide, ...] = field(default=(), repr=False)
    periods: tuple[tuple[int, float], ...] = field(default=(), repr=False)

    @classmethod
    def checked(
        cls,
        kernel: Any,
        trend: Any,
        log_inputs: Any,
        names: list[str],
        categories: tuple[Category, ...] = (),
        periodic: Any = None,
    ) -> "Options":
        if not isinstance(kernel, str) or kernel not in ("auto", *KERNELS):
            raise ValueError(f"kernel must be 'auto' or one of {', '.join(KERNELS)}; got {kernel!r}.")
        everything, periods = tuple(range(len(names))), checked_periods(periodic, names, categories)
        numeric = tuple(k for k in everything if k not in (*periods, *(each.column for each in categories)))
        logs = _inputs(log_inputs, "log_inputs", names, {"auto": None, None: (), False: (), True: numeric})
        if wrong := [names[k] for k in logs or () if k in periods]:
            raise ValueError(
                f"{wrong[0]!r} is periodic, and so has no log scale. Leave it out of log_inputs."
            )
        if wrong := [names[k] for k in logs or () if k not in numeric]:
            raise ValueError(f"log_inputs names the category {wrong[0]!r}, which has no scale. Leave it out.")
        return cls(
            None if kernel == "auto" else kernel,
            _inputs(trend, "trend", names, {"auto": None, "constant": (), "linear": everything}),
            logs,
            categories,
            periods=tuple(periods.items()),
        )

    def features(self, X: Array, logs: dict[int, tuple[float, float]] | None = None) -> FeatureMap:
        """Standardised over X, with the levels of each category equally unlike."""
        places = tuple(map(LevelPlaces.unlearned, self.categories))
        circles = tuple(Circle.over(X, column, period) for column, period in self.periods)
        return FeatureMap.standardizing(X, logs, places, self.guides, circles)

    def on(self, features: FeatureMap) -> "Options":
        """With a fixed trend given by the positions of its features. It always takes in the guides."""
        if self.trend is None or features.has_one_feature_each:
            return self
        return replace(
            self, trend=tuple(k for k in features.sloped if features.sources[k] in (-1, *self.trend))
        )

    def numbers(self, X: Array) -> Array:
        """X with its categories and periodic inputs blanked out, for a search among the others' scales."""
        blanked = [*dict(self.periods), *(each.column for each in self.categories)]
        return X * ~np.isin(np.arange(X.shape[1]), blanked) if blanked else X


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
