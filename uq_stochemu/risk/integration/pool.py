"""Weighted points of a law that gather, stage by stage, where they are needed."""

from collections.abc import Callable

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.risk.inputs.laws import InputLaw
from uq_stochemu.risk.integration.proposal import Proposal, fit_proposal, log_sum_exp
from uq_stochemu.risk.integration.schemes import SobolStream

STAGES, STAGE_SIZE = 4, 768
_WIDE_SCALE = 2.2
# A normal score of 7.5 is a probability of 3e-14, and some quantile maps lose their digits soon after.
_MOST_SCORE = 7.5


class Pool:
    """All points so far, as one sample of the stages' average proposal in the law's normal scores Z.

    Every stage has as many points.
    """

    def __init__(self, law: InputLaw) -> None:
        self.law, self._proposals = law, list[Proposal]()
        self.Z, self.X = np.empty((2, 0, law.dimension))
        self._log_density_sum = np.empty(0)

    def add(self, proposal: Proposal, U: Array, most_score: float = np.inf) -> Array:
        """The new points, from (n, 1 + dimension) uniforms. Scores past `most_score` are left out."""
        Z = proposal.from_unit(U)
        Z = Z[np.abs(Z).max(axis=1) < most_score]
        self._proposals.append(proposal)
        earlier = np.logaddexp(self._log_density_sum, proposal.log_density(self.Z))
        latest = log_sum_exp(np.array([each.log_density(Z) for each in self._proposals]), axis=0)
        self.Z, self._log_density_sum = np.vstack([self.Z, Z]), np.concatenate([earlier, latest])
        self.X = np.vstack([self.X, X := self.law.from_normal(Z)])
        return X

    def log_weights(self, scale: float = 1.0) -> Array:
        """Log weights, summing to about one, that make the pool a sample of N(0, scale^2)."""
        widened = Proposal.centred(self.law.dimension, scale).log_terms(self.Z)[0]
        return widened - self._log_density_sum - np.log(len(self.Z) / len(self._proposals))


def explore(
    law: InputLaw, need: Callable[[Pool, Array], Array], rng: np.random.Generator, size: int = STAGE_SIZE
) -> Pool:
    """A quick pool. After each stage, `need(pool, the new points)` gives every point's share of the need."""
    dimension, pool = law.dimension, Pool(law)
    proposal = Proposal.blend(
        (1.0, Proposal.centred(dimension)), (3.0, Proposal.centred(dimension, _WIDE_SCALE))
    )
    stream = SobolStream(1 + dimension, np.random.default_rng(rng.integers(2**63)))
    for stage in range(1, STAGES + 1):
        shares = need(pool, pool.add(proposal, stream.take(size), _MOST_SCORE))
        if stage < STAGES:
            # The power keeps a small, separate region in view.
            proposal = fit_proposal(pool.Z, shares**0.8, 1.0, rng)
    return pool
