"""Where the estimator's points come from: Sobol' sequences through a law, or given rows."""

from typing import Protocol

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.risk.inputs.laws import InputLaw


class SobolStream:
    """Scrambled Sobol' points strictly inside the unit cube, in batches of any size."""

    def __init__(self, dimension: int, rng: np.random.Generator) -> None:
        from scipy.stats import qmc

        self._engine = qmc.Sobol(dimension, rng=rng) if dimension else None

    def take(self, n: int) -> Array:
        if self._engine is None:
            return np.empty((n, 0))
        # SciPy warns about a first batch that is not a power of two. Any size is unbiased.
        sizes = [1, n - 1] if self._engine.num_generated == 0 else [n]
        return np.vstack([self._engine.random(size) for size in sizes if size]) + 2.0**-31


def spread(law: InputLaw, U: Array, rng: np.random.Generator) -> Array:
    """Points of a law, as evenly spread as the uniforms U where the law allows it."""
    if law.has_quantile_map:
        return law.from_unit(U)
    rows = law.rows
    return law.sample(len(U), rng) if rows is None else rows[(U[:, 0] * len(rows)).astype(int)]


class Scheme(Protocol):
    """Turns `dimension` uniforms into weighted inputs."""

    dimension: int

    def points(self, U: Array, start: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Inputs and their weights, for the replicate's points from number `start` on."""


class Direct:
    """Samples of the law itself."""

    def __init__(self, law: InputLaw) -> None:
        self.law, self.dimension = law, law.dimension

    def points(self, U: Array, start: int, rng: np.random.Generator) -> tuple[Array, Array]:
        X = spread(self.law, U, rng)
        return X, np.ones(len(X))


class GivenRows:
    """Rows with their weights, each `repeats` times."""

    dimension = 0

    def __init__(self, rows: Array, weights: Array, repeats: int) -> None:
        self.rows, self.weights, self.repeats = rows, weights, repeats

    def points(self, U: Array, start: int, rng: np.random.Generator) -> tuple[Array, Array]:
        chosen = np.arange(start, start + len(U)) // self.repeats
        return self.rows[chosen], self.weights[chosen]


def resample(shares: Array, n: int, rng: np.random.Generator) -> Array:
    """Systematic resampling: row i is drawn n × shares[i] times, to within one."""
    edges = np.cumsum(shares)
    return np.minimum(np.searchsorted(edges, edges[-1] * (np.arange(n) + rng.random()) / n), len(shares) - 1)


def frozen_points(law: InputLaw, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The law's own rows if it has any, else n evenly spread points; and weights that sum to one."""
    X = spread(law, SobolStream(law.dimension, rng).take(n), rng) if law.rows is None else law.rows
    return X, np.full(len(X), 1 / len(X)) if law.weights is None else law.weights
