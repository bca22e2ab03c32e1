"""Which runs are held out together."""

from typing import Any

import numpy as np

from uq_stochemu._support.random import as_generator
from uq_stochemu._support.types import Array, Seed
from uq_stochemu.emulators.tables import checks
from uq_stochemu.emulators.tables.training import TrainingTable
from uq_stochemu.gp.sites import distinct_rows

_FEWEST_UNITS = 4


def independent_units(table: TrainingTable) -> tuple[Array, str]:
    """Each run's group or, without groups, its site, counted from 0; and the word for them."""
    if table.groups is not None and table.groups.max() + 1 < len(table.groups):
        units, word = table.groups, "group"
    else:
        units, word = distinct_rows(table.X)[1], "site"
    if (count := len(np.unique(units[~table.collapsed]))) < _FEWEST_UNITS:
        raise ValueError(
            f"Cross-validation holds out whole {word}s and needs at least {_FEWEST_UNITS} with a response; "
            f"the table has {count}. Add runs at other {word}s"
            + (", or pass groups if the runs at a site use different records." if word == "site" else ".")
        )
    return units, word


def assign_folds(folds: Any, units: Array, word: str, collapsed: Array, random_state: Seed) -> Array:
    """Each run's fold, counted from 0. Units are dealt out at random, with the collapses spread evenly."""
    if np.ndim(folds) > 0:
        return _given_folds(folds, units, word)
    if not isinstance(folds, int | np.integer) or folds < 2:
        raise ValueError(f"folds must be a whole number of at least 2, or each run's fold; got {folds!r}.")
    sizes = np.bincount(units)
    luck = as_generator(random_state).random(len(sizes))
    share = np.bincount(units, collapsed) / sizes
    order = np.lexsort([luck, (share > 0).astype(int) + (share == 1)])
    return (np.argsort(order) % min(int(folds), len(sizes)))[units]


def _given_folds(folds: Any, units: Array, word: str) -> Array:
    import pandas as pd

    codes, labels = pd.factorize(checks.require_one_per_run(folds, "folds", len(units)), sort=True)
    if (codes < 0).any():
        raise ValueError(f"folds has no label in {checks.list_rows(np.flatnonzero(codes < 0))}.")
    if len(labels) < 2:
        raise ValueError("folds holds a single label, which leaves nothing to train on. Give two or more.")
    fold_of_unit = np.zeros(units.max() + 1, dtype=int)
    fold_of_unit[units] = codes
    if (split := fold_of_unit[units] != codes).any():
        rows = np.flatnonzero(units == units[np.argmax(split)])
        raise ValueError(
            f"folds separates {checks.list_rows(rows)}, which are of one {word}; that would flatter the "
            f"emulator. Give each {word} one fold, or pass a number of folds."
        )
    return codes
