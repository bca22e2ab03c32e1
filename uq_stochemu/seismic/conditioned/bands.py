"""Overlapping frequency bands, so that whatever differs between bands changes smoothly with frequency."""

import numpy as np

from uq_stochemu._support.types import Array


def band_centres(lowest: float, highest: float, per_octave: float) -> Array:
    """Log-spaced frequencies from `lowest` to `highest`; one alone if that range is empty."""
    lowest = min(lowest, highest)
    return np.geomspace(lowest, highest, 1 + round(per_octave * np.log2(highest / lowest)))


def band_weights(centres: Array, frequencies: Array) -> Array:
    """Triangles in ln f, shape (bands, frequencies), that add up to one; the outer two stay flat outside."""
    position = np.interp(
        np.log(np.maximum(frequencies, centres[0])), np.log(centres), np.arange(len(centres))
    )
    return np.maximum(1 - np.abs(position - np.arange(len(centres))[:, None]), 0.0)


def support(weights: Array) -> slice:
    """The run of ascending frequencies on which one band's weights are positive."""
    inside = np.flatnonzero(weights)
    return slice(inside[0], inside[-1] + 1) if len(inside) else slice(0, 0)


def power(coefficients: Array) -> Array:
    return coefficients.real**2 + coefficients.imag**2
