"""Campaigns on simulators whose scatter is not normal: their error at 1e-3, and whether they stop too soon.

Run: python -m tests.benchmarks.shaped_campaigns [campaigns]
"""

import sys
import warnings

import numpy as np
from scipy import stats
from scipy.special import expit

from uq_stochemu.design import Campaign
from uq_stochemu.design.campaigns.estimate import has_settled

LAWS, PROBABILITY, TOLERANCE = [stats.norm()] * 3, 1e-3, 0.3


def fatigue_life(X, rng):
    return np.exp(-0.6 * X[:, 0] + 0.2 * X[:, 1]) * rng.weibull(4, len(X))


def cracks(X, rng):
    return rng.poisson(np.exp(1.5 + 0.5 * X[:, 0] + 0.2 * X[:, 1] * X[:, 2]) * rng.gamma(8, 1 / 8, len(X)))


def damaged_share(X, rng):
    mean = expit(-1.5 + 0.6 * X[:, 0] + 0.3 * X[:, 1])
    return rng.beta(12 * mean + 0.5, 12 * (1 - mean) + 0.5)


def rogue_wave(X, rng):
    """One run in thirty meets a far larger load."""
    surge = (rng.random(len(X)) < 1 / 30) * rng.exponential(0.8, len(X))
    return X[:, 0] + 0.4 * np.sin(X[:, 1]) + 0.25 * rng.standard_normal(len(X)) + surge


def small_skewed_noise(X, rng):
    return X[:, 0] + 0.15 * X[:, 1] ** 2 + 0.1 * rng.exponential(size=len(X))


SIMULATORS = {
    fatigue_life: "lower",
    cracks: "upper",
    damaged_share: "upper",
    rogue_wave: "upper",
    small_skewed_noise: "upper",
}


def campaign(simulate, threshold, seed):
    """The last estimate of 300 runs, and the one on which the tolerance would have stopped it, if any."""
    runs = Campaign(LAWS, threshold, tail=SIMULATORS[simulate], initial=60, random_state=seed)
    runs.run(
        lambda x, seed: simulate(x[None], np.random.default_rng(seed))[0],
        budget=300,
        batch_size=40,
        progress=False,
    )
    history = runs.history
    settled = (each for k, each in enumerate(history, start=1) if has_settled(history[:k], TOLERANCE))
    return history[-1], next(settled, None)


def main(campaigns=4):
    warnings.simplefilter("ignore")
    print(f"{'':20}error factor  held  in doubt  stopped  held when stopped")
    for simulate, tail in SIMULATORS.items():
        rng, sign = np.random.default_rng(0), 1 if tail == "upper" else -1
        direct = sign * simulate(rng.standard_normal((2_000_000, 3)), rng)
        limit = np.quantile(direct, 1 - PROBABILITY)
        truth = np.mean(direct > limit)
        last, stopped = zip(
            *(campaign(simulate, sign * limit, seed) for seed in range(campaigns)), strict=True
        )
        stopped = [each for each in stopped if each]
        factor = np.exp(np.sqrt(np.mean([np.log(each.probability / truth) ** 2 for each in last])))
        held = [sum(each.lower[0] <= truth <= each.upper[0] for each in part) for part in (last, stopped)]
        doubted = sum(bool(each.doubt) for each in last)
        print(
            f"{simulate.__name__:20}{factor:12.2f}{held[0]:6}{doubted:10}{len(stopped):9}{held[1]:19}",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
