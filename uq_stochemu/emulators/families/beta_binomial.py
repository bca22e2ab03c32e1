"""The beta-binomial family: a count out of some trials, whose probability itself varies from run to run."""

import numpy as np
from scipy.special import betaln, ndtri

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.families.family import LOG_INVERSE_ROOT, LOGIT, Family, FamilyParameter

MOST_PRECISION = 1e7  # past this the law is binomial, and the beta functions lose their digits


def _log_density(r: Array, chance: Array, precision: Array, trials: int) -> Array:
    precision = np.minimum(precision, MOST_PRECISION)
    a, b = chance * precision, (1 - chance) * precision
    return betaln(r + a, trials - r + b) - betaln(a, b) - betaln(trials - r + 1, r + 1) - np.log(trials + 1)


def _score(r: Array, chance: Array, precision: Array, trials: int) -> Array:
    """Both tails are summed, from the likelier end, whose probability does not underflow."""
    is_mirrored, precision = chance > 0.5, np.minimum(precision, MOST_PRECISION)
    r, chance = np.where(is_mirrored, trials - 1 - r, r), np.minimum(chance, 1 - chance)
    a, b = chance * precision, (1 - chance) * precision
    mass, below, above = np.ones(np.shape(a)), np.ones(np.shape(r * a)), np.zeros(np.shape(r * a))
    for k in range(int(trials)):
        mass = mass * ((trials - k) / (k + 1)) * (k + a) / (trials - k - 1 + b)
        below, above = below + mass * (k < r), above + mass * (k >= r)
    return np.where((below < above) != is_mirrored, 1, -1) * ndtri(np.minimum(below, above) / (below + above))


def _moments(chance: Array, precision: Array, trials: int) -> tuple[Array, Array]:
    return trials * chance, trials * chance * (1 - chance) * (precision + trials) / (precision + 1)


def _start(mean: Array, variance: Array, trials: int) -> tuple[Array, Array]:
    excess = np.maximum(variance / (mean * (1 - mean / trials)) - 1, 0.1)
    return mean / trials, np.maximum((trials - 1) / excess - 1, 0.5)


BETA_BINOMIAL = Family(
    "beta_binomial",
    "beta-binomial",
    "trials",
    (FamilyParameter("probability", LOGIT), FamilyParameter("precision", LOG_INVERSE_ROOT)),
    log_density=_log_density,
    score=_score,
    at_score=None,
    moments=_moments,
    start=_start,
    most_trials=300,
)
