"""The share of their time that a campaign's workers spend in runs whose lengths differ tenfold.

`python -m tests.benchmarks.busy_workers [SECONDS]`, where the shortest run sleeps SECONDS (default 1). The
clock covers all of `Campaign.run`: starting the workers, every fit, the last run and the last estimate.
"""

import sys
import time

import numpy as np
from scipy import stats

from uq_stochemu.design import Campaign

LAWS = {"load": stats.norm(), "wind": stats.norm()}
TRUTH = stats.norm.sf(3 / np.sqrt(1.29))
LENGTHS = {"log-uniform": lambda u: 10**u, "one in five long": lambda u: 10 if u < 0.2 else 1}


def sleeper(length, shortest):
    def simulator(x, seed):
        rng = np.random.default_rng(seed)
        time.sleep(shortest * length(rng.random()))
        return x[0] + 0.5 * x[1] + 0.2 * rng.standard_normal()

    return simulator


def main(shortest=1.0):
    Campaign(LAWS, 3.0, random_state=0).run(sleeper(LENGTHS["log-uniform"], 0), 25, progress=False)  # compile
    print("lengths, workers, runs, wait_for_batches: busy share; estimate and interval width over the truth")
    for name, n_jobs, budget in [("log-uniform", 4, 160), ("one in five long", 8, 320)]:
        for wait in (False, True):
            campaign, start = Campaign(LAWS, 3.0, random_state=0), time.perf_counter()
            simulator = sleeper(LENGTHS[name], shortest)
            found = campaign.run(simulator, budget, n_jobs=n_jobs, progress=False, wait_for_batches=wait)
            share = campaign.runs.seconds.sum() / n_jobs / (time.perf_counter() - start)
            ratios = found.probability[0] / TRUTH, (found.upper - found.lower)[0] / TRUTH
            print(
                f"{name}, {n_jobs}, {budget}, {wait}: {share:.1%}; {ratios[0]:.2f}, {ratios[1]:.2f}",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
