"""Simulators of each kind of shape, whose laws are known. Inputs are uniform on the unit cube."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import expit, ndtr, ndtri


class Simulator(NamedTuple):
    """`from_uniforms(X, u, v)` gives the runs that two uniform numbers each decide."""

    from_uniforms: Callable
    inputs: int
    runs: int

    def run(self, X, rng):
        return self.from_uniforms(X, *rng.random((2, len(X))))

    def table(self, seed, runs=None):
        X = stats.qmc.LatinHypercube(self.inputs, seed=seed).random(runs or self.runs)
        return X, self.run(X, np.random.default_rng(1000 + seed))


def unthought_of_log(X, u, v):
    """A fatigue life that spans three decades."""
    return 1e4 * np.exp(-4 * X[:, 0] + np.sin(3 * X[:, 1]) + 0.5 * X[:, 2] + 0.5 * ndtri(u))


def turning_skew(X, u, v):
    """Skewed to the left at one end, and to the right at the other."""
    skew = 0.8 * (X[:, 1] - 0.4) + 1e-9
    return np.sin(4 * X[:, 0]) + 0.4 * np.expm1(skew * ndtri(u)) / skew


def growing_tails(X, u, v):
    """Student scatter, from 20 degrees of freedom down to 3."""
    return 2 * X[:, 0] * X[:, 1] - 1 + 0.3 * stats.t.ppf(u, 3 / (0.15 + 0.85 * X[:, 0]))


def two_branches(X, u, v):
    """A flow that separates, more often at a high angle."""
    separated = v < expit(8 * (X[:, 0] - 0.75) + X[:, 2])
    return np.where(separated, 2 + X[:, 1] + 0.25 * ndtri(u), X[:, 0] ** 2 - X[:, 1] + 0.1 * ndtri(u))


def mass_at_zero(X, u, v):
    """Overflow: what passes a crest."""
    return np.maximum(2 * X[:, 0] + X[:, 1] ** 2 - 1.6 + 0.4 * ndtri(u), 0.0)


def mass_at_a_cap(X, u, v):
    """A time to failure, in a test that stops at 6."""
    return np.minimum(np.exp(2 * X[:, 0] - X[:, 1] + 0.5) * (-np.log(u)) ** 0.4, 6.0)


def share(X, u, v):
    """A damage ratio between 0 and 1."""
    mean = expit(4 * X[:, 0] - 2.5 + X[:, 1])
    return stats.beta.ppf(u, 12 * mean, 12 * (1 - mean))


def counts(X, u, v):
    """Poisson, with means from 0.2 to 12."""
    return stats.poisson.ppf(u, np.exp(3 * X[:, 0] + np.cos(3 * X[:, 1]) / 2 - 1))


def moving_plateau(X, u, v):
    """A base shear that hardens slowly past a strength."""
    demand, strength = 3 * X[:, 0] + 0.5 * X[:, 2] + 0.4 * ndtri(u), 1.8 + X[:, 1]
    return np.minimum(demand, strength + 0.1 * (demand - strength))


def stages_and_plateau(X, u, v):
    """A force that stalls while cracks open, and later levels off at a strength that an input sets."""
    demand = 3 * X[:, 0] + X[:, 2] + 0.45 * ndtri(u)
    cracked, strength = demand - 0.3 * np.tanh((demand - 1.8) / 0.4), 2.7 + 0.7 * X[:, 1]
    return np.minimum(cracked, strength + 0.15 * (cracked - strength)) - 2


def running_away(X, u, v):
    """A drift that grows faster once the frame has yielded."""
    elastic = 2 * X[:, 0] + X[:, 1] ** 2 + 0.4 * ndtri(u) - 2.4
    return elastic + 0.2 * np.logaddexp(0, 6 * elastic)


def slanted_cut(X, u, v):
    """A valve that opens beyond a plane."""
    is_open = X[:, 0] + 0.6 * X[:, 1] > 1
    return np.where(is_open, X[:, 2] - 1, np.sin(3 * X[:, 0]) + X[:, 1]) + 0.1 * ndtri(u)


def normal_wave(X, u, v):
    return np.sin(6 * X[:, 0]) + X[:, 1] + (0.1 + 0.4 * X[:, 0]) * ndtri(u)


def normal_and_positive(X, u, v):
    return 3 + 4 * X[:, 0] * X[:, 1] + X[:, 2] + (0.2 + 0.3 * X[:, 0]) * ndtri(u)


def normal_and_steep(X, u, v):
    return 2 * ndtr(10 * (X[:, :4].mean(axis=1) - 0.5)) + 0.3 * X[:, 4] + 0.2 * ndtri(u)


SHAPED = {
    "Log scale": Simulator(unthought_of_log, 3, 300),
    "Skew that changes side": Simulator(turning_skew, 2, 600),
    "Tails that grow": Simulator(growing_tails, 2, 600),
    "Two branches": Simulator(two_branches, 3, 500),
    "Mass at zero": Simulator(mass_at_zero, 2, 400),
    "Mass at a cap": Simulator(mass_at_a_cap, 2, 400),
    "Share": Simulator(share, 2, 400),
    "Counts": Simulator(counts, 2, 400),
    "Moving plateau": Simulator(moving_plateau, 3, 400),
    "Stages, then a plateau": Simulator(stages_and_plateau, 3, 800),
    "Running away": Simulator(running_away, 2, 500),
    "Slanted cut": Simulator(slanted_cut, 3, 400),
}
NORMAL = {
    "Normal wave, 30 runs": Simulator(normal_wave, 2, 30),
    "Normal wave": Simulator(normal_wave, 2, 200),
    "Normal and positive, 60 runs": Simulator(normal_and_positive, 3, 60),
    "Normal and positive": Simulator(normal_and_positive, 3, 300),
    "Normal and steep": Simulator(normal_and_steep, 6, 300),
}
