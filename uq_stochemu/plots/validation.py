"""Figures of a cross-validation."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtri

from uq_stochemu._support.types import Array
from uq_stochemu.plots.common import COLORS, new_figure, plain
from uq_stochemu.validation.baselines import EMULATOR
from uq_stochemu.validation.metrics import Z_90
from uq_stochemu.validation.results import OutputValidation, Validation

_MOST_POINTS = 3_000
_GUIDE = {"color": "0.35", "linewidth": 0.9, "linestyle": "--"}
_LARGEST_EXPONENT = 300.0


def plot_validation(validation: Validation, output: str | int | None = None) -> Figure:
    """Held-out predictions, residuals, normal quantiles and coverage of one output, by default the first.

    Panels for the reference and for collapse follow where the validation has them.
    """
    names = list(validation.outputs)
    if isinstance(output, int | np.integer) and 0 <= output < len(names):
        output = names[output]
    if output is not None and output not in names:
        raise ValueError(f"output must be one of {names}, or a position among them; got {output!r}.")
    name = names[0] if output is None else str(output)
    figure = output_figure(validation, name, with_collapse=validation.collapse is not None)
    figure.suptitle(plain(name))
    return figure


def output_figure(validation: Validation, name: str, with_collapse: bool = False) -> Figure:
    output, logged = validation.outputs[name], validation.log_output
    count = 4 + 2 * (output.reference_moments is not None) + with_collapse
    figure, axes = new_figure(2, (count + 1) // 2)
    figure.set_layout_engine("constrained", hspace=0.07, wspace=0.04)
    panels = list(axes.T.flat)
    _draw_predictions(panels[0], output, logged)
    _draw_residuals(panels[1], output, logged)
    _draw_coverage(panels[2], output)
    _draw_quantiles(panels[3], output)
    if output.reference_moments is not None:
        mean, std, predicted_mean, predicted_std = output.reference_moments
        _draw_agreement(panels[4], _units(mean, logged), _units(predicted_mean, logged), logged)
        panels[4].set(title="Median", xlabel="Reference", ylabel="Emulator")
        _draw_agreement(panels[5], std, predicted_std, logged=False)
        panels[5].set(title=f"Standard deviation{' of ln y' * logged}", xlabel="Reference", ylabel="Emulator")
    if with_collapse:
        _draw_collapse(panels[-2], validation)
        panels[-1].remove()
    return figure


def collapse_figure(validation: Validation) -> Figure:
    figure, axes = new_figure(size=(4.8, 3.8))
    _draw_collapse(axes[0, 0], validation)
    return figure


def _units(values: Array, logged: bool) -> Array:
    return np.exp(np.clip(values, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)) if logged else values


def _shown(badness: Array) -> Array:
    """All the points or, of very many, an even sample and the worst."""
    if len(badness) <= _MOST_POINTS:
        return np.arange(len(badness))
    return np.union1d(np.linspace(0, len(badness) - 1, _MOST_POINTS).astype(int), np.argsort(badness)[-20:])


def _draw_points(ax: Any, x: Array, y: Array, residuals: Array) -> None:
    shown = _shown(np.abs(residuals))
    outside = np.abs(residuals[shown]) > Z_90
    for rows, color, label in ((~outside, COLORS[0], "Inside"), (outside, COLORS[1], "Outside")):
        ax.scatter(
            x[shown][rows],
            y[shown][rows],
            10,
            color,
            alpha=0.55,
            linewidth=0,
            label=f"{label} the 90% interval",
        )


def _draw_diagonal(ax: Any, x: Array, logged: bool) -> None:
    ax.plot([x.min(), x.max()], [x.min(), x.max()], **_GUIDE)
    if logged:
        ax.set(xscale="log", yscale="log")
        _thin_log_labels(ax.xaxis, ax.yaxis)


def _thin_log_labels(*axes: Any) -> None:
    """Matplotlib's labels of the minor ticks run into each other over less than a decade or two."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

    for axis in axes:
        low, high = axis.get_view_interval()
        if high < 100 * low:
            steps = (1, 2, 5) if high < 20 * low else (1, 3)
            axis.set_major_locator(MaxNLocator(5) if high < 5 * low else LogLocator(subs=steps))
            axis.set_major_formatter(StrMethodFormatter("{x:.4g}"))
            axis.set_minor_formatter(NullFormatter())


def _draw_agreement(ax: Any, true: Array, predicted: Array, logged: bool) -> None:
    shown = _shown(np.abs(true - predicted))
    ax.scatter(true[shown], predicted[shown], 10, COLORS[0], alpha=0.55, linewidth=0)
    _draw_diagonal(ax, true, logged)


def _draw_predictions(ax: Any, output: OutputValidation, logged: bool) -> None:
    median = _units(output.mean, logged)
    _draw_points(ax, median, _units(output.observed, logged), output.residuals[EMULATOR])
    _draw_diagonal(ax, median, logged)
    ax.set(title="Held-out runs", xlabel="Predicted median", ylabel="Observed")
    ax.legend(loc="upper left", fontsize="small", frameon=False, markerscale=1.8, handletextpad=0.1)


def _draw_residuals(ax: Any, output: OutputValidation, logged: bool) -> None:
    residuals = output.residuals[EMULATOR]
    _draw_points(ax, _units(output.mean, logged), residuals, residuals)
    for height in (-Z_90, 0, Z_90):
        ax.axhline(height, **_GUIDE)
    ax.set(title="Residuals", xlabel="Predicted median", ylabel="Normal score")
    if logged:
        ax.set_xscale("log")
        _thin_log_labels(ax.xaxis)


def _draw_coverage(ax: Any, output: OutputValidation) -> None:
    nominal = np.linspace(0, 0.999, 101)
    for k, (model, residuals) in enumerate(output.residuals.items()):
        held = np.searchsorted(np.sort(np.abs(residuals)), ndtri(0.5 + nominal / 2)) / len(residuals)
        ax.plot(nominal, held, label=model, **_line(k))
    ax.plot([0, 1], [0, 1], **_GUIDE)
    ax.set(title="Coverage", xlabel="Probability of the interval", ylabel="Share of runs inside")
    ax.legend(loc="upper left", fontsize="small", frameon=False)


def _draw_quantiles(ax: Any, output: OutputValidation) -> None:
    residuals = np.sort(output.residuals[EMULATOR])
    normal = ndtri((np.arange(len(residuals)) + 0.5) / len(residuals))
    shown = _shown(np.abs(normal))
    ax.scatter(normal[shown], residuals[shown], 10, COLORS[0], linewidth=0)
    _draw_diagonal(ax, normal, logged=False)
    ax.set(title="Normality", xlabel="Normal quantile", ylabel="Quantile of the residuals")


def _draw_collapse(ax: Any, validation: Validation) -> None:
    assert validation.collapse is not None
    curves, by_run = validation.collapse.curves, validation.collapse.intensity is None
    for k, (model, (predicted, observed)) in enumerate(curves.items()):
        ax.plot(predicted, observed, label=model, marker="o" if by_run else "", markersize=4, **_line(k))
    top = max(curve.max() for curve in curves.values())
    ax.plot([0, top], [0, top], **_GUIDE)
    share = f"Share of {'runs' if by_run else 'groups'} collapsed"
    ax.set(title="Collapse", xlabel="Predicted probability", ylabel=share)
    ax.legend(loc="upper left", fontsize="small", frameon=False)


def _line(position: int) -> dict[str, Any]:
    """The emulator comes first, and is drawn boldest and on top."""
    return {"color": COLORS[position], "linewidth": 1.1 if position else 2.2, "zorder": 2 if position else 3}
