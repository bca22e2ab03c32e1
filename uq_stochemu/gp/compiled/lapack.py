"""In-place linear algebra, for Python and compiled callers alike.

SciPy's Python wrappers copy sub-matrices and hold the GIL. These do neither, so several outputs can be
fitted in threads. Every matrix is float64 with contiguous columns; only lower triangles are read.
"""

import numpy as np

from uq_stochemu._support.jit import compiled_in_place
from uq_stochemu._support.types import Array
from uq_stochemu.gp.compiled.fortran import LEFT, LOWER, NON_UNIT, PLAIN, RIGHT, TRANSPOSED, call

_LEAF_SIZE = 96


@compiled_in_place
def require_success(status: int) -> None:
    if status:
        raise np.linalg.LinAlgError("The covariance is not positive definite.")


@compiled_in_place
def cholesky(matrix: Array) -> None:
    """Overwrite the lower triangle with its Cholesky factor."""
    require_success(call("dpotrf", (LOWER, len(matrix), matrix)))


def solve_lower(factor: Array, right: Array, transposed: bool = False) -> Array:
    """Overwrite `right`, a vector or a matrix, with L⁻¹·right or L⁻ᵀ·right, and return it."""
    solve_columns(factor, right[:, None] if right.ndim == 1 else right, transposed)
    return right


@compiled_in_place
def solve_columns(factor: Array, right: Array, transposed: bool) -> None:
    flag, (rows, columns) = TRANSPOSED if transposed else PLAIN, right.shape
    if columns == 1 and right.strides[0] == 8:
        call("dtrsv", (LOWER, flag, NON_UNIT, rows, factor, right[:, 0], 1))
    elif right.size:
        call("dtrsm", (LEFT, LOWER, flag, NON_UNIT, rows, columns, 1.0, factor, right))


@compiled_in_place
def invert_lower(factor: Array) -> None:
    """Overwrite L with L⁻¹. Joining small inverses in pairs is matrix products, which beats `dtrtri`."""
    size = width = len(factor)
    while width > _LEAF_SIZE:
        width = (width + 15) // 16 * 8
    for start in range(0, size, width):
        leaf = factor[start : start + width, start : start + width]
        require_success(call("dtrtri", (LOWER, NON_UNIT, len(leaf), leaf)))
    while width < size:
        for start in range(0, size - width, 2 * width):
            pair = factor[start : start + 2 * width, start : start + 2 * width]
            first, corner, last = pair[:width, :width], pair[width:, :width], pair[width:, width:]
            call("dtrmm", (RIGHT, LOWER, PLAIN, NON_UNIT, len(last), width, -1.0, first, corner))
            call("dtrmm", (LEFT, LOWER, PLAIN, NON_UNIT, len(last), width, 1.0, last, corner))
        width *= 2


@compiled_in_place
def invert_from_cholesky(factor: Array) -> None:
    """Overwrite L with the lower triangle of (L·Lᵀ)⁻¹."""
    invert_lower(factor)
    call("dlauum", (LOWER, len(factor), factor))


def add_outer(matrix: Array, columns: Array, weight: float) -> None:
    """Add weight·columns·columnsᵀ to the lower triangle."""
    add_outer_of_columns(matrix, np.asfortranarray(columns), float(weight))


@compiled_in_place
def add_outer_of_columns(matrix: Array, columns: Array, weight: float) -> None:
    call("dsyrk", (LOWER, PLAIN, len(columns), columns.shape[1], weight, columns, 1.0, matrix))


def symmetric_product(matrix: Array, right: Array) -> Array:
    """The symmetric matrix held in a lower triangle, times `right`."""
    product = np.zeros(right.shape, order="F")
    _symmetric_product(matrix, np.asfortranarray(right), product)
    return product


@compiled_in_place
def _symmetric_product(matrix: Array, right: Array, out: Array) -> None:
    call("dsymm", (LEFT, LOWER, len(right), right.shape[1], 1.0, matrix, right, 0.0, out))
