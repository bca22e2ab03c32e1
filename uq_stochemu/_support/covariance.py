"""The one square root of a covariance matrix."""

import numpy as np
from scipy.linalg import LinAlgError, cholesky

from uq_stochemu._support.types import Array


def covariance_root(covariance: Array) -> Array:
    """F with F·Fᵀ equal to a covariance, which may be singular or, by rounding, slightly indefinite.

    It is Cholesky's factor where that exists, with a little added to the diagonal if need be. So matrices
    that share their first rows share those of the root.
    """
    diagonal = np.abs(np.diagonal(covariance))
    if not diagonal.any():
        return np.zeros(covariance.shape)
    for jitter in (0.0, 1e-12, 1e-9, 1e-6):
        try:
            lifted = covariance + np.diag(jitter * (diagonal + 1e-3 * diagonal.mean()))
            return cholesky(lifted, lower=True, check_finite=False, overwrite_a=True)
        except LinAlgError:
            continue
    spectrum, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(np.maximum(spectrum, 0.0))
