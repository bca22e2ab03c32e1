"""What `warp_output` gains where the scatter is not normal, and what it costs where it is.

python -m tests.benchmarks.warp
"""

import time
import warnings

import numpy as np
from scipy import stats

import uq_stochemu as se
from tests import plateau
from tests.benchmarks import datasets
from tests.benchmarks.synthetic import PROBLEMS

TEST_RUNS, SEEDS, LEVEL = 20_000, range(10), 0.01


def normal_noise(simulator):
    return lambda U, rng: rng.normal(*simulator(U))


def gamma_noise(U, rng):
    return rng.gamma(3, 1 + 4 * U[:, 0] * U[:, 1] + U[:, 2])


def largest_of_many(U, rng):
    return rng.gumbel(np.sin(4 * U[:, 0]) + U[:, 1], 0.3 + 0.3 * U[:, 2])


def bounded(U, rng):
    return rng.beta(1 + 8 * U[:, 0], 1 + 5 * U[:, 1])


def widening(U, rng):
    return rng.normal(3 * U[:, 0], 0.05 + U[:, 0])


# name: simulator, inputs, runs
SIMULATORS = {
    "plateau": (lambda U, rng: np.log(plateau.simulate(U, rng)), 2, 400),
    "gamma": (gamma_noise, 3, 400),
    "gumbel": (largest_of_many, 3, 400),
    "beta": (bounded, 2, 400),
    "widening (normal)": (widening, 2, 300),
    **{f"{name} (normal)": (normal_noise(function), *sizes) for name, (function, *sizes) in PROBLEMS.items()},
}


def compared(X, y, points, observed):
    """Without and with the option: log density of new runs, |ln| of the tail's ratio, time, and any warp."""
    rows, threshold = [], np.quantile(observed, 1 - LEVEL)
    for warp_output in (False, True):
        start = time.process_time()
        emulator = se.HeteroscedasticGP(shape="normal", warp_output=warp_output).fit(X, y)
        seconds, p = time.process_time() - start, emulator.predict_distribution(points)
        miss = abs(np.log(p.sf(threshold).mean() / LEVEL))
        rows.append([p.logpdf(observed).mean(), miss, seconds, emulator.scale_.is_warped])
    return rows


def report(name, trials):
    plain, warped = np.mean(trials, axis=0)
    print(
        f"{name:20} gain {warped[0] - plain[0]:+.3f}, factor at {LEVEL} {np.exp(plain[1]):.2f} -> "
        f"{np.exp(warped[1]):.2f}, time {warped[2] / plain[2]:.1f}x, warped {warped[3]:.0%}",
        flush=True,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, (simulate, inputs, runs) in SIMULATORS.items():
        trials = []
        for rng in map(np.random.default_rng, SEEDS):
            X, points = (
                stats.qmc.LatinHypercube(inputs, seed=rng).random(runs),
                rng.random((TEST_RUNS, inputs)),
            )
            trials.append(compared(X, simulate(X, rng), points, simulate(points, rng)))
        report(name, trials)
    if datasets.DATA.is_dir():
        for output in datasets.SHEAR_OUTPUTS:
            points, observed = datasets.shear_building(1500, 0, output)[:2]
            tables = [datasets.shear_building(500, seed, output)[:2] for seed in datasets.SHEAR_SEEDS[500]]
            report(output, [compared(X, np.log(y), points, np.log(observed)) for X, y in tables])
