"""Import, fit and predict in new processes: with an empty cache of compiled code, then with what it left.

python -m tests.benchmarks.first_call
"""

import os
import subprocess
import sys
import tempfile

import numpy as np

# Prints the processor time of the whole process, and of the same fit and prediction done once more.
SCRIPT = """
import time, numpy as np, uq_stochemu as se
rng = np.random.default_rng(0)
X = rng.random((500, 12))
y, times = rng.normal(np.sin(3 * X[:, 0]), 0.1 + X[:, 1]), [time.process_time()]
for _ in range(2):
    se.HeteroscedasticGP().fit(X, y).predict_distribution(X)
    times.append(time.process_time())
print(times[1], times[1] - times[0] - (times[2] - times[1]))
"""


def first_and_second_process():
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        runs = [subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment) for _ in range(2)]
    return [[float(word) for word in run.split()] for run in runs]


if __name__ == "__main__":
    (first, extra), (second, _) = np.median([first_and_second_process() for _ in range(3)], axis=0)
    print(f"first process {first:.2f} s, second {second:.2f} s: {first / second:.2f}x")
    print(
        f"the first fit costs {extra:.2f} s more than the next; without that, {first / (first - extra):.2f}x"
    )
