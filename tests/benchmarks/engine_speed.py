"""The likelihood over bare LAPACK, six outputs on two cores, and a million replicated runs.

python -m tests.benchmarks.engine_speed
"""

import multiprocessing
import time

import numpy as np
from scipy.linalg import lapack

import uq_stochemu as se
from tests.benchmarks.isolated import timed
from tests.benchmarks.synthetic import friedman
from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu.gp import GaussianLikelihood, Hyperparameters, Kernel, Sites, Trend

rng = np.random.default_rng(0)


@single_blas_thread()
def likelihood_over_lapack(product):
    X = rng.normal(size=(1500, 12))
    parameters = Hyperparameters(Kernel("matern52", np.full(12, 5.0), product), 1.0, 0.1)
    likelihood = GaussianLikelihood(Sites.from_runs(X, rng.normal(size=1500)), Trend())
    matrix = np.asfortranarray(parameters.kernel.correlation(X, X) + 0.1 * np.eye(1500))

    def bare(copy):
        lapack.dpotri(lapack.dpotrf(copy, lower=1, clean=0, overwrite_a=1)[0], lower=1, overwrite_c=1)

    def ours():
        return likelihood.value(parameters), likelihood.derivatives()

    times = np.array([(timed(ours)[1], timed(bare, matrix.copy(order="F"))[1]) for _ in range(10)]).min(
        axis=0
    )
    print(
        f"likelihood, gradient and information, {parameters.kernel.name}: {times[0] / times[1]:.2f}x LAPACK"
    )


def fit_seconds(runs, jobs):
    generator = np.random.default_rng(0)
    X = generator.random((runs, 12))
    y = np.column_stack([generator.normal(*friedman(np.roll(X, k, axis=1))) for k in range(6)])
    return timed(se.HeteroscedasticGP(n_jobs=jobs).fit, X, y, clock=time.perf_counter)[1]


def six_outputs(runs, rounds=7):
    """Two virtual cores may share one real one, so two separate processes show what the machine allows."""
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        times = [
            (fit_seconds(runs, 1), fit_seconds(runs, 2), max(pool.starmap(fit_seconds, [(runs, 1)] * 2)) / 2)
            for _ in range(1 + rounds)
        ]
    one, two, apart = np.transpose(times[1:])  # the first round loads the compiled code
    low, median, high = np.quantile(one / two, [0, 0.5, 1])
    print(
        f"six outputs, {runs} runs: {np.median(one):.1f} s on one core; on two {median:.2f}x "
        f"({low:.2f} to {high:.2f}); two separate processes {np.median(one / apart):.2f}x"
    )


def many_replications():
    sites, times = rng.random((1000, 12)), []
    for replications in (5, 1000):
        X = rng.permutation(np.repeat(sites, replications, axis=0))
        times.append(timed(se.HeteroscedasticGP().fit, X, rng.normal(*friedman(X)))[1])
    print(f"1,000 sites: 5,000 runs {times[0]:.1f} s, a million {times[1]:.1f} s: {times[1] / times[0]:.2f}x")


if __name__ == "__main__":
    likelihood_over_lapack(product=False)
    likelihood_over_lapack(product=True)
    six_outputs(500)
    six_outputs(1000)
    many_replications()
