"""Random simulators with a known mean and scatter, to keep the defaults from fitting one data set.

Each takes points of the unit cube and returns the mean and the standard deviation. The means are the usual
test functions of Forrester, Branin, Ishigami, Friedman, and the borehole and wing-weight models.
"""

import numpy as np
from scipy.stats import qmc, t

from tests.benchmarks.datasets import gaussian_kl


def forrester(U):
    x = U[:, 0]
    return (6 * x - 2) ** 2 * np.sin(12 * x - 4), 1.1 + np.sin(2 * np.pi * x)


def branin(U):
    a, b = 15 * U[:, 0] - 5, 15 * U[:, 1]
    mean = (
        (b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6) ** 2
        + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a)
        + 10
    )
    return mean, 3 + 0.15 * mean


def ishigami(U):
    a, b, c = (np.pi * (2 * U - 1)).T
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2, 0.4 + 0.15 * (c + np.pi) ** 1.3


def friedman(U):
    mean = 10 * np.sin(np.pi * U[:, 0] * U[:, 1]) + 20 * (U[:, 2] - 0.5) ** 2 + 10 * U[:, 3] + 5 * U[:, 4]
    return mean, np.exp(1.2 * U[:, 5] - 0.8 * U[:, 0])


def borehole(U):
    lower = np.array([0.05, 100, 63070, 990, 63.1, 700, 1120, 9855])
    upper = np.array([0.15, 50000, 115600, 1110, 116, 820, 1680, 12045])
    rw, r, tu, hu, tl, hl, length, kw = (lower + U * (upper - lower)).T
    log_ratio = np.log(r / rw)
    mean = (
        2 * np.pi * tu * (hu - hl) / (log_ratio * (1 + 2 * length * tu / (log_ratio * rw**2 * kw) + tu / tl))
    )
    return mean, 0.08 * mean


def wing(U):
    lower = np.array([150, 220, 6, -10, 16, 0.5, 0.08, 2.5, 1700, 0.025])
    upper = np.array([200, 300, 10, 10, 45, 1, 0.18, 6, 2500, 0.08])
    area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint = (
        lower + U * (upper - lower)
    ).T
    cosine = np.cos(np.radians(sweep))
    mean = 0.036 * area**0.758 * fuel**0.0035 * (aspect / cosine**2) ** 0.6 * pressure**0.006 * taper**0.04
    return mean * (100 * thickness / cosine) ** -0.3 * (load * gross) ** 0.49 + area * paint, np.full(
        len(U), 6.0
    )


def kink(U):
    """The weaker of two mechanisms governs."""
    first, second = U[:, 0] + U[:, 1] - U[:, 2], 0.8 - U[:, 3] + 0.5 * U[:, 4]
    return np.maximum(first, second), np.where(first > second, 0.12, 0.05)


def bowl(U):
    """Every input matters alike, in the mean and in the scatter."""
    centred = 2 * U - 1
    return np.sum(centred**2, axis=1) + np.sin(2 * centred[:, 0] * centred[:, 1]), 0.2 * np.exp(
        0.25 * centred.sum(1)
    )


# name: simulator, inputs, runs
PROBLEMS = {
    "forrester": (forrester, 1, 100),
    "branin": (branin, 2, 150),
    "ishigami": (ishigami, 3, 300),
    "friedman": (friedman, 10, 300),
    "borehole": (borehole, 8, 200),
    "wing": (wing, 10, 150),
    "kink": (kink, 6, 400),
    "bowl": (bowl, 6, 400),
}


def synthetic(name, seed, runs=None):
    """X, y, validation sites, and the KL of a mean and variance predicted there."""
    simulator, inputs, default_runs = PROBLEMS[name]
    rng = np.random.default_rng(seed)
    X, sites = qmc.LatinHypercube(inputs, seed=rng).random(runs or default_runs), rng.random((1000, inputs))
    true_mean, true_deviation = simulator(sites)
    return X, rng.normal(*simulator(X)), sites, lambda m, v: gaussian_kl(true_mean, true_deviation**2, m, v)


def shortfall_against_regression(make_emulator, runs, inputs, seed):
    """Expected log score of least squares, with its exact Student-t prediction, minus the emulator's."""
    rng = np.random.default_rng([seed, runs, inputs])
    X, slopes = rng.uniform(-1, 1, (runs + 2000, inputs)), rng.normal(size=inputs)
    y = X @ slopes + 0.5 * rng.normal(size=len(X))
    basis = np.column_stack([np.ones(len(X)), X])
    train, test, freedom = basis[:runs], basis[runs:], runs - inputs - 1
    coefficients, misfit, *_ = np.linalg.lstsq(train, y[:runs], rcond=None)
    leverage = np.sum(test @ np.linalg.inv(train.T @ train) * test, axis=1)
    exact = t.logpdf(y[runs:], freedom, test @ coefficients, np.sqrt(misfit / freedom * (1 + leverage)))
    predicted = make_emulator().fit(X[:runs], y[:runs]).predict_distribution(X[runs:], check_domain=False)
    return float(np.mean(exact - predicted.logpdf(y[runs:])))
