"""A simulator whose response is skewed and saturates, with its exact law, and an emulator of it."""

from functools import cache
from pathlib import Path

import numpy as np
from scipy.stats import norm

import uq_stochemu as se

NOISE = 0.5
_GRID = np.linspace(-12, 12, 24001)


def latent_mean(X):
    return 3 * X[:, 0] + np.sin(3 * X[:, 1]) - 2


def response(latent):
    """Elastic, then a plateau of a fifth of the slope."""
    return np.exp(0.5 * (latent - 0.8 * np.logaddexp(0, 6 * (latent - 0.8)) / 6))


def latent_of(y):
    return np.interp(y, response(_GRID), _GRID)


def simulate(X, rng):
    return response(rng.normal(latent_mean(X), NOISE))


def sf(X, y):
    return norm.sf(latent_of(y), latent_mean(X), NOISE)


def runs(n=400, seed=0):
    """The columns of y: the response, and a lognormal one."""
    rng = np.random.default_rng(seed)
    X = rng.random((n, 2))
    return X, np.column_stack([simulate(X, rng), np.exp(rng.normal(X[:, 0], 0.3))])


@cache
def fitted(outputs=2):
    X, y = runs()
    return se.HeteroscedasticGP(log_output=True).fit(X, y if outputs == 2 else y[:, 0])


@cache
def curved():
    """Of `runs(100)`: the first output is normal on a curved scale, whatever a fit would choose today."""
    return se.load(Path(__file__).parent / "fixtures" / "second_release" / "warped_outputs.uqse")
