"""Column names on several levels, as one name for each column."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

_EMPTY_CELL = re.compile(r"Unnamed: \d+_level_\d+|nan|None")  # as pandas fills one in
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")
_UNIT = re.compile(r"[\[(].*|-|.*[/%°^²³].*")


def flat_names(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    """Names on two levels as one: the upper name, with the lower one where that is needed.

    An empty upper name continues the one before it, as a merged cell does.
    """
    filled = list(upper)
    for place in range(1, len(filled)):
        filled[place] = filled[place] or filled[place - 1]
    counts = Counter(filled)
    return [f"{a}_{b}" if a and b and counts[a] > 1 else a or b for a, b in zip(filled, lower, strict=True)]


def names_of_levels(columns: Iterable[tuple[Any, ...]]) -> list[str]:
    """Of a pandas `MultiIndex`: the lowest names if they are distinct and no units, else `flat_names`."""
    upper, *others = map(list, zip(*map(_texts, columns), strict=True))
    lowest = others[-1] if others else upper
    are_units = _are_distinct(upper) and any(map(_UNIT.fullmatch, lowest))
    if _are_distinct(lowest) and not are_units and not any(map(_NUMBER.fullmatch, lowest)):
        return lowest
    return reduce(flat_names, others, upper)


def possible_names(column: tuple[Any, ...]) -> set[str]:
    """What `names_of_levels` may call this column, which depends on the columns beside it."""
    upper, *others = _texts(column)
    names = {upper}
    for lower in filter(None, others):
        names |= {f"{name}_{lower}" for name in names}
    return names | set(others[-1:])


def _texts(column: tuple[Any, ...]) -> list[str]:
    return ["" if _EMPTY_CELL.fullmatch(str(part)) else str(part).strip() for part in column]


def _are_distinct(names: Sequence[str]) -> bool:
    return len(set(names) - {""}) == len(names)
