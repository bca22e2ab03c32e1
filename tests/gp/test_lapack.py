"""The calls of BLAS and LAPACK, against NumPy."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from uq_stochemu.gp.solvers import lapack

WIDE_LIBRARIES = sorted(Path(np.__file__).parents[1].glob("numpy.libs/*openblas64_*"))

WITH_WIDE_LIBRARY = """
import ctypes, sys
import numpy as np
from uq_stochemu.gp.solvers import lapack

library, replaced = ctypes.CDLL(sys.argv[1]), []

def address(module, name):
    replaced.append(name)
    routine = getattr(library, f"scipy_{name}_64_", None) or getattr(library, f"{name}_64_")
    return ctypes.cast(routine, ctypes.c_void_p).value

lapack.get_cython_function_address = address
root = np.random.default_rng(0).standard_normal((120, 150))
matrix = root @ root.T
work = np.array(matrix, order="F")
lapack.cholesky(work)
np.testing.assert_allclose(np.tril(work), np.linalg.cholesky(matrix), atol=1e-10)
lapack.invert_from_cholesky(work)
np.testing.assert_allclose(np.tril(work), np.tril(np.linalg.inv(matrix)), atol=1e-10)
assert "dpotrf" in replaced
np.testing.assert_raises(np.linalg.LinAlgError, lapack.cholesky, np.asfortranarray(-matrix))
"""


@pytest.mark.skipif(not WIDE_LIBRARIES, reason="this NumPy brings no OpenBLAS of 64-bit integers")
def test_a_library_of_wide_integers_gives_the_same_results():
    """The real one inside NumPy's wheel."""
    run = subprocess.run(
        [sys.executable, "-c", WITH_WIDE_LIBRARY, WIDE_LIBRARIES[0]], capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize("size", [1, 96, 97, 403])
def test_each_routine_on_a_part_of_a_larger_matrix(size):
    rng = np.random.default_rng(size)
    root, right = rng.normal(size=(size, size)), rng.normal(size=(size, 3))
    whole, frame = root @ root.T + np.eye(size), np.full((size + 5, size + 2), 7.0, order="F")
    matrix = frame[2:-3, 1:-1]
    matrix[:] = np.tril(np.eye(size))
    lapack.add_outer(matrix, root, 1)
    assert_allclose(lapack.symmetric_product(matrix, right), whole @ right, atol=1e-9)
    lapack.cholesky(matrix)
    for values in (right, right[:, :1], right[:, 0]):
        half = lapack.solve_lower(matrix, np.array(values, order="F"))
        assert_allclose(lapack.solve_lower(matrix, half, True), np.linalg.solve(whole, values), atol=1e-10)
    lapack.invert_from_cholesky(matrix)
    assert_allclose(matrix, np.tril(np.linalg.inv(whole)), atol=1e-11)
    matrix[:] = 7.0
    assert_array_equal(frame, 7.0)


@pytest.mark.parametrize(
    "wrong",
    [
        np.ones((4, 2), np.float32, order="F"),
        np.ones((4, 2), ">f8", order="F"),
        np.ones((4, 2)),
        np.ones(8)[::2],
        np.ones(5),
    ],
)
def test_an_array_that_would_be_misread_is_refused_untouched(wrong):
    with pytest.raises(ValueError, match=r"contiguous columns|square matrix"):
        lapack.solve_lower(2 * np.eye(4, order="F"), wrong)
    assert_array_equal(wrong, 1.0)


def test_an_indefinite_matrix_is_refused():
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        lapack.cholesky(-np.eye(3, order="F"))


@pytest.mark.parametrize("size", [1, 7, 8, 9, 30])
def test_the_diagonal_of_an_inverse_is_the_same_in_panels(size, monkeypatch):
    monkeypatch.setattr(lapack, "_MOST_AT_ONCE", 8)
    monkeypatch.setattr(lapack, "_PANEL", 3)
    root = np.random.default_rng(size).normal(size=(size, size))
    matrix = root @ root.T + np.eye(size)
    factor = np.asfortranarray(np.linalg.cholesky(matrix))
    assert_allclose(lapack.inverse_diagonal(factor), np.diagonal(np.linalg.inv(matrix)), rtol=1e-10)
    assert_array_equal(factor, np.linalg.cholesky(matrix))
