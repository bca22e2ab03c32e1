"""Cost against risk, around a chosen design."""

from typing import Any

from matplotlib.axes import Axes

from uq_stochemu.decisions.optimization.result import Optimum
from uq_stochemu.decisions.optimization.trade_off import limited_side
from uq_stochemu.plots.common import COLORS, new_figure, plain


def plot_optimum(optimum: Optimum, limit: int | str = 0, level: float = 0.9, ax: Axes | None = None) -> Axes:
    """The least cost as one limit moves, with the interval of its answer; that limit; and the chosen design.

    The arguments are those of `Optimum.trade_off`, which holds the curve.
    """
    curve, side = optimum.trade_off(limit, level), limited_side(optimum._check, limit)[1]
    value = optimum._check.values[side.source][side.column]
    ax = ax or new_figure(size=(5.4, 3.8))[1][0, 0]
    band: dict[str, Any] = {"color": COLORS[0], "label": f"{level:.0%} interval"}
    if len(optimum.problem.continuous) and curve.cost.nunique() > 1:
        ax.fill_betweenx(curve.cost, curve.lower, curve.upper, alpha=0.2, lw=0, **band)
        ax.plot(curve.value, curve.cost, color=COLORS[0], label="cheapest designs")
    else:
        ax.hlines(curve.cost, curve.lower, curve.upper, alpha=0.3, lw=6, **band)
        ax.plot(curve.value, curve.cost, "o", color=COLORS[0], ms=4, label="cheapest designs")
    ax.axvline(side.bound, color="black", linestyle="--", linewidth=0.8, label="limit")
    sureness = f", {optimum.confidence:.0%} sure" if optimum.confidence else ""
    name = f"chosen{sureness}" if optimum.is_safe else "nearest, not safe"
    ax.plot(value, optimum.cost, "D", color=COLORS[1], label=name)
    if side.rate is not None:
        ax.set_xscale("log")
        # A lower bound can lie many decades down, which would squeeze the curve into a corner.
        least = min(each for each in (*curve.value, value, side.bound) if each > 0)
        ax.set_xlim(left=max(ax.get_xlim()[0], least / 10))
    ax.set(xlabel=plain(side.label), ylabel="Cost", title="Cost against risk")
    ax.legend(frameon=False, fontsize="small")
    return ax
