"""The Gumbel family: maxima of many values whose tail is exponential or normal. Mirrored, minima."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.families.family import IDENTITY, LOG, Family, FamilyParameter, tails_of_exponent


def _log_density(r: Array, location: Array, scale: Array) -> Array:
    z = (r - location) / scale
    return -z - np.exp(-z) - np.log(scale)


def _start(mean: Array, variance: Array) -> tuple[Array, Array]:
    scale = np.sqrt(6 * variance) / np.pi
    return mean - np.euler_gamma * scale, scale


GUMBEL = Family(
    "gumbel",
    "Gumbel",
    "real",
    (FamilyParameter("location", IDENTITY, "place"), FamilyParameter("scale", LOG, "length")),
    log_density=_log_density,
    score=lambda r, location, scale: ndtri_exp(-np.exp((location - r) / scale)),
    tails=lambda r, location, scale: tails_of_exponent(np.exp((location - r) / scale)),
    at_score=lambda u, location, scale: location - scale * np.log(-log_ndtr(u)),
    moments=lambda location, scale: (location + np.euler_gamma * scale, (np.pi * scale) ** 2 / 6),
    start=_start,
)
