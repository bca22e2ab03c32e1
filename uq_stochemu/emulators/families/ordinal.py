"""Ordered states, such as those of damage: which of some cuts a normal variable has passed (ordered probit).

Each parameter past the scale is the width of a state. Zero lies midway between the first cut and the last,
so that states in the reverse order get the mirror image of a fit.
"""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.families.family import IDENTITY, LOG, Family, FamilyParameter
from uq_stochemu.emulators.laws.coarse import log_probability_between


def _score(r: Array, location: Array, scale: Array, *widths: Array) -> Array:
    cut = sum(width * ((r > k) - 0.5) for k, width in enumerate(widths))
    return np.where(r < 0, -np.inf, np.where(r > len(widths), np.inf, (cut - location) / scale))


def _moments(*parameters: Array) -> tuple[Array, Array]:
    beyond = [ndtr(-_score(np.asarray(k), *parameters)) for k in range(len(parameters) - 1)]
    mean = np.asarray(sum(beyond))
    return mean, np.maximum(sum((2 * k + 1) * each for k, each in enumerate(beyond)) - mean**2, 0.0)


def _start(mean: Array, variance: Array, shares: Array) -> tuple[Any, ...]:
    """The cuts give each state its share of all runs, at a scatter of one."""
    spread = np.sqrt(1 + np.var(mean) / np.mean(variance))
    cuts = spread * ndtri(np.cumsum(shares)[:-1])
    middle = (cuts[0] + cuts[-1]) / 2
    return (mean - np.mean(mean)) / np.sqrt(np.mean(variance)) - middle, 1.0, *np.diff(cuts)


ORDINAL = Family(
    "ordinal",
    "ordered states",
    "states",
    (
        FamilyParameter("location", IDENTITY),
        FamilyParameter("scale", LOG),
        FamilyParameter("width", LOG, spread=1.0),
    ),
    log_density=lambda r, *each: log_probability_between(_score(r - 1, *each), _score(r, *each)),
    score=_score,
    at_score=None,
    moments=_moments,
    start=_start,
    is_symmetric=True,
)
