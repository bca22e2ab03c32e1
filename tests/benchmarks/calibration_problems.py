"""Simulators to calibrate, one for each kind of response and of posterior. Inputs are uniform on [0, 1]."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtr
from scipy.stats import qmc

import uq_stochemu as se

SOILS = {"rock": 0.0, "sand": 0.6, "clay": 1.5}


@dataclass(frozen=True)
class Problem:
    """`run(parameters, condition, rng)` gives runs; +inf is a collapse. A `mean` is observed instead."""

    name: str
    run: Callable
    parameters: int = 1
    observations: int = 400
    conditions: int = 5
    runs: int = 200
    error_std: float = 0.0
    mean: Callable | None = None
    options: dict = field(default_factory=dict)
    levels: tuple = ()

    @property
    def priors(self):
        return {f"p{k}": stats.uniform() for k in range(self.parameters)}

    def labelled(self, c):
        return (
            np.array(self.levels)[np.minimum(c * len(self.levels), len(self.levels) - 1).astype(int)]
            if self.levels
            else c
        )

    def fit(self, seed):
        rng = np.random.default_rng(seed)
        U = qmc.LatinHypercube(self.parameters + 1, rng=rng).random(self.runs)
        X = pd.DataFrame(U[:, :-1], columns=list(self.priors)).assign(c=self.labelled(U[:, -1]))
        y = self.run(U[:, :-1].T, X.c.to_numpy(), rng)
        collapsed = np.isinf(y) if np.isinf(y).any() else None
        return se.HeteroscedasticGP(**self.options).fit(X, y, collapsed=collapsed)

    def observe(self, seed):
        """True parameters, and the arguments of `calibrate` after the emulator."""
        rng = np.random.default_rng(1000 + seed)
        truth = rng.uniform(0.1, 0.9, self.parameters)
        c = self.labelled(np.resize(np.linspace(0.1, 0.9, self.conditions), self.observations))
        P = np.repeat(truth[:, None], len(c), axis=1)
        y = self.mean(P, c) if self.mean else self.run(P, c, rng)
        if self.error_std:
            y = y + self.error_std * rng.standard_normal(y.shape)
        return truth, (y, self.priors, {"c": c}, "mean" if self.mean else "run", self.error_std)


def normal(c, rng):
    return rng.standard_normal(len(c))


def rising(P, c):
    return 2 * P[0] + np.sin(3 * c) + P[0] * c


def wave(P, c):
    return np.sin(4 * P[0] * c) + P[1] * np.exp(-2 * c)


def zeros(P, c, rng):
    return (rng.random(len(c)) < ndtr(2 * P[0] - 1 + 0.3 * c)) * np.exp(c + 0.4 * normal(c, rng))


def mostly_zeros(P, c, rng):
    return (rng.random(len(c)) < 0.15) * np.exp(2 * P[0] + c + 0.4 * normal(c, rng))


def collapse(P, c, rng):
    return np.where(normal(c, rng) < 3 * P[0] + c - 2.3, np.inf, np.exp(P[1] + c + 0.3 * normal(c, rng)))


def two_outputs(P, c, rng):
    first = normal(c, rng)
    second = 0.9 * first + np.sqrt(0.19) * normal(c, rng)
    return np.column_stack([2 * P[0] + c + 0.4 * first, P[0] + P[1] * (1 + c) + 0.4 * second])


def six(P, c, rng):
    return sum(P[k] * np.cos(k * np.pi * c) for k in range(6)) + 0.1 * normal(c, rng)


def branches(P, c, rng):
    return 3 * (normal(c, rng) < 3 * P[0] - 1.5) + c + 0.2 * normal(c, rng)


PROBLEMS = [
    Problem("normal", lambda P, c, rng: rising(P, c) + 0.4 * normal(c, rng)),
    Problem("scatter alone", lambda P, c, rng: c + np.exp(2 * P[0]) * normal(c, rng)),
    Problem("hard bound", lambda P, c, rng: rising(P, c) + rng.exponential(0.4, len(c))),
    Problem("counts", lambda P, c, rng: rng.poisson(np.exp(2 * P[0] + c - 0.5)).astype(float)),
    Problem("yes or no", lambda P, c, rng: 1.0 * (normal(c, rng) < 3 * P[0] + c - 2)),
    Problem("zeros", zeros),
    Problem("mostly zeros", mostly_zeros, runs=400),
    Problem("rounded", lambda P, c, rng: np.round(2 * (rising(P, c) + 0.4 * normal(c, rng))) / 2),
    Problem("two branches", branches),
    Problem("collapse", collapse, 2, options={"log_output": True}),
    Problem("two outputs", two_outputs, 2),
    Problem(
        "logarithm, measured",
        lambda P, c, rng: np.exp(P[0] + c + 0.3 * normal(c, rng)),
        error_std=0.5,
        options={"log_output": True},
    ),
    Problem(
        "categories",
        lambda P, c, rng: 2 * P[0] + np.vectorize(SOILS.get)(c) + 0.3 * rng.gumbel(size=len(c)),
        conditions=3,
        levels=tuple(SOILS),
    ),
    Problem(
        "means", lambda P, c, rng: wave(P, c) + 0.2 * normal(c, rng), 2, 20, 20, error_std=0.01, mean=wave
    ),
    Problem("no scatter", lambda P, c, rng: wave(P, c), 2, 20, 20, runs=30, error_std=0.002),
    Problem("ridge", lambda P, c, rng: 4 * P[0] * P[1] + c + 0.1 * normal(c, rng), 2, 30),
    Problem("two modes", lambda P, c, rng: 8 * (P[0] - 0.5) ** 2 + c + 0.1 * normal(c, rng), 1, 30),
    Problem("six inputs", six, 6, 30, 30, runs=400),
]
