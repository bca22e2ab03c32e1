"""Peak memory and time of a fit of 5,000 runs, on each kind of response.

The mean is wavy, so that it needs many support points. 3,000 sites are the most that are factorised whole.

python -m tests.benchmarks.memory [SEED]
"""

import sys
import warnings

import numpy as np

import uq_stochemu as se
from tests.benchmarks.isolated import isolated, timed
from tests.benchmarks.responses import RESPONSES, demand_at

KINDS = RESPONSES | {
    "Plateau": lambda demand, rng: np.interp(rng.normal(demand, 0.3), [-8, 2, 12], [-8, 2, 3]),
    "Jump": lambda demand, rng: rng.normal(demand, 0.2) + 2 * (demand > 1.8),
    "Curved scale": lambda demand, rng: np.interp(rng.normal(demand, 0.3), [-5, 1, 2, 9], [-5, 1, 4, 7.5]),
}


def seconds(kind, sites, seed):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(seed)
    X = np.resize(rng.random((sites, 5)), (5000, 5))
    demand = demand_at(X) + 0.4 * np.sin(9 * X[:, 0] * X[:, 1]) * np.cos(7 * X[:, 4])
    return timed(se.HeteroscedasticGP().fit, X, KINDS[kind](demand, rng))[1]


if __name__ == "__main__":
    for kind in KINDS:
        for sites in (3000, 5000):
            time, memory = isolated(seconds, kind, sites, int(sys.argv[1]) if sys.argv[1:] else 0)
            print(f"{kind}, {sites:,} sites: {memory:.0f} MB, {time:.0f} s", flush=True)
