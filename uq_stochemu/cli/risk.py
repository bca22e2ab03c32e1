"""Estimate the probability that the response exceeds thresholds when the inputs are uncertain.

More samples reduce the standard error. The interval is the emulator's own uncertainty, which only more runs
reduce. A collapse exceeds every threshold.

examples:
  uq-stochemu risk model.uqse --laws laws.toml -t 0.005 0.01 0.02
  uq-stochemu risk model.uqse --samples scenarios.csv -t drift=0.02 accel=9.8 --event any
  uq-stochemu risk model.uqse --laws study.xml --law-label inputs -t 0 --tail lower
"""

import warnings
from argparse import ArgumentParser, Namespace
from typing import Any

from uq_stochemu.cli import common, destinations


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="file written by 'fit'")
    common.add_thresholds_option(parser)
    parser.add_argument("-y", "--outputs", nargs="+", metavar="NAME", help="default: all")
    parser.add_argument("--event", choices=["any", "all"], help="any or all of the outputs, in the same run")
    parser.add_argument(
        "-n", "--n-samples", type=common.positive_int, default=100_000, metavar="N", help="default: 100000"
    )
    parser.add_argument("--level", type=common.fraction, default=0.9, help="of the interval (default: 0.9)")
    parser.add_argument(
        "--method",
        choices=["auto", "direct", "importance"],
        default="auto",
        help="auto: importance sampling where a threshold proves rare",
    )
    parser.add_argument("--jobs", type=common.positive_int, metavar="N", help="workers")
    parser.add_argument("-o", "--out", metavar="FILE", help="also write the table (.csv, .tsv, .xlsx)")
    parser.add_argument("--figure", metavar="FILE", help="also draw the curve (.png, .svg, .pdf)")
    destinations.add_force_option(parser)
    common.add_seed_option(parser)
    common.add_law_options(parser)


def run(arguments: Namespace) -> common.Result:
    from uq_stochemu.io.tables.writing import write_table
    from uq_stochemu.risk import exceedance, joint_exceedance

    arguments.files.protect(arguments.model, arguments.laws, arguments.samples)
    arguments.files.table(arguments.out)
    arguments.files.figure(arguments.figure)
    emulator = common.load_emulator(arguments.model)
    thresholds = _thresholds(arguments, emulator.output_names_)
    law = common.read_input_law(arguments, emulator)
    options = {"tail": arguments.tail, "method": arguments.method, "n_jobs": arguments.jobs}
    options |= {"progress": common.show_progress(arguments)} | (
        {"event": arguments.event} if arguments.event else {}
    )
    estimate: Any = joint_exceedance if arguments.event else exceedance
    result = estimate(emulator, law, thresholds, arguments.n_samples, arguments.seed, **options)
    with common.working(arguments, "Finding the interval"):
        table = result.to_frame(arguments.level)
    if arguments.out:
        write_table(table, arguments.out)
    if arguments.figure:
        _draw(result, arguments.level, arguments.figure)

    lower, upper = result.interval(arguments.level)
    data = {name: getattr(result, name) for name in ("thresholds", "probability", "standard_error")}
    data |= {"lower": lower, "upper": upper, "level": arguments.level, "outputs": result.output_names}
    data |= {name: getattr(result, name) for name in ("event", "tail", "method", "n_samples")}
    subject = {None: "response", "any": "any output", "all": "every output"}[result.event]
    lines = [
        f"P({subject} {'>' if result.tail == 'upper' else '<'} threshold), by {result.method} "
        f"({result.n_samples:,} samples):",
        common.format_table(list(table), table.itertuples(index=False)),
        f"lower, upper: {arguments.level * 100:g}% interval for the emulator's own uncertainty.",
        *(f"Wrote {path}." for path in (arguments.out, arguments.figure) if path),
    ]
    return common.Result(data | {"out": arguments.out, "figure": arguments.figure}, "\n".join(lines))


def _thresholds(arguments: Namespace, outputs: list[str]) -> dict[str, list[float]]:
    from uq_stochemu.io.tables.columns import find_columns, list_names

    chosen = find_columns(outputs, arguments.outputs, "output") if arguments.outputs else outputs
    plain = common.has_plain_thresholds(arguments)
    given = common.read_thresholds(arguments, chosen if plain else outputs)
    if plain and arguments.event and len(values := given[chosen[0]]) == len(chosen) > 1:
        paired = " ".join(f"{name}={value:g}" for name, value in zip(chosen, values, strict=True))
        warnings.warn(
            "Each plain threshold is one case for all outputs. For one threshold an output, write "
            f"--thresholds {paired}.",
            stacklevel=1,
        )
    if arguments.outputs and set(given) != set(chosen):
        raise ValueError(
            f"--thresholds names {list_names(given)}, but -y names {list_names(chosen)}. Drop -y."
        )
    return given


def _draw(result: Any, level: float, path: str) -> None:
    from uq_stochemu.plots.common import new_figure, save_figure
    from uq_stochemu.plots.emulator import plot_exceedance

    panels = 1 if result.event else len(result.output_names)
    figure, axes = new_figure(-(-panels // 3), min(panels, 3))
    for output, ax in enumerate(axes.flat):
        if output < panels:
            plot_exceedance(result, output, level, ax)
        else:
            ax.remove()
    save_figure(figure, path)
