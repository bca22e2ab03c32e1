"""A family is fitted as though the runs of a group were apart, which gives the law of a run from a new group.

What they share makes that fit less certain than its likelihood says. A sandwich estimate allows for it.
"""

import numpy as np

from uq_stochemu._support.covariance import covariance_root
from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fitting.families.fit import FamilyFit
from uq_stochemu.emulators.models.scatter import group_drift
from uq_stochemu.emulators.output_model import OutputModel

_MOST_RUNS = 2000  # of a group, in one block of correlations


def widened_by_groups(fit: FamilyFit, normal: OutputModel, X: Array, groups: Array) -> Array:
    """The root of the posterior. The location's slopes correlate as the runs do, others by its square.

    The `normal` fit tells how a group's effect drifts with the inputs, and the runs' scores tell its share.
    """
    root, curvatures, order = fit.found.root, fit.run_derivatives[1], np.argsort(groups, kind="stable")
    scores = (fit.scores - fit.scores.mean()) / fit.scores.std()
    by_group = np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
    widenings, products, squares = np.zeros((2, *root.shape)), 0.0, 1e-300
    for members in by_group:
        own = members[:: (stride := -(-len(members) // _MOST_RUNS))]
        drift = group_drift(normal, X[own]) - np.eye(len(own))
        products, squares = products + scores[own] @ drift @ scores[own], squares + np.sum(drift**2)
        for k, (design, part) in enumerate(zip(fit.fitter.designs, fit.fitter.parts, strict=True)):
            columns = design.columns if len(design.columns) == 1 else design.columns[own]
            loadings = stride * np.sqrt(np.abs(curvatures[k, k, own]))[:, None] * (columns @ root[part])
            widenings[min(k, 1)] += loadings.T @ (drift if k == 0 else drift**2) @ loadings
    # The location has taken up the groups' mean effect.
    share = np.clip(products / squares / max(1 - 1 / len(by_group), 0.5), 0.0, 1.0)
    return root @ covariance_root(np.eye(len(root)) + share * widenings[0] + share**2 * widenings[1])
