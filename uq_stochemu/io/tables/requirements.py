"""What a fit and a validation ask of categories and groups, checked before any work is done."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from uq_stochemu._support.types import Array
from uq_stochemu.io.tables.columns import ColumnError, matching_names
from uq_stochemu.io.tables.roles import GROUPS

if TYPE_CHECKING:
    from uq_stochemu.emulators import Emulator

_FEWEST_FITTED, _FEWEST_VALIDATED = 2, 4


def require_fit(emulator: "Emulator", X: pd.DataFrame, per_run: Mapping[str, Array]) -> None:
    """Refuse a column that `emulator` cannot take. `per_run` holds the further arguments of its `fit`."""
    from uq_stochemu.emulators.tables.training import MOST_GROUP_PAIRS

    extras = {keyword: keyword for keyword in per_run if keyword not in ("groups", "collapsed")}
    extras |= {name: f"the category {name!r}" for name in X.select_dtypes("category")}
    if extras and not hasattr(emulator, "categorical"):
        column, words = next(iter(extras.items()))
        raise ColumnError(
            f"{type(emulator).__name__} cannot use {words}. Use HeteroscedasticGP (--emulator hetgp).", column
        )
    if "groups" in per_run and getattr(emulator, "noise", None) == "none":
        raise ColumnError("groups needs noise that is learned: use noise='constant'.", GROUPS)
    for sizes in _sites_in_groups(X, per_run):
        if len(sizes) < _FEWEST_FITTED:
            raise ColumnError(
                "groups holds a single label among the runs with a response, so its effect cannot be "
                "learned. Leave groups out.",
                GROUPS,
            )
        if np.sum(sizes**2) > MOST_GROUP_PAIRS:
            raise ColumnError(
                f"The groups hold more than {MOST_GROUP_PAIRS:,} pairs of sites, which is the limit. "
                "Fit fewer runs of each group.",
                GROUPS,
            )


def require_validation(X: pd.DataFrame, per_run: Mapping[str, Array], options: Mapping[str, Any]) -> None:
    """Refuse groups that cannot be held out, and a category that the reference among `options` lacks."""
    if by_level := _sites_in_groups(X, per_run):
        groups, folds = per_run["groups"], options.get("folds", ())
        if len(by_level[-1]) < _FEWEST_VALIDATED:
            raise ColumnError(
                f"Cross-validation holds out whole groups and needs at least {_FEWEST_VALIDATED} with a "
                f"response; the table has {len(by_level[-1])}. Add runs of other groups.",
                GROUPS,
            )
        if np.shape(folds) == groups.shape and pd.Series(folds).groupby(groups).nunique().max() > 1:
            raise ColumnError(
                "folds separates runs of one group, which would flatter the emulator. Give each group one "
                "fold, or pass a number of folds.",
                GROUPS,
            )
    reference = options.get("reference")
    if isinstance(reference, tuple | list) and reference and np.ndim(sites := reference[0]) == 2:
        names = [each for each in getattr(sites, "columns", ()) if isinstance(each, str)]
        for name in X.select_dtypes("category"):
            is_there = matching_names(names, name) if names else np.shape(sites)[1] >= X.shape[1]
            if not is_there:
                raise ColumnError(f"The reference has no column for the category {name!r}. Add it.", name)


def _sites_in_groups(X: pd.DataFrame, per_run: Mapping[str, Array]) -> list[Array]:
    """For each level of fidelity, the highest last: each group's number of sites with a response."""
    if "groups" not in per_run:
        return []
    levels = per_run.get("fidelity", np.zeros(len(X)))
    runs = pd.concat([pd.DataFrame({0: levels, 1: per_run["groups"]}), X.reset_index(drop=True)], axis=1)
    runs = runs[~per_run.get("collapsed", np.zeros(len(X), dtype=bool))].drop_duplicates()
    return [part.iloc[:, 1].value_counts().to_numpy() for _, part in runs.groupby(runs.iloc[:, 0])]
