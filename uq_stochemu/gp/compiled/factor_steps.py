"""The steps of a likelihood's evaluation, each as one compiled call.

Done with NumPy, their many small operations would take turns at the GIL with the other outputs' threads.
Matrices are column-major: the factor L (n, n), and B and S of `factorize`.
"""

import math

from uq_stochemu._support.jit import compiled_in_place
from uq_stochemu._support.types import Array
from uq_stochemu.gp.compiled import lapack
from uq_stochemu.gp.compiled.fortran import LEFT, LOWER, NON_UNIT, PLAIN, RIGHT, TRANSPOSED, UPPER, call


@compiled_in_place
def factorize(
    matrix: Array, noise: Array, basis: Array, precision: Array, root: Array, work: Array
) -> tuple[float, float]:
    """Add `noise` to the diagonal and factorise, K = L·Lᵀ; return ln|K| and ln|A|, A = Fᵀ·K⁻¹·F + precision.

    `root` (terms, terms), given as zeros, becomes S with S·Sᵀ = A⁻¹, and `basis` F becomes B = L⁻¹·F·S.
    `work` (n + terms, terms + 2) must be zeros.
    """
    size, terms = basis.shape
    for i in range(size):
        matrix[i, i] += noise[i]
    lapack.cholesky(matrix)
    call("dtrsm", (LEFT, LOWER, PLAIN, NON_UNIT, size, terms, 1.0, matrix, basis))
    for k in range(terms):
        work[size + k, k] = math.sqrt(precision[k])
        for i in range(size):
            work[i, k] = basis[i, k]
    # QR, not the normal equations: noise-free fits square an already large condition number.
    call("dgeqr2", (size + terms, terms, work, work[:, terms], work[:, terms + 1]))
    log_determinant = trend_log_determinant = 0.0
    for i in range(size):
        log_determinant += 2.0 * math.log(matrix[i, i])
    for k in range(terms):
        trend_log_determinant += 2.0 * math.log(abs(work[k, k]))
        for i in range(k + 1):
            root[i, k] = work[i, k]
    lapack.require_success(call("dtrtri", (UPPER, NON_UNIT, terms, root)))
    call("dtrmm", (RIGHT, UPPER, PLAIN, NON_UNIT, size, terms, 1.0, root, basis))
    return log_determinant, trend_log_determinant


@compiled_in_place
def solve(factor: Array, basis: Array, root: Array, precision: Array, values: Array, out: Array) -> float:
    """`values` become K⁻¹·(values - F·β) and `out` β; return the penalised squared residual."""
    (size, terms), misfit = basis.shape, 0.0
    call("dtrsv", (LOWER, PLAIN, NON_UNIT, size, factor, values, 1))
    for k in range(terms):
        column, projection = basis[:, k], 0.0
        for i in range(size):
            projection += column[i] * values[i]
        out[k] = projection
    for k in range(terms):
        column, projection, coefficient = basis[:, k], out[k], 0.0
        for i in range(size):
            values[i] -= column[i] * projection
        for later in range(k, terms):
            coefficient += root[k, later] * out[later]
        out[k] = coefficient
        misfit += precision[k] * coefficient**2
    for i in range(size):
        misfit += values[i] ** 2
    call("dtrsv", (LOWER, TRANSPOSED, NON_UNIT, size, factor, values, 1))
    return misfit


@compiled_in_place
def invert_less_outer(factor: Array, columns: Array) -> None:
    """Overwrite L with K⁻¹ - C·Cᵀ, where C is `columns` with L⁻ᵀ applied to all but the first."""
    size, count = columns.shape
    call("dtrsm", (LEFT, LOWER, TRANSPOSED, NON_UNIT, size, count - 1, 1.0, factor, columns[:, 1:]))
    lapack.invert_from_cholesky(factor)
    call("dsyrk", (LOWER, PLAIN, size, count, -1.0, columns, 1.0, factor))
