"""An emulator's fit and scatter along one input, and its exceedance curve."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter, LogLocator, NullFormatter, StrMethodFormatter
from scipy.special import ndtri

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.output_scale import OutputScale
from uq_stochemu.plots.answers import plot_answer
from uq_stochemu.plots.common import COLORS, new_figure, plain
from uq_stochemu.risk.arguments import position, select_outputs, tail_area
from uq_stochemu.risk.results import Answer, Exceedance

_GRID_POINTS = 200
_MOST_RUNS_SHOWN = 2000
_RUNS_IN_A_BIN, _MOST_BINS = 25, 20
_LEGEND_STYLE: dict[str, Any] = {"fontsize": "small", "frameon": False}


@dataclass(frozen=True)
class _Slice:
    """One output along one input, with the other inputs at their training medians."""

    emulator: Emulator
    column: int
    output: int

    @classmethod
    def of(cls, emulator: Emulator, against: int | str | None, output: int | str) -> "_Slice":
        (output,) = select_outputs(emulator, output)
        if against is not None:
            return cls(emulator, position("against", against, emulator.input_names_), output)
        numbers = [k for k, name in enumerate(emulator.input_names_) if name not in emulator.categories_]
        slices = [cls(emulator, column, output) for column in numbers or range(emulator.n_features_in_)]
        return max(slices, key=lambda each: np.ptp(each.model.median(each.points(each.grid))))

    @property
    def model(self) -> Model:
        return self.emulator.response_models_[self.output].given_no_collapse

    @property
    def scale(self) -> OutputScale:
        return self.emulator.scale_

    @property
    def name(self) -> str:
        return plain(self.emulator.output_names_[self.output])

    @property
    def is_logarithmic(self) -> bool:
        lower, upper = self.emulator.domain_.lower[self.column], self.emulator.domain_.upper[self.column]
        return self.emulator.input_names_[self.column] in self.emulator.log_inputs_ and 0 < 10 * lower < upper

    @property
    def grid(self) -> Array:
        domain, space = self.emulator.domain_, np.geomspace if self.is_logarithmic else np.linspace
        return space(domain.lower[self.column], domain.upper[self.column], _GRID_POINTS)

    def points(self, values: Array) -> Array:
        points = np.tile(np.median(self.emulator.X_train_, axis=0), (len(values), 1))
        for each in self.emulator.options_.categories:
            codes, counts = np.unique(self.emulator.X_train_[:, each.column], return_counts=True)
            points[:, each.column] = codes[np.argmax(counts)]
        points[:, self.column] = values
        return points

    def runs(self) -> tuple[Array, Array]:
        """Each run's input, and the value on the slice that has the run's place in the scatter."""
        rows = np.flatnonzero(
            ~self.emulator.collapsed_train_ & ~np.isnan(self.emulator.y_train_[:, self.output])
        )
        rows = rows[:: -(-len(rows) // _MOST_RUNS_SHOWN)]
        X, y = self.emulator.X_train_[rows], self.emulator.y_train_[rows, self.output]
        values, x = self.scale.to_model(y), X[:, self.column]
        if self.emulator.n_features_in_ == 1:
            return x, values
        there, here = (self.model.law(points, epistemic=False) for points in (X, self.points(x)))
        scores = there.run_scores(values, np.random.default_rng(0).random(len(x)))
        return x, here.at_score(scores)

    def finish(self, ax: Axes, title: str) -> Axes:
        others = ", other inputs at their medians" if self.emulator.n_features_in_ > 1 else ""
        for each in self.emulator.options_.categories:
            if each.column == self.column:
                ax.set_xticks(each.codes, [plain(str(level)) for level in each.levels])
            elif "level" not in others:
                others += " or commonest levels"
        ax.set(xlabel=plain(self.emulator.input_names_[self.column]) + others, title=title)
        if self.is_logarithmic:
            ax.set_xscale("log")
            _label_log_axis(ax.xaxis)
        ax.legend(**_LEGEND_STYLE)
        return ax


def _label_log_axis(axis: Any) -> None:
    """Plain numbers at 1, 2 and 5, where a range of few decades would otherwise be bare or crowded."""
    lower, upper = axis.get_view_interval()
    if upper < 3 * lower:
        axis.set_minor_formatter(LogFormatter(minor_thresholds=(np.inf, np.inf)))
    elif upper < 300 * lower:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_minor_formatter(NullFormatter())
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))


def plot_fit(
    emulator: Emulator,
    against: int | str | None = None,
    output: int | str = 0,
    level: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """The median given no collapse, with bands for a new run and for the median itself, over the runs.

    `against` is the input on the horizontal axis, by default the one that moves the median most. Other inputs
    stay at their medians, and each run is moved there with its quantile in the scatter kept.
    """
    view, width = _Slice.of(emulator, against, output), -ndtri(tail_area(level))
    ax = ax or new_figure()[1][0, 0]
    to_units = view.scale.to_units
    points, ends = view.points(view.grid), np.array([[-width], [width]])
    median = view.model.median(points)
    for band, alpha, what in [
        (view.model.law(points).at_score(ends), 0.16, "a new run"),
        (median + ends * np.sqrt(view.model.median_variance(points)), 0.45, "the median"),
    ]:
        bounds = to_units(band)
        ax.fill_between(
            view.grid, *bounds, color=COLORS[0], alpha=alpha, lw=0, label=f"{level:.0%} band of {what}"
        )
    x, moved = view.runs()
    label = "runs" if emulator.n_features_in_ == 1 else "runs, moved to this slice"
    ax.scatter(x, to_units(moved), s=7, c="0.35", alpha=0.45, lw=0, label=label)
    ax.plot(view.grid, to_units(median), color=COLORS[0], label="median")
    ax.set_ylabel(view.name)
    if emulator.log_output:
        ax.set_yscale("log")
        _label_log_axis(ax.yaxis)
    return view.finish(ax, "Fit" if emulator.collapse_ is None else "Fit, given no collapse")


def plot_scatter(
    emulator: Emulator,
    against: int | str | None = None,
    output: int | str = 0,
    level: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """The aleatoric standard deviation on the modelling scale, with its band; arguments as in `plot_fit`."""
    view, width = _Slice.of(emulator, against, output), -ndtri(tail_area(level))
    ax = ax or new_figure()[1][0, 0]
    points = view.points(view.grid)
    deviation = np.sqrt(view.model.moments(points).aleatoric_variance)
    # Where nearly all runs are one value, the logarithm of their scatter is arbitrarily uncertain.
    factor = np.exp(np.minimum(width * np.sqrt(view.model.log_variance_variance(points)) / 2, 2.0))
    band: dict[str, Any] = {"color": COLORS[0], "alpha": 0.3, "lw": 0, "label": f"{level:.0%} band"}
    ax.fill_between(view.grid, deviation / factor, deviation * factor, **band)
    x, moved = view.runs()
    residuals = moved - view.model.law(view.points(x), epistemic=False).moments()[0]
    bins = np.array_split(np.argsort(x), np.clip(len(x) // _RUNS_IN_A_BIN, 1, _MOST_BINS))
    observed = [np.sqrt(np.mean(residuals[rows] ** 2)) for rows in bins]
    ax.scatter(
        [np.median(x[rows]) for rows in bins], observed, s=16, color="0.35", label="residuals, in bins"
    )
    ax.plot(view.grid, deviation, color=COLORS[0], label="standard deviation")
    modelled = f"ln({view.name})" if emulator.log_output else view.name
    ax.set_ylabel(f"scatter of {modelled}")
    ax.set_ylim(0, 1.25 * ax.get_ylim()[1] or 1)  # room for the legend
    return view.finish(ax, "Scatter")


def plot_exceedance(
    result: Answer, output: int | str = 0, level: float = 0.9, ax: Axes | None = None
) -> Axes:
    """The curve of an `exceedance` result with its interval; a joint event goes by `output`'s threshold."""
    if not isinstance(result, Exceedance):
        return plot_answer(result, output, level, ax)
    column = position("output", output, result.output_names)
    ax = ax or new_figure()[1][0, 0]
    thresholds, probability, lower, upper = (
        values if values.ndim == 1 else values[:, column]
        for values in (result.thresholds, result.probability, *result.interval(level))
    )
    order = np.argsort(thresholds)
    x, label = thresholds[order], f"{level:.0%} interval"
    if np.ptp(x) > 0:
        ax.fill_between(x, lower[order], upper[order], color=COLORS[0], alpha=0.3, lw=0, label=label)
    else:
        ax.vlines(x, lower, upper, color=COLORS[0], alpha=0.3, lw=6, label=label)
    ax.plot(x, probability[order], color=COLORS[0], marker="o" if len(x) < 15 else "", ms=4, label="estimate")
    if (beyond := np.broadcast_to(result.beyond_runs, result.probability.shape).reshape(len(x), -1)).any():
        rows = beyond[order, min(column, beyond.shape[1] - 1)]
        ax.plot(x[rows], probability[order][rows], "x", color=COLORS[1], ms=5, label="beyond the runs")
    if (probability > 0).any():
        ax.set_yscale("log")
        ax.set_ylim(probability[probability > 0].min() / 5, min(1.1, 2 * upper.max()))
        _label_log_axis(ax.yaxis)
    ax.locator_params(axis="x", nbins=5)
    name, side = plain(result.output_names[column]), ">" if result.tail == "upper" else "<"
    subject = {None: name, "any": "any output", "all": "every output"}[result.event]
    ax.set(xlabel=f"threshold of {name}", ylabel=f"P({subject} {side} threshold)", title="Exceedance")
    ax.legend(**_LEGEND_STYLE)
    return ax
