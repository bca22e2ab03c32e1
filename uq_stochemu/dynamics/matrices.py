"""Real or complex matrices, through LAPACK directly: at these sizes SciPy's checks cost as much."""

import numpy as np
from scipy.linalg import get_lapack_funcs

from uq_stochemu._support.types import Array

_BLOCK = 16


def squared_norms(matrix: Array, axis: int = -1) -> Array:
    return np.sum(matrix.real**2 + matrix.imag**2, axis=axis)


def upper_factor(matrix: Array) -> Array:
    """R of the QR factorisation, with no more rows than columns. `matrix` may be overwritten."""
    size = min(matrix.shape)
    if not size:
        return matrix[:0]
    # The recursive factorisation is made of matrix products even when the matrix is narrow.
    factored = get_lapack_funcs("geqrt", (matrix,))(min(_BLOCK, size), matrix, overwrite_a=True)[0]
    return np.triu(factored[:size])


def solve_upper(root: Array, right: Array, transposed: bool = False) -> Array:
    """R⁻¹ right, or R⁻ᵀ right."""
    if not right.size:
        return right
    solution, info = get_lapack_funcs("trtrs", (root, right))(root, right, trans=int(transposed))
    if info:
        raise np.linalg.LinAlgError("A triangular factor of the rational fit is singular.")
    return solution
