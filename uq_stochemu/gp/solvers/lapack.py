"""SciPy's BLAS and LAPACK, in place and without the GIL, so that several outputs can be fitted in threads.

SciPy's Python wrappers hold the GIL and copy sub-matrices, so these call the routines that it exports to
Cython. Every matrix is float64 with contiguous columns, and only lower triangles are read.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address
from scipy.linalg import cython_blas, cython_lapack

from uq_stochemu._support.types import Array

_LEAF_SIZE = 96
_MOST_AT_ONCE, _PANEL = 2048, 512  # columns of an inverse that are held together
_SCALARS: dict[type, Any] = {int: ctypes.c_int64, float: ctypes.c_double}


def cholesky(matrix: Array) -> None:
    """Overwrite the lower triangle with its Cholesky factor."""
    _lapack("dpotrf", matrix)


def solve_lower(factor: Array, right: Array, transposed: bool = False) -> Array:
    """Overwrite `right`, a vector or a matrix, with L⁻¹·right or L⁻ᵀ·right, and return it."""
    if right.size:
        size, operation = _order(factor, right), b"T" if transposed else b"N"
        if right.size == size:
            _call("dtrsv", b"L", operation, b"N", size, factor, right.reshape(size))
        else:
            _call("dtrsm", b"L", b"L", operation, b"N", size, right.shape[1], 1.0, factor, right)
    return right


def invert_lower(factor: Array) -> None:
    """Overwrite L with L⁻¹. Joining the inverses of two halves is matrix products, which beats `dtrtri`."""
    if len(factor) <= _LEAF_SIZE:
        return _lapack("dtrtri", factor, b"N")
    half = len(factor) // 16 * 8
    first, corner, last = factor[:half, :half], factor[half:, :half], factor[half:, half:]
    invert_lower(first)
    invert_lower(last)
    _call("dtrmm", b"R", b"L", b"N", b"N", *corner.shape, -1.0, first, corner)
    _call("dtrmm", b"L", b"L", b"N", b"N", *corner.shape, 1.0, last, corner)


def inverse_diagonal(factor: Array) -> Array:
    """The diagonal of (L·Lᵀ)⁻¹, from one panel of the columns of L⁻¹ at a time. L is left as it is."""
    width = len(factor) if len(factor) <= _MOST_AT_ONCE else _PANEL
    return np.concatenate([_inverse_squares(factor[k:, k:], width) for k in range(0, len(factor), width)])


def _inverse_squares(factor: Array, width: int) -> Array:
    """The sum of squares of each of the first `width` columns of L⁻¹."""
    panel = factor[:, :width].copy(order="F")
    head, below = panel[:width], panel[width:]
    invert_lower(head)
    if len(below):
        _call("dtrmm", b"R", b"L", b"N", b"N", *below.shape, -1.0, head, below)
        solve_lower(factor[width:, width:], below)
    return np.einsum("ij,ij->i", panel.T, panel.T)


def invert_from_cholesky(factor: Array) -> None:
    """Overwrite L with the lower triangle of (L·Lᵀ)⁻¹."""
    invert_lower(factor)
    _lapack("dlauum", factor)


def add_outer(matrix: Array, columns: Array, weight: float) -> None:
    """Add weight·columns·columnsᵀ to the lower triangle."""
    size, columns = _order(matrix, columns), np.asfortranarray(columns)
    _call("dsyrk", b"L", b"N", size, columns.shape[1], float(weight), columns, 1.0, matrix)


def symmetric_product(matrix: Array, right: Array) -> Array:
    """The symmetric matrix held in a lower triangle, times `right`."""
    size, product = _order(matrix, right), np.zeros(right.shape, order="F")
    _call("dsymm", b"L", b"L", size, right.shape[1], 1.0, matrix, np.asfortranarray(right), 0.0, product)
    return product


def _order(square: Array, other: Array) -> int:
    if square.shape != (len(other), len(other)):
        raise ValueError(f"Expected a square matrix of {len(other)} rows; got the shape {square.shape}.")
    return len(other)


def _lapack(name: str, matrix: Array, *flags: bytes) -> None:
    """A routine that overwrites one lower triangle."""
    status = ctypes.c_int64()
    _call(name, b"L", *flags, _order(matrix, matrix), matrix, ctypes.byref(status))
    if status.value:
        raise np.linalg.LinAlgError("The covariance is not positive definite.")


def _call(name: str, *arguments: Any) -> None:
    """Pass everything by reference, with each array's leading dimension, or increment, after it.

    Integers have 64 bits. A LAPACK of 32 reads their lower half, which little-endian machines store first.
    """
    references: list[Any] = []
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            references.append(ctypes.c_void_p(argument.ctypes.data))
            argument = _stride(argument)
        kind = _SCALARS.get(type(argument))
        references.append(argument if kind is None else ctypes.byref(kind(argument)))
    _routine(name)(*references)


def _stride(array: Array) -> int:
    if array.dtype == float and array.flags.f_contiguous:
        return max(len(array), 1) if array.ndim == 2 else 1
    if array.dtype == float and array.ndim == 2 and array.strides[0] == 8 <= array.strides[1] // len(array):
        return int(array.strides[1] // 8)
    raise ValueError("LAPACK needs an array of float64 with contiguous columns.")


@cache
def _routine(name: str) -> Any:
    module = cython_lapack if name in cython_lapack.__pyx_capi__ else cython_blas
    return ctypes.CFUNCTYPE(None)(get_cython_function_address(module.__name__, name))
