"""A campaign's estimate and its interval against the runs spent."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from uq_stochemu._support.types import Array
from uq_stochemu.design.campaigns.runs import read_journal
from uq_stochemu.plots.common import COLORS, new_figure, plain


def plot_campaign(
    campaign: Any, ax: Any = None, *, labels: Sequence[str] | None = None, reference: Any = None
) -> Figure:
    """Draw each answer with its 90% interval, and the worst case once runs have failed.

    `campaign` is a `Campaign`, its `Runs`, or a journal's path. `labels` and `reference` (known
    values, drawn as dashed lines) have one entry for each answer. Without `ax`, probabilities, levels and
    means get a panel each.
    """
    if isinstance(campaign, str | os.PathLike):
        campaign = read_journal(campaign)
    history = campaign.history
    if not history:
        raise ValueError("The campaign has no estimate yet. Call its run() or estimate() first.")
    n_curves = len(history[0].value)
    labels = list(history[-1].labels) if labels is None else list(labels)
    if len(labels) != n_curves or (reference is not None and np.size(reference) != n_curves):
        raise ValueError(f"labels and reference need one entry for each of the {n_curves} answers.")
    kinds = np.array([_kind(label) for label in history[-1].labels])
    if ax is None:
        panels = [np.flatnonzero(kinds == kind) for kind in dict.fromkeys(kinds)]
        axes = new_figure(len(panels), size=(6.0, 1.0 + 2.8 * len(panels)))[1][:, 0]
    else:
        panels, axes = [np.arange(n_curves)], np.array([ax])
    for panel, curves in zip(axes, panels, strict=True):
        known: Any = [] if reference is None else np.ravel(reference)[curves]
        kind = kinds[curves[0]] if len(set(kinds[curves])) == 1 else "Answer"
        _draw(panel, history, curves, [labels[k] for k in curves], known, kind)
    return axes[0].figure


def _kind(label: str) -> str:
    """A journal keeps only the answers' labels."""
    if label == "cost":
        return "Cost"
    if " > " in label or " < " in label:
        return "Probability"
    return "Mean" if label.startswith(("mean of", "power mean")) else "Level"


def _draw(ax: Any, history: Any, curves: Array, labels: list[str], reference: Any, kind: str) -> None:
    spent = [estimate.n_runs for estimate in history]
    values, lower, upper, worst = (
        np.array([getattr(estimate, name) for estimate in history]).T[curves]
        for name in ("value", "lower", "upper", "worst_case")
    )
    n_failed = history[-1].n_failed
    for curve, label in enumerate(labels):
        color = COLORS[curve % len(COLORS)]
        ax.fill_between(spent, lower[curve], upper[curve], color=color, alpha=0.2, linewidth=0)
        ax.plot(spent, values[curve], "o-", color=color, markersize=3, label=plain(label))
        if not np.array_equal(worst, values):
            note = f"if the failed runs ({n_failed}) count" if curve == len(curves) - 1 else None
            ax.plot(spent, worst[curve], ":", color=color, label=note)
    for curve, value in enumerate(reference):
        ax.axhline(value, color="black", linestyle="--", linewidth=0.8, label=None if curve else "reference")
    if kind == "Probability" and values[:, -1].max() > 0:
        ax.set_yscale("log")
        # Early intervals can span many decades, which would flatten all that follows.
        ax.set_ylim(bottom=max(ax.get_ylim()[0], values[:, -1][values[:, -1] > 0].min() / 30))
    ax.set(xlabel="Runs spent", ylabel=f"{kind}, with 90% interval")
    ax.legend(frameon=False)
