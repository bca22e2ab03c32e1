"""Score designs: python -m tests.benchmarks.optimization tables|campaigns [PROBLEM ...]"""

import sys
import time
import warnings

import numpy as np

import uq_stochemu as se
from tests.benchmarks.design_problems import PROBLEMS
from uq_stochemu.design import Campaign

TABLES, CAMPAIGNS = 4, 2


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


def from_tables(known, least):
    emulators, fitting = timed(lambda: [known.fitted(200, seed) for seed in range(TABLES)])
    (plain, seconds), (sure, sure_seconds) = (
        timed(lambda c=c: [se.optimize(each, known.inputs, known.problem, c, 0) for each in emulators])
        for c in (None, 0.9)
    )
    held = [lower <= least <= upper for lower, upper in (each.cost_interval() for each in plain)]
    plain, sure = (judged(known, least, each) for each in (plain, sure))
    return errors(plain) | {
        "held": np.mean(held),
        "safe": np.mean(sure[0] <= 1) if known.problem.limits else np.nan,
        "extra": np.mean(sure[1]),
        "fit_s": fitting / TABLES,
        "plain_s": seconds / TABLES,
        "sure_s": sure_seconds / TABLES,
    }


def from_campaigns(known, least):
    return errors(judged(known, least, [campaign(known, seed) for seed in range(CAMPAIGNS)]))


def errors(truths):
    return {"factor": np.exp(rms(np.log(truths[0]))), "cost": rms(truths[1])}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    source, *names = sys.argv[1:] or sys.exit(__doc__)
    scores = {"tables": from_tables, "campaigns": from_campaigns}[source]
    PROBLEMS["column"].fitted(60, 0)  # loads the compiled loops
    for name in names or PROBLEMS:
        found = scores(PROBLEMS[name], PROBLEMS[name].least_cost())
        print(name, *(f"{key}={value:.3g}" for key, value in found.items()), flush=True)
