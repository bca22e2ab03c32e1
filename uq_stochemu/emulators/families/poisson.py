"""The Poisson family: counts of independent events."""

import numpy as np
from scipy.special import gammaln, pdtr, pdtrc

from uq_stochemu.emulators.families.family import LOG, Family, FamilyParameter, score_from

POISSON = Family(
    "poisson",
    "Poisson",
    "counts",
    (FamilyParameter("mean", LOG, "place"),),
    log_density=lambda r, mean: r * np.log(mean) - mean - gammaln(r + 1),
    score=score_from(pdtr, pdtrc),
    at_score=None,
    moments=lambda mean: (mean, mean),
    start=lambda mean, variance: (mean,),
)
