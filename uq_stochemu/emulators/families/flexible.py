"""The flexible family: any mean and standard deviation, with the skew and tails of `laws.scatter`."""

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.families.family import IDENTITY, Family, FamilyParameter
from uq_stochemu.emulators.families.normal import NORMAL
from uq_stochemu.emulators.laws.scatter import ScatterLaw


def _law(mean: Array, sd: Array, skew: Array, tail: Array) -> ScatterLaw:
    return ScatterLaw(mean, sd, (skew, tail, np.zeros(())))


FLEXIBLE = Family(
    "flexible",
    "skewed, with tails of any weight",
    "real",
    (
        *NORMAL.parameters,
        FamilyParameter("skew", IDENTITY, spread=0.3),
        FamilyParameter("tail weight", IDENTITY, spread=0.15),
    ),
    log_density=lambda r, *parameters: _law(*parameters).logpdf(r),
    score=lambda r, *parameters: _law(*parameters).score(r),
    at_score=lambda u, *parameters: _law(*parameters).at_score(u),
    moments=lambda mean, sd, skew, tail: (mean, sd**2),
    start=lambda mean, variance: (*NORMAL.start(mean, variance), 0.0, 0.0),
    is_symmetric=True,
)
