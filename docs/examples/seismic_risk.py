"""From an earthquake scenario to a risk curve, for a building of your own."""

import numpy as np

import uq_stochemu as se
from uq_stochemu import seismic
from uq_stochemu.plots import plot_exceedance, save_figure

building = seismic.ShearBuilding(
    masses=[120, 120, 120, 90],  # tonnes
    stiffnesses=[140e3, 120e3, 100e3, 70e3],  # kN/m
    yield_drifts=0.005,
)
laws = {
    "magnitude": seismic.gutenberg_richter(5.0, 7.5, b_value=0.9),
    "distance": seismic.lognormal(median=20.0, variation=0.4),
    "strength_factor": seismic.lognormal(1.0, 0.15),
}
problem = seismic.SeismicProblem(seismic.PointSource(dt=0.01), building, laws)

X = problem.design(300, random_state=0)
drift = problem.simulator.run(X, random_state=0)["drift_1"]
emulator = se.HeteroscedasticGP(log_output=True, random_state=0).fit(X, drift)

thresholds = np.linspace(0.0005, 0.004, 8)
samples = problem.sample_inputs(4096, random_state=1)
risk = se.exceedance(emulator, samples, thresholds, random_state=0)
direct = (problem.simulator.run(samples, random_state=1)[["drift_1"]].to_numpy() > thresholds).mean(axis=0)
print(f"P(drift > 0.002): {risk.probability[3]:.4f} from 300 runs, {direct[3]:.4f} from 4,096")

ax = plot_exceedance(risk)
ax.plot(thresholds, direct, "k+", ms=9, label="4,096 direct runs")
ax.legend(frameon=False)
save_figure(ax.figure, "seismic-risk.png", dpi=110)
