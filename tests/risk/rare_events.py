"""Events of probability near 1e-6 with exact answers, for standard normal inputs."""

import numpy as np
from scipy import stats

from tests.risk.known_emulator import KnownModel, diagonal, first, known

sf = stats.norm.sf


def _plane(inputs, sd):
    return known(inputs, KnownModel(diagonal, sd)), 4.75 * np.hypot(1, sd), sf(4.75)


def _four_sides(inputs):
    model = KnownModel(lambda X: np.abs(X[:, :2]).max(axis=1), 0.0)
    return known(inputs, model), 5.0, 1 - (1 - 2 * sf(5.0)) ** 2


def _hidden(inputs):
    """The response climbs gently towards a minor region, and is flat up to the edge of the major one."""
    model = KnownModel(lambda X: np.maximum(X[:, 0], 4.9 + 50 * (X[:, 1] - 4.8)), 0.0)
    return known(inputs, model), 4.9, 1 - (1 - sf(4.9)) * (1 - sf(4.8))


def _sphere(inputs):
    return known(inputs, KnownModel(lambda X: (X**2).sum(axis=1), 0.0)), stats.chi2.isf(1e-6, inputs), 1e-6


def _island(inputs):
    model = KnownModel(lambda X: -((X[:, 0] - 1) ** 2) - X[:, 1] ** 2, 0.0)
    return known(inputs, model), -stats.ncx2.ppf(1e-6, 2, 1), 1e-6


def _growing_noise():
    x = np.linspace(-10, 10, 20001)
    truth = stats.norm.pdf(x) @ sf((15 - x) / np.exp(0.35 * x)) * (x[1] - x[0])
    return known(6, KnownModel(first, lambda X: np.exp(0.35 * X[:, 0]))), 15.0, truth


# Name: (emulator, threshold, probability).
RARE_EVENTS = {
    "plane, 2 inputs, no noise": _plane(2, 0.0),
    "plane, 12 inputs, small noise": _plane(12, 0.05),
    "plane, 12 inputs, large noise": _plane(12, 1.0),
    "plane, 50 inputs, small noise": _plane(50, 0.05),
    "four regions, 2 inputs": _four_sides(2),
    "four regions, 12 inputs": _four_sides(12),
    "hidden second region, 12 inputs": _hidden(12),
    "outside a sphere, 12 inputs": _sphere(12),
    "small island, 6 inputs": _island(6),
    "growing noise, 6 inputs": _growing_noise(),
}
