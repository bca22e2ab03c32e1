"""The one rule by which candidates are weighed: their probability given the runs."""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from uq_stochemu._support.types import Array

# A candidate this much less probable than the best has no weight, and is dropped.
_LEAST_ODDS = 1 / 20
WINDOW = -float(np.log(_LEAST_ODDS))


def weigh(log_evidences: Sequence[float] | Array) -> Array:
    """Weights that sum to one, from ln(prior × probability of the runs) with all parameters integrated out.

    Candidates outside Occam's window (Madigan and Raftery 1994) get exactly zero.
    """
    evidence = np.asarray(log_evidences, dtype=float)
    return softmax(np.where(evidence >= evidence.max() - WINDOW, evidence, -np.inf))
