"""Fit an emulator to a table of runs, and save it.

examples:
  uq-stochemu fit runs.csv -y drift --log-output -o model.uqse
  uq-stochemu fit runs-*.csv -y drift --log-output -o model.uqse
  uq-stochemu fit inputTab.out outputTab.out -o model.uqse
  uq-stochemu fit ida.csv -x Sa_g SaRatio -y SDRmax --log-output \\
      --groups record --collapse-cap 0.1 -o model.uqse
  uq-stochemu fit study.xml --input-label X --output-label Y -o model.uqse
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from uq_stochemu.cli import common, destinations, run_options

if TYPE_CHECKING:
    from uq_stochemu.emulators import Emulator

_MOST_OUTPUTS_DRAWN = 12


def add_arguments(parser: ArgumentParser) -> None:
    run_options.add_runs_options(parser)
    parser.add_argument("-o", "--out", required=True, metavar="MODEL", help="model file to write (.uqse)")
    parser.add_argument("--figure", metavar="FILE", help="also draw fit and scatter (.png, .svg, .pdf)")
    destinations.add_force_option(parser)
    run_options.add_emulator_options(parser)


def run(arguments: Namespace) -> common.Result:
    from uq_stochemu.io.models import save

    run_options.find_tables(arguments)
    arguments.files.model(arguments.out)
    arguments.files.figure(arguments.figure)
    runs = run_options.read_runs(arguments)
    with common.working(arguments, f"Fitting {len(runs.X):,} runs"):
        emulator, runs = runs.attempt(lambda runs: runs.fit(run_options.make_emulator(arguments, runs)))
    save(emulator, arguments.out)
    if arguments.figure:
        _draw(emulator, arguments.figure)
    read, lines = run_options.describe_runs(arguments, runs)
    summary, written = emulator.summary(), " and ".join(filter(None, [arguments.out, arguments.figure]))
    title, _, learned = str(summary).partition("\n")
    advice = f"Wrote {written}. 'uq-stochemu validate' tells how far to trust it."
    data = summary.to_dict() | read | {"model": arguments.out, "figure": arguments.figure}
    return common.Result(data, "\n".join([title, *lines, learned, "", advice]))


def _draw(emulator: Emulator, path: str) -> None:
    import warnings

    from uq_stochemu.plots.common import new_figure, save_figure
    from uq_stochemu.plots.emulator import plot_fit, plot_scatter

    if emulator.n_outputs_ > _MOST_OUTPUTS_DRAWN:
        warnings.warn(f"The figure shows the first {_MOST_OUTPUTS_DRAWN} outputs only.", stacklevel=2)
    figure, axes = new_figure(min(emulator.n_outputs_, _MOST_OUTPUTS_DRAWN), 2)
    for output, (left, right) in enumerate(axes):
        plot_fit(emulator, output=output, ax=left)
        plot_scatter(emulator, output=output, ax=right)
    save_figure(figure, path)
