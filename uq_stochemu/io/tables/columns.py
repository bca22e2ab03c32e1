"""Find columns by the names that users type, and check that they hold numbers."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from uq_stochemu.io.tables.cells import parse_number

_NAMES_LISTED = 30
_THINGS = (
    "run|eval|evaluation|sample|sim|simulation|case|job|row|record|rec|gm|motion|realization|realisation"
)
_ID_NAME = re.compile(
    rf"({_THINGS})([ _.-]?(id|no\.?|nr|num|number|index|idx|#))?|(.*[ _.-])?(id|seed)|index|idx|no\.?|#"
    r"|rsn|interface|rep|replicate|replication|unnamed: \d+"
)


def name_key(name: object) -> str:
    """What is left of a name without its letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).split()).casefold()


def is_id_name(name: object) -> bool:
    """Whether a name is one that tables give to a run's number, seed or record."""
    return bool(_ID_NAME.fullmatch(name_key(name)))


def list_names(names: Iterable[Any]) -> str:
    names = list(names)
    more = f" and {len(names) - _NAMES_LISTED} more" if len(names) > _NAMES_LISTED else ""
    return ", ".join(repr(name) for name in names[:_NAMES_LISTED]) + more


def row_label(place: int) -> str:
    return f"row {place + 1} (counting from 1, below the header)"


def matching_names(names: Iterable[Any], wanted: object) -> list[Any]:
    """The exact name if it is there, else those that differ from it in letter case or spaces only."""
    names = list(names)
    return [wanted] if wanted in names else [name for name in names if name_key(name) == name_key(wanted)]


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
        raise ValueError(f"There is no {kind} {wanted!r}.{hint} There are: {list_names(names)}.")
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


def numeric_columns(table: pd.DataFrame, names: Sequence[Any], optional_rows: Any = False) -> pd.DataFrame:
    """The named columns as floats, under those names.

    Text, a missing value or infinity is an error, except where the mask `optional_rows` is set.
    """
    columns = {}
    for name in names:
        column = table[find_column(table.columns, name)]
        values = to_floats(column)
        bad = np.flatnonzero(~np.isfinite(values) & ~np.asarray(optional_rows))
        if len(bad):
            cell = column.iloc[bad[0]]
            found = "no value" if pd.isna(cell) else f"{str(cell)[:40]!r}, which is not a finite number,"
            others = f", and {len(bad) - 1:,} more such rows" if len(bad) > 1 else ""
            raise ValueError(
                f"Column {column.name!r} has {found} in {row_label(bad[0])}{others}. "
                "Correct it, or remove the row."
            )
        columns[name] = values
    return pd.DataFrame(columns, index=table.index)


def to_floats(column: pd.Series) -> Any:
    """A column's numbers, with NaN for text."""
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(dtype=float, na_value=np.nan)
    cells = [str(cell) for cell in column]
    by_mark = {mark: np.array([parse_number(cell, mark) for cell in cells], dtype=float) for mark in ".,"}
    return min(by_mark.values(), key=lambda values: np.isnan(values).sum())
