"""With groups, choose how the mean weighs differences within a group against those between groups.

Generalised least squares trusts the differences within groups most. That is best unless a group's inputs
depend on its responses, as when each record is scaled up until it collapses: only mild records then reach
high intensities, and the mean of the runs that remain is flatter than any one record's curve. Pooling weighs
all runs alike and recovers that mean. Whichever predicts held-out groups better is kept.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from uq_stochemu.emulators.fitting.surface import Surface
from uq_stochemu.gp.solvers.dense import GroupPairs
from uq_stochemu.gp.solvers.low_rank import condition
from uq_stochemu.gp.solvers.posterior import Posterior


@dataclass(frozen=True, eq=False)
class PooledSurface(Surface):
    """Treats the group effect as independent noise, inflated by the mean number of runs that share it."""

    @cached_property
    def posterior(self) -> Posterior:
        sites, hyperparameters = self.sites, self.hyperparameters
        pairs = GroupPairs.of(sites)
        assert pairs is not None
        shared = np.sum(pairs.covariance(hyperparameters)[0] / pairs.scale) / len(sites)
        inflation = (hyperparameters.noise_variance + shared * sites.count) / self.scatter
        independent = replace(hyperparameters, noise_variance=self.scatter, group_variance=0.0)
        return condition(sites.with_noise_shape(sites.noise_shape * inflation), independent, self.trend)


def with_better_weighting(surface: Surface) -> Surface:
    sites = surface.sites
    if sites.groups is None:
        return surface
    pooled = PooledSurface(surface.form, surface.raw_sites, surface.calibration)
    errors = [(sites.mean - each.held_out[0]) ** 2 for each in (surface, pooled)]
    gains = np.bincount(sites.groups, (errors[0] - errors[1]) * sites.count / sites.noise_shape)
    return pooled if gains.sum() > 0.5 * np.sqrt(len(gains)) * gains.std() else surface
