"""From counts of cases to an epidemic's parameters, and on to the risk of a later week."""

import numpy as np
import pandas as pd
from scipy import stats

import uq_stochemu as se
from uq_stochemu.design import initial_design
from uq_stochemu.plots import plot_posterior, save_figure
from uq_stochemu.risk import Probability


def cases(X, seed):
    mean = X["seeds"] * np.exp(X["growth"] * X["week"])
    return np.random.default_rng(seed).negative_binomial(20, 20 / (20 + mean))


priors = {"growth": stats.uniform(0.05, 0.3), "seeds": stats.uniform(2, 18)}
inputs = {**priors, "week": stats.uniform(0, 12)}
X = pd.DataFrame(initial_design(300, inputs, random_state=0), columns=list(inputs))
emulator = se.HeteroscedasticGP().fit(X, cases(X, 1))

truth = {"growth": 0.2, "seeds": 8.0}
weeks = pd.DataFrame({"week": np.repeat(np.arange(1, 9), 3)})  # three districts report for eight weeks
observed = cases(weeks.assign(**truth), 2)

posterior = se.calibrate(emulator, observed, priors, conditions=weeks, random_state=0)
print(posterior)
save_figure(plot_posterior(posterior, truth=truth), "calibration.png", dpi=110)

for label, law in (("prior", priors), ("posterior", posterior)):
    answer = se.estimate(emulator, law, Probability(150), given={"week": 12}, random_state=0)
    print(f"More than 150 cases in week 12, under the {label}: {answer.value.item():.3f}")
