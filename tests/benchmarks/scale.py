"""Time, memory and accuracy as the sites grow, in 12 inputs.

python -m tests.benchmarks.scale [SITES ...]
"""

import sys
import warnings

import numpy as np

import uq_stochemu as se
from tests.benchmarks import synthetic
from tests.benchmarks.datasets import gaussian_kl
from tests.benchmarks.isolated import isolated, timed


def problem(name, size):
    """Runs, new points, and the true mean and standard deviation there."""
    simulator, rng = getattr(synthetic, name), np.random.default_rng(0)
    X, points = rng.random((size, 12)), rng.random((1000, 12))
    return X, rng.normal(*simulator(X)), points, *simulator(points)


def ours(name, size):
    warnings.simplefilter("ignore")
    X, y, points, mean, deviation = problem(name, size)
    se.HeteroscedasticGP().fit(X[:50], y[:50])
    emulator, seconds = timed(se.HeteroscedasticGP().fit, X, y)
    predicted = emulator.predict_distribution(points)
    error = np.sqrt(np.mean((predicted.mean - mean) ** 2))
    return seconds, error, gaussian_kl(mean, deviation**2, predicted.mean, predicted.variance)


if __name__ == "__main__":
    for name in ("friedman", "kink", "bowl"):
        for size in map(int, sys.argv[1:] or (1500, 15_000, 100_000)):
            (seconds, error, kl), memory = isolated(ours, name, size)
            print(
                f"{name} {size:,}: {seconds:.1f} s, {memory:.0f} MB, KL {kl:.4f}, error {error:.3g}",
                flush=True,
            )
