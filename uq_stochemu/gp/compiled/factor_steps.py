"""The steps of a likelihood's evaluation, in few calls: on a small table NumPy's cost more than the work.

Matrices are column-major: the factor L (n, n), and B and S of `factorize`.
"""

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.gp.compiled import lapack
from uq_stochemu.gp.compiled.elementary import log
from uq_stochemu.gp.compiled.fortran import LEFT, LOWER, NON_UNIT, PLAIN, RIGHT, TRANSPOSED, UPPER, call
from uq_stochemu.gp.compiled.machine_code import Routine
from uq_stochemu.gp.compiled.tracing import Columns, each


def factorize(matrix: Array, noise: Array, basis: Array, precision: Array) -> tuple[Array, float, float]:
    """Add `noise` to the diagonal and factorise, K = L·Lᵀ; return S, ln|K| and ln|A|.

    A = Fᵀ·K⁻¹·F + precision and S·Sᵀ = A⁻¹. The `basis` F becomes B = L⁻¹·F·S.
    """
    size, terms = basis.shape
    root, work = np.zeros((terms, terms), order="F"), np.zeros((size + terms, terms + 2), order="F")
    determinants = np.zeros(2)
    _factorize(matrix, noise, basis, precision, root, work, determinants)
    return root, float(determinants[0]), float(determinants[1])


@Routine
def _factorize(
    matrix: Columns,
    noise: Columns,
    basis: Columns,
    precision: Columns,
    root: Columns,
    work: Columns,
    determinants: Columns,
) -> None:
    size, terms = basis.rows, basis.columns
    for i in each(size):
        matrix[i, i] += noise[i]
    lapack.cholesky.trace(matrix)
    call("dtrsm", LEFT, LOWER, PLAIN, NON_UNIT, size, terms, 1.0, matrix, basis)
    for k in each(terms):
        work[size + k, k] = precision[k].sqrt()
        for i in each(size):
            work[i, k] = basis[i, k]
    # QR, not the normal equations: noise-free fits square an already large condition number.
    call("dgeqr2", size + terms, terms, work, work.at(0, terms), work.at(0, terms + 1))
    for i in each(size):
        determinants[0] += 2.0 * log(matrix[i, i])
    for k in each(terms):
        determinants[1] += 2.0 * log(abs(work[k, k]))
        for i in each(k + 1):
            root[i, k] = work[i, k]
    call("dtrtri", UPPER, NON_UNIT, terms, root)
    call("dtrmm", RIGHT, UPPER, PLAIN, NON_UNIT, size, terms, 1.0, root, basis)


def solve(
    factor: Array, basis: Array, root: Array, precision: Array, values: Array
) -> tuple[Array, Array, float]:
    """K⁻¹·(values - F·β), β, and the penalised squared residual."""
    weights, out = np.array(values, dtype=float), np.zeros((len(precision) + 1, 2), order="F")
    _solve(factor, basis, root, precision, weights, out)
    return weights, out[:-1, 0], float(out[-1, 0])


@Routine
def _solve(
    factor: Columns, basis: Columns, root: Columns, precision: Columns, values: Columns, out: Columns
) -> None:
    """The first column of `out` receives β and then the misfit; the second is for working in."""
    size, terms = basis.rows, basis.columns
    projection, misfit = out.at(0, 1), out.at(terms, 0)
    call("dtrsv", LOWER, PLAIN, NON_UNIT, size, factor, values.address, 1)
    call("dgemv", TRANSPOSED, size, terms, 1.0, basis, values.address, 1, 0.0, projection, 1)
    call("dgemv", PLAIN, size, terms, -1.0, basis, projection, 1, 1.0, values.address, 1)
    call("dgemv", PLAIN, terms, terms, 1.0, root, projection, 1, 0.0, out.address, 1)
    call("dgemv", TRANSPOSED, size, 1, 1.0, values, values.address, 1, 0.0, misfit, 1)
    for k in each(terms):
        out[terms] += precision[k] * out[k] * out[k]
    call("dtrsv", LOWER, TRANSPOSED, NON_UNIT, size, factor, values.address, 1)


def invert_less_outer(factor: Array, columns: Array) -> None:
    """Overwrite L with K⁻¹ - C·Cᵀ, where C is `columns` with L⁻ᵀ applied to all but the first."""
    lapack.solve_lower(factor, columns[:, 1:], transposed=True)
    lapack.invert_from_cholesky(factor)
    lapack.add_outer(factor, columns, -1.0)
