"""Time, memory and KL as the sites grow, in 12 inputs, beside a scaled Vecchia predictor.

python -m tests.benchmarks.scale [SITES ...]
"""

import sys
import warnings

import numpy as np
from scipy.spatial import KDTree

import uq_stochemu as se
from tests.benchmarks import synthetic
from tests.benchmarks.datasets import gaussian_kl
from tests.benchmarks.isolated import isolated, timed

NEIGHBOURS = 140


def scaled_vecchia(field, points):
    """Kriging on the nearest sites in length-scaled inputs, with our hyperparameters, trend and noise."""
    posterior, Z = field.posterior, field.features(points)
    sites, kernel, variance = posterior.sites, posterior.kernel, posterior.process_variance
    residuals = sites.mean - posterior.trend.basis(sites.X) @ posterior.coefficients
    mean, error, noise = (
        posterior.trend.basis(Z) @ posterior.coefficients,
        np.empty(len(Z)),
        posterior.diagonal_noise,
    )
    for i, near in enumerate(KDTree(sites.X / kernel.lengths).query(Z / kernel.lengths, NEIGHBOURS)[1]):
        cross = kernel.correlation(Z[[i]], sites.X[near], variance)[0]
        gain = np.linalg.solve(
            kernel.correlation(sites.X[near], sites.X[near], variance) + np.diag(noise[near]), cross
        )
        mean[i], error[i] = mean[i] + gain @ residuals[near], variance - gain @ cross
    return field.offset + field.scale * mean, field.scale**2 * error


def measure(name, size):
    warnings.simplefilter("ignore")
    simulator, rng = getattr(synthetic, name), np.random.default_rng(0)
    X, points = rng.random((size, 12)), rng.random((1000, 12))
    y = rng.normal(*simulator(X))
    se.HeteroscedasticGP().fit(X[:50], y[:50])
    emulator, seconds = timed(se.HeteroscedasticGP().fit, X, y)
    predicted, (mean, deviation) = emulator.predict_distribution(points), simulator(points)
    local_mean, local_error = scaled_vecchia(emulator.models_[0].mean_field, points)
    ours = gaussian_kl(mean, deviation**2, predicted.mean, predicted.variance)
    return (
        seconds,
        ours,
        gaussian_kl(mean, deviation**2, local_mean, local_error + predicted.aleatoric_variance),
    )


if __name__ == "__main__":
    for name in ("friedman", "kink", "bowl"):
        for size in map(int, sys.argv[1:] or (1500, 15_000, 100_000)):
            (seconds, ours, vecchia), memory = isolated(measure, name, size)
            print(
                f"{name} {size:,}: {seconds:.1f} s, {memory:.0f} MB, KL {ours:.4f}, Vecchia {vecchia:.4f}",
                flush=True,
            )
