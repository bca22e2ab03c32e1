"""From the table of an incremental dynamic analysis to a collapse fragility, shown against the empirical one.

python collapse.py [ida.csv]

The table needs the columns record, Sa_g, SaRatio, Ds575_s and SDRmax. Without one, it is simulated.
"""

import sys

import numpy as np
import pandas as pd

import uq_stochemu as se
from uq_stochemu.plots import plot_fragility, save_figure
from uq_stochemu.risk import fragility

COLLAPSE_DRIFT = 0.1


def simulated_analysis(n_records=30):
    """Each record is scaled up in steps of 0.1 g until the drift reaches the cap."""
    rng, rows = np.random.default_rng(0), []
    for record in range(n_records):
        shape, duration = rng.lognormal([0.3, 2.3], [0.3, 0.6])
        capacity = 0.8 * shape * duration**-0.1 * rng.lognormal(0, 0.25)
        for level in 0.1 * np.arange(1, capacity // 0.1 + 2):
            drift = COLLAPSE_DRIFT if level >= capacity else 0.05 * level / capacity * rng.lognormal(0, 0.1)
            rows.append((record, level, shape, duration, drift))
    return pd.DataFrame(rows, columns=["record", "Sa_g", "SaRatio", "Ds575_s", "SDRmax"])


table = se.read_table(sys.argv[1]) if len(sys.argv) > 1 else simulated_analysis()

emulator = se.HeteroscedasticGP(log_output=True, collapse_cap=COLLAPSE_DRIFT)
emulator.fit(table[["Sa_g", "SaRatio", "Ds575_s"]], table["SDRmax"], groups=table["record"])
curve = fragility(emulator, "Sa_g", random_state=0)

# The level of each record's first collapse; infinite for a record that never collapsed.
collapse_levels = table["Sa_g"].where(table["SDRmax"] >= COLLAPSE_DRIFT, np.inf)
capacities = collapse_levels.groupby(table["record"]).min().to_numpy()
save_figure(plot_fragility(curve, capacities=capacities), "collapse-fragility.png")

print(f"Emulator:  median {curve.median:.3f} g, dispersion {curve.dispersion:.2f}")
if np.isfinite(logs := np.log(capacities)).all():
    print(f"Empirical: median {np.exp(logs.mean()):.3f} g, dispersion {logs.std(ddof=1):.2f}")

damage = fragility(emulator, "Sa_g", thresholds=[0.02, 0.04], random_state=0)
print("Medians for 2% and 4% drift (g):", damage.median.round(2))

# With a hazard curve: how often a year each level of shaking is exceeded.
levels = np.geomspace(curve.levels.min(), curve.levels.max(), 12)
annual = curve.annual_rate(levels, rates=2e-4 * levels**-2.5)
print("Collapses a year: {:.1e}, 90% interval {:.1e} to {:.1e}".format(annual.rate, *annual.interval(0.9)))
