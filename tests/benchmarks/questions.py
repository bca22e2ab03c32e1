"""Return levels and means: their error from a table and from a campaign, and the time of a level.

Run: python -m tests.benchmarks.questions [tables] [campaigns]
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy import optimize, stats
from scipy.special import ndtr

import uq_stochemu as se
from uq_stochemu.design import Campaign, initial_design
from uq_stochemu.risk import Conditional, Expectation, PowerMean, Probability, ReturnLevel, as_input_law

WIND = {
    "wind": stats.truncweibull_min(2, 4 / 11, 25 / 11, scale=11),
    "turbulence": Conditional(lambda wind: stats.lognorm(0.15, scale=0.09 * wind + 0.5)),
}
STORM = {"rain": stats.gumbel_r(40, 12), "wetness": stats.beta(2, 2)}
WELD = {"stress": stats.lognorm(0.15, scale=100), "flaw": stats.gamma(4, scale=0.25)}


def tower(wind, turbulence):
    return stats.gumbel_r(40 + 60 * np.exp(-(((wind - 11) / 7) ** 2)) + 20 * turbulence, 2.5 * turbulence)


def runoff(rain, wetness):
    return stats.gamma(12, scale=(np.maximum(rain, 5) / 40) ** 1.4 * (1 + wetness))


def life(stress, flaw):
    return stats.weibull_min(5, scale=1e6 * (stress / 100) ** -3 / np.sqrt(0.5 + flaw))


def repair_cost(y):
    return np.clip(y - 40, 0, 30)


# The inputs, the law of a run at them, and the question.
PROBLEMS = {
    "50-year tower load": (WIND, tower, ReturnLevel(years=50, runs_per_year=52_596)),
    "1,000-year flood": (STORM, runoff, ReturnLevel(1e-3)),
    "Life at 1e-4": (WELD, life, ReturnLevel(1e-4, "lower")),
    "Power mean 10 of the tower load": (WIND, tower, PowerMean(10)),
    "Expected flood damage": (STORM, runoff, Expectation(repair_cost)),
}


def truth(inputs, law_at, question):
    """By a grid of normal scores, of the inputs and of the scatter."""
    scores = np.linspace(-6, 6, 97)
    weights = stats.norm.pdf(scores) / stats.norm.pdf(scores).sum()
    grid = np.stack(np.meshgrid(scores, scores), axis=-1).reshape(-1, 2)
    law, shares = law_at(*as_input_law(inputs).from_normal(grid).T), np.outer(weights, weights).ravel()
    y = law.ppf(ndtr(scores)[:, None])
    if isinstance(question, PowerMean):
        return (weights @ y ** question.power[0] @ shares) ** (1 / question.power[0])
    if isinstance(question, Expectation):
        return weights @ question.function(y) @ shares
    chance = question.probability[0] if question.years is None else 1 / (50 * question.runs_per_year)
    passing = law.sf if question.tail == "upper" else law.cdf
    return optimize.brentq(lambda level: passing(level) @ shares - chance, y.min(), y.max())


def fitted(inputs, law_at, seed):
    X = pd.DataFrame(np.asarray(initial_design(400, inputs, random_state=seed)), columns=list(inputs))
    return se.HeteroscedasticGP().fit(X, law_at(*X.to_numpy().T).rvs(random_state=seed))


def from_table(inputs, law_at, question, seed):
    answer = se.estimate(fitted(inputs, law_at, seed), inputs, question, random_state=0)
    return np.ravel([answer.value, *answer.interval()])


def from_campaign(inputs, law_at, question, seed):
    estimate = Campaign(inputs, question, initial=60, random_state=seed).run(
        lambda x, seed: law_at(*x).rvs(random_state=np.random.default_rng(seed)),
        budget=300,
        batch_size=60,
        progress=False,
    )
    return np.ravel([estimate.value, estimate.lower, estimate.upper])


def time_over_a_probability(inputs, law_at, question):
    emulator, seconds = fitted(inputs, law_at, 0), []
    for asked in (question, Probability(truth(inputs, law_at, question), question.tail)):
        start = time.process_time()
        se.estimate(emulator, inputs, asked, random_state=0).interval()
        seconds.append(time.process_time() - start)
    return seconds[0] / seconds[1]


def main(tables=6, campaigns=3):
    warnings.simplefilter("ignore")
    for name, problem in PROBLEMS.items():
        words = []
        for source, count in ((from_table, tables), (from_campaign, campaigns)):
            value, lower, upper = np.transpose([source(*problem, seed) for seed in range(count)]) / truth(
                *problem
            )
            held, error = np.sum((lower <= 1) & (upper >= 1)), np.sqrt(np.mean((value - 1) ** 2))
            words.append(
                f"{source.__name__} {error:.3f}, {held} of {count}, width {np.median(upper - lower):.2f}"
            )
        if isinstance(problem[2], ReturnLevel):
            words.append(f"time {time_over_a_probability(*problem):.2f}")
        print(f"{name}: {'; '.join(words)}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
