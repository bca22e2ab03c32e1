import numpy as np
import pytest
from numpy.testing import assert_allclose

from uq_stochemu.gp import Hyperparameters, Kernel
from uq_stochemu.gp.solvers.support import pivots

ROWS = np.random.default_rng(0).random((1100, 3))
DESIGNS = {
    "at once": ROWS[:200],
    "in batches": ROWS,
    "repeated": np.resize(ROWS[:110], ROWS.shape),
    "grid": np.mgrid[:11, :11, :11].reshape(3, -1).T / 11,
}


def process(length):
    return Hyperparameters(Kernel("matern52", np.full(3, length)), 1.7)


@pytest.mark.parametrize("length", [1e-4, 0.05, 0.5, 5.0])
@pytest.mark.parametrize("design", DESIGNS)
def test_each_pivot_has_the_most_variance_left(design, length):
    X, parts, tolerance, most = DESIGNS[design], process(length), 1e-5, 300
    chosen = pivots(parts, X, tolerance, most)
    factor = np.linalg.solve(
        np.linalg.cholesky(parts.covariance(X[chosen], X[chosen])), parts.covariance(X[chosen], X)
    )
    left = 1.7 - np.cumsum(np.vstack([np.zeros(len(X)), factor**2]), axis=0)
    taken = left[np.arange(len(chosen)), chosen]
    assert_allclose(taken, left[:-1].max(axis=1), atol=1e-9)
    assert taken.min() > tolerance
    assert len(chosen) == most or (len(chosen) < most and left[-1].max() <= tolerance)
