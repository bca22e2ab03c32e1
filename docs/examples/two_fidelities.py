"""Many runs of the quick three-storey building guide a few of the OpenSees frame."""

import numpy as np
import pandas as pd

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
for name, emulator in (("both levels", both), ("the frame alone", alone)):
    risk = se.exceedance(emulator, laws, 0.003, n_samples=4096, random_state=0, check_domain=False)
    lower, upper = np.ravel(risk.interval(0.9))
    print(f"P(drift > 0.003) from {name}: {risk.probability[0]:.3f}, within {lower:.3f} to {upper:.3f}")

sampler = design.ThresholdWeightedVariance(0.003, costs={0: 1, 1: 200}, random_state=0)
print(pd.DataFrame(sampler.propose(both, laws, 5), columns=[*inputs, "fidelity"]))
