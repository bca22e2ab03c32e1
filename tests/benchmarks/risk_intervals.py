"""How often the 90% interval of `exceedance` holds the truth, on Latin hypercubes with default settings.

Run: python -m tests.benchmarks.risk_intervals [seeds]
"""

import sys
import warnings

import numpy as np
from scipy import optimize, stats

from uq_stochemu import HeteroscedasticGP, exceedance
from uq_stochemu.design import initial_design

TRUTHS = np.array([1e-1, 1e-2, 1e-3, 1e-4])

# Name: (standard normal inputs, runs, mean, standard deviation).
PROBLEMS = {
    "plane, constant noise": (4, 100, lambda X: X @ [1, 0.6, 0.3, 0], lambda X: 0.8),
    "waves, small noise": (2, 150, lambda X: X[:, 0] + np.sin(1.5 * X[:, 1]), lambda X: 0.1),
    "two regions, growing noise": (
        2,
        200,
        lambda X: 0.3 * X[:, 0] ** 2 + 0.4 * X[:, 1],
        lambda X: 0.4 * np.exp(0.25 * X[:, 1]),
    ),
    "noise dominates": (3, 300, lambda X: 0.5 * np.tanh(X[:, 0]), lambda X: 0.6 + 0.3 * np.tanh(X[:, 1])),
    "twelve inputs": (
        12,
        300,
        lambda X: X @ 0.7 ** np.arange(12) + 0.15 * X[:, 0] * X[:, 1],
        lambda X: 0.5 * np.exp(0.15 * X[:, 0]),
    ),
}


def thresholds_for(inputs, mean, sd):
    """Where the exact simulator has the probabilities TRUTHS, from a widened Sobol' sample."""
    width = np.where(np.arange(inputs) < 3, 1.6, 1.0)
    X = width * stats.norm.ppf(stats.qmc.Sobol(inputs, rng=0).random(2**17) + 2.0**-31)
    weights = np.prod(stats.norm.pdf(X) / stats.norm.pdf(X, scale=width), axis=1) / len(X)
    m, s = mean(X), sd(X)
    return [optimize.brentq(lambda t, p=p: weights @ stats.norm.sf(t, m, s) - p, -9, 30) for p in TRUTHS]


def main(seeds=20):
    warnings.simplefilter("ignore")
    print(f"{'':28} share held, for the probabilities {TRUTHS}; truth below and above; median upper / lower")
    everything = []
    for name, (inputs, runs, mean, sd) in PROBLEMS.items():
        law, thresholds, bounds = [stats.norm()] * inputs, thresholds_for(inputs, mean, sd), []
        for seed in range(seeds):
            X = initial_design(runs, law, random_state=seed)
            y = mean(X) + sd(X) * np.random.default_rng([seed, 1]).normal(size=runs)
            bounds.append(
                exceedance(HeteroscedasticGP().fit(X, y), law, thresholds, 20_000, seed).interval(0.9)
            )
        lower, upper = np.moveaxis(bounds, 1, 0)
        everything.append((lower <= TRUTHS) & (upper >= TRUTHS))
        print(
            f"{name:28} {everything[-1].mean(axis=0).round(2)}  {np.mean(lower > TRUTHS):.2f} "
            f"{np.mean(upper < TRUTHS):.2f}  {np.median(upper / lower, axis=0).round(1)}",
            flush=True,
        )
    print(f"{'all':28} {np.mean(everything, axis=(0, 1)).round(2)}  overall {np.mean(everything):.3f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
