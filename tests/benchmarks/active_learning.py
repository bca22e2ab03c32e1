"""A default campaign beside the hosts' active learning, on the reliability problems of `otbenchmark`.

    pip install --no-deps otbenchmark
    python -m tests.benchmarks.active_learning RESULTS.jsonl [ours] [openturns] [uqpy] [--repeats N]
        [--every N] [--noise {none,added}]

It adds to the file what is missing there, and prints the table. All start from 10 + 5 × inputs runs, and
add at most 100. Ours stops when the probability is known to ±10%, and the hosts when U reaches 2.
The hosts use the U function and a Matérn 5/2 process with a constant trend, and their probability comes from
subset sampling on its mean, with 100,000 points a step. The added noise is normal, with a quarter of the
response's standard deviation. A campaign that takes 30 s of processor time counts as failed.
"""

import argparse
import json
import signal
import time
import warnings
from pathlib import Path

import numpy as np
import openturns as ot
import pandas as pd
from openturns import experimental

MOST_ADDED, MOST_INPUTS, MOST_SECONDS = 100, 20, 30
TOLERANCE, NOISE = 0.1, 0.25


def problems():
    ot.ComposedDistribution = ot.JointDistribution
    import otbenchmark

    for problem in otbenchmark.ReliabilityBenchmarkProblemList():
        event = problem.getEvent()
        law, function = event.getAntecedent().getDistribution(), event.getFunction()
        # OpenTURNS 1.28 cannot parse the formulas of two.
        if law.getDimension() <= MOST_INPUTS and problem.getName() not in ("RP77", "RP110"):
            shift = ot.SymbolicFunction(["y"], [f"y-{event.getThreshold()!r}"])
            yield problem.getName(), law, ot.ComposedFunction(shift, function), problem.getProbability()


def failure(function, law):
    return ot.ThresholdEvent(ot.CompositeRandomVector(function, ot.RandomVector(law)), ot.Less(), 0.0)


def subset_sampling(function, law, size):
    algorithm = ot.SubsetSampling(failure(function, law))
    algorithm.setBlockSize(size // 10)
    algorithm.setMaximumOuterSampling(10)
    return algorithm


def probability(function, law, size=100_000):
    algorithm = subset_sampling(function, law, size)
    algorithm.setMinimumProbability(1e-10)
    try:
        algorithm.run()
    except Exception:  # no failure down to that probability
        return 0.0
    return algorithm.getResult().getProbabilityEstimate()


def noisy_truth(function, law, deviation):
    inputs = law.getDimension()
    joint = ot.BlockIndependentDistribution([law, ot.Normal(0.0, deviation)])
    values = ot.PythonFunction(
        inputs + 1, 1, func_sample=lambda Z: np.array(function(np.array(Z)[:, :-1])) + np.array(Z)[:, -1:]
    )
    return probability(values, joint, 200_000)


def ours(simulate, law, noisy, seed):
    from uq_stochemu.design import Campaign

    campaign = Campaign(law, 0.0, tail="lower", random_state=seed)
    budget = 10 + 5 * law.getDimension() + MOST_ADDED
    estimate = campaign.run(
        lambda x, seed: float(simulate([x])[0, 0]), budget=budget, tolerance=TOLERANCE, progress=False
    )
    return estimate.n_runs, lambda: float(estimate.probability[0])


def _initial(law):
    return ot.LHSExperiment(law, 10 + 5 * law.getDimension()).generate()


def openturns(simulate, law, noisy, seed):
    X, inputs = _initial(law), law.getDimension()
    covariance = ot.MaternModel(X.computeRange(), 2.5)
    covariance.activateNuggetFactor(noisy)
    basis = ot.ConstantBasisFactory(inputs).build()
    fitter = ot.GaussianProcessFitter(X, simulate(X), covariance, basis)
    simulation = subset_sampling(ot.PythonFunction(inputs, 1, func_sample=simulate), law, 1000)
    criterion = experimental.ActiveLearningUFunction(0.0, 2.0)
    algorithm = experimental.ActiveLearningReliabilityAlgorithm(fitter, simulation, criterion)
    algorithm.setMaximumIterations(MOST_ADDED)
    # Its default, the probability's uncertainty, raises where a bound of the process never fails.
    algorithm.setConvergenceCriterion(algorithm.ACTIVE_LEARNING)
    algorithm.run()
    surrogate = algorithm.getResult().getGprResult().getMetaModel()
    return len(algorithm.getInputDoE()), lambda: probability(surrogate, law)


def uqpy(simulate, law, noisy, seed):
    from UQpy.distributions import Normal
    from UQpy.sampling import AdaptiveKriging, UFunction
    from UQpy.surrogates import GaussianProcessRegression
    from UQpy.surrogates.gaussian_process.regression_models import ConstantRegression
    from UQpy.utilities import Matern
    from UQpy.utilities.MinimizeOptimizer import MinimizeOptimizer

    from tests.plugins.uqpy_models import python_model

    # It takes independent marginals only, so it works in standard normal space.
    inputs = law.getDimension()
    standard, to_inputs = ot.Normal(inputs), law.getInverseIsoProbabilisticTransformation()

    np.random.seed(seed)  # noqa: NPY002  (its search draws from it)
    surrogate = GaussianProcessRegression(
        Matern(nu=2.5),
        [2.0] * inputs + [1.0] + [0.1] * noisy,
        ConstantRegression(),
        MinimizeOptimizer(),
        [[0.1, 100.0]] * (inputs + 1) + [[1e-3, 1.0]] * noisy,
        optimizations_number=5,
        normalize=True,
        noise=noisy,
    )
    model, first = python_model(lambda U: simulate(to_inputs(U))[0]), np.array(_initial(standard))
    search = AdaptiveKriging(
        [Normal()] * inputs, model, surrogate, UFunction(), first, learning_nsamples=1500, random_state=seed
    )
    search.run(nsamples=len(first) + MOST_ADDED)
    mean = ot.PythonFunction(inputs, 1, func_sample=lambda U: surrogate.predict(np.array(U)))
    return len(search.samples), lambda: probability(mean, standard)


METHODS = {"ours": ours, "openturns": openturns, "uqpy": uqpy}


def attempt(method, function, law, deviation, seed):
    generator = np.random.default_rng(seed)
    ot.RandomGenerator.SetSeed(seed)

    def simulate(X):
        return np.array(function(np.array(X))) + deviation * generator.standard_normal((len(X), 1))

    def give_up(*_):
        raise TimeoutError(f"past {MOST_SECONDS} s")

    start = time.process_time()
    signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS, 1.0)
    try:
        runs, estimate = METHODS[method](simulate, law, deviation > 0, seed)
    except Exception as error:
        return {"failure": str(error)[:200]}
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return {"runs": int(runs), "seconds": time.process_time() - start, "estimate": estimate()}


