"""Plausible models of several outputs, drawn together from what the runs leave open."""

from collections.abc import Sequence

import numpy as np

from uq_stochemu._support.covariance import covariance_root
from uq_stochemu._support.types import Array
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.latents import (
    Latent,
    LogVarianceOf,
    MeanOf,
    SharedError,
    Values,
    draw_latents,
)

_SHARED = 2**20  # slots past any latent's own


class Ensemble:
    """`size` antithetic draws, from the same random numbers at every call.

    Outputs are fitted to the same runs, so their means' errors are correlated as their scatter is, and
    their log variances' errors as its square. Other latents are independent, unless outputs share them.

    Attributes:
        choices: (outputs, size) stratified uniforms, with which `Model.drawn_laws` picks alternatives.
    """

    def __init__(self, models: Sequence[Model], correlation: Array, size: int, seed: int) -> None:
        self._models, self._correlation, self._half, self._seed = models, correlation, size // 2, seed
        self._tables: dict[tuple[int, int], Array] = {}
        strata = np.tile((np.arange(self._half) + 0.5) / self._half, (len(models), 1))
        self.choices = np.tile(np.random.default_rng(seed).permuted(strata, axis=1), 2)

    def at(self, X: Array, outputs: Sequence[int]) -> Values:
        """The (size, n) values of these outputs' latents."""
        places: dict[Latent, tuple[int, int]] = {}
        for k in reversed(outputs):
            places |= {latent: (slot, k) for slot, latent in enumerate(self._models[k].latents)}
        correlation = self._correlation[np.ix_(outputs, outputs)]
        roots = {MeanOf: covariance_root(correlation), LogVarianceOf: covariance_root(correlation**2)}

        def normals(latent: Latent | SharedError, count: int) -> Array:
            if isinstance(latent, SharedError):
                slot, output = places[latent.first]
                return self._table(_SHARED + slot, output, count)
            slot, output = places[latent]
            kind = type(latent)
            if kind not in roots:
                return self._table(2 * slot, output, count)
            # Each output's first mean goes with the others' first, whatever latents come before it.
            rank = [each for each in self._models[output].latents if type(each) is kind].index(latent)
            slot = 4 * rank + (1 if kind is MeanOf else 3)
            row = zip(roots[kind][outputs.index(output)], outputs, strict=True)
            return np.asarray(sum(weight * self._table(slot, k, count) for weight, k in row if weight))

        return draw_latents(X, normals, mirrored=True)

    def _table(self, slot: int, output: int, points: int) -> Array:
        """(size / 2, points) standard normals; more points leave the first ones as they were."""
        if len(self._tables.get((slot, output), ())) < points:
            rng = np.random.default_rng([self._seed, slot, output])
            self._tables[slot, output] = rng.standard_normal((points, self._half))
        return self._tables[slot, output][:points].T
