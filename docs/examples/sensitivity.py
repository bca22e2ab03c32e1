"""Which inputs drive a random response, its mean and its scatter."""

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import uq_stochemu as se
from uq_stochemu.plots import save_figure
from uq_stochemu.risk import sobol_indices

# The first input moves the mean, the second the scatter, and the third nothing.
rng = np.random.default_rng(0)
X = rng.uniform(-1, 1, (400, 3))
y = 1.5 * X[:, 0] + (0.6 + 0.4 * X[:, 1]) * rng.normal(size=400)
emulator = se.HeteroscedasticGP().fit(X, y)

s = sobol_indices(emulator, [stats.uniform(-1, 2)] * 3, n_samples=4096, random_state=0)
print("Total indices:", s.total.round(3), "and share of noise:", s.noise_share.round(3))

of_mean, of_scatter = 1.5**2 / 3, 0.4**2 / 3
variance = of_mean + of_scatter + 0.6**2
print("Exact total indices:", np.round([of_mean / variance, of_scatter / variance, 0], 3))
print("Exact share of noise:", round(1 - of_mean / variance, 3))

figure = Figure(figsize=(8, 2.4), layout="constrained")
panels = {"total": "the response", "mean_total": "its mean", "scatter_total": "its scatter"}
for ax, (name, title) in zip(figure.subplots(1, 3, sharey=True), panels.items(), strict=True):
    index = getattr(s, name)
    ax.bar(s.input_names, index, yerr=np.abs(np.array(s.interval(name)) - index))
    ax.set_title(f"Total indices of {title}", fontsize="medium")
save_figure(figure, "sensitivity.png", dpi=100)
