"""Fragility curves with their bands, their lognormal fits and the empirical curve."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from uq_stochemu.plots.common import COLORS, new_figure, plain
from uq_stochemu.risk.fragilities import Fragility


def plot_fragility(
    fragility: Fragility,
    ax: Any = None,
    *,
    level: float = 0.9,
    lognormal: bool = True,
    capacities: Any = None,
) -> Figure:
    """Draw each curve with its pointwise band, and return the figure.

    Args:
        fragility: From `uq_stochemu.risk.fragility`.
        ax: Axes to draw on; by default those of a new figure.
        level: The bands' probability.
        lognormal: Also draw the lognormal fits, unless a level is negative.
        capacities: For each record of an incremental analysis, the level at which it first failed, or
            infinity if it never did. Their empirical distribution is drawn as steps.
    """
    if ax is None:
        ax = new_figure(size=(6.4, 4.2))[1][0, 0]
    order = np.argsort(fragility.levels)
    x = fragility.levels[order]
    curves, lower, upper = (
        v[order].reshape(len(x), -1) for v in (fragility.probability, *fragility.interval(level))
    )
    fitted = None
    if lognormal and x[0] >= 0 and len(np.unique(x[x > 0])) > 1:
        fitted = fragility.lognormal(x).reshape(len(x), -1)
    for k, label in enumerate(_labels(fragility)):
        color = COLORS[k % len(COLORS)]
        if fitted is not None and np.isfinite(median := np.ravel(fragility.median)[k]):
            label += f": median {median:.3g}, dispersion {np.ravel(fragility.dispersion)[k]:.2f}"
            ax.plot(x, fitted[:, k], color=color, linestyle="--", linewidth=1)
        ax.fill_between(x, lower[:, k], upper[:, k], color=color, alpha=0.18, linewidth=0)
        ax.plot(x, curves[:, k], color=color, linewidth=1.8, label=label)
    ax.fill_between([], [], [], color="0.5", alpha=0.25, linewidth=0, label=f"{100 * level:g}% band")
    if fitted is not None:
        ax.plot([], [], color="0.4", linestyle="--", linewidth=1, label="Lognormal fit")
    if capacities is not None:
        _draw_empirical(ax, capacities, x[0], x[-1])
    ax.set(xlabel=plain(fragility.against), ylabel="Probability", ylim=(-0.02, 1.02))
    ax.legend(loc="best", fontsize="small", frameon=False)
    return ax.figure


def _labels(fragility: Fragility) -> list[str]:
    if fragility.thresholds is None:
        return ["Collapse"]
    names, relation = fragility.output_names, ">" if fragility.tail == "upper" else "<"
    return [
        f"{plain(names[k % len(names)])} {relation} {t:.4g}"
        for k, t in enumerate(np.ravel(fragility.thresholds))
    ]


def _draw_empirical(ax: Any, capacities: Any, low: float, high: float) -> None:
    capacities = np.asarray(capacities, dtype=float)
    if capacities.ndim != 1 or len(capacities) == 0 or np.isnan(capacities).any():
        raise ValueError(
            "capacities must be a list of levels without NaN; use inf for a record that never failed."
        )
    steps = np.unique(np.concatenate([[low, high], capacities[np.isfinite(capacities)]]))
    shares = np.searchsorted(np.sort(capacities), steps, side="right") / len(capacities)
    ax.step(
        steps, shares, where="post", color="black", linewidth=1, label=f"Empirical, {len(capacities)} records"
    )
