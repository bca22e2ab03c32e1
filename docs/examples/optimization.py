"""The cheapest sea wall that waves overtop less than once in a thousand years, from 300 runs."""

import numpy as np
import pandas as pd
from scipy import stats

import uq_stochemu as se
from uq_stochemu.decisions import DesignProblem
from uq_stochemu.design import initial_design
from uq_stochemu.plots import plot_optimum
from uq_stochemu.risk import Probability


def overtopping(height, apron, storm, noise):
    """Metres by which a year's highest wave passes the wall. An apron of rock breaks the waves."""
    return 2 + storm * (0.5 + 1 / (1 + apron / 8)) * np.exp(0.12 * noise) - height


storms = stats.lognorm(0.2, scale=2.5)
ranges = {"height": stats.uniform(4, 6), "apron": stats.uniform(0, 25), "storm": storms}
X = pd.DataFrame(initial_design(300, ranges, random_state=0), columns=list(ranges))
y = overtopping(X.height, X.apron, X.storm, np.random.default_rng(0).standard_normal(len(X)))
emulator = se.HeteroscedasticGP().fit(X, y.rename("overtopping"))

problem = DesignProblem(
    {"height": (4, 10), "apron": (0, 25)},
    cost=lambda height, apron: 10 * height**2 + 12 * apron,
    limits=[(Probability(0.0), 1e-3)],
)
best = se.optimize(emulator, {"storm": storms}, problem, confidence=0.9, random_state=0)
print(best.summary())

height, apron = best.variables.values()
truth = stats.norm.sf(np.log((height - 2) / (2.5 * (0.5 + 1 / (1 + apron / 8)))) / np.hypot(0.2, 0.12))
print(f"The simulator's own probability at that design is {truth:.2g}.")
plot_optimum(best).figure.savefig("optimization.png", dpi=110)
