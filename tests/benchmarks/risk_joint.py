"""The probability that any storey's drift exceeds its limit, against direct simulation and independence.

Run: python -m tests.benchmarks.risk_joint [seeds]
"""

import sys
import warnings

import numpy as np

from uq_stochemu import HeteroscedasticGP
from uq_stochemu.design import initial_design
from uq_stochemu.risk import as_input_law, joint_exceedance
from uq_stochemu.risk.examples import storey_drifts, storey_inputs

LIMIT = 0.034
# Runs, and replications at each site.
DESIGNS = ((500, 1), (1500, 5), (4000, 20))


def main(seeds=10):
    warnings.simplefilter("ignore")
    law, rng = as_input_law(storey_inputs()), np.random.default_rng(0)
    truth = np.mean(
        [(storey_drifts(law.sample(10**6, rng), rng) > LIMIT).any(axis=1).mean() for _ in range(4)]
    )
    print(f"4,000,000 direct runs give {truth:.5f}. Estimates over that, for {seeds} designs:")
    for runs, replications in DESIGNS:
        ratios = []
        for seed in range(seeds):
            X = initial_design(runs, law, replications=replications, random_state=seed)
            emulator = HeteroscedasticGP(log_output=True, n_jobs=1).fit(X, storey_drifts(X, [seed, 1]))
            results = [
                joint_exceedance(emulator, law, LIMIT, 16_384, seed, correlation=matrix, method="direct")
                for matrix in (None, np.eye(4))
            ]
            ratios.append(np.ravel([*(r.probability for r in results), *results[0].interval()]) / truth)
        fitted, independent, lower, upper = np.transpose(ratios)
        print(
            f"{runs} runs: mean {fitted.mean():.3f}, RMS error {np.sqrt(np.mean((fitted - 1) ** 2)):.3f}, "
            f"within 15%: {np.sum(np.abs(fitted - 1) <= 0.15)}, "
            f"interval holds it: {np.sum((lower <= 1) & (upper >= 1))}, "
            f"independence: {independent.mean():.2f}; each: {fitted.round(2)}",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
