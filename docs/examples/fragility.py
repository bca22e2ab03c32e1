"""Fragility curves and mean annual rates from an incremental dynamic analysis with collapses."""

import numpy as np
import pandas as pd

import uq_stochemu as se
from uq_stochemu.plots.common import save_figure
from uq_stochemu.plots.fragility import plot_fragility
from uq_stochemu.risk import fragility

# Each of 40 imagined records is scaled up in steps until the drift reaches 10%, which counts as collapse.
rng, runs = np.random.default_rng(0), []
for record in range(40):
    duration = np.exp(rng.normal(2.3, 0.5))
    severity = (duration / 10) ** 0.4 * np.exp(rng.normal(0, 0.35))
    for acceleration in np.geomspace(0.1, 6, 30):
        drift = min(0.08 * acceleration * severity * np.exp(rng.normal(0, 0.08)), 0.1)
        runs.append((record, acceleration, duration, drift))
        if drift == 0.1:
            break
table = pd.DataFrame(runs, columns=["record", "Sa", "duration", "drift"])

emulator = se.HeteroscedasticGP(log_output=True, collapse_cap=0.1)
emulator.fit(table[["Sa", "duration"]], table["drift"], groups=table["record"])

collapse, damage = fragility(emulator, "Sa"), fragility(emulator, "Sa", thresholds=[0.02, 0.05])
capacities = table.groupby("record")["Sa"].max()
print(f"Collapse: median {collapse.median:.2f} g, dispersion {collapse.dispersion:.2f}")
print(
    f"Empirical: median {np.exp(np.log(capacities).mean()):.2f} g, dispersion {np.log(capacities).std():.2f}"
)
print("Medians for 2% and 5% drift:", damage.median.round(2))

levels = np.geomspace(0.1, 4, 12)
annual = collapse.annual_rate(levels, rates=2e-4 * levels**-2.5)
lower, upper = annual.interval(0.9)
print(f"Collapses a year: {annual.rate:.1e}, 90% interval {lower:.1e} to {upper:.1e}")

save_figure(plot_fragility(collapse, capacities=capacities), "fragility.png")
