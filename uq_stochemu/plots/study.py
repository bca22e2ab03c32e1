"""Figures of the seismic study, after Figures 3 to 18 of Yi and Taflanidis (2024)."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from uq_stochemu.plots.common import COLORS, new_figure
from uq_stochemu.seismic.study import simulations
from uq_stochemu.seismic.study.plan import EMULATORS, OSCILLATOR_DESIGNS, RECOMMENDED
from uq_stochemu.seismic.study.report import by_design, grid_scores
from uq_stochemu.seismic.study.runner import StudyResults

_COLORS = dict(zip(EMULATORS, (COLORS[1], COLORS[2], COLORS[0]), strict=True))
_STYLES = ("-", "--", ":", "-.")
_KINDS = {"drift": "Peak drift ratio", "accel": "Peak floor acceleration (m/s²)"}
_SHARE = "Runs without replication (%)"


def study_figures(results: StudyResults) -> Iterator[tuple[str, Figure]]:
    """Each figure with a name for its file."""
    grid = grid_scores(results)
    yield "oscillator", _oscillator(results)
    yield "divergence", _divergence(grid, "case")
    for case, scores in grid.groupby("case"):
        by_kind = scores.assign(kind=scores["output"].str.split("_").str[0])
        yield f"divergence-{case}", _divergence(by_kind, "kind")
        yield f"correlation-{case}", _correlation(by_kind)
    yield "exceedance", _exceedance(results.risk)


def _oscillator(results: StudyResults) -> Figure:
    case, reference = simulations.OSCILLATOR, results.settings.reference_for(simulations.OSCILLATOR)
    sites, peaks = simulations.validation(results.folder, case, reference.sites, reference.replications)
    order = np.argsort(sites[:, 0])
    magnitude, logs = sites[order, 0], np.log(peaks[:, order])
    first = results.oscillator[results.oscillator["design"] == 0]
    figure, axes = new_figure(2, 4, size=(13, 6), sharex=True, sharey="col")
    for (row, design), (k, output) in product(
        enumerate(OSCILLATOR_DESIGNS), enumerate(simulations.output_names(case))
    ):
        centre, spread = axes[row, 2 * k], axes[row, 2 * k + 1]
        X, y = simulations.training(results.folder, case, design, 0)
        centre.plot(X[:, 0], y[:, k], ".", color="0.6", label="Runs")
        median, log_std = np.exp(logs[..., k].mean(axis=0)), logs[..., k].std(axis=0, ddof=1)
        curves = [(f"{reference.replications} replications", "black", median, log_std)]
        fits = first[(first["replications"] == design.replications) & (first["output"] == output)]
        for name, fit in fits.groupby("emulator", sort=False):
            curves.append(
                (
                    name,
                    _COLORS[name],
                    fit["median"].iloc[order].to_numpy(),
                    fit["log_std"].iloc[order].to_numpy(),
                )
            )
        for label, color, median, log_std in curves:
            centre.plot(magnitude, median, color=color, label=label)
            centre.plot(
                magnitude, median[:, None] * np.exp(np.outer(log_std, [-1, 1])), ":", color=color, lw=1
            )
            spread.plot(magnitude, log_std, color=color)
        title = "No replication" if design.replications == 1 else "Partial replication"
        centre.set(title=title, ylabel=f"Peak {output} ({('m', 'm/s²')[k]})")
        spread.set(title=title, ylabel=f"Std of ln {output}")
    for panel in axes[-1]:
        panel.set_xlabel("Magnitude")
    return _with_legend(figure)


def _divergence(scores: pd.DataFrame, by: str) -> Figure:
    rows, budgets = list(scores[by].unique()), sorted(scores["runs"].unique())
    size = (max(3.6 * len(budgets), 7), 2.6 * len(rows) + 0.8)
    figure, axes = new_figure(len(rows), len(budgets), size=size, sharex=True, sharey="row")
    for (i, row), (j, runs) in product(enumerate(rows), enumerate(budgets)):
        panel = axes[i, j]
        _against_share(panel, scores[(scores[by] == row) & (scores["runs"] == runs)], "kl")
        panel.set(title=f"{row}, {runs} runs", ylabel="Averaged KL" if j == 0 else None)
    for panel in axes[:, 0]:
        panel.set_ylim(bottom=0)
    for panel in axes[-1]:
        panel.set_xlabel(_SHARE)
    return _with_legend(figure)


def _correlation(scores: pd.DataFrame) -> Figure:
    columns = list(product(scores["kind"].unique(), ("median", "std")))
    budgets = sorted(scores["runs"].unique())
    figure, axes = new_figure(
        len(budgets),
        len(columns),
        size=(3.4 * len(columns), 2.5 * len(budgets) + 0.8),
        sharex=True,
        sharey="col",
    )
    for (i, runs), (j, (kind, measure)) in product(enumerate(budgets), enumerate(columns)):
        chosen = scores[(scores["kind"] == kind) & (scores["runs"] == runs)]
        _against_share(axes[i, j], chosen, f"{measure}_correlation")
        axes[i, j].set(title=f"{kind}, {runs} runs", ylabel=f"Correlation of the {measure}")
    for panel in axes[-1]:
        panel.set_xlabel(_SHARE)
    return _with_legend(figure)


def _against_share(panel: Any, scores: pd.DataFrame, measure: str) -> None:
    """The mean over designs, with a bar from the lowest to the highest."""
    designs = by_design(scores)
    sizes = sorted(set(designs["replications"]) - {1}) or [1]
    for name, (style, size) in product(EMULATORS, zip(_STYLES, sizes, strict=False)):
        chosen = designs[(designs["emulator"] == name) & designs["replications"].isin([size, 1])]
        cells = chosen.groupby(100 * chosen["unreplicated"] / chosen["runs"])[measure]
        mean, color = cells.mean(), _COLORS[name]
        panel.plot(mean.index, mean, style, marker=".", color=color, label=f"{name}, size {size}")
        panel.vlines(mean.index, cells.min(), cells.max(), color=color, alpha=0.4)


def _exceedance(risk: pd.DataFrame) -> Figure:
    """The first design. Below each set of curves, their ratios to direct simulation."""
    first, cases = risk[(risk["design"] == 0) & risk["emulator"].isin(EMULATORS)], list(risk["case"].unique())
    figure, axes = new_figure(len(cases), 4, size=(13, 2.6 * len(cases) + 0.8))
    for (i, case), (j, (kind, label)) in product(enumerate(cases), enumerate(_KINDS.items())):
        curves, ratios = axes[i, 2 * j], axes[i, 2 * j + 1]
        chosen = first[(first["case"] == case) & first["output"].str.startswith(kind)]
        for (name, size, sampled, _), curve in chosen.groupby(
            ["emulator", "replications", "sampled", "output"]
        ):
            color = COLORS[3] if sampled else _COLORS[name]
            look = {"color": color, "linestyle": _STYLES[size > 1], "linewidth": 1 + (sampled > 0)}
            title = name + ", partial replication" * (size > 1) + ", half by the sampler" * (sampled > 0)
            curves.plot(curve["threshold"], curve["emulated"], label=title, **look)
            ratios.plot(curve["direct"], curve["emulated"] / curve["direct"], **look)
        direct = chosen[chosen["emulator"] == RECOMMENDED]
        curves.plot(direct["threshold"], direct["direct"], "k.", markersize=4, label="Direct simulation")
        curves.set(xscale="log", yscale="log", title=case, xlabel=label, ylabel="Exceedance probability")
        ratios.axhspan(1 / 1.5, 1.5, color="0.93", zorder=0)
        ratios.set(
            xscale="log", yscale="log", title=case, xlabel="Direct probability", ylabel="Emulated / direct"
        )
        ratios.invert_xaxis()
        ratios.set_yticks([0.5, 1 / 1.5, 1, 1.5, 2], ["1/2", "1/1.5", "1", "1.5", "2"])
        ratios.yaxis.set_minor_formatter(NullFormatter())
        _plain_log_ticks(curves.xaxis)
    return _with_legend(figure)


def _plain_log_ticks(axis: Any) -> None:
    axis.set_major_locator(LogLocator(subs=(1, 3)))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())


def _with_legend(figure: Figure) -> Figure:
    entries = {
        label: handle
        for panel in figure.axes
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    columns = min(len(entries), 6) if figure.get_figwidth() > 12 else 3
    figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns, frameon=False)
    return figure
