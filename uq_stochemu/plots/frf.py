"""Figures of a frequency response, and of the diagnostics of any emulator."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from uq_stochemu._support.types import Array
from uq_stochemu.dynamics.checks import check_frequencies, check_response
from uq_stochemu.dynamics.distribution import ResponseDistribution
from uq_stochemu.dynamics.emulator import FRFEmulator
from uq_stochemu.dynamics.published import ModulusGP
from uq_stochemu.plots.common import COLORS, new_figure, plain
from uq_stochemu.validation.diagnostics import Diagnostics

MOST_CHANNELS = 6
_MOST_INPUTS = 4


def plot_frf(
    emulator: FRFEmulator | ModulusGP,
    frequencies: Any = None,
    reference: Any = None,
    *,
    channels: Any = None,
    level: float = 0.95,
) -> Figure:
    """Magnitude and, where the emulator has one, phase, with the band and the lines that were fitted.

    Args:
        frequencies: Where to draw; by default the band of the lines.
        reference: The true or measured response at `frequencies`, to compare with.
        channels: Names or indices; by default the first six.
    """
    emulator.predict([])  # raises if it is not fitted
    lines, names = emulator.frequencies_, emulator.channel_names_
    if frequencies is None and reference is not None:
        raise ValueError("A reference needs its frequencies. Give both.")
    grid = check_frequencies(np.linspace(lines[0], lines[-1], 3000) if frequencies is None else frequencies)
    order = np.argsort(grid)
    if reference is not None:
        reference = check_response(reference, grid).reshape(grid.size, -1)[order]
        if reference.shape[1] != len(names):
            raise ValueError(
                f"reference needs the emulator's {len(names)} channels; got {reference.shape[1]}."
            )
    grid, shown = grid[order], _positions(channels, names)
    distribution, predicted = (
        emulator.predict_distribution(grid),
        emulator.predict(grid).reshape(grid.size, -1),
    )
    bands = [
        distribution.magnitude_interval(level),
        *([distribution.phase_interval(level)] if isinstance(distribution, ResponseDistribution) else []),
    ]

    figure, axes = new_figure(len(shown), len(bands), size=(11, 0.8 + 2.5 * len(shown)), sharex=True)
    for panels, channel in zip(axes, shown, strict=True):
        for panel, band, is_phase in zip(panels, bands, (False, True), strict=False):
            convert = _degrees if is_phase else _decibels
            low, high = (bound.reshape(grid.size, -1)[:, channel] for bound in band)
            curve, dots = convert(predicted[:, channel]), convert(emulator.response_[:, channel])
            drawn = [curve, dots]
            if is_phase:
                low, high = curve - np.degrees(high - low) / 2, curve + np.degrees(high - low) / 2
            else:
                low, high = _decibels(low.clip(0)), _decibels(high.clip(0))
            panel.fill_between(
                grid, low, high, color=COLORS[0], alpha=0.25, linewidth=0, label=f"{level:.0%} band"
            )
            if reference is not None and (np.iscomplexobj(reference) or not is_phase):
                drawn.append(convert(reference[:, channel]))
                panel.plot(grid, drawn[-1], color="0.2", linewidth=0.7, label="reference")
            panel.plot(grid, curve, color=COLORS[0], linewidth=1.0, label="emulator")
            panel.plot(lines, dots, "o", color=COLORS[1], markersize=2.5, label=f"{lines.size} lines")
            levels = np.concatenate(drawn)
            panel.set_ylim(
                *(
                    (-275, 95)
                    if is_phase
                    else (max(levels.min(), np.median(levels) - 70) - 4, levels.max() + 4)
                )
            )
            panel.set_ylabel(
                f"{plain(names[channel])}\n{'phase (degrees)' if is_phase else 'magnitude (dB)'}"
            )
    for panel in axes[-1]:
        panel.set_xlabel("frequency (Hz)")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    return figure


def plot_diagnostics(diagnostics: Diagnostics) -> Figure:
    """Pivoted errors in their order, and standardised errors against the prediction and the inputs.

    Of many inputs, the four are shown along which the errors or their size change most.
    """
    errors, points = diagnostics.standardized_errors, diagnostics.points
    inputs = np.sort(np.argsort([-_dependence(column, errors) for column in points.T])[:_MOST_INPUTS])
    panels = [
        (
            np.arange(1, diagnostics.rank + 1),
            diagnostics.pivoted_errors,
            "pivot order",
            "pivoted-Cholesky error",
        ),
        (diagnostics.predicted, errors, "predictive mean", "standardised error"),
        *((points[:, k], errors, plain(diagnostics.input_names[k]), "standardised error") for k in inputs),
    ]
    figure, axes = new_figure(1 + (len(panels) > 3), 3)
    for panel, (x, y, x_label, y_label) in zip(axes.flat, panels, strict=False):
        panel.axhspan(-2, 2, color=COLORS[0], alpha=0.12, linewidth=0)
        panel.scatter(x, y, s=9, c=np.where(np.abs(y) > 2, COLORS[1], COLORS[0]))
        panel.set(xlabel=x_label, ylabel=y_label)
    for panel in axes.flat[len(panels) :]:
        panel.set_visible(False)
    low, high = diagnostics.mahalanobis_interval()
    figure.suptitle(
        f"{plain(diagnostics.output_name)}: Mahalanobis distance {diagnostics.mahalanobis:.4g}, "
        f"expected {low:.4g} to {high:.4g} (95%)"
    )
    return figure


def _positions(channels: Any, names: list[str]) -> list[int]:
    if channels is None:
        return list(range(min(len(names), MOST_CHANNELS)))
    wanted = [channels] if np.ndim(channels) == 0 else list(channels)
    positions = [names.index(each) if each in names else each for each in wanted]
    if not 0 < len(positions) <= MOST_CHANNELS or any(each not in range(len(names)) for each in positions):
        raise ValueError(
            f"channels must be 1 to {MOST_CHANNELS} of {names}, or their indices; got {channels!r}."
        )
    return positions


def _decibels(values: Array) -> Array:
    return 20 * np.log10(np.maximum(np.abs(values), 1e-300))


def _degrees(values: Array) -> Array:
    """From −270 to 90, so that a lightly damped response, near 0 or −180, does not jump at the edges."""
    return np.degrees(np.angle(values * 1j)) - 90


def _dependence(column: Array, errors: Array) -> float:
    ranks = np.argsort(np.argsort(column)) - (column.size - 1) / 2
    return max(abs(float(ranks @ each)) for each in (errors, np.abs(errors)))
