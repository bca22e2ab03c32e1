"""Small random simulators with known answers."""

import numpy as np

import uq_stochemu as se

EMULATORS = [se.HeteroscedasticGP, se.ERSE, se.PRSE, se.GaussianProcess]


def true_mean(X):
    return np.sin(4 * X[:, 0]) + X[:, 1] ** 2


def true_deviation(X):
    return 0.05 * np.exp(2 * X[:, 0])


def runs(sites=60, replications=2, seed=0, inputs=2):
    rng = np.random.default_rng(seed)
    X = np.repeat(rng.random((sites, inputs)), replications, axis=0)
    return X, rng.normal(true_mean(X), true_deviation(X))


def points(size=200, inputs=2):
    return np.random.default_rng(99).uniform(0.05, 0.95, (size, inputs))
