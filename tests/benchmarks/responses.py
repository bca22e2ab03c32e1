"""The time of each step on each kind of response, over its time on normal scatter.

python -m tests.benchmarks.responses [RUNS]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

import uq_stochemu as se
from tests.benchmarks.isolated import timed
from uq_stochemu.risk import sobol_indices

INPUTS = [stats.uniform()] * 5

# From a demand of about 0 to 3, to the runs.
RESPONSES = {
    "Normal": lambda demand, rng: rng.normal(demand, 0.15 + 0.05 * demand),
    "Maxima": lambda demand, rng: rng.gumbel(demand, 0.1 + 0.05 * demand),
    "Counts": lambda demand, rng: rng.poisson(3 * np.exp(demand)),
    "Shares": lambda demand, rng: rng.beta(12 * expit(demand - 2), 12 * expit(2 - demand)),
    "Zeros": lambda demand, rng: rng.gamma(4, 1 + demand) * (rng.logistic(demand) > 1),
    "Two branches": lambda demand, rng: rng.normal(demand / 2, 0.15) + 3 * (rng.normal(demand, 0.4) > 2),
}


def demand_at(X):
    return 2 * X[:, 0] * np.sqrt(X[:, 1]) + np.cos(2 * X[:, 2]) ** 2 + X[:, 3] / 2


def seconds(response, runs):
    rng = np.random.default_rng(0)
    X, points = rng.random((runs, len(INPUTS))), rng.random((20_000, len(INPUTS)))
    y, emulator = response(demand_at(X), rng), se.HeteroscedasticGP()
    thresholds = np.quantile(y, np.linspace(0.7, 0.995, 10))
    steps = {
        "Fit": lambda: emulator.fit(X, y),
        "Quantiles": lambda: emulator.predict_distribution(points).quantile([[0.1], [0.9]]),
        "Risk": lambda: se.exceedance(emulator, INPUTS, thresholds, random_state=0).interval(),
        "Next runs": lambda: se.ThresholdWeightedVariance(thresholds[-1], random_state=0).propose(
            emulator, INPUTS, 10
        ),
        "Sobol'": lambda: sobol_indices(emulator, INPUTS, random_state=0).interval("total"),
        "Validation": lambda: se.validate(emulator),
    }
    return {name: timed(step)[1] for name, step in steps.items()}


def many_outputs(response, runs):
    rng = np.random.default_rng(0)
    X = rng.random((runs, len(INPUTS)))
    Y = np.column_stack([response(gain * demand_at(X), rng) for gain in np.linspace(0.9, 1.2, 40)])
    return timed(se.HeteroscedasticGP(n_jobs=1).fit, X, Y)[1]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    runs = int(sys.argv[1]) if sys.argv[1:] else 500
    seconds(RESPONSES["Counts"], 50)  # loads the compiled loops
    table = pd.DataFrame({name: seconds(response, runs) for name, response in RESPONSES.items()}).T
    print(table.round(2), (table / table.loc["Normal"]).round(1), sep="\n\n")
    normal, counts = (many_outputs(RESPONSES[name], runs) for name in ("Normal", "Counts"))
    print(f"40 outputs: normal {normal:.1f} s, counts {counts / normal:.1f} times that")
