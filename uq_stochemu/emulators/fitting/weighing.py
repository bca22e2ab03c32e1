"""The one rule by which candidates are weighed: their probability given the runs."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.composite import ModelAverage

# A candidate this much less probable than the best has no weight, and is dropped.
_LEAST_ODDS = 1 / 20
WINDOW = -float(np.log(_LEAST_ODDS))


def weigh(log_evidences: Sequence[float] | Array) -> Array:
    """Weights that sum to one, from ln(prior × probability of the runs) with all parameters integrated out.

    Candidates outside Occam's window (Madigan and Raftery 1994) get exactly zero.
    """
    evidence = np.asarray(log_evidences, dtype=float)
    return softmax(np.where(evidence >= evidence.max() - WINDOW, evidence, -np.inf))


class Candidate(NamedTuple):
    """ln(prior odds × probability of the runs), and how to finish the model, should it have weight."""

    log_evidence: float
    build: Callable[[], Model]
    is_textbook: bool = False  # a family of few parameters, which no test of the runs faults

    def wrapped(self, wrap: Callable[[Model], Model], gain: float = 0.0) -> "Candidate":
        return self._replace(log_evidence=self.log_evidence + gain, build=lambda: wrap(self.build()))


def averaged(candidates: Sequence[Candidate]) -> Candidate:
    evidences = np.array([each.log_evidence for each in candidates])
    weights = weigh(evidences)
    kept = [k for k in np.argsort(-weights, kind="stable") if weights[k]]

    def build() -> Model:
        members = tuple(candidates[k].build() for k in kept)
        return members[0] if len(kept) == 1 else ModelAverage(members, weights[kept])

    return Candidate(float(np.logaddexp.reduce(evidences)), build, candidates[kept[0]].is_textbook)
