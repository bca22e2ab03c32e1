"""A weighted sample of the input law that is dense where the thresholds are in doubt."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.special import ndtri, softmax

from uq_stochemu._support.types import Array
from uq_stochemu.design.sampler.targets import Beliefs, Targets
from uq_stochemu.emulators.models.latents import evaluate
from uq_stochemu.risk.inputs.laws import InputLaw
from uq_stochemu.risk.integration.pool import STAGE_SIZE, STAGES, Pool, explore
from uq_stochemu.risk.integration.schemes import frozen_points, resample

_EFFECTIVE_POINTS = 40
_MAX_SAMPLES = 200_000


@dataclass(frozen=True)
class Population:
    """sum(exp(log_weight) f(X)) estimates the mean of f over the law.

    `log_density` is that of the points' normal scores. `widths`, one for each target, widen a band around
    a threshold that is too thin or too remote for the sample to resolve.
    """

    X: Array
    log_weight: Array
    log_density: Array
    beliefs: Beliefs
    widths: Array


def draw_population(
    law: InputLaw, targets: Targets, n: int, rng: np.random.Generator, rough: bool
) -> Population:
    """Enough points to choose `n` from; half as many will do for a `rough` one."""
    size = max(STAGE_SIZE // (2 if rough else 1), n)
    return (_by_importance if law.has_quantile_map and law.rows is None else _from_samples)(
        law, targets, size, rng
    )


def _by_importance(law: InputLaw, targets: Targets, size: int, rng: np.random.Generator) -> Population:
    parts: list[Beliefs] = []
    stages: list[Population] = []

    def need(pool: Pool, X: Array) -> Array:
        parts.append(targets.beliefs(X))
        beliefs, log_weight = reduce(Beliefs.join, parts), pool.log_weights()
        log_density = -0.5 * np.sum(pool.Z**2, axis=1)
        stages.append(
            Population(pool.X, log_weight, log_density, beliefs, _widths(targets, beliefs, log_weight))
        )
        return doubt(stages[-1], targets)

    explore(law, need, rng, size)
    return stages[-1]


def doubt(population: Population, targets: Targets) -> Array:
    """Each point's share of density × closeness, averaged over the targets; it sums to one."""
    log_closeness = targets.log_closeness(population.beliefs, population.widths)
    return softmax(population.log_weight + log_closeness, axis=1).mean(axis=0)


def _widths(targets: Targets, beliefs: Beliefs, log_weight: Array) -> Array:
    """For each target, the least width at which enough points carry weight, by bisection of its logarithm."""

    def is_enough(widths: Array) -> Array:
        shares = softmax(log_weight + targets.log_closeness(beliefs, widths), axis=1)
        return 1 / np.sum(shares**2, axis=1) >= min(_EFFECTIVE_POINTS, len(log_weight) / 4)

    needless = is_enough(np.zeros(len(targets)))
    if needless.all():
        return np.zeros(len(targets))
    high = np.abs(beliefs.margin).max(axis=1)
    low = np.minimum(1e-4 * beliefs.margin.std(axis=1), high)
    for _ in range(7):
        middle = np.sqrt(low) * np.sqrt(high)
        enough = is_enough(middle)
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return np.where(needless, 0.0, high)


def _from_samples(law: InputLaw, targets: Targets, size: int, rng: np.random.Generator) -> Population:
    """Rows, or samples of a law without a quantile map. The latents' means, which are cheap, thin them."""
    X, weights = frozen_points(law, _MAX_SAMPLES, rng)
    if len(X) > _MAX_SAMPLES and law.weights is None:
        X, weights = law.sample(_MAX_SAMPLES, rng), np.full(_MAX_SAMPLES, 1 / _MAX_SAMPLES)
    log_weight, size = np.log(np.maximum(weights, 1e-300)), size * STAGES
    log_density = _score_density(X) if law.weights is None else log_weight
    if len(X) > size:
        shares = 0.3 * weights
        latents = evaluate(X, epistemic=False)[0]
        for output, level in zip(targets.outputs, targets.levels, strict=True):
            score = targets.models[output].given_no_collapse.link(latents).score(level)
            nearness = 1 / (100 + np.abs(score).argsort().argsort())
            shares += 0.7 * nearness / nearness.sum() / len(targets)
        rows, counts = np.unique(resample(shares, size, rng), return_counts=True)
        X, log_density = X[rows], log_density[rows]
        log_weight = log_weight[rows] + np.log(counts / (size * shares[rows]))
    beliefs = targets.beliefs(X)
    return Population(X, log_weight, log_density, beliefs, _widths(targets, beliefs, log_weight))


def _score_density(X: Array) -> Array:
    """Log density, up to a constant, of a normal law fitted to the normal scores of the samples' ranks."""
    from scipy.stats import rankdata

    scores = ndtri(rankdata(X, axis=0) / (len(X) + 1))
    precision = np.linalg.pinv(scores.T @ scores / len(X), 1e-6, hermitian=True)
    return -0.5 * np.sum(scores @ precision * scores, axis=1)