def report(rows):
    table = pd.DataFrame(rows)
    table["error"] = (table.estimate / table.truth - 1).abs().fillna(np.inf)
    summary = table.groupby(["noisy", "method"]).agg(
        campaigns=("error", "size"),
        failed=("runs", lambda runs: runs.isna().sum()),
        within_10=("error", lambda errors: (errors <= 0.1).sum()),
        within_30=("error", lambda errors: (errors <= 0.3).sum()),
        error=("error", "median"),
        runs=("runs", "median"),
        seconds=("seconds", "median"),
    )
    print(summary.round(3).to_string())


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("results", type=Path)
    parser.add_argument("methods", nargs="*")
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--every", type=int, default=1, help="take only every Nth problem")
    parser.add_argument("--noise", choices=["none", "added"], help="by default both")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    ot.Log.Show(ot.Log.NONE)
    ot.TBB.Disable()
    path = arguments.results
    rows = list(map(json.loads, path.read_text().splitlines())) if path.exists() else []
    for noisy, seed in np.ndindex(2, arguments.repeats):
        if arguments.noise == ("none" if noisy else "added"):
            continue
        for name, law, function, exact in list(problems())[:: arguments.every]:
            key = {"problem": name, "noisy": bool(noisy)}
            known = [row for row in rows if key.items() <= row.items()]
            done = {row["method"] for row in known if row["seed"] == seed}
            for method in (method for method in arguments.methods if method not in done):
                ot.RandomGenerator.SetSeed(0)
                deviation = noisy * NOISE * function(law.getSample(20_000)).computeStandardDeviation()[0]
                truth = (
                    known[0]["truth"] if known else noisy_truth(function, law, deviation) if noisy else exact
                )
                row = {**key, "method": method, "seed": seed, "truth": truth}
                row |= attempt(method, function, law, deviation, seed)
                rows.append(row)
                known.append(row)
                with path.open("a") as file:
                    print(json.dumps(row), file=file)
    report(rows)


if __name__ == "__main__":
    main()
