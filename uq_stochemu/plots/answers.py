"""The answers to a question, with their intervals."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from uq_stochemu.plots.common import COLORS, new_figure, plain
from uq_stochemu.risk.arguments import position
from uq_stochemu.risk.questions.probability import Probability
from uq_stochemu.risk.results import Answer

_MOST_IN_A_LEGEND = 12


def plot_answer(answer: Answer, output: int | str = 0, level: float = 0.9, ax: Axes | None = None) -> Axes:
    """One output's answers from `estimate`, against the first column of `given`, or else against the cases.

    Further columns of `given`, and several cases beside it, give a curve each. A hollow point lies beyond
    the runs, and a triangle on the frame stands for an infinite answer.
    """
    name = answer.output_names[position("output", output, answer.output_names)]
    table = answer.to_frame(level).rename(columns={answer._name: "value"})
    if "output" in table:
        table = table[table.pop("output") == name]
    labels = [f"given {label}" if f"given {label}" in table else str(label) for label in answer._row_labels]
    keys = [key for key in table.columns[: table.columns.get_loc("value")] if key not in labels]
    along, *others = [key for key in keys if table[key].nunique() > 1] or keys[:1] or [""]
    table = table.assign(**{"": name})
    ax = ax or new_figure()[1][0, 0]
    curves = list(table.groupby(others, sort=False)) if others else [((), table)]
    for place, (values, curve) in enumerate(curves):
        words = (f"{key} = {_shown(value)}" for key, value in zip(others, values, strict=True))
        _draw(ax, curve, along, COLORS[place % len(COLORS)], plain(", ".join(words) or "estimate"))
    if along in ("probability", "years") and answer.given is None:
        ax.set_xscale("log")
    if isinstance(answer.question, Probability) and (positive := table.value[table.value > 0]).size:
        ax.set_yscale("log")
        ax.set_ylim(bottom=positive.min() / 10)
    ax.set(xlabel=plain(along), ylabel=f"{plain(name)}, with {level:.0%} interval", title=answer._title)
    if 1 < len(curves) <= _MOST_IN_A_LEGEND:
        ax.legend(frameon=False, fontsize="small")
    return ax


def _shown(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _draw(ax: Axes, curve: Any, along: str, color: str, label: str) -> None:
    is_number = curve[along].dtype.kind in "fiu"
    whole = curve.sort_values(along) if is_number else curve
    curve = whole.replace([np.inf, -np.inf], np.nan)
    x = curve[along].to_numpy() if is_number else np.array([*map(plain, curve[along])])
    if is_line := is_number and len(curve) > 1:
        ax.fill_between(x, curve.lower, curve.upper, color=color, alpha=0.25, lw=0)
    else:
        ax.vlines(x, curve.lower, curve.upper, color=color, alpha=0.3, lw=6)
    ax.plot(x, curve.value, "o-" if is_line else "o", color=color, ms=4 * (len(curve) < 15), label=label)
    if is_line and (unbounded := curve.lower.isna() | curve.upper.isna()).any():
        # The band breaks off there, so bars show the interval, or as much of it as is finite.
        ends = (curve[end].fillna(curve.value) for end in ("lower", "upper"))
        ax.vlines(x, *ends, color=color, alpha=0.3, lw=np.where(unbounded | (len(curve) < 15), 3, 1))
    if "beyond_runs" in curve:
        far = curve.beyond_runs.to_numpy()
        ax.plot(x[far], curve.value[far], "o", color=color, mfc="white", ms=5)
    for end, height, marker in ((np.inf, 1, "^"), (-np.inf, 0, "v")):
        if len(at := x[whole.value.to_numpy() == end]):
            frame: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
            ax.plot(at, np.full(len(at), height), marker, color=color, **frame)
    if "worst_case" in curve:
        ax.plot(x, curve.worst_case, ":x", color=color, ms=4)
