"""A family is fitted as though the runs of a group were apart, which gives the law of a run from a new group.

What they share makes that fit less certain than its likelihood says. A sandwich estimate allows for it.
"""

import numpy as np

from uq_stochemu._support.covariance import covariance_root
from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fitting.families.fit import FamilyFit
from uq_stochemu.emulators.models.normal import NormalModel
from uq_stochemu.emulators.models.scatter import run_correlation
from uq_stochemu.emulators.output_model import OutputModel

_MOST_RUNS = 2000  # of a group, in one block of correlations


def widened_by_groups(fit: FamilyFit, normal: OutputModel, X: Array, groups: Array) -> Array:
    """The root of the posterior. The location's scores correlate as the runs do, others by its square."""
    root, curvatures, order = fit.found.root, fit.run_derivatives[1], np.argsort(groups, kind="stable")
    widening = np.eye(len(root))
    for members in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
        own = members[:: (stride := -(-len(members) // _MOST_RUNS))]
        shared = run_correlation(NormalModel(normal), X[own], groups[own]) - np.eye(len(own))
        for k, (design, part) in enumerate(zip(fit.fitter.designs, fit.fitter.parts, strict=True)):
            columns = design.columns if len(design.columns) == 1 else design.columns[own]
            loadings = stride * np.sqrt(np.abs(curvatures[k, k, own]))[:, None] * (columns @ root[part])
            widening += loadings.T @ (shared if k == 0 else shared**2) @ loadings
    return root @ covariance_root(widening)
