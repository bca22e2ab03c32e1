"""Categories and fidelity levels beside their alternatives.

`python -m tests.benchmarks.columns categories` (or `fidelity`) [problem ...]
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import uq_stochemu as se
from tests.benchmarks.column_problems import MIXED, PAIRS, gaussian_kl, hypercube

TEST_POINTS = 1000


def ours(X, y, points, **fit):
    p = se.HeteroscedasticGP().fit(X, y, **fit).predict_distribution(points)
    return p.mean, p.variance, p.epistemic_variance


def one_hot(X, y, points):
    both = pd.get_dummies(pd.concat([X, points])).astype(float)
    return ours(both[: len(X)], y, both[len(X) :])


def per_level(X, y, points):
    result = np.empty((3, len(points)))
    for kind in X.kind.unique():
        known, asked = (X.kind == kind).to_numpy(), (points.kind == kind).to_numpy()
        result[:, asked] = ours(X[known].drop(columns="kind"), y[known], points[asked].drop(columns="kind"))
    return result


def scored(method, truth, std, *arguments, **fit):
    """KL, the mean's RMS error, the share of 90% bands that hold a new run and the true mean, and seconds."""
    from scipy.special import ndtr

    start = time.process_time()
    mean, variance, epistemic = method(*arguments, **fit)
    seconds, half = time.process_time() - start, 1.645 * np.sqrt(variance)
    return {
        "kl": gaussian_kl(truth, std, mean, variance),
        "error": np.sqrt(np.mean((mean - truth) ** 2)),
        "runs held": np.mean(ndtr((mean + half - truth) / std) - ndtr((mean - half - truth) / std)),
        "means held": np.nan if epistemic is None else np.mean((mean - truth) ** 2 < 1.645**2 * epistemic),
        "seconds": seconds,
    }


def report(problem, rows):
    table = pd.concat({seed: pd.DataFrame(row).T for seed, row in enumerate(rows)})
    print(f"\n{problem.name}\n{table.groupby(level=1, sort=False).mean().round(3)}", flush=True)


def compare_mixed(problem, methods, designs):
    rows = []
    for seed in range(designs):
        X, mean, std = problem.table(problem.runs, seed, seed)
        y = np.random.default_rng(seed).normal(mean, std)
        points, truth, spread = problem.table(TEST_POINTS, seed, 2**30)
        rows.append({name: scored(method, truth, spread, X, y, points) for name, method in methods.items()})
    report(problem, rows)


def categories(problem):
    compare_mixed(problem, {"category": ours, "one-hot": one_hot, "per level": per_level}, 4)


def dear_alone(X, y, points, fidelity):
    return ours(X[fidelity == 1], y[fidelity == 1], points)


def compare_levels(problem, methods, designs):
    points, rows = hypercube(problem.inputs, TEST_POINTS, 2**30), []
    for seed in range(designs):
        X, y, level = problem.runs(seed)
        truth = problem.dear(points.T)
        rows.append(
            {name: scored(each, *truth, X, y, points, fidelity=level) for name, each in methods.items()}
        )
    report(problem, rows)


def fidelity(problem):
    compare_levels(problem, {"both levels": ours, "dear alone": dear_alone}, 8)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    benchmark, *names = sys.argv[1:] or sys.exit(__doc__)
    se.HeteroscedasticGP().fit(*PAIRS[0].runs(0, 60, 3)[:2])  # loads what is compiled
    for each in MIXED if benchmark == "categories" else PAIRS:
        if each.name in (names or [each.name]):
            {run.__name__: run for run in (categories, fidelity)}[benchmark](each)
