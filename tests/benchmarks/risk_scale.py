"""Importance sampling near 1e-6, and ten million samples in constant memory and on workers.

Run: python -m tests.benchmarks.risk_scale [seeds]
"""

import sys
import time
import tracemalloc
import warnings

import numpy as np
from distributed import Client
from scipy import stats

from tests.risk.rare_events import RARE_EVENTS
from uq_stochemu import HeteroscedasticGP, exceedance
from uq_stochemu.design import initial_design


def fitted_emulator():
    """200 runs in 12 inputs, with two failure regions and noise that grows towards one of them."""
    X = initial_design(200, [stats.norm()] * 12, tail_probability=1e-7, random_state=0)
    noise = 0.2 * np.exp(0.1 * X[:, 0]) * np.random.default_rng(0).normal(size=len(X))
    return HeteroscedasticGP().fit(X, 0.2 * X[:, 0] ** 2 + 0.1 * X[:, 1:].sum(axis=1) + noise)


def rare(name, emulator, threshold, truth, seeds):
    inputs = [stats.norm()] * len(emulator.input_names_)
    results = [exceedance(emulator, inputs, threshold, 100_000, seed) for seed in range(seeds)]
    estimates, errors = np.array([(r.probability[0], r.standard_error[0]) for r in results]).T
    bias = f"{estimates.mean() / truth:.3f}" if truth else "    -"
    variation, reported = estimates.std(ddof=1) / estimates.mean(), np.mean(errors / estimates)
    print(f"{name:34} {estimates.mean():.2e}  {bias}  {variation:7.1%}  {reported:7.1%}", flush=True)


def main(seeds=20):
    warnings.simplefilter("ignore")
    emulator, inputs = fitted_emulator(), [stats.norm()] * 12
    print(f"{'':34} estimate  /truth  variation between seeds, and as reported")
    for name, (known, threshold, truth) in RARE_EVENTS.items():
        rare(name, known, threshold, truth, seeds)
    rare("fitted, two regions, 12 inputs", emulator, 5.1, None, seeds)
    for n in (10**5, 10**6, 10**7):
        tracemalloc.start()
        start = time.process_time()
        r = exceedance(emulator, inputs, 1.0, n, 0)
        seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"{n:>10,} samples: {r.probability[0]:.6f}, {peak / 1e6:.1f} MB at the peak, {seconds:.1f} s")
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1") as client:
        for name, options in (("joblib", {"n_jobs": 2}), ("Dask", {"client": client})):
            spread = exceedance(emulator, inputs, 1.0, n, 0, **options)
            same = all(
                np.array_equal(getattr(spread, k), getattr(r, k)) for k in ("probability", "standard_error")
            )
            print(f"{n:,} samples with {name}: {'the same' if same else 'DIFFERENT'} to the last bit")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
