"""The kernels' loops at every size about a cache line and a tile, and what they leave alone."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.gp.dense_reference import central_difference, correlation
from uq_stochemu._support.elementary import vector_exp, vector_log
from uq_stochemu.gp import Kernel
from uq_stochemu.gp.kernels import loops

SIZES = [0, 1, 2, 7, 8, 9, 33, loops.TILE, loops.TILE + 1, loops.TILE + 43]
KERNELS = [Kernel("matern52", [0.9, 1.7]), Kernel("matern32", [0.9, 1.7], product=True)]


@pytest.mark.parametrize("kernel", KERNELS, ids=lambda kernel: kernel.name)
@pytest.mark.parametrize("size", SIZES)
def test_a_triangle_is_added_once_and_nothing_around_it_changes(kernel, size):
    X, frame = np.random.default_rng(size).normal(size=(size, 2)), np.ones((size, size + 2), order="F")
    expected = frame.copy()
    expected[:, 1:-1] += 2.0 * np.tril(correlation(kernel, X, X))
    kernel.fill_lower(X, 2.0, frame[:, 1:-1], add=True)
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
    assert_allclose(kernel.length_derivatives(X, X), expected.swapaxes(0, 1), atol=1e-8)
    assert_allclose(kernel.weighted_sum(X, X, vector), matrix(at) @ vector, atol=1e-12)
    slopes = central_difference(lambda Z: correlation(kernel, Z, X) @ vector, X + 0.1)
    assert_allclose(kernel.weighted_gradient(X + 0.1, X, vector), slopes, atol=1e-6)


@pytest.mark.parametrize("inputs", range(1, 10))
@pytest.mark.parametrize("product", [False, True])
def test_every_input_counts_once(inputs, product):
    rng = np.random.default_rng(inputs)
    kernel, X = Kernel("matern52", 1 + rng.random(inputs), product), rng.normal(size=(20, inputs))
    assert_allclose(kernel.correlation(X[:3], X), correlation(kernel, X[:3], X), rtol=1e-12)


def test_exp_and_log_match_the_c_library_over_their_range():
    powers = np.linspace(-690, 690, 2001)
    assert_allclose([vector_exp(power) for power in powers], np.exp(powers), rtol=2e-13)
    values = np.exp(powers / 3)
    assert_allclose([vector_log(value) for value in values], np.log(values), rtol=1e-15, atol=1e-15)


@pytest.mark.parametrize(
    "call",
    [
        lambda kernel, X: kernel.correlation(X[:, :1], X),
        lambda kernel, X: kernel.correlation(X, X, add_to=np.zeros((5, 4))),
        lambda kernel, X: kernel.fill_lower(X, 1.0, np.zeros((4, 4), order="F")),
        lambda kernel, X: kernel.weighted_gradient(X, X, np.ones((2, 5))),
        lambda kernel, X: kernel.weighted_sum(X, X, np.ones(6)),
        lambda kernel, X: kernel.derivatives(X, np.ones((4, 4), order="F"), np.ones(5)),
    ],
)
def test_an_array_of_the_wrong_shape_is_refused(call):
    with pytest.raises(ValueError, match="expected an array of shape"):
        call(KERNELS[0], np.ones((5, 2)))


IN_PYTHON = """
import numpy as np
from uq_stochemu.gp import Kernel
from uq_stochemu.gp.kernels import loops

loops.TILE = 16
for kernel in (Kernel("matern52", np.ones(5)), Kernel("generalized_exponential", np.ones(3), True, 1.5)):
    for size in (1, 8, 19):
        X = np.random.default_rng(0).random((size, len(kernel.lengths)))
        kernel.fill_lower(X, 1.0, lower := np.zeros((size, size), order="F"))
        np.testing.assert_allclose(lower, np.tril(kernel.correlation(X, X)), rtol=1e-12)
        images = kernel.derivatives(X, lower, X[:, 0])[1][[0, -1]]
        np.testing.assert_allclose(images.T, kernel.weighted_length_gradient(X, X, X[:, 0])[:, [0, -1]])
        np.testing.assert_allclose(images.T, kernel.length_derivatives(X, X)[:, [0, -1]] @ X[:, 0])
"""


def test_no_loop_reads_out_of_bounds():
    """Run as plain Python, where NumPy checks every index."""
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    run = subprocess.run([sys.executable, "-c", IN_PYTHON], env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
