"""A text column is a category: a level with few runs borrows its curve from the others."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import uq_stochemu as se

AMPLIFICATION = {"rock": 0.0, "sand": 0.5, "clay": 1.0}


def log_median(load, soil):
    return np.sin(3 * load) + load + soil.map(AMPLIFICATION)


rng = np.random.default_rng(0)
X = pd.DataFrame({"load": rng.uniform(0, 2, 128), "soil": ["rock"] * 60 + ["sand"] * 60 + ["clay"] * 8})
y = np.exp(log_median(X["load"], X["soil"]) + 0.12 * rng.standard_normal(128))
emulator = se.HeteroscedasticGP(log_output=True).fit(X, y)

figure = Figure(figsize=(5.5, 3.6), layout="constrained")
ax = figure.subplots(subplot_kw={"xlabel": "load", "ylabel": "response (dashed: true median)"})
for soil, color in zip(AMPLIFICATION, ("C0", "C1", "C2"), strict=True):
    line, runs = pd.DataFrame({"load": np.linspace(0, 2, 100), "soil": soil}), X["soil"] == soil
    p, truth = emulator.predict_distribution(line), np.exp(log_median(line["load"], line["soil"]))
    ax.fill_between(line["load"], p.quantile(0.05), p.quantile(0.95), color=color, alpha=0.25, lw=0)
    ax.scatter(X["load"][runs], y[runs], s=10, color=color, label=f"{soil}, {runs.sum()} runs")
    ax.plot(line["load"], truth, "k--", lw=0.8)
    print(f"{soil}: the median is off by {np.abs(p.median / truth - 1).mean():.0%} on average")
ax.legend(frameon=False, loc=(0.52, 0.72))
figure.savefig("categories.png", dpi=110)
