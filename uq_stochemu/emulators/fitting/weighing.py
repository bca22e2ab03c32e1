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
NEGLIGIBLE_GAIN = 0.001  # in nats a run, about the share by which the CRPS would fall: not worth a fit
_END_RUNS = 10  # the runs that place an end of a law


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
    has_learned_end: bool = False  # past which it holds every value to be impossible

    def wrapped(self, wrap: Callable[[Model], Model], gain: float = 0.0) -> "Candidate":
        return self._replace(log_evidence=self.log_evidence + gain, build=lambda: wrap(self.build()))


def keeping_an_open_end(candidates: list[Candidate], runs: int) -> list[Candidate]:
    """An end rests on the few runs next to it, so the likeliest law without one keeps their share.

    A response that only levels off would otherwise get a probability of zero just past its runs.
    """
    open_ended = max((each for each in candidates if not each.has_learned_end), key=_evidence)
    least = max(map(_evidence, candidates)) + float(np.log(min(_END_RUNS / runs, 1.0)))
    is_needed = max(candidates, key=_evidence).has_learned_end and open_ended.log_evidence < least
    return [
        each._replace(log_evidence=least) if is_needed and each is open_ended else each for each in candidates
    ]


def _evidence(candidate: Candidate) -> float:
    return candidate.log_evidence


def averaged(candidates: Sequence[Candidate]) -> Candidate:
    evidences = np.array([each.log_evidence for each in candidates])
    weights = weigh(evidences)
    kept = [k for k in np.argsort(-weights, kind="stable") if weights[k]]

    def build() -> Model:
        members = tuple(candidates[k].build() for k in kept)
        return members[0] if len(kept) == 1 else ModelAverage(members, weights[kept])

    return Candidate(float(np.logaddexp.reduce(evidences)), build, candidates[kept[0]].is_textbook)
