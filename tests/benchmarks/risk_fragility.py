"""The collapse fragility of the eight-storey frame against the empirical one.

Run: python -m tests.benchmarks.risk_fragility [figure.png]
"""

import sys

import numpy as np

import uq_stochemu as se
from tests.shared_data import DATA
from uq_stochemu.plots.common import save_figure
from uq_stochemu.plots.fragility import plot_fragility
from uq_stochemu.risk import fragility


def collapse_fragility(path):
    """The emulator's curve, and each record's collapse intensity."""
    table = se.read_table(path)
    emulator = se.HeteroscedasticGP(log_output=True, collapse_cap=0.1)
    emulator.fit(table[["Sa_g", "SaRatio", "Ds575_s"]], table["SDRmax"], groups=table["record"])
    capacities = table[table["SDRmax"] >= 0.1].groupby("record")["Sa_g"].min()
    return fragility(emulator, "Sa_g", random_state=0), capacities


def main(figure=None):
    collapse, capacities = collapse_fragility(DATA / "ida_rc8_frame" / "ida.csv")
    logs = np.log(capacities)
    print(f"emulator:  median {collapse.median:.3f} g, dispersion {collapse.dispersion:.3f}")
    print(f"empirical: median {np.exp(logs.mean()):.3f} g, dispersion {logs.std():.3f}")
    if figure:
        save_figure(plot_fragility(collapse, capacities=capacities), figure, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
