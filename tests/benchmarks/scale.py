"""Time, memory and accuracy as the sites grow, in 12 inputs, beside GPBoost's scaled Vecchia.

python -m tests.benchmarks.scale [SITES ...]
"""

import sys
import warnings

import numpy as np

import uq_stochemu as se
from tests.benchmarks import synthetic
from tests.benchmarks.datasets import gaussian_kl
from tests.benchmarks.isolated import isolated, timed

FIT_NEIGHBOURS, PREDICTION_NEIGHBOURS = 30, 140
MOST_VECCHIA_SITES = 15_000  # its fit takes minutes there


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


def scaled_vecchia(name, size):
    """With "matern_ard", GPBoost picks the neighbours in inputs divided by the lengths that it learns."""
    from gpboost import GPModel

    X, y, points, mean, _ = problem(name, size)
    model = GPModel(
        gp_coords=X,
        cov_function="matern_ard",
        cov_fct_shape=2.5,
        gp_approx="vecchia",
        num_neighbors=FIT_NEIGHBOURS,
        num_parallel_threads=1,
    )
    _, seconds = timed(lambda: model.fit(y=y, X=np.insert(X, 0, 1, axis=1)))
    model.set_prediction_data(num_neighbors_pred=PREDICTION_NEIGHBOURS)
    predicted = model.predict(gp_coords_pred=points, X_pred=np.insert(points, 0, 1, axis=1))
    return seconds, np.sqrt(np.mean((predicted["mu"] - mean) ** 2))


if __name__ == "__main__":
    for name in ("friedman", "kink", "bowl"):
        for size in map(int, sys.argv[1:] or (1500, 15_000, 100_000)):
            (seconds, error, kl), memory = isolated(ours, name, size)
            line = f"{name} {size:,}: {seconds:.1f} s, {memory:.0f} MB, KL {kl:.4f}, error {error:.3g}"
            if size <= MOST_VECCHIA_SITES:
                (seconds, error), memory = isolated(scaled_vecchia, name, size)
                line += f"; Vecchia {seconds:.1f} s, {memory:.0f} MB, error {error:.3g}"
            print(line, flush=True)
