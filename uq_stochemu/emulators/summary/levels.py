"""Which levels of a category the fit finds alike."""

from collections.abc import Callable

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.tables.categories import Category, Level

_POINTS = 64


def similar_levels(
    category: Category, points: Array, moments: Callable[[Array], tuple[Array, Array]]
) -> list[list[Level]]:
    """Sets of levels, within each of which the means agree to the local scatter (RMS over `points`)."""
    from scipy.cluster.hierarchy import fcluster, linkage

    if len(category.codes) < 2:
        return []
    X = np.tile(points[:_POINTS], (len(category.codes), 1))
    X[:, category.column] = np.repeat(category.codes, len(X) // len(category.codes))
    means, variances = (part.reshape(len(category.codes), -1) for part in np.broadcast_arrays(*moments(X)))
    profiles = means / np.sqrt(np.maximum(variances.mean(axis=0), 1e-18 * np.mean(means**2) + 1e-300))
    labels = fcluster(linkage(profiles / np.sqrt(profiles.shape[1]), "complete"), 1.0, "distance")
    sets = [[category.levels[k] for k in np.flatnonzero(labels == label)] for label in dict.fromkeys(labels)]
    return [each for each in sets if len(each) > 1]
