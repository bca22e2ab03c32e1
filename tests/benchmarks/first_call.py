"""Import, fit and predict in a new process, without and then with compiled code in the cache.

python -m tests.benchmarks.first_call
"""

import os
import subprocess
import sys
import tempfile
import time

SCRIPT = """
import numpy as np, uq_stochemu as se
rng = np.random.default_rng(0)
X = rng.random((500, 12))
se.HeteroscedasticGP().fit(X, rng.normal(np.sin(3 * X[:, 0]), 0.1 + X[:, 1])).predict_distribution(X)
"""

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        for label in ("compiling", "cached"):
            start = time.perf_counter()
            subprocess.run(
                [sys.executable, "-c", SCRIPT], env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True
            )
            print(f"{label}: {time.perf_counter() - start:.1f} s")
