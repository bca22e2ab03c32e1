"""What the search for a shape passes around: the held-out runs on which pilots are run."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fitting.normal import NormalFit
from uq_stochemu.emulators.models.normal import NormalModel
from uq_stochemu.emulators.models.shaped import Polynomial
from uq_stochemu.emulators.tables.training import even_draws

# ln of the prior odds of each departure from normal scatter, of which there are about eight kinds.
DEPARTURE = -float(np.log(8))
# The variance of ln(variance) that 20 runs leave. Less is not worth the time in a prediction.
_NOTABLE_DOUBT = 0.1


@dataclass(frozen=True, eq=False)
class HeldOutFit:
    """At most `most` runs of a normal fit, each with what the fit predicts for it without its site."""

    fit: NormalFit
    most: int = 10_000

    @cached_property
    def rows(self) -> Array:
        size = len(self.fit.runs.values)
        return np.sort(np.argsort(even_draws(np.arange(size)))[: self.most])

    @cached_property
    def place(self) -> Array:
        return self.fit.runs.place[self.rows]

    @cached_property
    def X(self) -> Array:
        return self.fit.runs.sites.X[self.place]

    @cached_property
    def values(self) -> Array:
        return self.fit.runs.response[self.rows]

    @cached_property
    def moments(self) -> tuple[Array, Array, Array]:
        """The mean, its variance, and the variance of the scatter."""
        mean, epistemic, aleatoric = (part[self.place] for part in self.fit.held_out)
        return mean, epistemic, np.maximum(aleatoric, (1e-9 * self.fit.runs.scale) ** 2)

    @cached_property
    def scatter(self) -> Array:
        """The variance of the scatter, less each run's own pull on it, which would hide heavy tails."""
        _, epistemic, aleatoric = self.moments
        pull = self._doubt * aleatoric / (epistemic + aleatoric) * (self.scores**2 - 1) / 2
        return aleatoric * np.exp(-np.clip(pull, -2.0, 2.0))

    @property
    def is_scatter_in_doubt(self) -> bool:
        return bool(self._doubt.mean() > _NOTABLE_DOUBT)

    @cached_property
    def _doubt(self) -> Array:
        """The epistemic variance of ln(variance of the scatter)."""
        sites, place = np.unique(self.place, return_inverse=True)
        return self.fit.model.log_variance_variance(self.fit.runs.sites.X[sites])[place]

    def fewer(self, most: int) -> "HeldOutFit":
        return self if len(self.rows) <= most else HeldOutFit(self.fit, most)

    @cached_property
    def scores(self) -> Array:
        mean, epistemic, aleatoric = self.moments
        return (self.values - mean) / np.sqrt(epistemic + aleatoric)

    @cached_property
    def weight(self) -> float:
        """What a run counts for in showing a shape: less than 1 where the runs of a group say the same."""
        if (groups := self.fit.runs.sites.groups) is None:
            return 1.0
        groups, scores = groups[self.place], (self.scores - self.scores.mean()) / self.scores.std()
        sizes = np.bincount(groups)
        pairs = max(float(sizes @ (sizes - 1)), 1.0)
        correlation = np.clip((np.sum(np.bincount(groups, scores) ** 2) - len(scores)) / pairs, 0.0, 1.0)
        # A group's effect is itself drawn from some shape, so the truth lies between the square and the cube.
        return float(1 / (1 + pairs / len(scores) * correlation**2))

    @cached_property
    def polynomial(self) -> Polynomial:
        """One that is zero, on the scales that the fit chose for the inputs."""
        leading = NormalModel(self.fit.model).leading
        assert leading is not None
        features = leading.mean_field.leading.features.over(self.X)
        z = features(self.X)
        size = 1 + 2 * z.shape[1]
        return Polynomial(
            features, np.array([z.min(axis=0), z.max(axis=0)]), np.zeros(size), np.zeros((size, 0))
        )
