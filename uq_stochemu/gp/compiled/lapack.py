"""In-place linear algebra, for Python and traced callers alike.

SciPy's Python wrappers copy sub-matrices and hold the GIL. These do neither, so several outputs can be
fitted in threads. Every matrix is float64 with contiguous columns; only lower triangles are read.
"""

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.gp.compiled.fortran import LEFT, LOWER, NON_UNIT, PLAIN, RIGHT, TRANSPOSED, call
from uq_stochemu.gp.compiled.machine_code import Routine
from uq_stochemu.gp.compiled.tracing import Columns, Value, each

_LEAF_SIZE = 96


@Routine
def cholesky(matrix: Columns) -> None:
    """Overwrite the lower triangle with its Cholesky factor."""
    call("dpotrf", LOWER, matrix.rows, matrix)


def solve_lower(factor: Array, right: Array, transposed: bool = False) -> Array:
    """Overwrite `right`, a vector or a matrix, with L⁻¹·right or L⁻ᵀ·right, and return it."""
    if right.size:
        (_solve_vector if right.size == len(right) else _solve_columns)(factor, right, transposed)
    return right


def _flag(transposed: Value) -> Value:
    return (transposed * (ord(TRANSPOSED) - ord(PLAIN)) + ord(PLAIN)).as_integer(8)


@Routine
def _solve_vector(factor: Columns, right: Columns, transposed: Value) -> None:
    call("dtrsv", LOWER, _flag(transposed), NON_UNIT, right.rows, factor, right.address, 1)


@Routine
def _solve_columns(factor: Columns, right: Columns, transposed: Value) -> None:
    call("dtrsm", LEFT, LOWER, _flag(transposed), NON_UNIT, right.rows, right.columns, 1.0, factor, right)


def invert_lower(factor: Array) -> None:
    """Overwrite L with L⁻¹. Joining small inverses in pairs is matrix products, which beats `dtrtri`."""
    width, joins = len(factor), 0
    while width > _LEAF_SIZE:
        width, joins = (width + 15) // 16 * 8, joins + 1
    _invert_by_leaves(factor, max(width, 1), joins)


@Routine
def _invert_by_leaves(factor: Columns, leaf_size: Value, joins: Value) -> None:
    size, leaf = factor.rows, leaf_size.as_integer()
    for k in each((size + leaf - 1) // leaf):
        start = k * leaf
        rows = (size - start).at_most(leaf)
        call("dtrtri", LOWER, NON_UNIT, rows, factor.part(start, start, rows, rows))
    for join in each(joins.as_integer()):
        width = leaf << join
        for k in each((size + width - 1) // (2 * width)):
            start, middle = 2 * k * width, (2 * k + 1) * width
            rows = (size - middle).at_most(width)
            first, last = factor.part(start, start, width, width), factor.part(middle, middle, rows, rows)
            corner = factor.part(middle, start, rows, width)
            call("dtrmm", RIGHT, LOWER, PLAIN, NON_UNIT, rows, width, -1.0, first, corner)
            call("dtrmm", LEFT, LOWER, PLAIN, NON_UNIT, rows, width, 1.0, last, corner)


def invert_from_cholesky(factor: Array) -> None:
    """Overwrite L with the lower triangle of (L·Lᵀ)⁻¹."""
    invert_lower(factor)
    _square(factor)


@Routine
def _square(factor: Columns) -> None:
    call("dlauum", LOWER, factor.rows, factor)


def add_outer(matrix: Array, columns: Array, weight: float) -> None:
    """Add weight·columns·columnsᵀ to the lower triangle."""
    _add_outer(matrix, np.asfortranarray(columns), weight)


@Routine
def _add_outer(matrix: Columns, columns: Columns, weight: Value) -> None:
    call("dsyrk", LOWER, PLAIN, columns.rows, columns.columns, weight, columns, 1.0, matrix)


def symmetric_product(matrix: Array, right: Array) -> Array:
    """The symmetric matrix held in a lower triangle, times `right`."""
    product = np.zeros(right.shape, order="F")
    _symmetric_product(matrix, np.asfortranarray(right), product)
    return product


@Routine
def _symmetric_product(matrix: Columns, right: Columns, out: Columns) -> None:
    call("dsymm", LEFT, LOWER, right.rows, right.columns, 1.0, matrix, right, 0.0, out)
