"""The one rule by which candidates are weighed: their probability given the runs."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Literal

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

# An end of a law that nobody stated: one that was learned, or one that its mean runs straight into.
End = Literal["learned", "abrupt", None]


def weigh(log_evidences: Sequence[float] | Array, window: Array | float = WINDOW) -> Array:
    """Weights that sum to one, from ln(prior × probability of the runs) with all parameters integrated out.

    Candidates outside Occam's window (Madigan and Raftery 1994) get exactly zero.
    """
    evidence = np.asarray(log_evidences, dtype=float)
    return softmax(np.where(evidence >= evidence.max() - window, evidence, -np.inf))


@dataclass(eq=False)
class Candidate:
    """ln(prior odds × probability of the runs), and how to finish the model, should it have weight."""

    log_evidence: float
    build: Callable[[], Model]
    is_textbook: bool = False  # a family of few parameters, which no test of the runs faults
    end: End = None
    window: float = WINDOW

    def wrapped(self, wrap: Callable[[Model], Model], gain: float = 0.0) -> "Candidate":
        return replace(self, log_evidence=self.log_evidence + gain, build=lambda: wrap(self.build()))


class Standings:
    """Candidates as they are found. One that falls out of the window cannot return, so its fits are freed."""

    def __init__(self, found: Iterable[Candidate | None]) -> None:
        self.candidates: list[Candidate] = []
        self.enter(found)

    def enter(self, found: Iterable[Candidate | None]) -> None:
        for candidate in filter(None, found):
            self.candidates.append(candidate)
            for loser in compress(self.candidates, _weights(self.candidates) == 0):
                loser.build = _lost

    @property
    def best(self) -> float:
        return max(map(_evidence, self.candidates))


def _lost() -> Model:
    raise AssertionError("A candidate without weight is never built.")


def keeping_an_open_end(candidates: list[Candidate], runs: int) -> list[Candidate]:
    """An end rests on the few runs next to it, and a law holds every value past its end to be impossible.

    Beside a learned end the likeliest law without one keeps those runs' share, since the response may only
    level off there. Beside an abrupt end it has a wider window, since the response may go straight on.
    """
    leader, share = max(candidates, key=_evidence), min(_END_RUNS / runs, 1.0)
    if leader.end == "learned":
        other = max((each for each in candidates if each.end != "learned"), key=_evidence)
        kept = replace(other, log_evidence=max(other.log_evidence, leader.log_evidence + np.log(share)))
    elif leader.end == "abrupt" and share >= _LEAST_ODDS:
        other = max((each for each in candidates if each.end is None), key=_evidence)
        kept = replace(other, window=2 * WINDOW)
    else:
        return candidates
    return [kept if each is other else each for each in candidates]


def _evidence(candidate: Candidate) -> float:
    return candidate.log_evidence


def _weights(candidates: Sequence[Candidate]) -> Array:
    return weigh([each.log_evidence for each in candidates], np.array([each.window for each in candidates]))


def averaged(candidates: Sequence[Candidate]) -> Candidate:
    evidences, weights = [each.log_evidence for each in candidates], _weights(candidates)
    kept = [k for k in np.argsort(-weights, kind="stable") if weights[k]]
    builds = [candidates[k].build for k in kept]  # the others' fits are freed

    def build() -> Model:
        members = tuple(each() for each in builds)
        return members[0] if len(kept) == 1 else ModelAverage(members, weights[kept])

    return Candidate(float(np.logaddexp.reduce(evidences)), build, candidates[kept[0]].is_textbook)
