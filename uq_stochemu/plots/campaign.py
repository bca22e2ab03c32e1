"""A campaign's estimate and its interval against the runs spent."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from uq_stochemu.design.campaigns.runs import read_journal
from uq_stochemu.plots.common import COLORS, new_figure, plain


def plot_campaign(
    campaign: Any, ax: Any = None, *, labels: Sequence[str] | None = None, reference: Any = None
) -> Figure:
    """Draw each answer with its 90% interval, and the worst case once runs have failed.

    `campaign` is a `Campaign`, its `Runs`, or a journal's path. `labels` and `reference` (known
    values, drawn as dashed lines) have one entry for each answer. Of a design problem, the least cost is
    the one answer.
    """
    if isinstance(campaign, str | os.PathLike):
        campaign = read_journal(campaign)
    history = campaign.history
    if not history:
        raise ValueError("The campaign has no estimate yet. Call its run() or estimate() first.")
    is_design = bool(history[-1].variables)
    n_curves = 1 if is_design else len(history[0].value)
    labels = list(history[-1].labels[:n_curves]) if labels is None else list(labels)
    if len(labels) != n_curves or (reference is not None and np.size(reference) != n_curves):
        raise ValueError(f"labels and reference need one entry for each of the {n_curves} answers.")
    if ax is None:
        ax = new_figure(size=(6.0, 3.8))[1][0, 0]
    spent = [estimate.n_runs for estimate in history]
    values, lower, upper, worst = (
        np.array([getattr(estimate, name) for estimate in history]).T[:n_curves]
        for name in ("value", "lower", "upper", "worst_case")
    )
    n_failed = history[-1].n_failed
    for curve, label in enumerate(labels):
        color = COLORS[curve % len(COLORS)]
        ax.fill_between(spent, lower[curve], upper[curve], color=color, alpha=0.2, linewidth=0)
        ax.plot(spent, values[curve], "o-", color=color, markersize=3, label=plain(label))
        if not np.array_equal(worst, values):
            note = f"if the failed runs ({n_failed}) count" if curve == n_curves - 1 else None
            ax.plot(spent, worst[curve], ":", color=color, label=note)
    for curve, value in enumerate([] if reference is None else np.ravel(reference)):
        ax.axhline(value, color="black", linestyle="--", linewidth=0.8, label=None if curve else "reference")
    are_probabilities = all(" > " in label or " < " in label for label in history[-1].labels)
    if are_probabilities and values[:, -1].max() > 0:
        ax.set_yscale("log")
        # Early intervals can span many decades, which would flatten all that follows.
        ax.set_ylim(bottom=max(ax.get_ylim()[0], values[:, -1][values[:, -1] > 0].min() / 30))
    ax.set(
        xlabel="Runs spent", ylabel=f"{'Probability' if are_probabilities else 'Answer'}, with 90% interval"
    )
    ax.legend(frameon=False)
    return ax.figure
