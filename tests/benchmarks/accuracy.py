"""Accuracy of the emulators with default settings.

python -m tests.benchmarks.accuracy [shear_building] [replicated] [ato] [ida] [linear] [synthetic]
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd

import uq_stochemu as se
from tests.benchmarks import datasets
from tests.benchmarks.synthetic import PROBLEMS, shortfall_against_regression, synthetic

UNREPLICATED = (se.HeteroscedasticGP, se.ERSE, se.GaussianProcess)


def scored(kind, X, y, sites, score):
    predicted = kind().fit(X, y).predict_distribution(sites, check_domain=False)
    return score(predicted.mean, predicted.variance)


def shear_building():
    for runs in datasets.SHEAR_SEEDS:
        for kind in UNREPLICATED:
            scores = [datasets.shear_building_kl(kind, runs, output) for output in datasets.SHEAR_OUTPUTS]
            print(f"{runs} runs, {kind.__name__}: KL {scores[0]:.3f} / {scores[1]:.3f}", flush=True)


def replicated():
    """The training tables have no replications, so these runs are drawn from the reference laws.

    250 runs at 50 sites and 250 single runs at the first 300 reference sites; scored at the other 100.
    """
    table = pd.read_csv(datasets.DATA / "shear_building" / "reference.csv")
    X, rows = table.iloc[:, :12].to_numpy(), np.r_[np.repeat(np.arange(50), 5), 50:300]
    for kind in (*UNREPLICATED[:2], se.PRSE):
        scores = []
        for output in datasets.SHEAR_OUTPUTS:
            mean, deviation = (table[f"{output}_log_{part}"].to_numpy() for part in ("mean", "std"))
            for seed in range(5):
                rng = np.random.default_rng(seed)
                order = rng.permutation(400)
                train, test = order[rows], order[300:]
                score = partial(datasets.gaussian_kl, mean[test], deviation[test] ** 2)
                scores.append(
                    scored(kind, X[train], rng.normal(mean[train], deviation[train]), X[test], score)
                )
        print(f"partly replicated, {kind.__name__}: KL {np.mean(scores[:5]):.3f} / {np.mean(scores[5:]):.3f}")


def ato():
    for kind in (*UNREPLICATED, se.PRSE):
        print(f"ato, {kind.__name__}: score {scored(kind, *datasets.ato()):.3f}", flush=True)


def ida():
    for kind, logs, groups in [(kind, True, True) for kind in UNREPLICATED] + [
        (se.HeteroscedasticGP, False, True),
        (se.HeteroscedasticGP, True, False),
    ]:
        density, coverage = datasets.ida_scores(partial(kind, log_output=True), logs, groups)
        print(f"ida, {kind.__name__}, {logs=}, {groups=}: NLPD {density:.3f}, coverage {coverage:.3f}")


def linear():
    for runs in (30, 60, 200):
        for inputs in (1, 4, 12):
            gaps = [
                shortfall_against_regression(se.HeteroscedasticGP, runs, inputs, seed) for seed in range(20)
            ]
            print(f"{runs} runs, {inputs} inputs: shortfall {np.mean(gaps):.3f}, worst {max(gaps):.3f}")


def synthetic_problems():
    for name in PROBLEMS:
        scores = [
            np.mean([scored(kind, *synthetic(name, seed)) for seed in range(10, 15)]) for kind in UNREPLICATED
        ]
        print(
            name, *(f"{kind.__name__} {score:.3f}" for kind, score in zip(UNREPLICATED, scores, strict=True))
        )


PARTS = {
    part.__name__.removesuffix("_problems"): part
    for part in (shear_building, replicated, ato, ida, linear, synthetic_problems)
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
