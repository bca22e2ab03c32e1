"""The compiled code works with a LAPACK of 64-bit integers: here the real one inside NumPy's wheel."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

WIDE_LIBRARIES = sorted(Path(np.__file__).parents[1].glob("numpy.libs/*openblas64_*"))

WITH_WIDE_LIBRARY = """
import ctypes, sys
import numpy as np
from uq_stochemu.gp.compiled import fortran, lapack

library, replaced = ctypes.CDLL(sys.argv[1]), []

def address(name):
    replaced.append(name)
    routine = getattr(library, f"scipy_{name}_64_", None) or getattr(library, f"{name}_64_")
    return ctypes.cast(routine, ctypes.c_void_p).value

fortran._address = address
root = np.random.default_rng(0).standard_normal((120, 150))
matrix = root @ root.T
work = np.array(matrix, order="F")
lapack.cholesky(work)
np.testing.assert_allclose(np.tril(work), np.linalg.cholesky(matrix), atol=1e-10)
lapack.invert_from_cholesky(work)
np.testing.assert_allclose(np.tril(work), np.tril(np.linalg.inv(matrix)), atol=1e-10)
assert "dpotrf" in replaced and fortran._integer_bits() == 64
np.testing.assert_raises(np.linalg.LinAlgError, lapack.cholesky, np.asfortranarray(-matrix))
"""


@pytest.mark.skipif(not WIDE_LIBRARIES, reason="this NumPy brings no OpenBLAS of 64-bit integers")
def test_a_library_of_wide_integers_gives_the_same_results():
    run = subprocess.run(
        [sys.executable, "-c", WITH_WIDE_LIBRARY, WIDE_LIBRARIES[0]], capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
