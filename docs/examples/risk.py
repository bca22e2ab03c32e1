"""From 400 runs of a random simulator to exceedance probabilities, alone and jointly."""

import numpy as np
import pandas as pd

import uq_stochemu as se
from uq_stochemu.design import initial_design
from uq_stochemu.plots import plot_exceedance, save_figure
from uq_stochemu.risk import RandomResponse, as_input_law, joint_exceedance, mixture, with_noise
from uq_stochemu.risk.examples import storey_drifts, storey_inputs

inputs = storey_inputs()
X = pd.DataFrame(initial_design(400, inputs, random_state=0), columns=list(inputs))
emulator = se.HeteroscedasticGP(log_output=True).fit(X, storey_drifts(X, random_state=1))
direct = storey_drifts(as_input_law(inputs).sample(400_000, random_state=2), random_state=3)

thresholds = np.linspace(0.005, 0.05, 10)
top = se.exceedance(emulator, inputs, thresholds, n_samples=20_000, random_state=0, output=3)
ax = plot_exceedance(top)
ax.plot(thresholds, (direct[:, 3:] > thresholds).mean(axis=0), "k+", ms=9, label="400,000 direct runs")
ax.set(xlabel="top storey's drift", ylabel="probability of exceeding it")
ax.legend(frameon=False)
save_figure(ax.figure, "risk.png", dpi=110)

for label, correlation in (("fitted correlation", None), ("independent scatter", np.eye(4))):
    anywhere = joint_exceedance(emulator, inputs, 0.03, 8192, random_state=0, correlation=correlation)
    print(f"Any storey above 3%, {label}: {anywhere.probability[0]:.4f}")
print(f"Any storey above 3%, direct simulation: {(direct > 0.03).any(axis=1).mean():.4f}")

given_shaking = mixture(emulator, {**inputs, "Sa": 0.8}, random_state=0, output=3)
print("Top drift at Sa = 0.8 g, median and 84th percentile:", given_shaking.quantile([0.5, 0.84]).round(4))

g = RandomResponse(emulator, threshold=0.02, output=3)
print("Top storey above 2%, from g(x, u) < 0:", np.mean(g(with_noise(inputs).sample(20_000, 0)) < 0))
