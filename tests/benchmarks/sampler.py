"""The sampler against Latin hypercubes, UQpy's U function and plain Monte Carlo.

python -m tests.benchmarks.sampler [--seeds 20] [--cache FOLDER]    about 14 CPU-minutes
python -m tests.benchmarks.sampler --timing
"""

import argparse
import json
import time
import warnings
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import uq_stochemu as se
from tests.benchmarks.sampler_problems import PROBLEMS
from uq_stochemu.design import initial_design
from uq_stochemu.design.campaigns.assessment import estimate_risk

BUDGET = 200
REFITS = [25, 32, 40, 50, 63, 80, 100, 126, 159, BUDGET]
CHECKPOINTS = [32, 50, 80, 126, BUDGET]
HYPERCUBE_SIZES = [BUDGET, 4 * BUDGET]


def estimate(problem, emulator, seed):
    found = estimate_risk(emulator, problem.laws, se.ThresholdWeightedVariance(problem.threshold), seed)
    return [found.probability[0], found.lower[0], found.upper[0]]


def sequential(problem, seed, choose, checkpoints):
    """From a campaign's default initial design, in batches of a quarter of the runs so far."""
    rng = np.random.default_rng(seed)
    X = initial_design(10 + 5 * problem.dimension, problem.laws, random_state=rng)
    y = problem.simulate(X, rng)
    emulator, found = se.HeteroscedasticGP().fit(X, y), {}
    for size in [size for size in REFITS if size > len(X)]:
        new = choose(emulator, size - len(X), rng)
        X, y = np.vstack([X, new]), np.concatenate([y, problem.simulate(new, rng)])
        emulator.fit(X, y)
        if size in checkpoints:
            found[size] = estimate(problem, emulator, seed)
    return found


def adaptive(problem, seed):
    sampler = se.ThresholdWeightedVariance(problem.threshold, random_state=seed)
    return sequential(
        problem, seed, lambda emulator, n, _: sampler.propose(emulator, problem.laws, n), CHECKPOINTS
    )


def u_function(problem, seed):
    """UQpy's own criterion on our emulator, over a new hypercube of 20,000 candidates for each batch."""
    from UQpy.sampling import UFunction

    def choose(emulator, n, rng):
        class LimitState:
            def predict(self, points, return_std):
                mean, deviation = emulator.predict(points, return_std)
                return problem.threshold - mean, deviation

        population = initial_design(20_000, problem.laws, tail_probability=None, random_state=rng)
        return UFunction().evaluate_function(None, n, LimitState(), population)[0]

    return sequential(problem, seed, choose, [BUDGET])


def hypercube(problem, seed, tail_probability):
    found = {}
    for size in HYPERCUBE_SIZES:
        rng = np.random.default_rng([seed, size])
        X = initial_design(size, problem.laws, tail_probability=tail_probability, random_state=rng)
        emulator = se.HeteroscedasticGP().fit(X, problem.simulate(X, rng))
        result = se.exceedance(emulator, problem.laws, problem.threshold, 16_384, seed, check_domain=False)
        found[size] = [result.probability[0]]
    return found


METHODS = {
    "sampler": adaptive,
    "widened_hypercube": lambda problem, seed: hypercube(problem, seed, 1e-4),
    "hypercube": lambda problem, seed: hypercube(problem, seed, None),
    "u_function": u_function,
}


def results(name, method, seeds, cache):
    """{runs: one row for each seed: ln(value / truth) of the estimate, then of any bounds}."""
    rows = []
    for seed in range(seeds):
        path = cache and cache / f"{name}-{method}-{seed}.json"
        text = (
            path.read_text() if path and path.exists() else json.dumps(METHODS[method](PROBLEMS[name], seed))
        )
        if path:
            path.write_text(text)
        rows.append(json.loads(text))
    ratios = {int(size): np.array([row[size] for row in rows]) / PROBLEMS[name].truth for size in rows[0]}
    return {size: np.log(np.maximum(values, 1e-300)) for size, values in ratios.items()}


