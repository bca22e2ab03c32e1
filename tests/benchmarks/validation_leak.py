"""Whether folds that start from the full fit flatter the emulator, or score it worse than fresh folds do.

Run: python -m tests.benchmarks.validation_leak [tables]
"""

import sys
import warnings

import numpy as np

import uq_stochemu as se
from uq_stochemu.emulators.restarts import fit_from, starts_from

RUNS = 400
# Name: (inputs, mean, standard deviation). Many inputs and much noise leave the most room to overfit.
PROBLEMS = {
    "noise alone": (15, lambda X: 0 * X[:, 0], lambda X: 1.0),
    "weak effects": (12, lambda X: 0.3 * np.sin(3 * X[:, :6]).sum(axis=1), lambda X: 1.0),
    "a ridge": (12, lambda X: 2 * np.tanh(X @ 0.85 ** np.arange(12)), lambda X: 0.4 * np.exp(0.5 * X[:, 0])),
    "a jump": (6, lambda X: X[:, 2] + 3 * (X[:, 0] + X[:, 1] ** 2 > 0.4), lambda X: 0.4),
}


def loss(fitted, X, y):
    return -fitted.predict_distribution(X, check_domain=False).logpdf(y).mean()


def losses(problem, seed):
    """Log scores of a fifth of the runs: by a fresh fit to the rest, by one that starts from a fit that saw
    other responses in that fifth, by one that starts from the full fit, and by the full fit itself."""
    inputs, mean, deviation = PROBLEMS[problem]
    rng = np.random.default_rng(seed)
    X, held = rng.uniform(-1, 1, (RUNS, inputs)), np.arange(RUNS) < RUNS // 5
    y, other = mean(X) + deviation(X) * rng.standard_normal((2, RUNS))
    blind, full = (se.HeteroscedasticGP().fit(X, values) for values in (np.where(held, other, y), y))
    starts = [None, starts_from(blind), starts_from(full)]
    folds = [fit_from(full, each, X[~held], y[~held]) for each in starts]
    return [loss(each, X[held], y[held]) for each in [*folds, full]]


def main(tables=10):
    warnings.simplefilter("ignore")
    print(f"{'Gain in log score':14}{'the leak':>18}{'over a fresh fold':>18}{'with no refit':>18}")
    for problem in PROBLEMS:
        fresh, blind, warm, full = np.array([losses(problem, seed) for seed in range(tables)]).T
        gains = blind - warm, fresh - warm, fresh - full
        cells = (f"{gain.mean():.4f} ± {gain.std(ddof=1) / np.sqrt(tables):.4f}" for gain in gains)
        print(f"{problem:17}" + "".join(f"{cell:>18}" for cell in cells), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
