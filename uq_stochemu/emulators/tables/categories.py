"""Inputs that take one of a few levels, and the numbers that stand for those levels inside an emulator."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.tables import checks
from uq_stochemu.emulators.tables.screening import warn_of_spellings

MOST_LEVELS = 100

Level: TypeAlias = str | bool | int | float


@dataclass(frozen=True)
class Category:
    """The input at position `column`, and its `levels` in the order of their `codes`.

    A level that reads as a number is its own code, with False as 0 and True as 1. The others, sorted as text,
    take the free whole numbers from 0 on. So a code never means another level, and coding twice does no harm.
    `unrun` holds the codes of levels that were declared, but that no run has.
    """

    name: str
    column: int
    levels: tuple[Level, ...]
    codes: tuple[float, ...]
    unrun: tuple[float, ...] = ()

    @classmethod
    def of(cls, name: str, column: int, labels: Iterable[Any]) -> "Category":
        levels = sorted(
            {(type(level) is str, level): level for level in map(_plain, labels)}.values(), key=str
        )
        if len(levels) > MOST_LEVELS:
            raise ValueError(
                f"The category {name!r} has {len(levels):,} levels, and the limit is {MOST_LEVELS}. Merge "
                "levels or describe them by numbers. If they label records or seeds, pass them as groups."
            )
        numbers = [_number(level) for level in levels]
        free = (float(code) for code in itertools.count() if code not in numbers)
        by_code: dict[float, Level] = {}
        for level, number in zip(levels, numbers, strict=True):
            if (other := by_code.setdefault(next(free) if number is None else number, level)) is not level:
                raise ValueError(
                    f"The levels {other!r} and {level!r} of {name!r} read as one number. Write them alike, "
                    "or rename one."
                )
        return cls(name, column, tuple(by_code[code] for code in sorted(by_code)), tuple(sorted(by_code)))

    @property
    def is_numeric(self) -> bool:
        """Whether every level is its own code."""
        return all(_number(level) is not None for level in self.levels)

    def encode(self, values: Any, argument: str = "X") -> Array:
        """The (n,) codes of levels, or of codes."""
        import pandas as pd

        cells = values if isinstance(values, np.ndarray) else np.array(list(values), dtype=object)
        if cells.dtype.kind in "biuf":
            codes = np.where(np.isin(cells, self.codes), cells, np.nan)
        else:
            place, distinct = pd.factorize(cells.astype(object))
            codes = np.array([*map(self._code, distinct), np.nan])[place]
        if (unknown := np.isnan(codes)).any():
            first = cells[np.argmax(unknown)]
            rows = f", in {checks.list_rows(np.flatnonzero(unknown))}" * (argument == "X")
            held = "no level" if pd.isna(first) else f"the level {_plain(first)!r}, which was never run,"
            raise ValueError(
                f"{argument} has {held} for {self.name!r}{rows}. Use one of {list(self.levels)}, "
                "or add runs at that level and fit again."
            )
        return codes.astype(float)

    def decode(self, codes: Array) -> Any:
        """The levels, as a pandas `Categorical` that knows them all."""
        import pandas as pd

        return pd.Categorical.from_codes(nearest_level(np.array(self.codes), codes), list(self.levels))

    def among(self, X: Array) -> "Category":
        """Knowing which of its levels the coded runs X lack."""
        return replace(self, unrun=tuple(np.setdiff1d(self.codes, X[:, self.column]).tolist()))

    def widened(self, labels: Iterable[Any]) -> "Category":
        """With those of the labels that are not its levels yet; codes may change."""
        texts, numbers = set(self._by_text), set(map(_number, self.levels)) - {None}
        new = [
            each for each in map(_plain, labels) if str(each) not in texts and _number(each) not in numbers
        ]
        return Category.of(self.name, self.column, [*self.levels, *new])

    def _code(self, cell: Any) -> float:
        level = _plain(cell)
        code = self._by_text.get(str(level), _number(level))
        return code if code in self.codes else math.nan

    @cached_property
    def _by_text(self) -> dict[str, float]:
        return {str(level): code for level, code in zip(self.levels, self.codes, strict=True)}


def nearest_level(codes: Array, values: Array) -> Array:
    """Each value's position among the sorted codes."""
    return np.searchsorted((codes[1:] + codes[:-1]) / 2, values)


