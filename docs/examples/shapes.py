"""Four responses that are not normal, each learned from 400 runs by the same default call."""

import numpy as np
from matplotlib.figure import Figure

import uq_stochemu as se

rng = np.random.default_rng(0)
x, grid = rng.uniform(0, 1, 400), np.linspace(0, 1, 200)
noise, chance = rng.standard_normal(400), rng.random(400)
responses = {
    "Skewed": 1 + x + (0.1 + 0.3 * x) * rng.gumbel(size=400),
    "Counts": rng.poisson(1 + 6 * x**2),
    "Often zero": np.where(chance < x, np.exp(x + 0.25 * noise), 0.0),
    "Two branches": x + 0.1 * noise + 1.5 * (chance < x**2),
}

figure = Figure(figsize=(9, 5.4), layout="constrained")
for ax, (title, y) in zip(figure.subplots(2, 2).flat, responses.items(), strict=True):
    emulator = se.HeteroscedasticGP().fit(x[:, None], y)
    p = emulator.predict_distribution(grid[:, None])
    ax.scatter(x, y, s=7, c="0.3", lw=0, label="runs", zorder=2)
    draws = p.rvs(10, random_state=rng)
    ax.scatter(np.tile(grid, 10), draws.ravel(), s=14, alpha=0.2, lw=0, label="draws from the emulator")
    ax.set_title(title)
    print(f"{title}: {emulator.summary().outputs['y'].shape}")
figure.axes[0].legend(frameon=False)
figure.savefig("shapes.png", dpi=90)
