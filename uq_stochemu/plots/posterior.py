"""Each calibrated input's prior beside its posterior."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from uq_stochemu.decisions.calibration.result import InputPosterior
from uq_stochemu.plots.common import COLORS, new_figure, plain
from uq_stochemu.risk.arguments import position, tail_area

_PRIOR = {"color": "0.75", "label": "prior"}
_POSTERIOR = {"color": COLORS[0], "alpha": 0.75, "label": "posterior"}
_BINS, _MOST_BARS = 24, 12
_MOST_WIDTHS = 6  # of the posterior that are shown on each side of it, so that a narrow one stays visible


def plot_posterior(
    posterior: InputPosterior, level: float = 0.9, truth: Mapping[str, Any] | None = None
) -> Figure:
    """A panel for each input from `calibrate` that is not fixed: prior, posterior and credible interval.

    `truth` marks known values by input name, as in a trial on simulated observations.
    """
    if not isinstance(posterior, InputPosterior):
        raise TypeError(f"plot_posterior takes the result of calibrate; got {type(posterior).__name__}.")
    area, names = tail_area(level), posterior.names
    marks = {names[position("A key of truth", key, names)]: value for key, value in (truth or {}).items()}
    names = [name for name in names if posterior.prior_samples[name].nunique() > 1] or names
    figure, axes = new_figure(-(-len(names) // 3), min(len(names), 3))
    for ax in axes.flat[len(names) :]:
        ax.remove()
    for name, ax in zip(names, axes.flat, strict=False):
        before, after = posterior.prior_samples[name], posterior.samples[name]
        if before.dtype == "category" or before.nunique() <= _MOST_BARS:
            _draw_levels(ax, before, after, marks.get(name))
        else:
            _draw_densities(ax, before.to_numpy(), after.to_numpy(), area, marks.get(name))
        ax.set_xlabel(plain(name))
    axes[0, 0].legend(frameon=False, fontsize="small")
    return figure


def _draw_densities(ax: Axes, before: Any, after: Any, area: float, truth: Any) -> None:
    (low, high), ends = np.quantile(after, [0.001, 0.999]), np.quantile(before, [0.002, 0.998])
    reach = _MOST_WIDTHS * (high - low) or np.ptp(ends)
    shown = min(max(ends[0], low - reach), low), max(min(ends[1], high + reach), high)
    for values, span, style in (
        (before, shown, _PRIOR),
        (after, (low, high) if high > low else shown, _POSTERIOR),
    ):
        counts, edges = np.histogram(values, _BINS, span)
        ax.stairs(counts / len(values) / np.diff(edges), edges, fill=True, **style)
    label = f"{(1 - 2 * area) * 100:g}% interval"
    ax.plot(np.quantile(after, [area, 1 - area]), [0, 0], color="k", lw=4, clip_on=False, label=label)
    if truth is not None:
        ax.axvline(truth, color=COLORS[1], ls="--", label="truth")
    ax.set_ylim(bottom=0)
    ax.set_ylabel("density")


def _draw_levels(ax: Axes, before: Any, after: Any, truth: Any) -> None:
    levels = list(before.cat.categories) if before.dtype == "category" else sorted({*before, *after})
    for values, shift, style in ((before, -0.2, _PRIOR), (after, 0.2, _POSTERIOR)):
        ax.bar(np.arange(len(levels)) + shift, [np.mean(values == each) for each in levels], 0.4, **style)
    if truth in levels:
        ax.axvline(levels.index(truth), color=COLORS[1], ls="--", label="truth")
    ax.set_xticks(range(len(levels)), [plain(f"{k:.4g}" if isinstance(k, float) else k) for k in levels])
    ax.set_ylabel("probability")
