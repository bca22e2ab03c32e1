"""Which levels of a category the fit finds alike."""

from collections.abc import Callable

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.tables.categories import Category, Level

_POINTS = 64


def similar_levels(
    category: Category, points: Array, mean: Callable[[Array], Array], tolerance: float
) -> list[list[Level]]:
    """Sets of two or more levels, within each of which all means agree to `tolerance` (RMS over `points`)."""
    from scipy.cluster.hierarchy import fcluster, linkage

    if len(category.codes) < 2:
        return []
    X = np.tile(points[:_POINTS], (len(category.codes), 1))
    X[:, category.column] = np.repeat(category.codes, len(X) // len(category.codes))
    profiles = mean(X).reshape(len(category.codes), -1)
    labels = fcluster(linkage(profiles / np.sqrt(profiles.shape[1]), "complete"), tolerance, "distance")
    sets = [[category.levels[k] for k in np.flatnonzero(labels == label)] for label in dict.fromkeys(labels)]
    return [each for each in sets if len(each) > 1]
