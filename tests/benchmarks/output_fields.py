"""Simulators and tables with many outputs. Each gives training runs and held-out runs."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from tests.shared_data import DATA

LEVELS = (np.arange(40)[:, None] + 0.5) / 40


class Split(NamedTuple):
    X: Any
    Y: Any
    new_X: Any
    new_Y: Any
    log_output: bool = False
    groups: Any = None


def crps(model, split, output):
    """Of one output's model, on the modelling scale and over the held-out runs' standard deviation."""
    observed = np.log(split.new_Y[:, output]) if split.log_output else split.new_Y[:, output]
    errors = observed - model.law(split.new_X).at_score(ndtri(LEVELS))
    return 2 * np.mean(np.maximum(LEVELS * errors, (LEVELS - 1) * errors)) / observed.std()


def _halves(labels, seed):
    kinds = np.random.default_rng(seed).permutation(np.unique(labels))
    return np.isin(labels, kinds[: len(kinds) // 2])


def covid_table():
    table = pd.read_csv(DATA / "metawards_covid" / "runs.csv").to_numpy(float)
    return table[:, :5], table[:, 6:]


def covid(seed, logged=False):
    """The 348 districts, from half the sites. One has zeros, so the logarithm is that of y + 1."""
    X, Y = covid_table()
    known, Y = _halves(X[:, 2], seed), Y + logged
    return Split(X[known], Y[known], X[~known], Y[~known], logged)


def log_covid(seed):
    return covid(seed, logged=True)


def storeys(seed, runs=500):
    """Peak and residual drifts of nine storeys, from half the records."""
    table = pd.read_csv(DATA / "steel_msa" / "nine_storeys.csv").query("PID_max < 0.1")
    X, Y = table[["T1_s", "Sa_g"]].to_numpy(), table.filter(regex=r"ID_\d").to_numpy()
    known, rng = _halves(table["rsn"], seed), np.random.default_rng(seed)
    old, new = (
        rng.permutation(np.flatnonzero(side))[:size] for side, size in ((known, runs), (~known, 1000))
    )
    return Split(X[old], Y[old], X[new], Y[new], True, table["rsn"].to_numpy()[old])


def _simulated(simulator, inputs, seed, runs, log_output=False):
    rng = np.random.default_rng(seed)
    X = rng.random((runs + 500, inputs))
    Y = simulator(X, rng)
    return Split(X[:runs], Y[:runs], X[runs:], Y[runs:], log_output)


def beam(seed, runs=200, outputs=100):
    """Deflections along a beam under a load that moves and whose size is random, with a gauge's error."""

    def simulator(X, rng):
        along, at = np.linspace(0.05, 0.95, outputs), 0.2 + 0.6 * X[:, :1]
        near, far = np.minimum(along, at), 1 - np.maximum(along, at)
        load = (1 + 2 * X[:, 1:2]) * rng.lognormal(0, 0.05 + 0.2 * X[:, 2:3])
        bent = near * far * (1 - near**2 - far**2) * load / (0.5 + X[:, 3:4])
        return bent * rng.lognormal(0, 0.03, bent.shape)

    return _simulated(simulator, 5, seed, runs, log_output=True)


def sensors(seed, runs=200, outputs=100):
    """Mixtures of three functions, each seen through a noise of its own."""

    def simulator(X, rng):
        angle = np.linspace(0, np.pi, outputs)
        mean = 2 * np.sin(4 * X[:, :1]) + np.cos(angle) * X[:, 1:2] * X[:, 2:3] * 2
        mean += 0.5 * np.sin(angle) * np.cos(7 * X[:, 3:4])
        return rng.normal(mean, (0.15 + 0.3 * X[:, :1]) * (1 + angle / np.pi))

    return _simulated(simulator, 6, seed, runs)


def pulse(seed, runs=200, outputs=100):
    """A pulse that travels past a line of gauges: neighbours move together, and no few functions span all."""

    def simulator(X, rng):
        centre = 0.2 + 0.6 * X[:, :1] + rng.normal(0, 0.02, (len(X), 1))
        shape = np.exp(-(((np.linspace(0, 1, outputs) - centre) / (0.15 + 0.1 * X[:, 1:2])) ** 2))
        return rng.normal((1 + X[:, 2:3]) * shape, 0.03)

    return _simulated(simulator, 3, seed, runs)


def gusts(seed, runs=300, outputs=60):
    """Pressures up a tower under one skewed gust factor."""

    def simulator(X, rng):
        height = np.linspace(0.2, 1, outputs)
        mean = (1 + X[:, :1]) ** 2 * height ** (0.2 + 0.3 * X[:, 1:2]) - 2 + 0.3 * X[:, 2:3]
        return mean + 0.2 * rng.gumbel(size=(len(X), 1)) + rng.normal(0, 0.04, mean.shape)

    return _simulated(simulator, 4, seed, runs)


def branches(seed, runs=300, outputs=40):
    """An arch that may snap through, which moves all its points at once."""

    def simulator(X, rng):
        shape = np.sin(np.linspace(0.4, 2.7, outputs))
        snapped = rng.normal(X[:, :1], 0.15) > 0.6
        return rng.normal(shape * (X[:, :1] + 0.5 * X[:, 1:2] ** 2 + 2 * snapped), 0.04)

    return _simulated(simulator, 3, seed, runs)


def swings(seed, runs=60, outputs=60):
    """A damped swing at successive times, without any scatter."""

    def simulator(X, _):
        time = np.linspace(0.1, 1, outputs)
        return (1 + X[:, :1]) * np.exp(-2 * X[:, 1:2] * time) * np.cos((1 + 3 * X[:, 2:3]) * time)

    return _simulated(simulator, 3, seed, runs)
