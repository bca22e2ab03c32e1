"""The likelihood over bare LAPACK, six outputs on two cores, and a million replicated runs.

python -m tests.benchmarks.engine_speed
"""

import multiprocessing
import time

import numpy as np
from scipy.linalg import lapack

import uq_stochemu as se
from tests.benchmarks import datasets
from tests.benchmarks.isolated import timed
from tests.benchmarks.synthetic import friedman, synthetic
from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu.gp import GaussianLikelihood

rng = np.random.default_rng(0)


@single_blas_thread()
def likelihood_over_lapack(name, X, y):
    """With the form that a default fit finds."""
    posterior = se.HeteroscedasticGP().fit(X, y).models_[0].mean_field.posterior
    parameters, likelihood = posterior.hyperparameters, GaussianLikelihood(posterior.sites, posterior.trend)
    Z = posterior.sites.X
    matrix = np.asfortranarray(parameters.covariance(Z, Z) + np.diag(posterior.diagonal_noise))

    def bare(copy):
        lapack.dpotri(lapack.dpotrf(copy, lower=1, clean=0, overwrite_a=1)[0], lower=1, overwrite_c=1)

    def ours():
        return likelihood.value(parameters), likelihood.derivatives()

    times = np.min([(timed(ours)[1], timed(bare, matrix.copy(order="F"))[1]) for _ in range(10)], axis=0)
    print(f"{name}, {len(Z)} sites, {len(parameters.summands)} terms: {times[0] / times[1]:.2f}x LAPACK")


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
    for runs in (500, 1500):
        X, y, *_ = datasets.shear_building(runs, 0, "drift_1")
        likelihood_over_lapack("shear_building", X, np.log(y))
        likelihood_over_lapack("bowl", *synthetic("bowl", 0, runs)[:2])
    six_outputs(500)
    six_outputs(1000)
    many_replications()
