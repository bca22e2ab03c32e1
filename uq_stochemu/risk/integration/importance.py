"""Adaptive importance sampling on the emulator, for averages that direct sampling cannot reach.

In the law's standard normal space the best proposal is proportional to phi(z) p(z), where p is the size of
the integrand, such as the probability at a point. Two paths lead there. One tempers p, and so climbs towards
failure from the centre. The other starts from a widened phi, and so meets every failure region, whatever lies
between. Each round fits a mixture on each path to all the points so far. The estimate then uses fresh points
only, so the adaptation does not bias it.
"""

import numpy as np

from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array
from uq_stochemu.risk.inputs.laws import InputLaw
from uq_stochemu.risk.integration.integrand import Integrand
from uq_stochemu.risk.integration.pool import Pool
from uq_stochemu.risk.integration.proposal import Proposal, fit_proposal, log_sum_exp
from uq_stochemu.risk.integration.schemes import SobolStream

# Standard deviation of the widened law in each round.
_SCALES = (3.0, 2.2, 1.7, 1.35, 1.1, 1.0)
_ADAPTATION_SHARE = 0.25
_LARGEST_ROUND = 8192
# Drawn from the law itself: it bounds the weights, and serves the thresholds that are not rare.
_DEFENSIVE_SHARE = 0.35
_SMALLEST_TARGET = 1e-13
_MOST_TARGETS = 32
_LOWEST_LOG = -1e300


class Importance:
    """Samples of a proposal in the law's standard normal space."""

    def __init__(self, law: InputLaw, proposal: Proposal) -> None:
        self.law, self.proposal, self.dimension = law, proposal, law.dimension + 1

    def points(self, U: Array, start: int, rng: np.random.Generator) -> tuple[Array, Array]:
        Z = self.proposal.from_unit(U)
        return self.law.from_normal(Z), np.exp(-0.5 * (Z * Z).sum(axis=1) - self.proposal.log_density(Z))


class _ProposalSearch(Pool):
    """A pool with the sizes of an integrand's `columns` at its points."""

    def __init__(self, integrand: Integrand, law: InputLaw, columns: Array) -> None:
        super().__init__(law)
        self.integrand, self.columns = integrand, columns
        self.log_sizes = np.empty((len(columns), 0))

    def extend(self, proposal: Proposal, U: Array) -> None:
        integrand, (U, own) = self.integrand, np.hsplit(U, [self.law.dimension + 1])
        X, step = self.add(proposal, U), integrand.chunk_size
        logs = [
            integrand.log_size(integrand.local(X[i : i + step]), own[i : i + step])[self.columns]
            for i in range(0, len(X), step)
        ]
        self.log_sizes = np.hstack([self.log_sizes, np.maximum(np.hstack(logs), _LOWEST_LOG)])

    def targets(self) -> Array:
        """(targets, n) ln(p / largest p) of one column for each output and decade of probability."""
        estimates = log_sum_exp(self.log_sizes + self.log_weights(1.0), axis=1)
        decades = np.floor(np.maximum(estimates / np.log(10), np.log10(_SMALLEST_TARGET) - 0.5))
        chosen: dict[tuple[tuple[int, ...], float], int] = {}
        for row in np.argsort(-estimates):
            chosen.setdefault((self.integrand.outputs_of(int(self.columns[row])), decades[row]), int(row))
        targets = self.log_sizes[list(chosen.values())[:_MOST_TARGETS]]
        # A hugely negative logarithm would round away the weights that it is added to.
        return targets - targets.max(axis=1, keepdims=True)


@single_blas_thread()
def adapt(
    integrand: Integrand, law: InputLaw, rare: Array, budget: int, rng: np.random.Generator
) -> tuple[Importance, int]:
    """A scheme for the `rare` columns of an integrand, and how many of the `budget` evaluations it took."""
    size = min(int(budget * _ADAPTATION_SHARE / (len(_SCALES) + 1)), _LARGEST_ROUND)
    columns = np.flatnonzero(rare)
    if len(columns) > 256:  # neighbours on a fine curve need the same proposal
        columns = np.sort(rng.choice(columns, 256, replace=False))
    pool, stream = (
        _ProposalSearch(integrand, law, columns),
        SobolStream(law.dimension + 1 + integrand.n_uniforms, rng),
    )
    plain = Proposal.centred(law.dimension)
    proposal = Proposal.blend(*[(s, Proposal.centred(law.dimension, s)) for s in (1.0, 2.0, _SCALES[0])])
    pool.extend(proposal, stream.take(size))
    for scale in _SCALES:
        targets, log_weights = pool.targets(), pool.log_weights(1.0)
        climbing = sum(_tempered(log_weights, target, least=size / 20) for target in targets)
        narrowing = sum(_normalised(pool.log_weights(scale) + target) for target in targets)
        proposal = Proposal.blend(
            (0.45, fit_proposal(pool.Z, np.asarray(climbing), 1.0, rng)),
            (0.45, fit_proposal(pool.Z, np.asarray(narrowing), scale, rng)),
            (0.1, Proposal.centred(law.dimension, max(scale, 2.0))),
        )
        pool.extend(proposal, stream.take(size))
    log_weights = pool.log_weights(1.0)
    weights = sum(_normalised(log_weights + target) for target in pool.targets())
    final = Proposal.blend((0.8, fit_proposal(pool.Z, np.asarray(weights), 1.0, rng)), (0.2, proposal))
    defended = Proposal.blend((_DEFENSIVE_SHARE, plain), (1 - _DEFENSIVE_SHARE, final))
    return Importance(law, defended), len(pool.Z)


def _normalised(log_weights: Array) -> Array:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def _tempered(log_weights: Array, log_probability: Array, least: float) -> Array:
    """Weights for phi p^power, with the highest power up to 1 that leaves `least` effective points.

    The search comes down from 1, since a pool that has moved to the tail suits high powers better than low.
    """
    best, most = _normalised(log_weights), 0.0
    near, typical = np.maximum(np.quantile(-log_probability, [least / len(log_weights), 0.5]), 1.0)
    power = min(1.0, 100 / near)
    floor = max(0.1 / typical, 1e-9 * power)
    while power >= floor:
        weights = _normalised(log_weights + power * log_probability)
        effective = 1 / (weights @ weights)
        if effective >= least:
            return weights
        if effective > most:
            best, most = weights, effective
        power *= 0.6
    return best
