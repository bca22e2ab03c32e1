"""Numbers such as -1 or -999 that a solver writes in place of a result."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.tables.screening import is_nines

_FEWEST_RESULTS = 5
_HUGE = 1e20


class Code(NamedTuple):
    """`rows` is a mask. A code that is not `sure` could also be a result that several runs share."""

    name: Any
    value: float
    rows: Array
    sure: bool


def find_codes(outputs: Mapping[Any, Array], other_responses: Mapping[Any, Array]) -> list[Code]:
    """At most one for each output, whose values are NaN in runs without a result.

    Only negative numbers count: 0 is a common result, and a large number often stands for a collapse.
    """
    found = {name: _code(name, values) for name, values in {**other_responses, **outputs}.items()}
    codes = [code for code in found.values() if code]

    def is_in_another(code: Code) -> bool:
        return sum(each.value == code.value and np.array_equal(each.rows, code.rows) for each in codes) > 1

    codes = [code._replace(sure=code.sure or is_in_another(code)) for code in codes if code.name in outputs]
    return [code for code in codes if code.sure or _stands_apart(code, outputs[code.name])]


def _code(name: Any, values: Array) -> Code | None:
    """Among fractions, the commonest negative number that is whole or large; among counts, the least."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    is_whole = distinct == np.round(distinct)
    if (
        len(distinct) <= _FEWEST_RESULTS
        or not (suspect := (is_whole & (distinct < 0)) | (distinct < -99)).any()
    ):
        return None
    place = 0 if is_whole.all() else np.argmax(counts * suspect)
    value, others = distinct[place], np.delete(distinct, place)
    gap = others[0] - value
    # Results that are rounded, or counted, tie by chance and lie as close as their neighbours.
    is_tie = counts[place] > max(2, 3 * np.delete(counts, place).max())
    if gap <= 2 * np.median(np.diff(others)) and not (is_tie and not is_whole.all()):
        return None
    is_usual = (value < 0 and is_nines(value)) or value <= -_HUGE
    return Code(name, value, values == value, is_usual and gap > 2 * np.ptp(others))


def _stands_apart(code: Code, values: Array) -> bool:
    """It repeats, and is the one negative value."""
    return bool(code.rows.sum() > 1 and not (values[~code.rows] < 0).any())
