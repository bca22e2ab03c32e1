"""The binomial family: how many of a fixed number of trials come out one way."""

import numpy as np
from scipy.special import betaln

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.families.family import LOGIT, Family, FamilyParameter, score_from
from uq_stochemu.emulators.families.incomplete import beta_tails


def _log_density(r: Array, chance: Array, trials: int) -> Array:
    ways = -betaln(trials - r + 1, r + 1) - np.log(trials + 1)
    return ways + r * np.log(chance) + (trials - r) * np.log1p(-chance)


def _tails(r: Array, chance: Array, trials: int) -> tuple[Array, Array]:
    return beta_tails(trials - r, r + 1, 1 - chance, chance)


BINOMIAL = Family(
    "binomial",
    "binomial",
    "trials",
    (FamilyParameter("probability", LOGIT),),
    log_density=_log_density,
    score=score_from(_tails),
    tails=_tails,
    at_score=None,
    moments=lambda chance, trials: (trials * chance, trials * chance * (1 - chance)),
    start=lambda mean, variance, trials: (mean / trials,),
)
