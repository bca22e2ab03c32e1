"""Predict the distribution of the response at new inputs, or draw joint samples of it.

The median and the quantiles are in the output's units, and infinite where collapse is more likely than their
level. The mean and both standard deviations are on the modelling scale (ln y under --log-output), given no
collapse. Epistemic: what more runs would remove. Aleatoric: the simulator's own scatter.

examples:
  uq-stochemu predict model.uqse points.csv -o predictions.csv
  uq-stochemu predict model.uqse --at magnitude=7 distance_km=20
  uq-stochemu predict model.uqse --laws laws.toml --draws 1000 -o samples.csv
  uq-stochemu predict model.uqse --at Sa=0.8 --draws 1000 --pelicun --units rad g -o demands.csv
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Collection
from typing import TYPE_CHECKING

from uq_stochemu.cli import common, destinations

if TYPE_CHECKING:
    import pandas as pd

    from uq_stochemu.emulators import Emulator

_ROWS_SHOWN = 20


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="file written by 'fit'")
    parser.add_argument("tables", metavar="TABLE", nargs="*", help="points, with a column for each input")
    parser.add_argument(
        "--at",
        nargs="+",
        action="extend",
        type=common.named_value,
        metavar="NAME=VALUE",
        help="one point; with TABLE, inputs to hold fixed",
    )
    parser.add_argument(
        "-q",
        "--quantiles",
        nargs="+",
        type=common.fraction,
        default=[0.05, 0.95],
        metavar="Q",
        help="levels (default: 0.05 0.95)",
    )
    parser.add_argument("-o", "--out", metavar="FILE", help="table to write (.csv, .tsv, .xlsx)")
    destinations.add_force_option(parser)
    group = parser.add_argument_group("samples of the response, in place of its summary")
    group.add_argument(
        "--draws", type=common.positive_int, metavar="N", help="N at each point, or N in all from a law"
    )
    group.add_argument("--pelicun", action="store_true", help="write them as a demand table for pelicun")
    group.add_argument("--units", nargs="+", metavar="UNIT", help="of each output, or one for all")
    group.add_argument("--demand-names", nargs="+", metavar="NAME", help="of each output, such as PID-2-1")
    group.add_argument("--collapsed-as", metavar="VALUE", help="demand written for a collapse, or 'omit'")
    common.add_seed_option(parser)
    common.add_law_options(parser, required=False)


def run(arguments: Namespace) -> common.Result:
    import numpy as np

    from uq_stochemu.io.tables.combining import expand_paths
    from uq_stochemu.io.tables.predictions import check_draws, prediction_table
    from uq_stochemu.io.tables.writing import write_table
    from uq_stochemu.risk.inputs.conversion import law_for

    arguments.tables = expand_paths(arguments.tables)
    _check_options(arguments)
    emulator = common.load_emulator(arguments.model)
    names, rng, draws = emulator.input_names_, np.random.default_rng(arguments.seed), arguments.draws
    if arguments.laws or arguments.samples:
        check_draws(emulator, draws)
        points, draws = law_for(emulator, common.read_input_law(arguments, emulator)).sample(draws, rng), 1
    else:
        points = _given_points(arguments, names, emulator.categories_)
    options = {"draws": draws, "random_state": rng, "progress": common.show_progress(arguments)}
    table = prediction_table(emulator, points, arguments.quantiles, **options)
    results = table.iloc[:, table.columns.get_loc(names[-1]) + 1 :].reset_index(drop=True)
    if arguments.pelicun:
        return _write_demands(arguments, emulator, results)
    data = {
        "n_rows": len(table),
        "columns": list(table),
        "outputs": emulator.output_names_,
        "out": arguments.out,
    }
    if arguments.out:
        with common.working(arguments, "Writing"):
            write_table(table, arguments.out)
        return common.Result(data, f"Wrote {len(table):,} row(s) to {arguments.out}.")
    rows = {"predictions": table.to_dict("list")} if arguments.json else {}
    return common.Result(data | rows, _show(results))


def _check_options(arguments: Namespace) -> None:
    if bool(arguments.tables or arguments.at) == bool(arguments.laws or arguments.samples):
        raise ValueError("Give the inputs either as points (TABLE, --at) or as a law (--laws, --samples).")
    if (arguments.laws or arguments.samples) and not arguments.draws:
        raise ValueError("A law of the inputs needs --draws N. For probabilities, use 'uq-stochemu risk'.")
    if arguments.pelicun and not (arguments.draws and arguments.out):
        raise ValueError("--pelicun needs --draws N and -o FILE.csv.")
    if not arguments.pelicun and (arguments.units or arguments.demand_names or arguments.collapsed_as):
        raise ValueError("--units, --demand-names and --collapsed-as go with --pelicun. Add it.")
    arguments.files.protect(arguments.model, *arguments.tables, arguments.laws, arguments.samples)
    arguments.files.table(arguments.out)


def _given_points(arguments: Namespace, names: list[str], categories: Collection[str]) -> pd.DataFrame:
    import pandas as pd

    from uq_stochemu.io.tables.columns import list_names, matching_names
    from uq_stochemu.io.tables.runs import read_tables, select_inputs

    fixed = common.by_name(arguments.at or [], names, "input", "--at")
    if any(len(values) != 1 for values in fixed.values()):
        raise ValueError("--at takes one value for each input, with a decimal point. Put more in a table.")
    if words := [
        name for name, (value,) in fixed.items() if isinstance(value, str) and name not in categories
    ]:
        raise ValueError(f"--at {words[0]} takes a finite number; got {fixed[words[0]][0]!r}.")
    free = [name for name in names if name not in fixed]
    if arguments.tables:
        table = read_tables(arguments.tables, free, **common.reading_options(arguments))
    elif free:
        raise ValueError(f"--at gives no value for {list_names(free)}. Add NAME=VALUE for each.")
    else:
        table = pd.DataFrame(index=range(1))
    inputs = select_inputs(table, free, categories).assign(
        **{name: values[0] for name, values in fixed.items()}
    )[names]
    points = pd.concat([table[[name for name in table if not matching_names(names, name)]], inputs], axis=1)
    points.attrs = table.attrs
    return points


def _write_demands(arguments: Namespace, emulator: Emulator, draws: pd.DataFrame) -> common.Result:
    from uq_stochemu.io.tables.cells import parse_number
    from uq_stochemu.io.tables.demands import write_demands

    outputs = emulator.output_names_
    units = arguments.units or [getattr(emulator, "units_", {}).get(name, "") for name in outputs]
    number = parse_number(arguments.collapsed_as or "none given")
    written = write_demands(
        draws[outputs],
        arguments.out,
        units[0] if len(units) == 1 else units,
        arguments.demand_names,
        arguments.collapsed_as if number is None else number,
    )
    collapsed = int(draws["collapsed"].sum()) if "collapsed" in draws else 0
    text = f"Wrote {written:,} samples of {len(outputs)} demand(s) to {arguments.out}."
    if collapsed:
        fate = "were left out" if written < len(draws) else f"hold {arguments.collapsed_as}"
        text += f" {collapsed:,} of the {len(draws):,} draws collapsed, and {fate}."
    return common.Result(
        {"n_rows": written, "n_collapsed": collapsed, "outputs": outputs, "out": arguments.out}, text
    )


def _show(results: pd.DataFrame) -> str:
    if len(results) == 1:
        return common.format_table(["quantity", "value"], results.iloc[0].items())
    shown = results.head(_ROWS_SHOWN)
    text = common.format_table(["row", *shown], ((row + 1, *values) for row, *values in shown.itertuples()))
    more = len(results) - len(shown)
    return text + (f"\n... and {more:,} more. Write them all with -o FILE, or use --json." if more else "")
