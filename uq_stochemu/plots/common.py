"""Figures without pyplot's global state: safe in threads, in scripts and without a display."""

import os
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from uq_stochemu._support.atomic import atomic_path
from uq_stochemu.plots.fonts import LegibleFigure

# The palette of Okabe and Ito, which colour-blind readers can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
FORMATS = (".png", ".svg", ".pdf")
_PANEL_INCHES = (4.4, 3.5)
_LONGEST_LABEL = 80


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] | None = None, **options: Any
) -> tuple[Figure, Any]:
    """A figure of `size` inches and its axes, shaped (rows, columns); `options` go to `Figure.subplots`."""
    size = size or (_PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows)
    figure = LegibleFigure(figsize=size, layout="constrained")
    axes = figure.subplots(rows, columns, **{**options, "squeeze": False})
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25, linewidth=0.6)
        panel.set_axisbelow(True)
    return figure, axes


def plain(text: object) -> str:
    """A user's text as a label that Matplotlib draws literally, and shows in legends."""
    label = "".join(character if character.isprintable() else " " for character in str(text))
    if len(label) > _LONGEST_LABEL:
        label = label[: _LONGEST_LABEL - 3] + "..."
    label = label.replace("$", r"\$")
    return " " + label if label.startswith("_") else label  # legends leave out labels that start with _


def check_figure_format(path: str | os.PathLike[str]) -> None:
    """Raise a ValueError unless `save_figure` knows the suffix."""
    if Path(path).suffix.lower() not in FORMATS:
        raise ValueError(f"Cannot save a figure as {path}: end the name in one of {', '.join(FORMATS)}.")


def save_figure(figure: Figure, path: str | os.PathLike[str], dpi: float = 130) -> None:
    """Write a PNG, SVG or PDF file; an interruption leaves an earlier file whole."""
    check_figure_format(path)
    with atomic_path(path) as scratch:
        figure.savefig(scratch, format=Path(path).suffix[1:].lower(), dpi=dpi)