def rms(logs):
    return float(np.sqrt(np.mean(logs[:, 0] ** 2)))


def covered(logs):
    return (logs[:, 1] <= 0) & (logs[:, 2] >= 0)


def runs_to_reach(error, curve):
    """The runs after which the curve stays below `error`, interpolated on log axes.

    Below the first checkpoint, that checkpoint is charged; past the last, the error falls as runs^(-1/2).
    """
    sizes = np.array(sorted(curve))
    errors = np.maximum.accumulate([rms(curve[size]) for size in sizes[::-1]])
    if error < errors[0]:
        return sizes[-1] * (errors[0] / error) ** 2
    return float(np.exp(np.interp(np.log(error), np.log(errors), np.log(sizes[::-1]))))


def accuracy(seeds, cache, methods):
    savings, hits = {}, []
    for name, problem in PROBLEMS.items():
        print(f"\n{name}: {problem.dimension} inputs, probability {problem.truth:.3g}")
        found = {method: results(name, method, seeds, cache) for method in methods}
        for method, curve in found.items():
            cells = [f"{size}: {rms(logs):.3f}" for size, logs in curve.items()]
            print(f"  {method:18} RMS error by runs  " + "  ".join(cells), flush=True)
        ours = found["sampler"]
        print("  the sampler's coverage", [float(covered(logs).mean()) for logs in ours.values()])
        hits += [(size, covered(logs).mean()) for size, logs in ours.items()]
        for method in [method for method in methods if "hypercube" in method]:
            for size, logs in found[method].items():
                savings.setdefault((method, size), []).append(size / runs_to_reach(rms(logs), ours))
        needed = (1 - problem.truth) / (problem.truth * rms(ours[BUDGET]) ** 2)
        print(
            f"  plain Monte Carlo (binomial law): {needed:,.0f} runs for the sampler's last error; "
            f"{(1 - problem.truth) ** BUDGET:.0%} chance of no exceedance in {BUDGET} runs"
        )
    print()
    for (method, size), factors in savings.items():
        mean = np.exp(np.mean(np.log(factors)))
        print(f"Saved against {method} of {size}: {np.round(factors, 1)}, geometric mean {mean:.1f}")
    last = [share for size, share in hits if size == BUDGET]
    print(f"90% intervals that hold the truth: {np.mean(last):.3f} at {BUDGET} runs, ", end="")
    print(f"{np.mean([share for _, share in hits]):.3f} over all checkpoints")


def timing():
    problem, rng = PROBLEMS["twelve_inputs"], np.random.default_rng(0)
    X = initial_design(500, problem.laws, random_state=rng)
    y, emulator = problem.simulate(X, rng), se.HeteroscedasticGP()
    tasks = {"fit": lambda: emulator.fit(X, y)}
    for form in ("integrated", "pointwise"):
        sampler = se.ThresholdWeightedVariance(problem.threshold, criterion=form, random_state=0)
        tasks[form] = lambda sampler=sampler: sampler.propose(emulator, problem.laws, 10)
    seconds = np.empty((6, len(tasks)))
    for repeat in range(len(seconds)):
        for column, task in enumerate(tasks.values()):
            start = time.process_time()
            task()
            seconds[repeat, column] = time.process_time() - start
    medians = np.median(seconds[1:], axis=0)  # the first round loads compiled code
    for name, median in zip(tasks, medians, strict=True):
        print(f"{name:10} {median:.3f} s, {median / medians[0]:.2f} of a fit")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--cache", type=Path, help="folder that keeps each result, to resume from")
    parser.add_argument("--baselines", nargs="*", choices=list(METHODS)[1:], default=list(METHODS)[1:])
    parser.add_argument("--timing", action="store_true")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", module="uq_stochemu|UQpy")
    if arguments.cache:
        arguments.cache.mkdir(parents=True, exist_ok=True)
    with threadpool_limits(1):
        if arguments.timing:
            timing()
        else:
            accuracy(arguments.seeds, arguments.cache, ["sampler", *arguments.baselines])
