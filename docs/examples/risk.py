"""From 400 runs of a random simulator to exceedance probabilities, alone and jointly."""

import numpy as np

import uq_stochemu as se
from uq_stochemu.design import initial_design
from uq_stochemu.risk import RandomResponse, as_input_law, joint_exceedance, mixture, with_noise
from uq_stochemu.risk.examples import storey_drifts, storey_inputs

inputs = storey_inputs()
X = initial_design(400, inputs, random_state=0)
emulator = se.HeteroscedasticGP(log_output=True).fit(X, storey_drifts(X, random_state=1))
direct = storey_drifts(as_input_law(inputs).sample(400_000, random_state=2), random_state=3)

thresholds = [0.01, 0.02, 0.03, 0.05]
top = se.exceedance(emulator, inputs, thresholds, n_samples=20_000, random_state=0, output=3)
print(top.to_frame().assign(direct=(direct[:, 3:] > thresholds).mean(axis=0)))

for label, correlation in (("fitted correlation", None), ("independent scatter", np.eye(4))):
    anywhere = joint_exceedance(emulator, inputs, 0.03, 8192, random_state=0, correlation=correlation)
    print(f"Any storey above 3%, {label}: {anywhere.probability[0]:.4f}")
print(f"Any storey above 3%, direct simulation: {(direct > 0.03).any(axis=1).mean():.4f}")

given_shaking = mixture(emulator, {**inputs, "Sa": 0.8}, random_state=0, output=3)
print("Top drift at Sa = 0.8 g, 16th, 50th and 84th percentiles:", given_shaking.quantile([0.16, 0.5, 0.84]))

g = RandomResponse(emulator, threshold=0.02, output=3)
print("Top storey above 2%, from g(x, u) < 0:", np.mean(g(with_noise(inputs).sample(20_000, 0)) < 0))
