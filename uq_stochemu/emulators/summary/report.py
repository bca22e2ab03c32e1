"""The summary of a fitted emulator, as text, as a table in a notebook, and as plain data."""

import textwrap
from dataclasses import replace
from html import escape
from typing import Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.output_scale import OutputScale
from uq_stochemu.emulators.summary.output import OutputSummary, Row
from uq_stochemu.emulators.tables.training import TrainingTable
from uq_stochemu.emulators.varying_correlation import VaryingCorrelation

_MOST_OUTPUTS_SHOWN = 12
_WIDTH = 100


class Summary:
    """Print it, show it in a notebook, or read its figures.

    Attributes:
        title: The kind of emulator, and its runs.
        rows: (label, text) for what concerns all outputs.
        outputs: An `OutputSummary` for each output, by name. The first 12 are shown.
    """

    def __init__(
        self,
        emulator_name: str,
        table: TrainingTable,
        scale: OutputScale,
        models: list[Model],
        *,
        leaders: list[int],
        noise_correlation: Array,
        varying_correlation: VaryingCorrelation | None,
        log_inputs: list[str],
        periods: dict[int, float],
        n_failed: int,
        is_approximate: bool,
    ) -> None:
        runs, levels, names = table.highest, table.levels, table.output_names
        self.outputs = {
            name: OutputSummary(runs, k, models[k], scale, levels) for k, name in enumerate(names)
        }
        self._figures: dict[str, Any] = {
            "emulator": emulator_name,
            "approximate": is_approximate,
            "n_runs": len(runs.X),
            "n_groups": None if runs.groups is None else len(np.unique(runs.groups)),
            "n_collapsed": int(runs.collapsed.sum()),
            "n_failed": n_failed,
            "inputs": list(table.input_names),
            "log_inputs": list(log_inputs),
            "periods": {table.input_names[k]: period for k, period in periods.items()},
            "categories": {each.name: list(each.levels) for each in table.categories},
            "fidelity": [
                {"level": level, "n_runs": int(np.sum(table.fidelity == level))} for level in levels
            ],
            "n_known_noise": 0 if table.noise is None else int(np.sum(~np.isnan(table.noise).all(axis=1))),
            "outputs": list(names),
            "log_output": scale.logged,
            "leaders": [names[k] for k in leaders],
            "noise_correlation": noise_correlation.tolist(),
            "varying_correlation": varying_correlation and _movement(varying_correlation, runs),
        }
        self.title = _title(self._figures)
        self.rows = self._common_rows()

    def to_dict(self) -> dict[str, Any]:
        """All of it, ready for JSON."""
        return self._figures | {"fits": [output.to_dict() for output in self.outputs.values()]}

    def __repr__(self) -> str:
        lines = [self.title, *(f"{label}: {text}" for label, text in self.rows)]
        for name, rows in self._sections():
            lines += ["", name]
            indent = max(len(label) for label, _ in rows) + 4
            for label, text in rows:
                first = f"  {label}".ljust(indent)
                lines += textwrap.wrap(text, _WIDTH, initial_indent=first, subsequent_indent=" " * indent)
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        def cells(rows: list[Row]) -> str:
            return "".join(f"<tr>{_cell('td', label)}{_cell('td', text)}</tr>" for label, text in rows)

        def heading(text: str) -> str:
            return f"<tr>{_cell('th', text, span=2)}</tr>"

        sections = [(self.title, self.rows), *self._sections()]
        return f"<table>{''.join(heading(name) + cells(rows) for name, rows in sections)}</table>"

    def _common_rows(self) -> list[Row]:
        figures = self._figures
        listed = {"On a log scale": figures["log_inputs"]}
        listed["Periodic"] = [f"{name} (period {period:g})" for name, period in figures["periods"].items()]
        for name, levels in figures["categories"].items():
            listed[f"Levels of {name}"] = list(map(str, levels))
        rows = [(label, ", ".join(names)) for label, names in listed.items() if names]
        if counts := figures["fidelity"]:
            text = ", ".join(f"{each['n_runs']:,} runs at {each['level']:g}" for each in counts)
            rows.append(("Fidelity", f"{text}; predictions are for the last"))
        if figures["n_failed"]:
            text = f"{figures['n_failed']:,} more run(s), from which the chance of failing is learned"
            rows.append(("Failed", text))
        if figures["n_known_noise"]:
            rows.append(("Known noise", f"of {figures['n_known_noise']:,} runs"))
        if moving := figures["varying_correlation"]:
            text = (
                f"moves with {', '.join(moving['inputs'])}; that of {' and '.join(moving['outputs'])} "
                f"from {moving['low']:.2f} to {moving['high']:.2f} over 90% of the runs"
            )
            rows.append(("Correlation", text))
        if figures["approximate"]:
            rows.append(("Approximation", "low rank, for the size of the table"))
        if led := [
            leader
            for leader, name in zip(figures["leaders"], figures["outputs"], strict=True)
            if leader != name
        ]:
            text = (
                f"{len(led):,} of {len(self.outputs):,} outputs take their form from {len(set(led)):,} others"
            )
            rows.append(("Shared basis", text))
        if len(self.outputs) > _MOST_OUTPUTS_SHOWN:
            rows.append(("Shown", f"the first {_MOST_OUTPUTS_SHOWN} of {len(self.outputs):,} outputs"))
        return rows

    def _sections(self) -> list[tuple[str, list[Row]]]:
        return [(name, output.rows) for name, output in list(self.outputs.items())[:_MOST_OUTPUTS_SHOWN]]


def _movement(correlation: VaryingCorrelation, runs: TrainingTable) -> dict[str, Any]:
    """The inputs that move it, and the range of the pair of outputs that moves most."""
    changes = np.ptp(correlation.corners, axis=0)
    pair = sorted(map(int, np.unravel_index(changes.argmax(), changes.shape)))
    values = replace(correlation, corners=correlation.corners[:, pair[:1]][:, :, pair[1:]]).at(runs.X)
    low, high = np.quantile(values, [0.05, 0.95]).tolist()
    inputs = {
        k for gate in correlation.gates for k in np.tile(gate.features.sources, 2)[gate.coefficients[1:] != 0]
    }
    return {
        "inputs": [runs.input_names[k] for k in sorted(inputs)],
        "outputs": [runs.output_names[k] for k in pair],
        "low": low,
        "high": high,
    }


def _title(figures: dict[str, Any]) -> str:
    runs = f"{figures['n_runs']:,} runs" + " of the highest fidelity" * bool(figures["fidelity"])
    runs += f" in {figures['n_groups']:,} groups" if figures["n_groups"] else ""
    runs += f", {figures['n_collapsed']:,} of them collapsed" if figures["n_collapsed"] else ""
    return f"Fitted {figures['emulator']} to {runs}."


def _cell(tag: str, text: str, span: int = 1) -> str:
    """The class keeps a notebook from reading dollar signs in a name as mathematics."""
    style = 'class="tex2jax_ignore mathjax_ignore" style="text-align: left"'
    return f'<{tag} colspan="{span}" {style}>{escape(text)}</{tag}>'
