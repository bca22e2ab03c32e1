"""The whole job on `shear_building` beside hetGPy's fit: fit, exceedance with intervals, and `validate`.

Run: OMP_NUM_THREADS=1 python -m tests.benchmarks.job_speed [--hetgpy SECONDS] [--output drift_1]
"""

import argparse
import warnings

import numpy as np
from scipy import stats

import uq_stochemu as se
from tests.benchmarks import datasets
from tests.benchmarks.isolated import timed
from tests.benchmarks.peer_models import MODELS


def job(runs, seed, output, repeats=2):
    """Seconds for the three steps. The thresholds are those that 50%, 10% and 1% of the runs pass."""
    X, y, *_ = datasets.shear_building(runs, seed, output)
    law = [stats.uniform(low, high - low) for low, high in zip(X.min(axis=0), X.max(axis=0), strict=True)]
    thresholds = np.quantile(y, [0.5, 0.9, 0.99])

    def risk():
        return se.exceedance(emulator, law, thresholds, random_state=0).interval()

    emulator, fit = timed(se.HeteroscedasticGP(log_output=True).fit, X, y, repeats=repeats)
    return fit, timed(risk, repeats=repeats)[1], timed(se.validate, emulator, repeats=repeats)[1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hetgpy", type=float, help="its time on this machine, if that is known already")
    parser.add_argument("--output", default="drift_1", choices=datasets.SHEAR_OUTPUTS)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    X, y, *_ = datasets.shear_building(500, 0, arguments.output)
    peer = arguments.hetgpy or timed(MODELS["hetGPy"], X, np.log(y))[1]
    print(f"hetGPy's fit {peer:.1f} s")
    print("runs  table    fit  exceedance  validate  hetGPy over: fit  exceedance  job")
    small = [job(500, seed, arguments.output) for seed in datasets.SHEAR_SEEDS[500]]
    for table, (fit, risk, check) in [*enumerate(small), ("mean", np.mean(small, axis=0))]:
        ratios = f"{peer / fit:17.0f}{peer / risk:12.0f}{peer / (fit + risk + check):6.1f}"
        print(f" 500 {table:>6} {fit:6.2f} {risk:11.2f} {check:9.2f} {ratios}", flush=True)
    fit, risk, check = large = job(1500, 0, arguments.output, repeats=1)
    print(f"1500      0 {fit:6.2f} {risk:11.2f} {check:9.2f}")
    usual = np.mean(small, axis=0)
    print(f"1,500 runs over 500: fit {fit / usual[0]:.1f}, job {sum(large) / usual.sum():.1f}")


if __name__ == "__main__":
    main()
