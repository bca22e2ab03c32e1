"""A building's expected annual loss, from 400 runs that may collapse, a hazard curve and a loss function."""

import numpy as np
import pandas as pd
from scipy import stats

import uq_stochemu as se
from uq_stochemu.plots import plot_answer, save_figure
from uq_stochemu.risk import Expectation, HazardCurve, Probability

COLLAPSE_DRIFT = 0.1


def simulator(shaking, strength, rng):
    demand = shaking / strength
    return np.minimum(0.02 * demand**1.1 * rng.lognormal(0, 0.35, np.shape(demand)), COLLAPSE_DRIFT)


def loss(drift):
    """In percent of the building's value. A collapse is an infinite drift, and costs all of it."""
    return 100 * np.clip((drift - 0.004) / 0.04, 0, 1)


rng = np.random.default_rng(0)
X = pd.DataFrame({"Sa": np.geomspace(0.05, 10, 400), "strength": rng.uniform(0.6, 1.6, 400)})
drift = simulator(X["Sa"], X["strength"], rng).rename("drift")
emulator = se.HeteroscedasticGP(log_output=True, shape="normal", collapse_cap=COLLAPSE_DRIFT).fit(X, drift)

levels = np.geomspace(0.05, 10, 9)  # in g, and how often a year each is exceeded
rates = 3e-4 * levels**-2.0
inputs = {"Sa": HazardCurve(levels, rates), "strength": stats.lognorm(0.15)}

annual = se.estimate(emulator, inputs, Expectation(loss), random_state=0)
collapses = se.estimate(emulator, inputs, Probability(np.inf), random_state=0)

# Direct simulation, with the curve in 2,000 steps.
edges = np.geomspace(0.05, 10, 2000)
shaking = np.append(np.sqrt(edges[1:] * edges[:-1]), 10)
runs = simulator(shaking, rng.lognormal(0, 0.15, (500, 2000)), rng)
events = -np.diff(3e-4 * edges**-2.0, append=0)
direct = [loss(runs).mean(axis=0) @ events, (runs == COLLAPSE_DRIFT).mean(axis=0) @ events]

for label, r, truth in zip(("Loss a year (%)", "Collapses a year"), (annual, collapses), direct, strict=True):
    (lower,), (upper,) = r.interval(0.9)
    print(f"{label}: {r.value[0]:.3g}, 90% interval {lower:.3g} to {upper:.3g}; direct {truth:.3g}")

given = {"Sa": np.geomspace(0.2, 4, 10)}
ax = plot_answer(se.estimate(emulator, inputs, Expectation(loss), given, random_state=0, n_samples=1024))
ax.set(title="Expected loss in one earthquake", xlabel="Sa (g)", ylabel="% of value, with 90% interval")
save_figure(ax.figure, "annual-loss.png", dpi=110)
