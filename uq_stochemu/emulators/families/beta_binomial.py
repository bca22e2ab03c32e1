"""The beta-binomial family: a count out of some trials, whose probability itself varies from run to run."""

import numpy as np
from scipy.special import betaln

from uq_stochemu._support.jit import compiled_in_place
from uq_stochemu._support.types import Array
from uq_stochemu.emulators.families.family import LOG_INVERSE_ROOT, LOGIT, Family, FamilyParameter, score_from

_TILE = 256
MOST_PRECISION = 1e7  # past this the law is binomial, and the beta functions lose their digits


def _log_density(r: Array, chance: Array, precision: Array, trials: int) -> Array:
    precision = np.minimum(precision, MOST_PRECISION)
    a, b = chance * precision, (1 - chance) * precision
    return betaln(r + a, trials - r + b) - betaln(a, b) - betaln(trials - r + 1, r + 1) - np.log(trials + 1)


def _tails(r: Array, chance: Array, precision: Array, trials: int) -> tuple[Array, Array]:
    """Both are summed, from the likelier end, whose probability does not underflow."""
    is_mirrored, precision = chance > 0.5, np.minimum(precision, MOST_PRECISION)
    r, chance = np.where(is_mirrored, trials - 1 - r, r), np.minimum(chance, 1 - chance)
    table = np.array(np.broadcast_arrays(r, chance * precision, (1 - chance) * precision, 1.0, 1.0, 0.0))
    _add_masses(table.reshape(len(table), -1), int(trials))
    near, far = table[-2:] / (table[-2] + table[-1])
    return np.where(is_mirrored, far, near), np.where(is_mirrored, near, far)


@compiled_in_place
def _add_masses(table: Array, trials: int) -> None:
    """The rows are r, both shapes, each count's mass over that of zero, and its sums up to r and past it."""
    for start in range(0, table.shape[1], _TILE):
        end = start + _TILE
        r, a, b = table[0][start:end], table[1][start:end], table[2][start:end]
        mass, below, above = table[3][start:end], table[4][start:end], table[5][start:end]
        for k in range(trials):
            ways = (trials - k) / (k + 1)
            for j in range(r.size):
                mass[j] = latest = mass[j] * (ways * (k + a[j]) / (trials - k - 1 + b[j]))
                below[j] += latest if k < r[j] else 0.0
                above[j] += 0.0 if k < r[j] else latest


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
    score=score_from(_tails),
    tails=_tails,
    at_score=None,
    moments=_moments,
    start=_start,
    most_trials=300,
)
