"""A weighted sample of the input law that is dense where the thresholds are in doubt."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.special import ndtri, softmax

from uq_stochemu._support.types import Array
from uq_stochemu.design.initial import sobol_points
from uq_stochemu.design.sampler.targets import Beliefs, Targets
from uq_stochemu.emulators.models.latents import evaluate
from uq_stochemu.risk.inputs.laws import InputLaw
from uq_stochemu.risk.proposal import Proposal, fit_proposal

_STAGE_SIZE = 768
_STAGES = 4
_WIDE_SCALE = 2.2
# A normal score of 7 is a probability of 1e-12, and quantile maps lose their digits soon after.
_MAX_SCORE = 7.0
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
    size = max(_STAGE_SIZE // (2 if rough else 1), n)
    return (_by_importance if law.has_quantile_map else _from_samples)(law, targets, size, rng)


def _by_importance(law: InputLaw, targets: Targets, size: int, rng: np.random.Generator) -> Population:
    """Adaptive multiple importance sampling in the normal scores: each stage is drawn about the clusters of
    the weighted points so far, and all are weighted against the mixture of all stages."""
    dimension = law.dimension
    proposal = Proposal.blend(
        (1.0, Proposal.centred(dimension)), (3.0, Proposal.centred(dimension, _WIDE_SCALE))
    )
    proposals: list[tuple[float, Proposal]] = []
    parts: list[Beliefs] = []
    Z, X = np.empty((2, 0, dimension))
    for stage in range(1, _STAGES + 1):
        scores = proposal.from_unit(sobol_points(size, 1 + dimension, rng))
        scores = scores[np.abs(scores).max(axis=1) < _MAX_SCORE]
        points = law.from_normal(scores)
        proposals.append((1.0, proposal))
        parts.append(targets.beliefs(points))
        Z, X, beliefs = np.vstack([Z, scores]), np.vstack([X, points]), reduce(Beliefs.join, parts)
        log_density = -0.5 * np.sum(Z**2, axis=1)
        log_weight = log_density - Proposal.blend(*proposals).log_density(Z) - np.log(stage * size)
        population = Population(X, log_weight, log_density, beliefs, _widths(targets, beliefs, log_weight))
        if stage < _STAGES:
            # The power keeps a small, separate failure region in view.
            proposal = fit_proposal(Z, doubt(population, targets) ** 0.8, 1.0, rng)
    return population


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


def resample(shares: Array, n: int, rng: np.random.Generator) -> Array:
    """Systematic resampling: row i is drawn n × shares[i] times, to within one."""
    edges = np.cumsum(shares)
    return np.minimum(np.searchsorted(edges, edges[-1] * (np.arange(n) + rng.random()) / n), len(shares) - 1)


def _from_samples(law: InputLaw, targets: Targets, size: int, rng: np.random.Generator) -> Population:
    """Without a quantile map there are only samples. The latents' means, which are cheap, thin them."""
    X = law.rows
    if X is None or len(X) > _MAX_SAMPLES:
        X = law.sample(_MAX_SAMPLES, rng)
    log_density, log_weight = _score_density(X), np.full(len(X), -np.log(len(X)))
    size *= _STAGES
    if len(X) > size:
        shares = np.full(len(X), 0.3 / len(X))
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
