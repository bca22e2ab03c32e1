"""The traced loops at every size about their vectors' width, and what they leave alone."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.gp.dense_reference import central_difference, correlation
from uq_stochemu.gp import Kernel
from uq_stochemu.gp.compiled.elementary import exp, log
from uq_stochemu.gp.compiled.machine_code import Routine
from uq_stochemu.gp.compiled.tracing import Rows, blocks

SIZES = [0, 1, 2, 15, 16, 17, 31, 32, 33, 50]
KERNELS = [Kernel("matern52", [0.9, 1.7]), Kernel("matern32", [0.9, 1.7], product=True)]


@pytest.mark.parametrize("kernel", KERNELS, ids=lambda kernel: kernel.name)
@pytest.mark.parametrize("size", SIZES)
def test_a_triangle_is_added_once_and_nothing_around_it_changes(kernel, size):
    X, frame = np.random.default_rng(size).normal(size=(size, 2)), np.ones((size + 40, size + 2), order="F")
    expected = frame.copy()
    expected[20:-20, 1:-1] += 2.0 * np.tril(correlation(kernel, X, X))
    kernel.fill_lower(X, 2.0, frame[20:-20, 1:-1], add=True)
    assert_allclose(frame, expected, rtol=1e-13)


@pytest.mark.parametrize("kernel", KERNELS, ids=lambda kernel: kernel.name)
@pytest.mark.parametrize("size", SIZES[1:])
def test_derivatives_count_each_pair_once(kernel, size):
    rng = np.random.default_rng(size)
    X, lower, vector = rng.normal(size=(size, 2)), rng.normal(size=(size, size)).T, rng.normal(size=size)

    def matrix(logs):
        return np.exp(logs[2]) * correlation(Kernel(kernel.family, np.exp(logs[:2]), kernel.product), X, X)

    at = np.r_[np.log(kernel.lengths), 0.0]
    symmetric = np.tril(lower) + np.tril(lower, -1).T
    expected = np.array([(matrix(at + step) - matrix(at - step)) / 2e-6 for step in 1e-6 * np.eye(3)])
    traces, images = kernel.derivatives(X, lower, vector)
    assert_allclose(traces, np.sum(expected * symmetric, axis=(1, 2)), atol=1e-7)
    assert_allclose(images, expected @ vector, atol=1e-7)
    assert_allclose(kernel.weighted_length_gradient(X, X, vector), (expected @ vector).T, atol=1e-7)
    slopes = central_difference(lambda Z: correlation(kernel, Z, X) @ vector, X + 0.1)
    assert_allclose(kernel.weighted_gradient(X + 0.1, X, vector), slopes, atol=1e-6)


def test_exp_and_log_match_the_c_library_over_their_range():
    @Routine
    def both(powers: Rows, out: Rows):
        for j in blocks(0, powers.columns, 4):
            out[0, j] = exp(powers[j])
            out[1, j] = log(out[0, j])

    powers, out = np.linspace(-690, 690, 10_001), np.empty((2, 10_001))
    both(powers, out)
    assert_allclose(out[0], np.exp(powers), rtol=2e-13)
    assert_allclose(out[1], np.log(out[0]), rtol=1e-15, atol=1e-15)


@pytest.mark.parametrize("wrong", [np.ones(8, np.float32), np.ones(8, ">f8"), np.ones(16)[::2], [1.0] * 8])
def test_an_array_that_the_code_would_misread_is_refused_untouched(wrong):
    @Routine
    def double(values: Rows):
        values[0] *= 2.0

    with pytest.raises(ValueError, match="Compiled code needs"):
        double(wrong)
    assert_array_equal(wrong, 1.0)


def test_a_fit_and_a_prediction_do_not_load_numba():
    program = (
        "import sys, numpy as np, uq_stochemu as se; X = np.random.default_rng(0).random((30, 2));"
        "se.HeteroscedasticGP().fit(X, np.sin(9 * X[:, 0])).predict_distribution(X);"
        "sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
