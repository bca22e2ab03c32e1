"""The normal family. Every other is weighed against it, and rounded or capped runs may follow it."""

import numpy as np

from uq_stochemu.emulators.families.family import IDENTITY, LOG, Family, FamilyParameter

NORMAL = Family(
    "normal",
    "normal",
    "real",
    (FamilyParameter("mean", IDENTITY, "place"), FamilyParameter("standard deviation", LOG, "length")),
    log_density=lambda r, mean, sd: -0.5 * ((r - mean) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi)),
    score=lambda r, mean, sd: (r - mean) / sd,
    at_score=lambda u, mean, sd: mean + sd * u,
    moments=lambda mean, sd: (mean, sd**2),
    start=lambda mean, variance: (mean, np.sqrt(variance)),
    is_symmetric=True,
)
