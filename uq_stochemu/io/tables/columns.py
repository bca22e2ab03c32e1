"""Find columns by the names that users type, and check that they hold numbers."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from uq_stochemu._support.rows import file_rows
from uq_stochemu.io.tables.cells import parse_number

_NAMES_LISTED = 30
_THINGS = (
    "run|eval|evaluation|sample|sim|simulation|case|job|row|record|rec|gm|motion|realization|realisation"
    "|repetition|replica|replicate|replication|seed"
)
_ID_NAME = re.compile(
    rf"({_THINGS})([ _.-]?(id|no\.?|nr|num|number|index|idx|#))?|(.*[ _.-])?(id|seed)|index|idx|no\.?|#"
    r"|rsn|interface|rep|unnamed: \d+"
)


class ColumnError(ValueError):
    """One column is missing or cannot be used. `column` is its name, or its role."""

    def __init__(self, message: str, column: Any = None) -> None:
        super().__init__(message)
        self.column = column


def name_key(name: object) -> str:
    """What is left of a name without its letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).split()).casefold()


def is_id_name(name: object) -> bool:
    """Whether a name is one that tables give to a run's number, seed or record."""
    return bool(_ID_NAME.fullmatch(name_key(name).strip("[]()<> ")))


def list_names(names: Iterable[Any]) -> str:
    names = list(names)
    more = f" and {len(names) - _NAMES_LISTED} more" if len(names) > _NAMES_LISTED else ""
    return ", ".join(repr(name) for name in names[:_NAMES_LISTED]) + more


def has_default_names(table: pd.DataFrame) -> bool:
    """Whether the columns are x1, x2, ..., as in a file without a header."""
    return list(table.columns) == [f"x{place + 1}" for place in range(table.shape[1])]


def marks_of(table: Any) -> dict[str, Any]:
    """The entry of `attrs` that tells how its file separates cells and decimals, for a table made from it."""
    return {key: value for key, value in getattr(table, "attrs", {}).items() if key == "marks"}


def name_rows(table: pd.DataFrame, rows: Any, most: int = 8) -> str:
    """Positions in a table, as its files have them."""
    origins = table.attrs.get("origins")
    return file_rows(rows, most) if origins is None else origins.name_rows(rows, most)


def matching_names(names: Iterable[Any], wanted: object) -> list[Any]:
    """The exact name if it is there, else those that differ from it in letter case or spaces only.

    Failing that, a leading # or % is ignored: in a header it may be a comment mark or part of the name.
    """
    names, key = list(names), name_key(wanted)
    if wanted in names:
        return [wanted]
    return [name for name in names if name_key(name) == key] or [
        name for name in names if name_key(name).lstrip("#% ") == key.lstrip("#% ") != ""
    ]


def find_column(names: Iterable[Any], wanted: object, kind: str = "column") -> Any:
    """The one of `names` that `wanted` means; `kind` says what they are in the error."""
    names = list(names)
    matches = matching_names(names, wanted)
    if len(matches) > 1:
        raise ValueError(f"{wanted!r} could be any of {list_names(matches)}. Use the exact letter case.")
    if not matches:
        by_key = {name_key(name): name for name in names}
        close = get_close_matches(name_key(wanted), list(by_key), n=1)
        hint = f" Did you mean {by_key[close[0]]!r}?" if close else ""
        raise ColumnError(f"There is no {kind} {wanted!r}.{hint} There are: {list_names(names)}.", wanted)
    return matches[0]


def find_columns(names: Iterable[Any], wanted: Iterable[Any], kind: str = "column") -> list[Any]:
    """The names that `wanted` means, each once. An entry may be a list with commas, or hold * and ?."""
    names = list(names)
    found = []
    for entry in [wanted] if isinstance(wanted, str) else wanted:
        parts = [entry] if matching_names(names, entry) else str(entry).split(",")
        for part in filter(lambda part: str(part).strip(), parts):
            pattern = name_key(part).replace("[", "[[]")  # brackets in names hold units
            fitting = [name for name in names if fnmatchcase(name_key(name), pattern)]
            is_pattern = fitting and not matching_names(names, part)
            found += fitting if is_pattern else [find_column(names, part, kind)]
    return list(dict.fromkeys(found))


def check_units(table: Any, expected: Mapping[str, str]) -> None:
    """Refuse a table whose row of units differs from that of the runs."""
    stated = getattr(table, "attrs", {}).get("units", {})
    for name, unit in expected.items():
        for column in matching_names(stated, name):
            if stated[column] != unit:
                raise ValueError(f"{column!r} is in {stated[column]}, but in {unit} in the runs. Convert it.")


def numeric_columns(table: pd.DataFrame, names: Sequence[Any], optional_rows: Any = False) -> pd.DataFrame:
    """The named columns as floats, under those names.

    Text, a missing value or infinity is an error, except where the mask `optional_rows` is set.
    """
    columns = {}
    for name in names:
        column = table[find_column(table.columns, name)]
        if path := table.attrs.get("lacking", {}).get(column.name):
            raise ValueError(f"{path} has no column {column.name!r}, which the other tables have. Add it.")
        values = to_floats(column)
        bad = np.flatnonzero(~np.isfinite(values) & ~np.asarray(optional_rows))
        if len(bad):
            cell = column.iloc[bad[0]]
            found = "no value" if pd.isna(cell) else f"{str(cell)[:40]!r}, which is not a finite number,"
            others = f", and {len(bad) - 1:,} more such rows" if len(bad) > 1 else ""
            raise ValueError(
                f"Column {column.name!r} has {found} in {name_rows(table, bad[:1])}{others}. "
                "Correct it, or remove the row."
            )
        columns[name] = values
    return pd.DataFrame(columns, index=table.index)


def to_floats(column: pd.Series) -> Any:
    """A column's numbers, with NaN for text."""
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(dtype=float, na_value=np.nan)
    readings = [
        np.array([c if isinstance(c, float) else parse_number(str(c), mark) for c in column], dtype=float)
        for mark in ".,"
    ]
    return min(readings, key=lambda values: np.isnan(values).sum())
