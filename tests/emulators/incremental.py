"""Simulated incremental dynamic analyses, whose collapse capacity is lognormal."""

import numpy as np
from scipy.special import ndtr

MEDIAN, DISPERSION = 1.0, 0.4


def true_fragility(levels):
    return ndtr(np.log(np.asarray(levels) / MEDIAN) / DISPERSION)


def steps(capacity):
    """Even steps, stopped at the first collapse."""
    return list(0.1 * np.arange(1, capacity // 0.1 + 2))


def capped_steps(capacity):
    """The same, given up at a level that a third of the records survive."""
    return steps(capacity)[:12]


def hunt_and_bisect(capacity):
    levels = list(0.3 * np.arange(1, capacity // 0.3 + 2))
    low, high = levels[-1] - 0.3, levels[-1]
    for _ in range(4):
        levels.append(middle := (low + high) / 2)
        low, high = (low, middle) if middle >= capacity else (middle, high)
    return levels


def stripes(capacity):
    return [0.4, 0.6, 0.8, 1.0, 1.3, 1.6, 2.0]


def analysis(n_records, schedule=steps, seed=0):
    """Levels (runs, 1), collapse marks, records, and each record's true capacity."""
    capacities = MEDIAN * np.exp(DISPERSION * np.random.default_rng(seed).normal(size=n_records))
    levels = [schedule(capacity) for capacity in capacities]
    records = np.repeat(np.arange(n_records), [len(each) for each in levels])
    X = np.concatenate(levels)[:, None]
    return X, X[:, 0] >= capacities[records], records, capacities
