"""Cost against risk: the cheapest designs as one limit moves."""

from typing import TYPE_CHECKING

import numpy as np

from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu.decisions.optimization.checks import Check
from uq_stochemu.decisions.optimization.descent import FEASIBLE
from uq_stochemu.decisions.optimization.limits import Side
from uq_stochemu.decisions.optimization.search import DesignSearch
from uq_stochemu.risk.arguments import position, tail_area

if TYPE_CHECKING:
    import pandas as pd

# In normal scores, the ends move a probability of 1e-3 by a factor of about 20.
_MOVES = np.linspace(-0.9, 0.9, 9)


def limited_side(check: Check, limit: int | str) -> tuple[int, Side]:
    sides = check.limits.sides
    if not sides:
        raise ValueError("This problem has no limit to trade against its cost. Add one.")
    return (k := position("limit", limit, [each.label for each in sides])), sides[k]


@single_blas_thread()
def trade_off(search: DesignSearch, chosen: Check, limit: int | str, level: float) -> "pd.DataFrame":
    import pandas as pd

    (k, side), area, landscape = limited_side(chosen, limit), tail_area(level), search.landscape
    standing, checks = chosen.standing(), {}
    for move in _MOVES + max(standing[1 + k], 0.0):
        shift = standing - search.rough(chosen.shares) - move * np.eye(len(standing))[1 + k]
        shares, found = search.shifted(lambda _, shift=shift: shift, chosen.shares)  # type: ignore[misc]
        if np.all(np.delete(found, [0, 1 + k]) <= FEASIBLE):
            checks[shares.round(3).tobytes()] = landscape.check(shares)
    rows = []
    for check in checks.values() or [chosen]:
        figures = (each[side.source][side.column] for each in (check.values, *check.bounds(area)))
        rows.append([*landscape.problem.design(check.shares).values(), check.standing()[0], *figures])
    own = ["cost", "value", "lower", "upper"]
    names = [f"variable {name}" if name in own else name for name in landscape.problem.names]
    return pd.DataFrame(rows, columns=[*names, *own]).sort_values("value", ignore_index=True)
