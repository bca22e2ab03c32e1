"""Where to put the knots of a curve."""

import numpy as np

from uq_stochemu._support.types import Array


def knots_among(levels: Array, count: int) -> Array:
    """Halfway between even steps and even shares of the rising `levels`, so that sparse tails get some."""
    position = np.linspace(0, 1, len(levels)) + (levels - levels[0]) / np.ptp(levels)
    return np.interp(np.linspace(0, 2, count), position, levels)
