"""What learning the shape gains where the scatter is not normal, and what it costs where it is.

python -m tests.benchmarks.shapes [shaped | normal | time] [designs]
"""

import sys
import time
import warnings

import numpy as np
from scipy.stats import qmc

import uq_stochemu as se
from tests.benchmarks import datasets
from tests.benchmarks.shape_problems import NORMAL, SHAPED

LEVELS = (np.arange(100) + 0.5) / 100
TAIL = 1e-3


def timed_fit(X, y, **options):
    start = time.process_time()
    emulator = se.HeteroscedasticGP(**options).fit(X, y)
    return emulator, time.process_time() - start


class Truth:
    """True quantiles at 200 sites, and a threshold that 1 run in 1,000 passes, on the side without a mass."""

    def __init__(self, simulator):
        rng = np.random.default_rng(0)
        self.sites, self.points = (qmc.Sobol(simulator.inputs, seed=1).random(size) for size in (256, 8192))
        repeated = simulator.run(self.sites.repeat(1000, axis=0), rng).reshape(256, -1)
        self.quantiles = np.quantile(repeated, LEVELS, axis=1)
        runs = simulator.run(self.points.repeat(50, axis=0), rng)
        self.variance, self.is_upper = runs.var(), np.mean(runs == runs.max()) < TAIL
        self.threshold = np.quantile(runs, 1 - TAIL if self.is_upper else TAIL)
        self.probability = np.mean(runs > self.threshold if self.is_upper else runs <= self.threshold)

    def scores(self, emulator):
        """The squared Wasserstein distance over the variance, and the squared ln of the tail's ratio."""
        quantiles = emulator.predict_distribution(self.sites).quantile(LEVELS[:, None])
        p = emulator.predict_distribution(self.points)
        estimate = np.mean(p.sf(self.threshold) if self.is_upper else p.cdf(self.threshold))
        miss = np.log(np.clip(estimate / self.probability, 0.01, 100))
        return np.mean((quantiles - self.quantiles) ** 2) / self.variance, miss**2


def shaped(designs):
    print("| Simulator (inputs, runs) | Distance, normal | Learned | Factor, normal | Learned | Time |")
    for name, simulator in SHAPED.items():
        truth, rows = Truth(simulator), []
        for seed in range(designs):
            fits = [timed_fit(*simulator.table(seed), shape=shape) for shape in ("normal", "auto")]
            rows.append([(*truth.scores(emulator), seconds) for emulator, seconds in fits])
        distances, misses, times = np.mean(rows, axis=0).T
        cells = [*(f"{each:.2g}" for each in distances), *(f"{np.exp(each**0.5):.3g}" for each in misses)]
        label = f"{name} ({simulator.inputs}, {simulator.runs})"
        print(f"| {label} | {' | '.join(cells)} | {times[1] / times[0]:.1f}× |", flush=True)


def normal(designs):
    print("| Simulator | Cost in nats a run | Worst design |")
    for name, simulator in NORMAL.items():
        points, observed = simulator.table(999, 4000)
        costs = []
        for seed in range(designs):
            fits = [timed_fit(*simulator.table(seed), shape=shape)[0] for shape in ("normal", "auto")]
            plain, learned = (fit.predict_distribution(points).logpdf(observed).mean() for fit in fits)
            costs.append(plain - learned)
        print(f"| {name} | {np.mean(costs):.4f} | {np.max(costs):.4f} |", flush=True)


def search_time(designs):
    """Of the whole fit over its first normal fit, on `shear_building`. The first row warms the process up."""
    from uq_stochemu.emulators.shapes import search

    engine, spent = search.fit_normal, []

    def timed(*arguments, **options):
        start = time.process_time()
        fit = engine(*arguments, **options)
        spent.append(time.process_time() - start)
        return fit

    search.fit_normal = timed
    for seed in [datasets.SHEAR_SEEDS[500][0], *datasets.SHEAR_SEEDS[500][:designs]]:
        for output in datasets.SHEAR_OUTPUTS:
            spent.clear()
            emulator, seconds = timed_fit(*datasets.shear_building(500, seed, output)[:2], log_output=True)
            shape = emulator.summary().outputs["y"].shape
            print(f"{seed} {output}: {seconds / spent[0]:.2f}× the normal fit's {spent[0]:.2f} s; {shape}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    part, designs = [*sys.argv[1:], None, None][:2]
    for name, measure in {"shaped": shaped, "normal": normal, "time": search_time}.items():
        if part in (None, name):
            measure(int(designs or 6))
