"""A random simulator whose probability of failure is known, and emulators of it."""

from functools import cache

import numpy as np
from scipy.special import ndtr

import uq_stochemu as se

THRESHOLD = 4.35


def mean(X):
    return X[:, 0] + 0.5 * X[:, 1] + 0.06 * X[:, 1] ** 2


def deviation(X):
    return 0.5 * np.exp(0.15 * X[:, 0])


def response(XU):
    """The closed-form g(x, u)."""
    XU = np.atleast_2d(XU)
    return mean(XU) + deviation(XU) * XU[:, 2]


def exact_probability(correlation=0.0):
    """P(y > THRESHOLD) for standard normal inputs, by Gauss-Hermite quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(150)
    first, second = (grid.ravel() for grid in np.meshgrid(nodes, nodes))
    X = np.column_stack([first, correlation * first + np.sqrt(1 - correlation**2) * second])
    return np.outer(weights, weights).ravel() @ ndtr((mean(X) - THRESHOLD) / deviation(X)) / (2 * np.pi)


def runs(n_sites=150, replications=1, seed=0):
    generator = np.random.default_rng(seed)
    X = np.repeat(generator.uniform(-4.5, 4.5, (n_sites, 2)), replications, axis=0)
    return X, response(np.column_stack([X, generator.standard_normal(len(X))]))


@cache
def accurate_emulator():
    """From enough replications that its answers can be held against the closed form's."""
    return se.HeteroscedasticGP().fit(*runs(80, 400))


@cache
def two_output_emulator():
    """Positive outputs of very different sizes, from named inputs in very different units."""
    import pandas as pd

    X, y = runs(60, seed=1)
    scatter = np.random.default_rng(2).standard_normal(len(y))
    inputs = pd.DataFrame({"strain": 1e-3 * (5 + X[:, 0]), "modulus": 2e8 + 1e7 * X[:, 1]})
    drift = 1e-3 * np.exp(0.3 * y + np.sin(X[:, 1]))
    force = 1e6 * np.exp(0.2 * y - np.cos(X[:, 0]) + 0.05 * scatter)
    outputs = pd.DataFrame({"drift": drift, "force": force})
    return se.HeteroscedasticGP(log_output=True, shape="normal").fit(inputs, outputs)


@cache
def collapse_emulator(curved=False):
    X, y = runs(160 if curved else 60, seed=3)
    latent = np.sum(X**2, axis=1) / 4 - 4 if curved else X[:, 0] - 2.5
    collapsed = latent + 0.7 * np.random.default_rng(4).standard_normal(len(y)) > 0
    return se.HeteroscedasticGP().fit(X, y, collapsed=collapsed)


def points_for(emulator, n=20, seed=5):
    return np.random.default_rng(seed).uniform(
        emulator.domain_.lower, emulator.domain_.upper, (n, emulator.n_features_in_)
    )


def with_u(emulator, X, u):
    """Points for the g of all outputs. The first output's normal score is u."""
    return np.column_stack([X, *(np.roll(u, 3 * k) / (1 + k) for k in range(emulator.n_outputs_))])


def scores(emulator, points):
    """Each output's normal score at such points."""
    return points[:, emulator.n_features_in_ :] @ np.linalg.cholesky(emulator.noise_correlation_).T


def differences(function, point, steps):
    """Central differences, (inputs, ...) as OpenTURNS lays out a gradient."""
    shifts = np.diag(steps)
    return np.array(
        [
            (np.array(function(point + shift)) - np.array(function(point - shift))) / (2 * step)
            for shift, step in zip(shifts, steps, strict=True)
        ]
    )