def find_categories(X: Any, listed: Any) -> tuple[Category, ...]:
    """The columns that `listed` names, and a DataFrame's columns of text, truth values or categories."""
    is_frame = hasattr(X, "iloc") and np.ndim(X) == 2
    if listed is None and (not is_frame or all(each.kind in "iuf" for each in X.dtypes)):
        return ()
    import pandas as pd

    if (cells := _cells(X)) is None:
        return ()
    names = checks.column_names(X) or [f"x{k}" for k in range(cells.shape[1])]
    chosen = () if listed is None else checks.input_positions(listed, "categorical", names)
    found = []
    for column, name in enumerate(names):
        values = X.iloc[:, column] if is_frame else pd.Series(cells[:, column])
        declared = isinstance(values.dtype, pd.CategoricalDtype)
        labels = list(values.cat.categories if declared else values.dropna().unique())
        if not (column in chosen or declared or (is_frame and _are_levels(labels, len(values)))):
            continue
        if values.isna().any():
            raise ValueError(
                f"X has no level for {name!r} in {checks.list_rows(np.flatnonzero(values.isna()))}. "
                "Fill them in, with a level of their own if need be, or remove those runs."
            )
        if not declared and len(labels) == len(values) > 2:
            raise ValueError(
                f"Column {name!r} of X has another level in every run, such as {_plain(labels[0])!r}, so "
                "nothing can be learned from it. Leave it out, or describe its levels by numbers."
            )
        found.append(Category.of(name, column, labels))
        warn_of_spellings(name, values.value_counts().to_dict())
    return tuple(found)


def coded(X: Any, categories: Sequence[Category], inputs: int | None = None) -> Any:
    """X with codes in place of levels. One that is no table of so many `inputs` is left for later checks."""
    if not categories or (cells := _cells(X)) is None or cells.shape[1] != (inputs or cells.shape[1]):
        return X
    cells = cells.astype(float if cells.dtype.kind in "biuf" else object)
    for category in categories:
        cells[:, category.column] = category.encode(cells[:, category.column])
    if cells.dtype == object and (names := checks.column_names(X)):
        import pandas as pd

        return pd.DataFrame(cells, columns=names)
    return cells


def labelled(X: Array, names: Sequence[Any], categories: Sequence[Category]) -> Any:
    """Coded points as a DataFrame with their levels."""
    import pandas as pd

    frame = pd.DataFrame(X, columns=list(names))
    for category in categories:
        frame[names[category.column]] = category.decode(X[:, category.column])
    return frame


def categories_of_points(X: Any) -> tuple[Category, ...]:
    """Those of a DataFrame's columns that hold words, with the levels that it uses."""
    columns = enumerate(X.items()) if hasattr(X, "iloc") and np.ndim(X) == 2 else ()
    return tuple(
        Category.of(str(name), position, values.dropna().unique())
        for position, (name, values) in columns
        if _holds_words(values)
    )


def _holds_words(column: Any) -> bool:
    """Whether a Series of points holds words, as opposed to numbers that may be kept as text."""
    if column.dtype.kind in "biufc":
        return False
    labels = list(column.dropna().unique())
    return _are_levels(labels, 0) or (
        column.dtype == "category" and None in map(_number, map(_plain, labels))
    )


def _cells(X: Any) -> Array | None:
    if np.ma.isMaskedArray(X):
        X = X.astype(float).filled(np.nan)
    cells = X if isinstance(X, np.ndarray) else np.array(X, dtype=object)
    return cells if cells.ndim == 2 else None


def _are_levels(labels: list[Any], runs: int) -> bool:
    """Words and truth values are. Numbers kept as text are only if whole and repeated; a stray word among
    numbers is a slip, which is reported as one."""
    if labels and all(isinstance(label, bool | np.bool_) for label in labels):
        return True
    if not labels or not all(isinstance(label, str) for label in labels):
        return False
    numbers = [number for number in map(_number, labels) if number is not None]
    if len(numbers) < len(labels):
        return 2 * len(numbers) <= len(labels)
    return len(labels) <= min(runs / 2, MOST_LEVELS) and all(number.is_integer() for number in numbers)


def _plain(label: Any) -> Level:
    label = label.item() if isinstance(label, np.generic) else label
    if isinstance(label, float) and label.is_integer():
        return int(label)
    return label if isinstance(label, bool | int | float) else str(label)


def _number(level: Level) -> float | None:
    try:
        number = float({"true": 1, "false": 0}.get(str(level).lower(), level))
    except ValueError:
        return None
    return number if math.isfinite(number) and "_" not in str(level) else None
