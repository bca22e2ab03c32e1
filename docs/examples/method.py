"""The picture of the method: what the default emulator learns, beside a GP with one noise level."""

import numpy as np
from scipy import stats

import uq_stochemu as se
from uq_stochemu.plots import save_figure
from uq_stochemu.plots.common import COLORS, new_figure

OURS, THEIRS = COLORS[:2]
TRUTH = {"color": "black", "ls": "--", "lw": 1.1}


def true_law(x):
    """A response whose scatter is skewed, and widens with the input."""
    return stats.gumbel_r(loc=1 + 2 * x + 0.5 * np.sin(7 * x), scale=0.05 + 0.55 * x**2)


def draw_fit(ax, emulator, color, title):
    p = emulator.predict_distribution(grid[:, None])
    error = 1.645 * emulator.predict(grid[:, None], return_std=True)[1]
    ax.scatter(x, y, s=6, c="0.4", alpha=0.5, lw=0, label=f"{len(x)} runs")
    ax.fill_between(
        grid, p.quantile(0.05), p.quantile(0.95), color=color, alpha=0.17, lw=0, label="90% of new runs"
    )
    ax.fill_between(
        grid, p.median - error, p.median + error, color=color, alpha=0.6, lw=0, label="median, 90% interval"
    )
    ax.plot(grid, p.median, color=color, lw=1)
    lines = ax.plot(grid, true_law(grid[:, None]).ppf([0.05, 0.5, 0.95]), **TRUTH)
    lines[0].set_label("truth")
    ax.set(title=title, xlabel="input", ylabel="response", ylim=(0, 6))


rng = np.random.default_rng(0)
x, grid = rng.uniform(0, 1, 400), np.linspace(0, 1, 200)
y = true_law(x).rvs(random_state=rng)
ours, plain = se.HeteroscedasticGP().fit(x[:, None], y), se.GaussianProcess().fit(x[:, None], y)

figure, ((left, right), (scatter, risk)) = new_figure(2, 2, size=(9.6, 6))
draw_fit(left, plain, THEIRS, "A usual GP: one noise level, normal")
draw_fit(right, ours, OURS, "uq-stochemu: scatter and skew are learned")

thresholds = np.linspace(2, 5.5, 15)
for emulator, color, label in ((plain, THEIRS, "usual GP"), (ours, OURS, "uq-stochemu, 90% interval")):
    p = emulator.predict_distribution(grid[:, None])
    deviation = np.sqrt(p.aleatoric_variance)
    scatter.plot(grid, deviation, color=color, label=label)
    result = se.exceedance(emulator, [stats.uniform()], thresholds, n_samples=4096, random_state=0)
    risk.semilogy(thresholds, result.probability, color=color, label=label)
    print(f"P(y > 5) by {type(emulator).__name__}: {result.probability[12]:.1e}")
factor = np.exp(1.645 * np.sqrt(p.log_variance_variance) / 2)
scatter.fill_between(grid, deviation / factor, deviation * factor, color=OURS, alpha=0.25, lw=0)
scatter.plot(grid, true_law(grid).std(), label="truth", **TRUTH)
scatter.set(title="The scatter", xlabel="input", ylabel="standard deviation", ylim=(0, None))

exact = true_law(np.linspace(0, 1, 4001)[1::2, None]).sf(thresholds).mean(axis=0)
risk.fill_between(thresholds, *result.interval(0.9), color=OURS, alpha=0.25, lw=0)
risk.plot(thresholds, exact, label="truth", **TRUTH)
risk.set(title="The risk", xlabel="threshold", ylabel="P(response > threshold)", ylim=(1e-4, 1))
print(f"P(y > 5), exact: {exact[12]:.1e}")

for ax in figure.axes:
    ax.legend(frameon=False, fontsize="small", loc="upper right" if ax is risk else "upper left")
save_figure(figure, "method.png", dpi=100)
