"""Many runs of the quick three-storey building guide a few of the OpenSees frame."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import uq_stochemu as se
from uq_stochemu import design, seismic

laws = {
    "magnitude": seismic.gutenberg_richter(5.0, 8.0),
    "distance": seismic.lognormal(median=15.0, variation=0.5),
    "damping": seismic.lognormal(0.05, 0.3),
}
levels = [(seismic.ConcreteBuilding(), 400), (seismic.ConcreteFrame(bays=1), 12)]  # the cheap one first

tables = []
for level, (structure, runs) in enumerate(levels):
    problem = seismic.SeismicProblem(seismic.PointSource(dt=0.01), structure, laws)
    X = problem.design(runs, random_state=level)
    tables.append(X.assign(drift=problem.simulator.run(X, random_state=level)["drift_1"], fidelity=level))
table, inputs = pd.concat(tables, ignore_index=True), list(laws)

both = se.HeteroscedasticGP(log_output=True).fit(table[inputs], table.drift, fidelity=table.fidelity)
alone = se.HeteroscedasticGP(log_output=True).fit(tables[1][inputs], tables[1].drift)
print(both.summary())

thresholds, bands = np.geomspace(0.0005, 0.004, 8), {}
figure = Figure(figsize=(5.5, 3.6), layout="constrained")
ax = figure.subplots(subplot_kw={"xlabel": "drift", "ylabel": "probability of exceedance", "yscale": "log"})
for name, emulator in (("the frame alone", alone), ("both levels", both)):
    risk = se.exceedance(emulator, laws, thresholds, n_samples=4096, random_state=0, check_domain=False)
    bands[name] = risk.interval(0.9)
    ax.plot(thresholds, risk.probability, label=name)
    ax.fill_between(thresholds, *bands[name], alpha=0.25)
ax.legend(frameon=False)
figure.savefig("fidelities.png", dpi=110)

sampler = design.ThresholdWeightedVariance(0.003, costs={0: 1, 1: 200}, random_state=0)
print(pd.DataFrame(sampler.propose(both, laws, 5), columns=[*inputs, "fidelity"]))
