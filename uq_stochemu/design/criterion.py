"""What a run at each candidate is worth, kept up to date as a batch is chosen."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.special import log_ndtr, ndtr

from uq_stochemu._support.types import Array
from uq_stochemu.design.targets import Beliefs, Sensitivities, Targets, log_normal_density

# Share of the integrated weighted variance in the score; the rest is the variance of its integral.
LOCAL_SHARE = 0.25
_JITTER = 1e-9
_MAX_NOISE_RATIO = 1e12


@dataclass
class _Field:
    """One Gaussian field at the points: the mean or log variance of an output, or the collapse's latent.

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

    def weighted_variance(self) -> Array:
        return np.sum(self.weights**2, axis=0) * np.maximum(np.diagonal(self.covariance), 0)


class Criterion:
    """Scores of `points`, the last `n_pending` of which are runs under way.

    `log_weights` (targets, nodes) belongs to the first points. For the integrated form it holds their
    quadrature weights over the probability; for the pointwise form, where every point is its own node, the
    root of the density over the probability.
    """

    def __init__(
        self,
        targets: Targets,
        points: Array,
        beliefs: Beliefs,
        widths: Array,
        log_weights: Array,
        n_pending: int,
        pointwise: bool,
    ) -> None:
        self._pointwise, self._size = pointwise, len(points) - n_pending
        at_nodes = targets.sensitivities(beliefs.take(np.arange(log_weights.shape[1])), widths)
        self._fields = []
        for field in _fields(targets, points, beliefs, at_nodes, log_weights):
            if n_pending:
                field.observe(np.arange(self._size, len(points)))
                field.covariance = field.covariance[: self._size, : self._size].copy()
                field.noise = field.noise[: self._size]
            self._fields.append(field)

    def scores(self) -> Array:
        parts = (
            field.weighted_variance() if self._pointwise else field.reduction() for field in self._fields
        )
        return sum(parts, np.zeros(self._size))

    def choose(self, row: int) -> None:
        for field in self._fields:
            field.observe(np.array([row]))


def _fields(
    targets: Targets, points: Array, beliefs: Beliefs, at_nodes: Sensitivities, log_weights: Array
) -> Iterator[_Field]:
    log_by_mean, log_by_latent = log_weights + at_nodes.log_by_mean, log_weights + at_nodes.log_by_latent
    # Only ratios of scores matter, and the weights of a remote threshold would all underflow.
    shift = np.max(log_weights + at_nodes.log_closeness)
    by_mean, g = np.exp(log_by_mean - shift), beliefs.collapse_score[0]
    survival = np.maximum(ndtr(-g), 1e-6)  # a run that collapses tells nothing of the response
    for output in np.unique(targets.outputs):
        model, rows = targets.emulator.models_[output], targets.outputs == output
        aleatoric, epistemic = beliefs.aleatoric[rows][0], beliefs.epistemic[rows][0]
        yield _Field(model.mean_covariance(points, points), aleatoric / survival, by_mean[rows])
        covariance = model.log_variance_covariance(points, points)
        if covariance.any():
            # The inverse Fisher information on ln(aleatoric variance) in one residual.
            noise = 2 * (1 + epistemic / np.maximum(aleatoric, 1e-12 * epistemic + 1e-300)) ** 2
            yield _Field(covariance, noise / survival, (by_mean * at_nodes.variance_over_mean)[rows])
    if targets.emulator.collapse_ is not None:
        # The inverse Fisher information on the latent in one yes or no, averaged over its uncertainty.
        g = np.clip(g, -8, 8)
        ratio = np.exp(log_ndtr(g) + log_ndtr(-g) - 2 * log_normal_density(g))
        noise = ratio + (ratio - 1) * beliefs.latent_variance[0]
        covariance = targets.emulator.collapse_.latent_covariance(points, points)
        yield _Field(covariance, noise, np.exp(log_by_latent - shift))
