"""Peak memory of a whole process that finds a joint probability over 60 outputs, with its interval.

`python -m tests.benchmarks.joint_memory any` (or `all`), on Linux.
"""

import resource
import sys
import time

import numpy as np
from scipy import stats

import uq_stochemu as se
from uq_stochemu.risk import joint_exceedance

OUTPUTS = 60


def report(stage):
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{stage}: peak {peak:.0f} MB, {time.process_time():.1f} s", flush=True)


def main(event):
    rng = np.random.default_rng(0)
    X = rng.uniform(-4, 4, (200, 2))
    scatter = 0.3 * rng.standard_normal((200, 1)) + 0.2 * rng.standard_normal((200, OUTPUTS))
    y = X @ rng.uniform(0.4, 0.6, (2, OUTPUTS)) + scatter
    emulator = se.GaussianProcess(kernel="matern52", trend="linear", n_jobs=1).fit(X, y)
    report("fit")
    thresholds = np.array([[0.0], [1.0], [2.0]]) * np.ones(OUTPUTS)
    result = joint_exceedance(emulator, [stats.norm()] * 2, thresholds, event=event, random_state=0)
    report(f"probabilities {result.probability}")
    report(f"lower bounds {result.interval()[0]}")


if __name__ == "__main__":
    main(sys.argv[1])
