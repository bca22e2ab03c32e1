"""In-place calls to SciPy's BLAS and LAPACK.

SciPy's Python wrappers copy sub-matrices and hold the GIL. These do neither, so several outputs can be
fitted in threads. Every matrix is float64 with contiguous columns; only lower triangles are used.
"""

import ctypes
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from uq_stochemu._support.types import Array

_LEAF_SIZE = 96


@cache
def _routine(library: str, name: str, n_arguments: int) -> Any:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * n_arguments)(address)


@lru_cache(maxsize=4096, typed=True)
def _constant(value: float) -> Any:
    return ctypes.byref(ctypes.c_int(value) if isinstance(value, int) else ctypes.c_double(value))


def _call(library: str, name: str, *arguments: Any) -> None:
    """Pass everything by reference; a matrix is followed by its leading dimension."""
    pointers: list[Any] = []
    for argument in arguments:
        kind = type(argument)
        if kind is np.ndarray:
            rows, strides = len(argument), argument.strides
            if argument.dtype.char != "d" or (strides[0] != 8 and rows > 1 and argument.size):
                raise ValueError(f"{name} needs float64 arrays with contiguous columns.")
            leading = max(strides[1] // 8, rows, 1) if len(strides) == 2 else 1
            pointers += argument.ctypes.data, _constant(leading)
        else:
            pointers.append(_constant(argument) if kind is int or kind is float else argument)
    _routine(library, name, len(pointers))(*pointers)


def _lapack(name: str, *arguments: Any) -> None:
    status = ctypes.c_int(0)
    _call("lapack", name, *arguments, ctypes.byref(status))
    if status.value:
        raise np.linalg.LinAlgError(f"The covariance is not positive definite ({name}: {status.value}).")


def cholesky(matrix: Array) -> None:
    """Overwrite the lower triangle with its Cholesky factor."""
    _lapack("dpotrf", b"L", len(matrix), matrix)


def solve_lower(factor: Array, right: Array, transposed: bool = False) -> Array:
    """Overwrite `right` with L⁻¹·right, or L⁻ᵀ·right, and return it."""
    flag = b"T" if transposed else b"N"
    if right.ndim == 1:
        _call("blas", "dtrsv", b"L", flag, b"N", len(right), factor, right)
    elif right.size:
        _call("blas", "dtrsm", b"L", b"L", flag, b"N", *right.shape, 1.0, factor, right)
    return right


def invert_lower(factor: Array) -> None:
    """Overwrite L with L⁻¹. Halving turns the work into matrix products, which beats `dtrtri` on its own."""
    size = len(factor)
    if size <= _LEAF_SIZE:
        _lapack("dtrtri", b"L", b"N", size, factor)
        return
    half = size // 16 * 8
    first, corner, last = factor[:half, :half], factor[half:, :half], factor[half:, half:]
    invert_lower(first)
    invert_lower(last)
    _call("blas", "dtrmm", b"R", b"L", b"N", b"N", *corner.shape, -1.0, first, corner)
    _call("blas", "dtrmm", b"L", b"L", b"N", b"N", *corner.shape, 1.0, last, corner)


def invert_from_cholesky(factor: Array) -> None:
    """Overwrite L with the lower triangle of (L·Lᵀ)⁻¹."""
    invert_lower(factor)
    _lapack("dlauum", b"L", len(factor), factor)


def add_outer(matrix: Array, columns: Array, weight: float) -> None:
    """Add weight·columns·columnsᵀ to the lower triangle."""
    _call("blas", "dsyrk", b"L", b"N", *columns.shape, weight, np.asfortranarray(columns), 1.0, matrix)


def symmetric_product(matrix: Array, right: Array) -> Array:
    """The symmetric matrix held in a lower triangle, times `right`."""
    product = np.zeros(right.shape, order="F")
    _call("blas", "dsymm", b"L", b"L", *right.shape, 1.0, matrix, np.asfortranarray(right), 0.0, product)
    return product
