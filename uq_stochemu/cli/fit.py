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
from typing import TYPE_CHECKING, Any

from uq_stochemu.cli import common, destinations, run_options

if TYPE_CHECKING:
    from uq_stochemu.emulators import Emulator

_MOST_OUTPUTS_DRAWN = 12
_MOST_RUNS_SUMMARISED = 2000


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
        emulator = runs.fit(run_options.make_emulator(arguments, runs))
    save(emulator, arguments.out)
    if arguments.figure:
        _draw(emulator, arguments.figure)
    read, lines = run_options.describe_runs(arguments, runs)
    data = _summary(emulator) | read | {"model": arguments.out, "figure": arguments.figure}
    return common.Result(data, _describe(data, lines))


def _summary(emulator: Any) -> dict[str, Any]:
    import numpy as np

    X, groups = emulator.X_train_, emulator.groups_train_
    points = X[~emulator.collapsed_train_][:: len(X) // _MOST_RUNS_SUMMARISED + 1]
    fits = []
    for name, model in zip(emulator.output_names_, emulator.models_, strict=True):
        posterior = model.mean_field.posterior
        scatter = emulator.scale_.of(name).plain_moments(
            model.mean(points), model.aleatoric_variance(points)
        )[1]
        low, median, high = np.quantile(scatter, [0.05, 0.5, 0.95])
        fits.append(
            {
                "output": name,
                "kernel": posterior.kernel.name if posterior.process_variance else "none",
                "trend": "linear" if posterior.trend.columns else "constant",
                "warped": model.warp is not None,
                "aleatoric_std": {"low": low, "median": median, "high": high},
            }
        )
    return {
        "emulator": type(emulator).__name__,
        "approximate": emulator.is_approximate_,
        "n_runs": len(X),
        "n_groups": None if groups is None else len(np.unique(groups)),
        "n_collapsed": emulator.collapsed_train_.sum(),
        "inputs": emulator.input_names_,
        "log_inputs": emulator.log_inputs_,
        "outputs": emulator.output_names_,
        "log_output": emulator.log_output,
        "warp_output": getattr(emulator, "warp_output", False),
        "fits": fits,
        "noise_correlation": emulator.noise_correlation_,
    }


def _describe(data: dict[str, Any], read: list[str]) -> str:
    runs = f"{data['n_runs']:,} runs"
    runs += f" in {data['n_groups']:,} groups" if data["n_groups"] else ""
    runs += f", {data['n_collapsed']:,} of them collapsed" if data["n_collapsed"] else ""
    lines = [f"Fitted {data['emulator']} to {runs}.", *read]
    if data["log_inputs"]:
        lines.append(f"On a log scale: {', '.join(data['log_inputs'])}")
    for label, warped in (("Warped", True), ("Not warped, as their runs show no need", False)):
        names = [fit["output"] for fit in data["fits"] if fit["warped"] == warped]
        if data["warp_output"] and names:
            lines.append(f"{label}: {', '.join(names)}")
    rows = [
        [fit["output"], fit["kernel"], fit["trend"], *fit["aleatoric_std"].values()] for fit in data["fits"]
    ]
    scale = "ln y" if data["log_output"] else "y"
    table = common.format_table(
        ["output", "kernel", "trend", f"scatter of {scale}: 5%", "median", "95%"], rows
    )
    written = " and ".join(filter(None, [data["model"], data["figure"]]))
    return "\n".join(
        [*lines, "", table, "", f"Wrote {written}. 'uq-stochemu validate' tells how far to trust it."]
    )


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
