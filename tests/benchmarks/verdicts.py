"""How often the verdict is right: python -m tests.benchmarks.verdicts [SEEDS]"""

import sys
import warnings
from collections import Counter

import numpy as np

import uq_stochemu as se


def cases(seed):
    """By name, the emulator and the arguments of `validate`. The first three are sound."""
    rng = np.random.default_rng(seed)
    X, noise, records = rng.random((200, 3)), rng.normal(size=200), np.arange(200) % 40
    line, curve = X @ [2.0, -1.0, 0.5], np.sin(5 * X[:, 0]) + X[:, 1]
    default, constant = se.HeteroscedasticGP(), se.GaussianProcess()
    shared = 0.25 * rng.normal(size=40)[records] + 0.15 * noise
    return {
        "straight line, 50 runs": (default, X[:50], (line + 0.3 * noise)[:50]),
        "curve with varying scatter": (default, X, curve + 0.1 * np.exp(1.5 * X[:, 1]) * noise),
        "40 records, given as groups": (default, X, curve + shared, records),
        "constant noise for a tenfold scatter": (constant, X, curve + 0.1 * 10 ** X[:, 1] * noise),
        "no noise for a noisy simulator": (se.GaussianProcess(noise="none"), X, curve + 0.3 * noise),
        "lognormal response without log_output": (default, X, np.exp(line + 0.6 * noise)),
        "Student-t scatter, 2 degrees of freedom": (default, X, curve + 0.2 * rng.standard_t(2, 200)),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    counts = {}
    for seed in range(int(sys.argv[1]) if len(sys.argv) > 1 else 10):
        for name, arguments in cases(seed).items():
            counts.setdefault(name, Counter())[se.validate(*arguments).verdict] += 1
    print(f"{'':42}trust  caution  distrust")
    for name, count in counts.items():
        print(f"{name:42}{count['trust']:5}{count['caution']:9}{count['distrust']:10}")
