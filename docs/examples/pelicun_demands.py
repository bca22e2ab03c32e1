"""From a table of runs to a saved model, and on to joint samples of the demands for pelicun."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import uq_stochemu as se
from uq_stochemu.io import read_laws, write_demands, write_table

# Stand-ins for your own files: runs in which a strong record raises both demands, and the law of the input.
rng = np.random.default_rng(0)
intensity, record = rng.uniform(0.2, 1.5, 150), rng.normal(0, 0.3, 150)
drift = 0.02 * intensity * np.exp(record + rng.normal(0, 0.15, 150))
acceleration = 0.9 * intensity**0.6 * np.exp(0.6 * record + rng.normal(0, 0.15, 150))
write_table({"Sa": intensity, "PID-1-1": drift, "PFA-1-1": acceleration}, "runs.csv")
Path("laws.toml").write_text('[inputs]\nSa = { distribution = "lognormal", median = 0.6, log_std = 0.2 }\n')

runs = se.read_table("runs.csv")
se.save(se.HeteroscedasticGP(log_output=True).fit(runs[["Sa"]], runs[["PID-1-1", "PFA-1-1"]]), "frame.uqse")

emulator = se.load("frame.uqse")
scenarios = read_laws("laws.toml", emulator.input_names_).sample(1000, rng)
samples = emulator.predict_distribution(scenarios).rvs(random_state=rng)
write_demands(samples, "demands.csv", units=["rad", "g"], names=emulator.output_names_)

print(f"Wrote demands.csv. Correlation of the log demands: {np.corrcoef(np.log(samples).T)[0, 1]:.2f}")

figure = Figure(figsize=(4.4, 3.5), layout="constrained")
ax = figure.subplots(subplot_kw={"xlabel": "drift (rad)", "ylabel": "floor acceleration (g)"})
ax.scatter(*samples.T, s=6, alpha=0.5, lw=0)
figure.savefig("demands.png", dpi=110)
