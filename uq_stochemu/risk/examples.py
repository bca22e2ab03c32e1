"""A built-in random simulator with correlated outputs, cheap enough to check by brute force."""

from typing import Any

import numpy as np

from uq_stochemu._support.random import as_generator
from uq_stochemu._support.types import Array, Seed

# The scatter of neighbouring storeys has correlation 0.9, that of the next but one 0.81, and so on.
CORRELATION = 0.9 ** np.abs(np.subtract.outer(np.arange(4), np.arange(4)))


def storey_inputs() -> dict[str, Any]:
    """Laws of the spectral acceleration (g), the strength over its nominal value, and the damping ratio."""
    from scipy import stats

    return {
        "Sa": stats.lognorm(0.35, scale=0.4),
        "strength": stats.lognorm(0.12),
        "damping": stats.uniform(0.02, 0.04),
    }


def storey_drifts(X: Any, random_state: Seed = None) -> Array:
    """Peak drift ratios (runs, 4) of an imagined building, for rows of the inputs of `storey_inputs`.

    The drifts are lognormal. Yielding moves them to the lower storeys and widens their scatter.
    """
    acceleration, strength, damping = np.asarray(X, dtype=float).T[:, :, None]
    yielding = np.tanh(acceleration / (0.6 * strength)) ** 2
    elastic = acceleration * np.array([0.016, 0.018, 0.020, 0.021]) * (0.05 / damping) ** 0.2
    noise = as_generator(random_state).standard_normal((len(yielding), 4)) @ np.linalg.cholesky(CORRELATION).T
    return elastic * np.exp(yielding * np.array([0.4, 0.3, 0.2, 0.15]) + (0.25 + 0.15 * yielding) * noise)
