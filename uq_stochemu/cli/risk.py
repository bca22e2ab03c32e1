"""Estimate a probability, a return level or a mean of the response when the inputs are uncertain.

More samples reduce the standard error. The interval is the emulator's own uncertainty, which only more runs
reduce. A collapse exceeds every threshold.

examples:
  uq-stochemu risk model.uqse --laws laws.toml -t 0.005 0.01 0.02
  uq-stochemu risk model.uqse --laws laws.toml --return-period 50 --runs-per-year 52596
  uq-stochemu risk model.uqse --given sea-states.csv --probability 0.1 -o table.csv
  uq-stochemu risk model.uqse --samples scenarios.csv -t drift=0.02 accel=9.8 --event any
  uq-stochemu risk model.uqse --laws study.xml --law-label inputs -t 0 --tail lower
"""

import warnings
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from uq_stochemu.cli import common, destinations, questions

if TYPE_CHECKING:
    from uq_stochemu.emulators import Emulator


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="file written by 'fit'")
    questions.add_options(parser, "the question (one of these)")
    parser.add_argument("--given", metavar="TABLE", help="fixed inputs, with an answer for each row")
    parser.add_argument("-y", "--outputs", nargs="+", metavar="NAME", help="default: all")
    parser.add_argument("--event", choices=["any", "all"], help="any or all of the outputs, in the same run")
    parser.add_argument(
        "-n",
        "--n-samples",
        type=common.positive_int,
        metavar="N",
        help="default: 100000; fewer for a mean or --given",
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
    common.add_law_options(parser, required=False)


def run(arguments: Namespace) -> common.Result:
    from uq_stochemu.io.tables.writing import write_table

    arguments.files.protect(arguments.model, arguments.laws, arguments.samples, arguments.given)
    arguments.files.table(arguments.out)
    arguments.files.figure(arguments.figure)
    result = _answer(arguments, common.load_emulator(arguments.model))
    with common.working(arguments, "Finding the interval"):
        table = result.to_frame(arguments.level)
    if arguments.out:
        write_table(table, arguments.out)
    if arguments.figure:
        _draw(result, arguments.level, arguments.figure)

    lower, upper = result.interval(arguments.level)
    names = (
        "value",
        "standard_error",
        "worst_case",
        "labels",
        "method",
        "n_samples",
        "thresholds",
        "probability",
        "event",
    )
    data = {name: getattr(result, name) for name in names if hasattr(result, name)}
    data |= {"lower": lower, "upper": upper, "level": arguments.level, "outputs": result.output_names}
    if result.given is not None:
        data["given"] = result.given.to_dict("list")
        if arguments.thresholds:
            limits = result._findings[0].thresholds
            limits = limits[:, 0] if limits.shape[1] == 1 else limits
            data |= {"thresholds": limits, "probability": result.value, "event": arguments.event}
    subject = {None: "response", "any": "any output", "all": "every output"}[arguments.event]
    title = f"P({subject} {'>' if arguments.tail == 'upper' else '<'} threshold)"
    title = (
        title if arguments.thresholds and not result.is_annual else result.question.title(result.is_annual)
    )
    lines = [
        f"{title}, {result._how}:",
        common.format_table(list(table), table.itertuples(index=False)),
        f"lower, upper: {arguments.level * 100:g}% interval for the emulator's own uncertainty.",
        *["worst_case: if every run that fails lies beyond all others."] * ("worst_case" in table),
        *(f"Wrote {path}." for path in (arguments.out, arguments.figure) if path),
    ]
    written = {"tail": arguments.tail, "out": arguments.out, "figure": arguments.figure}
    return common.Result(data | written, "\n".join(lines))


def _answer(arguments: Namespace, emulator: "Emulator") -> Any:
    from uq_stochemu.io.tables.columns import find_columns
    from uq_stochemu.risk import Probability, estimate
    from uq_stochemu.risk.questions.joint import JointProbability
    from uq_stochemu.risk.results import Exceedance

    outputs = emulator.output_names_
    chosen = find_columns(outputs, arguments.outputs, "output") if arguments.outputs else outputs
    asked = questions.read_others(arguments, chosen)
    if arguments.event and not arguments.thresholds:
        raise ValueError("--event is about passing thresholds. Give --thresholds, or leave it out.")
    if arguments.thresholds:
        thresholds, tail = _thresholds(arguments, outputs, chosen), arguments.tail
        joint = arguments.event and JointProbability(thresholds, arguments.event, None, tail, None)
        asked.append(joint or Probability(thresholds, tail))
    if len(asked) > 1:
        raise ValueError(f"Ask one question at a time: {questions.FLAGS}.")
    given = _given(arguments, emulator) if arguments.given else None
    options = {"n_samples": arguments.n_samples, "method": arguments.method, "n_jobs": arguments.jobs}
    law = read_law(
        arguments, emulator, [name for name in emulator.input_names_ if given is not None and name in given]
    )
    found = estimate(
        emulator, law, asked[0], given, arguments.seed, progress=common.show_progress(arguments), **options
    )
    return Exceedance.of(found, arguments.event) if arguments.thresholds and given is None else found


def _given(arguments: Namespace, emulator: "Emulator") -> Any:
    """The table's inputs under the emulator's names, with its other columns."""
    from uq_stochemu.io.tables.columns import check_units, list_names, name_key
    from uq_stochemu.io.tables.reading import read_table
    from uq_stochemu.io.tables.runs import select_inputs

    table = read_table(arguments.given, **common.reading_options(arguments))
    check_units(table, getattr(emulator, "units_", {}))
    keys = set(map(name_key, table.columns))
    if not (names := [name for name in emulator.input_names_ if name_key(name) in keys]):
        raise ValueError(
            f"{arguments.given} needs a column for one of the inputs {list_names(emulator.input_names_)}."
        )
    inputs = select_inputs(table, names, [name for name in emulator.categories_ if name in names])
    others = table[[column for column in table if name_key(column) not in map(name_key, names)]]
    labelled = others.dropna(axis=1, how="all").join(inputs)
    # The first of the inputs is the figure's axis, so they keep the table's order.
    order = [*map(name_key, table.columns)]
    return labelled[sorted(labelled.columns, key=lambda column: order.index(name_key(column)))]


def read_law(arguments: Namespace, emulator: "Emulator", fixed: list[str]) -> Any:
    if arguments.laws or arguments.samples:
        return common.read_input_law(arguments, emulator, fixed)
    if missing := [name for name in emulator.input_names_ if name not in fixed]:
        raise ValueError(f"Give the law of {', '.join(map(repr, missing))} with --laws or --samples.")
    return {}


def _thresholds(arguments: Namespace, outputs: list[str], chosen: list[str]) -> dict[str, list[float]]:
    from uq_stochemu.io.tables.columns import list_names

    plain = questions.has_plain_thresholds(arguments)
    given = questions.read_thresholds(arguments, chosen if plain else outputs)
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
    from uq_stochemu.plots.answers import plot_answer
    from uq_stochemu.plots.common import new_figure, save_figure
    from uq_stochemu.plots.emulator import plot_exceedance

    panels = 1 if getattr(result.question, "event", None) else len(result.output_names)
    plot = plot_exceedance if hasattr(result, "thresholds") else plot_answer
    figure, axes = new_figure(-(-panels // 3), min(panels, 3))
    for output, ax in enumerate(axes.flat):
        if output < panels:
            plot(result, output, level, ax)
        else:
            ax.remove()
    save_figure(figure, path)
