"""A family of laws whose parameters are latent fields."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.families import REGISTRY
from uq_stochemu.emulators.families.family import Family
from uq_stochemu.emulators.families.law import CountLaw, FamilyLaw, PooledCounts, PooledFamily, law_of
from uq_stochemu.emulators.families.line import Line
from uq_stochemu.emulators.families.placement import Placement
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.joint import Correlation, JointField, JointFields
from uq_stochemu.emulators.models.latents import Values
from uq_stochemu.emulators.output_model import OutputModel


@dataclass(frozen=True, eq=False)
class FamilyModel(Model):
    """y follows the family `name`, with a field for the predictor of each of the placement's parameters.

    `normal` is the normal fit whose form gave the fields their basis. It is what `models_` shows.
    """

    name: str
    placement: Placement
    joint: JointFields
    normal: OutputModel

    def __post_init__(self) -> None:
        if self.name not in REGISTRY:
            raise ValueError(f"Unknown family {self.name!r}; the known ones are {', '.join(REGISTRY)}.")
        if (self.family.support == "states") != (len(states := self.placement.states) > 2) or np.any(
            np.diff(states) <= 0
        ):
            raise ValueError("Ordered states, and no other family, have three or more rising values.")
        if len(self.joint.fields) != len(self.placement.parameters(self.family)):
            raise ValueError(f"The family {self.name!r} needs one field for each of its parameters.")

    @property
    def family(self) -> Family:
        return REGISTRY[self.name]

    @property
    def ends(self) -> tuple[float, float]:
        return self.placement.ends(self.family)

    @property
    def stays_positive(self) -> bool:
        return self.family.is_discrete or self.ends[0] >= 0

    @property
    def latents(self) -> tuple[JointField, ...]:
        return self.joint.latents

    @property
    def leading(self) -> OutputModel:
        return self.normal.leading

    def link(self, values: Values) -> FamilyLaw:
        return law_of(self.family, self.placement, [values[latent] for latent in self.latents])

    def predictive(self, means: Values, variances: Values) -> PooledFamily:
        """Pooled over the nodes of a cubature rule: two along each principal axis of the joint error."""
        centre, deviations = self.link(means), [np.sqrt(variances[latent]) for latent in self.latents]
        nodes, weights = cubature(len(deviations))
        axes = max(np.ndim(part) for part in (*deviations, *centre.predictors))
        nodes, root = nodes.reshape(*nodes.shape, *(1,) * axes), self._root(means)
        line = Line.through(nodes[0], deviations[0] * root[0][0], centre.information())
        root[0][0] = root[0][0] * line.cosine
        predictors = [
            mean + deviation * sum(entry * nodes[axis] for axis, entry in row.items())
            for mean, deviation, row in zip(centre.predictors, deviations, root, strict=True)
        ]
        law = law_of(self.family, self.placement, predictors, line if line.slope.any() else None)
        logs = np.log(weights).reshape(nodes.shape[1:])
        return PooledCounts(law, logs) if isinstance(law, CountLaw) else PooledFamily(law, logs)

    def _root(self, means: Values) -> list[dict[int, Array]]:
        """Each row of a triangular root of the correlations, by column. The last parameter has one entry."""
        latents = self.latents
        rows: dict[int, dict[int, Array]] = {}
        for j in reversed(range(len(latents))):
            row: dict[int, Array] = {}
            for k in reversed(range(j + 1, len(latents))):
                known = sum(row[axis] * rows[k][axis] for axis in row)
                row[k] = (means[Correlation(latents[j], latents[k])] - known) / rows[k][k]
            rows[j] = row | {j: np.sqrt(np.maximum(1 - sum(each**2 for each in row.values()), 1e-12))}
        return [rows[j] for j in range(len(latents))]


@cache
def cubature(size: int) -> tuple[Array, Array]:
    """Nodes (size, count) and weights for as many standard normals, exact for cubics.

    Up to three normals they are those of Gauss and Hermite along each axis, and so exact for its fifth power.
    """
    reach = max(size, 3)
    nodes = np.sqrt(reach) * np.hstack([np.eye(size), -np.eye(size), np.zeros((size, int(size < 3)))])
    return nodes, np.where(nodes.any(axis=0), 0.5 / reach, 1 - size / reach)
