"""What a run at each candidate is worth, kept up to date as a batch is chosen."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.special import log_ndtr

from uq_stochemu._support.types import Array
from uq_stochemu.design.sampler.targets import Targets, log_normal_density
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.cheaper_runs import as_observed
from uq_stochemu.emulators.models.information import nudged, run_noise, separations
from uq_stochemu.emulators.models.latents import Latent, Values, evaluate

# Share of the integrated weighted variance in the score; the rest is the variance of its integral.
LOCAL_SHARE = 0.25
_JITTER = 1e-9
_MAX_NOISE_RATIO = 1e12


@dataclass
class _Field:
    """One latent at the points, such as an output's mean, a parameter of its shape or the collapse's gate.

    `noise` is the variance with which one run observes it. `weights` (targets, nodes) turn its errors at
    the nodes, which are the first points, into the relative errors of the probabilities.
    """

    covariance: Array
    noise: Array
    weights: Array

    def __post_init__(self) -> None:
        # Scaled to order one, so that squares of covariances neither overflow nor underflow.
        scale = max(float(np.diagonal(self.covariance).max()), 1e-300)
        self.covariance = self.covariance / scale
        self.noise = np.minimum(self.noise, _MAX_NOISE_RATIO * scale) / scale + _JITTER
        self.weights = self.weights * np.sqrt(scale)

    def observe(self, rows: Array) -> None:
        """Condition on runs at these points. Their values are not needed: they leave covariances alone."""
        block = self.covariance[np.ix_(rows, rows)]
        if len(rows) == 1:
            explained = self.covariance[rows] / np.sqrt(max(block[0, 0], 0) + self.noise[rows])
        else:
            # Round-off in a nearly singular posterior can exceed the jitter.
            shift = max(0.0, -2 * float(np.linalg.eigvalsh(block)[0]))
            lower = cholesky(block + np.diag(self.noise[rows] + shift), lower=True)
            explained = solve_triangular(lower, self.covariance[rows], lower=True)
        self.covariance -= explained.T @ explained

    def reduction(self) -> Array:
        cross, sizes = self.covariance[: self.weights.shape[1]], np.abs(self.weights)
        of_integral = np.sum((self.weights @ cross) ** 2, axis=0)
        integrated = (sizes.sum(axis=1) @ sizes) @ cross**2
        variance = np.maximum(np.diagonal(self.covariance), 0)
        return ((1 - LOCAL_SHARE) * of_integral + LOCAL_SHARE * integrated) / (variance + self.noise)

    def keep(self, size: int) -> None:
        self.covariance, self.noise = self.covariance[:size, :size].copy(), self.noise[:size]

    def weighted_variance(self) -> Array:
        return np.sum(self.weights**2, axis=0) * np.maximum(np.diagonal(self.covariance), 0)


@dataclass
class _Dispute:
    """The pairs of an output's alternatives. Their gaps in the probabilities make up a variance of their own.

    `gaps` (pairs, targets, nodes) are each node's part in them, times the root of the two weights. A run
    leaves exp(-distance) of a pair's variance, with `distances` (pairs, points).
    """

    gaps: Array
    distances: Array

    def observe(self, rows: Array) -> None:
        self.gaps = self.gaps * np.exp(-0.5 * self.distances[:, rows].sum(axis=1))[:, None, None]

    def keep(self, size: int) -> None:
        self.distances = self.distances[:, :size]

    def reduction(self) -> Array:
        of_integral, local = (
            np.sum(gaps.sum(axis=2) ** 2, axis=1) for gaps in (self.gaps, np.abs(self.gaps))
        )
        return ((1 - LOCAL_SHARE) * of_integral + LOCAL_SHARE * local) @ -np.expm1(-self.distances)

    def weighted_variance(self) -> Array:
        return np.sum(self.gaps**2, axis=(0, 1))


class Criterion:
    """Scores of `points`, the last `n_pending` of which are runs under way.

    `log_weights` (targets, nodes) belongs to the first points. For the integrated form it holds their
    quadrature weights over the probability; for the pointwise form, where every point is its own node, the
    root of the density over the probability. `levels` holds each point's fidelity, where there are several.
    """

    def __init__(
        self,
        targets: Targets,
        points: Array,
        widths: Array,
        log_weights: Array,
        n_pending: int,
        pointwise: bool,
        levels: Array | None = None,
    ) -> None:
        self._pointwise, self._size = pointwise, len(points) - n_pending
        self._sources = []
        for source in _sources(targets, points, widths, log_weights, levels):
            if n_pending:
                source.observe(np.arange(self._size, len(points)))
                source.keep(self._size)
            self._sources.append(source)

    def scores(self) -> Array:
        parts = (each.weighted_variance() if self._pointwise else each.reduction() for each in self._sources)
        return sum(parts, np.zeros(self._size))

    def choose(self, row: int) -> None:
        for source in self._sources:
            source.observe(np.array([row]))


def _sources(
    targets: Targets, points: Array, widths: Array, log_weights: Array, levels: Array | None
) -> Iterator[_Field | _Dispute]:
    """All that makes the probabilities uncertain."""
    everywhere, nodes = evaluate(points), slice(log_weights.shape[1])
    means, variances = (part.take(nodes) for part in everywhere)
    overall = np.empty(log_weights.shape)
    for output in np.unique(targets.outputs):
        rows = targets.outputs == output
        overall[rows] = targets.scores_of(targets.models[output], rows, means, variances, widths)
    # Only ratios of scores matter, and the weights of a remote threshold would all underflow.
    log_weights = log_weights - np.max(log_weights + log_normal_density(overall))
    slopes: dict[Latent, list[Array]] = {}
    noise: dict[Latent, Array] = {}
    for output in np.unique(targets.outputs):
        model, rows = targets.models[output], targets.outputs == output
        side, tails = np.where(overall[rows] > 0, -1.0, 1.0), []
        for weight, each in model.alternatives:

            def scores(at: Values, each: Model = each, rows: Array = rows) -> Array:
                return targets.scores_of(each, rows, at, variances, widths)

            own = scores(means)
            density = np.sqrt(weight) * _bounded_exp(log_weights[rows] + log_normal_density(own))
            tails.append((weight, side * _bounded_exp(log_weights[rows] + log_ndtr(side * own))))
            for latent in (latent for latent in each.latents if variances[latent].any()):
                up, down, gap = nudged(means, variances, latent)
                slope = np.divide(scores(up) - scores(down), gap, out=np.zeros(own.shape), where=gap > 0)
                slopes.setdefault(latent, []).append(density * slope)
        noise |= run_noise(model, *everywhere)
        if len(tails) > 1:
            gaps = [np.sqrt(v * w) * (first - second) for (v, first), (w, second) in combinations(tails, 2)]
            is_top = True if levels is None else levels == levels[0]
            yield _Dispute(np.array(gaps), np.where(is_top, separations(model, *everywhere), 0.0))
    for latent, parts in slopes.items():
        yield _Field(*as_observed(latent, points, noise[latent], levels), np.vstack(parts))


def _bounded_exp(logs: Array) -> Array:
    """Widened laws can put an alternative far nearer to a remote threshold than their average is."""
    return np.exp(np.minimum(logs, 50.0))
