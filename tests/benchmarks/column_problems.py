"""Random simulators with a category, and pairs of a cheap and a dear one. Inputs lie in the unit cube."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import qmc


def hypercube(inputs, runs, seed):
    return qmc.LatinHypercube(inputs, seed=seed).random(runs)


def gaussian_kl(mean, std, predicted_mean, predicted_variance):
    ratio = std**2 / predicted_variance
    return float(np.mean(ratio + (mean - predicted_mean) ** 2 / predicted_variance - 1 - np.log(ratio)) / 2)


@dataclass(frozen=True)
class Mixed:
    """`moments(x, traits)` gives the mean and deviation; each level has four hidden traits in (0, 1)."""

    name: str
    levels: int
    inputs: int
    runs: int
    moments: Callable

    def table(self, runs, seed, sites_seed):
        """The inputs, with the column `kind`, and the true mean and deviation."""
        U = hypercube(self.inputs + 1, runs, sites_seed)
        level = (U[:, -1] * self.levels).astype(int)
        frame = pd.DataFrame(U[:, :-1], columns=[f"x{k}" for k in range(self.inputs)])
        frame["kind"] = [f"kind {k:02}" for k in level]
        mean, std = self.moments(U[:, :-1].T, hypercube(4, self.levels, 500 + seed)[level].T)
        return frame, mean, std + 0 * mean


def _section(x, t):
    """ln of a cantilever's deflection; a level is a cross-section."""
    return 3 * np.log(1 + x[0]) - 4 * np.log(1 + x[1] * (0.3 + t[1])) - np.log(0.1 + t[0]), 0.05 + 0.1 * x[0]


def _resonance(x, t):
    """ln of a site's amplification; a level is a soil with its own period and damping."""
    ratio = (0.3 + 1.5 * x[0]) / (0.6 + 0.8 * t[0])
    return x[1] - np.log((1 - ratio**2) ** 2 + (ratio * (0.3 + 0.3 * t[1])) ** 2) / 2, 0.1 + 0.1 * t[1]


def _families(x, t):
    curves = np.array([np.sin(6 * x[0]) + x[1], 2 * x[0] * x[1], np.cos(5 * x[1]) - x[0]])
    return curves[(3 * t[0]).astype(int), np.arange(x.shape[1])] + 0.3 * t[1], 0.15


def _unrelated(x, t):
    return np.sin(7 * t[0] * x[0] + 40 * t[1]) + np.sin(7 * t[2] * x[1] + 40 * t[3]), 0.1 + 0.2 * t[3]


MIXED = [
    Mixed("offsets", 10, 3, 120, lambda x, t: (np.sin(5 * x[0]) + x[1] * x[2] + 2 * t[0], 0.1 + 0.2 * x[1])),
    Mixed("section", 15, 2, 120, _section),
    Mixed("resonance", 20, 2, 200, _resonance),
    Mixed("families", 12, 2, 150, _families),
    Mixed("unrelated", 5, 2, 150, _unrelated),
    Mixed("scatter only", 6, 2, 180, lambda x, t: (np.sin(5 * x[0]) + x[1], 0.05 * 10 ** t[0])),
    Mixed("no effect", 8, 3, 100, lambda x, t: (np.sin(5 * x[0]) * x[1] + x[2], 0.15)),
]


@dataclass(frozen=True)
class Pair:
    """`dear(x)` and `cheap(x)` give a mean and a deviation each."""

    name: str
    inputs: int
    dear: Callable
    cheap: Callable
    is_useful: bool = True

    def runs(self, seed, cheap=400, dear=40):
        """X, y and each run's fidelity, 0 or 1. The two levels share no site."""
        rng = np.random.default_rng(seed)
        parts = hypercube(self.inputs, cheap, 1000 + seed), hypercube(self.inputs, dear, seed)
        y = [rng.normal(*level(X.T)) for level, X in zip((self.cheap, self.dear), parts, strict=True)]
        return np.vstack(parts), np.concatenate(y), np.repeat([0, 1], [cheap, dear])


def _waves(x):
    return np.sin(7 * x[0]) * np.cos(4 * x[1]) + x[2] ** 2


def _ridge(x):
    return np.tanh(6 * (x[0] + x[1] - 1)) + np.sin(6 * x[2]) * x[3] + 0.5 * x[4]


def _peaks(x):
    return np.sin(9 * x[0]) * np.sin(7 * x[1])


PAIRS = [
    Pair("scaled", 3, lambda x: (_waves(x), 0.1), lambda x: (0.6 * _waves(x) + 0.3 * x[0] - 1, 0.1)),
    Pair(
        "own scatter",
        5,
        lambda x: (_ridge(x), 0.08 + 0.15 * x[0]),
        lambda x: (1.3 * _ridge(x) + 0.4 * np.sin(3 * x[1]), 0.35 - 0.25 * x[0]),
    ),
    Pair("bent", 2, lambda x: (np.exp(_peaks(x)) + 0.3 * x[0], 0.1), lambda x: (_peaks(x), 0.1)),
    Pair("pure noise", 3, lambda x: (_waves(x), 0.1), lambda x: (0 * x[0], 1.0), False),
    Pair("another function", 3, lambda x: (_waves(x), 0.1), lambda x: (_peaks(x[::-1]), 0.1), False),
    Pair("misleading", 2, lambda x: (np.sin(3 * x[0]) + x[1], 0.2), lambda x: (_peaks(x) + x[1], 0.1), False),
]
