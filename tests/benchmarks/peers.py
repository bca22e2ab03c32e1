"""Time, peak memory and accuracy beside hetGPy, scikit-learn, UQpy and OpenTURNS (the `bench` extra).

python -m tests.benchmarks.peers [--threads N] [--data drift_1 accel_3 ato] [--models ...]
"""

import argparse
import warnings

import numpy as np

from tests.benchmarks import datasets
from tests.benchmarks.isolated import isolated, timed
from tests.benchmarks.peer_models import MODELS

HETEROSCEDASTIC = ("HeteroscedasticGP", "hetGPy")
OURS = ("HeteroscedasticGP", "GaussianProcess")


def measure(model, data):
    """Seconds to fit, the score and, on drift_1, seconds to predict 100,000 points."""
    warnings.simplefilter("ignore")
    if data == "ato":
        X, y, sites, score = datasets.ato()
    else:
        X, y, sites, score = datasets.shear_building(500, 0, data)
        y = np.log(y)
    MODELS[model](X[:300:10, :2], y[:300:10])(sites[:5, :2])  # imports and compilation are timed elsewhere
    predict, fit_time = timed(MODELS[model], X, y, repeats=3 if model in OURS else 1)
    predict_time = None
    if data == "drift_1" and model in HETEROSCEDASTIC:
        points = np.random.default_rng(0).uniform(X.min(axis=0), X.max(axis=0), (100_000, X.shape[1]))
        predict_time = timed(predict, points)[1]
    return fit_time, score(*predict(sites)), predict_time


def report_ratios(results):
    if all(name in results for name in HETEROSCEDASTIC):
        ours, theirs = (results[name] for name in HETEROSCEDASTIC)
        print(f"  fit over hetGPy: {theirs[0] / ours[0]:.0f}x")
        if ours[2]:
            print(f"  100,000 predictions over hetGPy: {theirs[2] / ours[2]:.1f}x")
    peers = {name: result for name, result in results.items() if name not in OURS + HETEROSCEDASTIC}
    if peers and "GaussianProcess" in results:
        seconds, divergence, _ = results["GaussianProcess"]
        matching = [name for name in peers if peers[name][1] <= 1.1 * divergence]
        for name in sorted(peers, key=lambda name: peers[name][0]):
            remark = "within" if name in matching else "not within"
            print(f"  constant noise over {name}: {peers[name][0] / seconds:.1f}x (KL {remark} 10%)")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--data", nargs="+", default=["drift_1", "accel_3", "ato"])
    parser.add_argument("--models", nargs="+", default=list(MODELS), choices=list(MODELS))
    arguments = parser.parse_args()
    for data in arguments.data:
        print(f"{data}: {'score, higher' if data == 'ato' else 'KL, lower'} is better")
        results = {}
        for model in arguments.models:
            if data == "ato" and model not in HETEROSCEDASTIC:
                continue  # the others cost by runs, not by sites, and there are 5,594
            results[model], memory = isolated(measure, model, data, threads=arguments.threads)
            fit_time, score, predict_time = results[model]
            predicted = f"  predict {predict_time:6.2f} s" if predict_time else ""
            print(f"  {model:18} fit {fit_time:7.2f} s  {memory:6.0f} MB  {score:.3f}{predicted}", flush=True)
        report_ratios(results)


if __name__ == "__main__":
    main()
