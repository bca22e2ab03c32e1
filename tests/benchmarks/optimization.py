"""Score designs against closed forms: python -m tests.benchmarks.optimization [PROBLEM ...]"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import uq_stochemu as se
from tests.benchmarks.design_problems import PROBLEMS
from uq_stochemu.design import Campaign

TABLES, CAMPAIGNS = 5, 2


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def judged(known, least, results):
    """The true risk over its limit, for the limit that is nearest or most broken, and the cost's error."""
    exact = [known.exact(*each.variables.values()) for each in results]
    return np.array([[max(each[1:], default=np.nan), each[0] / least - 1] for each in exact]).T


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def campaign(known, seed):
    emulator = se.HeteroscedasticGP(log_output=known.log_output)
    runs = Campaign(known.inputs, known.problem, emulator=emulator, initial=80, random_state=seed)
    return runs.run(known.simulator, 200, batch_size=40, progress=False)


def scores(known):
    least, (emulators, fitting) = (
        known.least_cost(),
        timed(lambda: [known.fitted(200, k) for k in range(TABLES)]),
    )
    (plain, seconds), (sure, sure_seconds) = (
        timed(lambda c=c: [se.optimize(each, known.inputs, known.problem, c, 0) for each in emulators])
        for c in (None, 0.9)
    )
    held = [lower <= least <= upper for lower, upper in (each.cost_interval() for each in plain)]
    sampled = [campaign(known, seed) for seed in range(CAMPAIGNS)]
    plain, sure, sampled = (judged(known, least, each) for each in (plain, sure, sampled))
    return {
        "factor": np.exp(rms(np.log(plain[0]))),
        "cost": rms(plain[1]),
        "held": np.mean(held),
        "safe": np.mean(sure[0] <= 1) if known.problem.limits else np.nan,
        "extra": np.mean(sure[1]),
        "campaign_factor": np.exp(rms(np.log(sampled[0]))),
        "campaign_cost": rms(sampled[1]),
        "fit_s": fitting / TABLES,
        "plain_s": seconds / TABLES,
        "sure_s": sure_seconds / TABLES,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    PROBLEMS["beam"].fitted(60, 0)  # loads the compiled loops
    table = pd.DataFrame({name: scores(PROBLEMS[name]) for name in sys.argv[1:] or PROBLEMS}).T
    print(table.to_string(float_format="%.3g"))
