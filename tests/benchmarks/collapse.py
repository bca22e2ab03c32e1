"""Accuracy and cost of the collapse model: python -m tests.benchmarks.collapse"""

import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, rel_entr
from sklearn.gaussian_process import GaussianProcessClassifier
from sklearn.gaussian_process.kernels import ConstantKernel, Matern
from sklearn.linear_model import LogisticRegression

from tests.emulators import incremental
from tests.shared_data import DATA
from uq_stochemu.emulators.fitting.collapse import fit_collapse
from uq_stochemu.emulators.tables.options import Options

# Inputs, runs and the latent function on the unit cube.
PROBLEMS = {
    "plane": (6, 300, lambda X: 4 * X[:, 0] + 2 * X[:, 1] - 4.5),
    "ring": (6, 300, lambda X: 20 * np.sum((X[:, :2] - 0.5) ** 2, axis=1) - 4),
    "sharp edge": (3, 200, lambda X: 1e6 * (X[:, 0] + X[:, 1] - 1.4)),
}


def real_analysis():
    table = pd.read_csv(DATA / "ida_rc8_frame" / "ida.csv")
    X, collapsed = table[["Sa_g", "SaRatio", "Ds575_s"]].to_numpy(), (table["SDRmax"] >= 0.1).to_numpy()
    ends, levels = X[collapsed], np.linspace(0.1, X[:, 0].max(), 400)
    empirical = np.mean(ends[:, 0] <= levels[:, None], axis=1)
    print("ida_rc8_frame: largest gap to the empirical fragility; probability at the empirical median")
    for label, groups in (("with groups", pd.factorize(table["record"])[0]), ("without", None)):
        model = fit_collapse(X, collapsed, groups, Options())
        curve = [model.probability(np.insert(ends[:, 1:], 0, level, axis=1)).mean() for level in levels]
        at_median = np.interp(np.median(ends[:, 0]), levels, curve)
        print(f"  {label:12} {np.abs(curve - empirical).max():.3f}  {at_median:.3f}")


def simulated_analyses(repeats=40):
    truth = np.array([0.1, 0.5, 0.9])
    levels = incremental.MEDIAN * np.exp(incremental.DISPERSION * ndtri(truth))[:, None]
    print(
        f"40 records, {repeats} seeds: mean probability where the truth is {truth}; coverage of the 90% band"
    )
    for name in ("steps", "capped_steps", "hunt_and_bisect", "stripes"):
        estimates, covered = [], []
        for seed in range(repeats):
            model = fit_collapse(*incremental.analysis(40, getattr(incremental, name), seed)[:3], Options())
            mean, variance = model.latent(levels)
            estimates.append(model.probability(levels))
            covered.append(np.abs(ndtri(truth) - mean) < ndtri(0.95) * np.sqrt(variance))
        print(f"  {name:16} {np.mean(estimates, axis=0).round(3)}  {np.mean(covered):.2f}")


def independent_runs(repeats=4):
    print(f"Independent runs, {repeats} seeds: mean KL from the true probability (CPU seconds)")
    for name, (inputs, size, latent) in PROBLEMS.items():
        kernel = ConstantKernel(4.0) * Matern(np.ones(inputs), nu=2.5)
        peers = {"GP classifier": GaussianProcessClassifier(kernel), "logistic": LogisticRegression(C=100)}
        results = {}
        for seed in range(repeats):
            rng = np.random.default_rng(seed)
            X, points = rng.random((size, inputs)), rng.random((4000, inputs))
            collapsed, truth = latent(X) + rng.normal(size=size) > 0, ndtr(latent(points))
            for label in ("ours", *peers):
                start = time.process_time()
                if label == "ours":
                    p = fit_collapse(X, collapsed, None, Options()).probability(points)
                else:
                    p = peers[label].fit(X, collapsed).predict_proba(points)[:, 1]
                p = np.clip(p, 1e-12, 1 - 1e-12)
                divergence = np.mean(rel_entr(truth, p) + rel_entr(1 - truth, 1 - p))
                results.setdefault(label, []).append((divergence, time.process_time() - start))
        cells = [
            "{} {:.4f} ({:.2f})".format(label, *np.mean(each, axis=0)) for label, each in results.items()
        ]
        print(f"  {name:11}", "   ".join(cells))


def large_tables():
    inputs, _, latent = PROBLEMS["ring"]
    print("ring at scale: CPU seconds, peak MB, mean error of the probability")
    for sites, replications in ((1000, 1000), (1_000_000, 1)):
        rng = np.random.default_rng(0)
        X = np.repeat(rng.random((sites, inputs)), replications, axis=0)
        collapsed, points = latent(X) + rng.normal(size=len(X)) > 0, rng.random((4000, inputs))
        tracemalloc.start()
        start = time.process_time()
        model = fit_collapse(X, collapsed, None, Options())
        seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        error = np.abs(model.probability(points) - ndtr(latent(points))).mean()
        print(f"  {sites:,} sites x {replications}: {seconds:.1f}  {peak:.0f}  {error:.4f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if (DATA / "ida_rc8_frame").exists():
        real_analysis()
    simulated_analyses()
    independent_runs()
    large_tables()
