"""Emulate a frequency response from a few of its lines.

The lines come from FILE (a table, a universal file, or a model that --save wrote), from your own Matrix
Market files, or from a built-in system. A system is solved where the emulator is least sure, until the
tolerance is met.

examples:
  uq-stochemu frf measurement.uff --band 5 1000 --lines 50 --plot fit.png
  uq-stochemu frf lines.csv --suggest 10 -o response.csv
  uq-stochemu frf --mass M.mtx --stiffness K.mtx --damping C.mtx --force 12 --band 0 500 -o response.csv
  uq-stochemu frf --system plate --band 0 1000 --plot plate.png
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from uq_stochemu.cli import common, frf_sources
from uq_stochemu.cli.common import Result, format_table, positive_int

if TYPE_CHECKING:
    from uq_stochemu.dynamics import FRFEmulator, ModulusGP

_RESONANCES_SHOWN = 30
_DIAGNOSED_LINES = 200


def add_arguments(parser: ArgumentParser) -> None:
    frf_sources.add_arguments(parser)
    group = parser.add_argument_group("results")
    group.add_argument(
        "-o", "--out", metavar="TABLE", help="write the response and its band: .csv, .tsv or .xlsx"
    )
    group.add_argument("--save", metavar="FILE", help="write the fitted emulator")
    group.add_argument("--plot", metavar="FILE", help="draw the first six channels: .png, .svg or .pdf")
    group.add_argument(
        "--diagnostics", metavar="FILE", help="draw the first channel's errors on the held-out lines"
    )
    group.add_argument("--suggest", type=positive_int, metavar="N", help="list the N frequencies to add next")
    group.add_argument("--level", type=common.fraction, default=0.95, help="of the band (default: 0.95)")
    common.add_reading_options(parser)


def run(arguments: Namespace) -> Result:
    import numpy as np

    from uq_stochemu.io.models import save
    from uq_stochemu.io.tables.writing import write_table

    files = _check_destinations(arguments)
    source = frf_sources.fit(arguments)
    emulator = source.emulator
    if arguments.save:
        save(emulator, arguments.save)
    lines, is_rational = emulator.frequencies_, hasattr(emulator, "resonances")
    data: dict[str, Any] = {
        "emulator": type(emulator).__name__,
        "lines": lines,
        "channels": emulator.channel_names_,
    }
    kind = "exact lines" if getattr(emulator, "exact_", True) else "lines with scatter"
    text = [
        f"{data['emulator']}: {lines.size} {kind} from {lines[0]:g} to "
        f"{lines[-1]:g} Hz, {len(emulator.channel_names_)} channel(s)."
    ]
    if is_rational:
        data["projected"] = emulator.projected_
        if not arguments.file:
            origin = "whole solved vectors" if emulator.projected_ else "channels' values alone"
            text.append(f"The poles come from the {origin}.")
    if sweep := source.sweep:
        data |= {"estimated_error_db": sweep.estimated_error_db, "converged": sweep.converged}
        text.append(
            f"Solved {lines.size} of {source.grid.size} frequencies; estimated RMS error "
            f"{sweep.estimated_error_db:.2g} dB; tolerance {'met' if sweep.converged else 'not confirmed'}."
        )
    if is_rational:
        data["resonances"] = found = emulator.resonances()
        rows = list(zip(found.frequencies, found.damping_ratios, strict=True))
        text += ["", format_table(["resonance (Hz)", "damping ratio"], rows[:_RESONANCES_SHOWN])]
        text += [f"... and {len(rows) - _RESONANCES_SHOWN} more"] * (len(rows) > _RESONANCES_SHOWN)
    if source.held_out:
        data["held_out"] = scores = _score(arguments, emulator, *source.held_out)
        headers = ["channel", "RMS error (dB)", f"in {arguments.level:.0%} band", "Mahalanobis", "expected"]
        rows = [
            (
                s["output"],
                s["rms_error_db"],
                s["coverage"],
                s["mahalanobis"],
                "{:.0f} to {:.0f}".format(*s["mahalanobis_interval"]),
            )
            for s in scores
        ]
        text += ["", f"On the {source.held_out[0].size} lines left out:", format_table(headers, rows)]
        text += ["A Mahalanobis distance above its expected range means bands too narrow; below, too wide."]
    if arguments.suggest:
        data["suggested"] = emulator.suggest(arguments.suggest, source.grid)
        text += ["", "Next frequencies (Hz): " + " ".join(f"{value:.7g}" for value in data["suggested"])]
    if arguments.out:
        write_table(_table(emulator, source.grid, arguments.level), arguments.out)
    if arguments.plot:
        from uq_stochemu.plots.common import save_figure
        from uq_stochemu.plots.frf import plot_frf

        drawn = source.held_out or (np.union1d(source.grid, lines), None)
        save_figure(plot_frf(emulator, *drawn, level=arguments.level), arguments.plot)
    text += ["", f"Wrote {', '.join(files)}."] * bool(files)
    return Result({**data, "files": files}, "\n".join(text))


def _check_destinations(arguments: Namespace) -> list[str]:
    arguments.files.protect(*frf_sources.input_files(arguments))
    arguments.files.model(arguments.save)
    for path in (arguments.out, arguments.solves):
        arguments.files.table(path)
    for path in (arguments.plot, arguments.diagnostics):
        arguments.files.figure(path)
    if arguments.diagnostics and not (arguments.file and arguments.lines):
        raise ValueError("--diagnostics needs lines that the fit has not seen. Give a FILE and --lines N.")
    if arguments.suggest and arguments.method == "published":
        raise ValueError("--suggest needs the rational method. Leave out --method published.")
    return [
        path
        for name in ("out", "save", "plot", "diagnostics", "solves")
        if (path := getattr(arguments, name))
    ]


def _score(
    arguments: Namespace, emulator: FRFEmulator | ModulusGP, frequencies: Any, response: Any
) -> list[dict[str, Any]]:
    import numpy as np

    from uq_stochemu.dynamics.sweep import rms_decibels
    from uq_stochemu.validation.diagnostics import diagnose

    predicted = emulator.predict(frequencies).reshape(response.shape)
    low, high = emulator.predict_distribution(frequencies).magnitude_interval(arguments.level)
    covered = (low.reshape(response.shape) <= np.abs(response)) & (
        np.abs(response) <= high.reshape(response.shape)
    )
    rows = np.linspace(0, frequencies.size - 1, min(frequencies.size, _DIAGNOSED_LINES)).round().astype(int)
    scores = []
    for channel in range(response.shape[1]):
        result = diagnose(emulator, frequencies[rows], response[rows], channel)
        error = rms_decibels(predicted[:, channel], response[:, channel])
        scores.append({**result.summary(), "rms_error_db": error, "coverage": covered[:, channel].mean()})
        if arguments.diagnostics and channel == 0:
            from uq_stochemu.plots.common import save_figure
            from uq_stochemu.plots.frf import plot_diagnostics

            save_figure(plot_diagnostics(result), arguments.diagnostics)
    return scores


def _table(emulator: FRFEmulator | ModulusGP, grid: Any, level: float) -> dict[str, Any]:
    from uq_stochemu.io.responses.reading import response_table

    names = emulator.channel_names_
    table = response_table(grid, emulator.predict(grid), names)
    bounds = emulator.predict_distribution(grid).magnitude_interval(level)
    for channel, name in enumerate(names):
        for side, bound in zip(("low", "high"), bounds, strict=True):
            table[f"{name}_magnitude_{side}"] = bound.reshape(grid.size, -1)[:, channel]
    return table
