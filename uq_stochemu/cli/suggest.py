"""Read the results so far, answer the questions, and choose the runs that will improve the answers most.

Give every table of the campaign. A row without a result is taken as still running, unless its status says
"collapsed" or "failed". Nothing is written once the budget is spent or the tolerance is met.

examples:
  uq-stochemu suggest runs-1.csv --laws laws.toml --thresholds 0.02 --runs 10 -o runs-2.csv
  uq-stochemu suggest runs-*.csv --laws laws.toml --thresholds drift=0.02 --tolerance 0.1 -o runs-9.csv
  uq-stochemu suggest runs-*.csv --laws laws.toml -y moment --probability 4e-7 --power-mean 10 -o next.csv
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from typing import TYPE_CHECKING

from uq_stochemu.cli import common, design, destinations, questions, run_options

if TYPE_CHECKING:
    import pandas as pd

    from uq_stochemu.emulators.tables.categories import Category
    from uq_stochemu.io.tables.run_table import RunTable
    from uq_stochemu.risk import Question


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("tables", nargs="+", metavar="TABLE", help="the runs so far, as `design` wrote them")
    questions.add_options(parser, "the questions (one or more)")
    parser.add_argument(
        "-n", "--runs", type=common.positive_int, default=10, help="runs to add (default: 10)"
    )
    parser.add_argument(
        "-o", "--out", metavar="FILE", help="table to write: .csv, .tsv, .xlsx (default: print it)"
    )
    destinations.add_force_option(parser)
    design.add_bounds_option(parser, "keep new runs within this range of an input")
    parser.add_argument("--pool", metavar="TABLE", help="choose among its rows, each at most once")
    parser.add_argument("--criterion", choices=["integrated", "pointwise"], default="integrated")
    design.add_costs_option(parser, "with --fidelity, each run's level is chosen too")
    parser.add_argument(
        "--budget", type=common.positive_int, metavar="N", help="stop at this many runs in all"
    )
    parser.add_argument(
        "--tolerance",
        type=common.fraction,
        metavar="SHARE",
        help="stop when each interval's half-width is at most this share of its value, now and a batch ago",
    )
    parser.add_argument("--level", type=common.fraction, default=0.9, help="of the interval (default: 0.9)")
    run_options.add_column_options(parser, "default: those that the thresholds name, or else all results")
    common.add_law_options(parser)
    run_options.add_emulator_options(parser)


def run(arguments: Namespace) -> common.Result:
    import pandas as pd

    from uq_stochemu.design.campaigns.assessment import (
        estimate_runs,
        has_settled_by_now,
        report_failures,
        report_remote_thresholds,
    )
    from uq_stochemu.design.sampler.threshold_weighted import ThresholdWeightedVariance
    from uq_stochemu.emulators.tables.categories import labelled
    from uq_stochemu.io.tables.reading import read_table
    from uq_stochemu.io.tables.run_sheets import as_runs, new_sheet, with_pool_labels
    from uq_stochemu.io.tables.runs import select_inputs
    from uq_stochemu.io.tables.writing import write_table
    from uq_stochemu.risk.inputs.levels import categories_of

    run_options.find_tables(arguments)
    arguments.files.protect(arguments.laws, arguments.samples, arguments.pool)
    arguments.files.sheet(arguments.out)
    law = common.read_input_law(arguments)
    names = design.input_names(law)
    table, asked, to_fill = _read(arguments, names, categories_of(law))
    pool = read_table(arguments.pool, **common.reading_options(arguments)) if arguments.pool else None
    sampler = ThresholdWeightedVariance(
        asked,
        criterion=arguments.criterion,
        bounds=design.read_bounds(arguments, names),
        pool=None if pool is None else select_inputs(pool, names, [names[k] for k in law.levels]),
        costs=design.read_costs(arguments),
        random_state=arguments.seed,
    )
    fidelity = _fidelity(arguments, table)
    runs, counted = (
        as_runs(table, None if fidelity is None else fidelity.to_numpy()),
        arguments.failed_as_collapsed,
    )
    table.warn_of_pending()
    with common.working(arguments, "Fitting"):
        unfitted = run_options.make_emulator(arguments, table)
        emulator, table = table.attempt(lambda table: table.fit_quietly(unfitted))
        estimate = estimate_runs(runs, emulator, law, sampler, counted, arguments.seed, level=arguments.level)
        report_remote_thresholds(emulator, sampler)
    report_failures(runs, estimate, counted)
    n = arguments.runs if arguments.budget is None else min(arguments.runs, arguments.budget - len(runs))
    stopped = "the budget is spent" if n <= 0 else None
    if has_settled_by_now(estimate, emulator, law, sampler, arguments.tolerance, arguments.level):
        stopped = "the tolerance is met"

    are_events = len(asked) == 1 and bool(arguments.thresholds)
    columns = {
        "probability" if are_events else "value": estimate.value,
        f"{100 * arguments.level:g}% from": estimate.lower,
    }
    columns |= {"to": estimate.upper}
    if estimate.n_failed and not counted:
        columns["if failed runs count"] = estimate.worst_case
    lines = [
        f"{estimate.n_runs} runs finished ({estimate.n_collapsed} collapsed, {estimate.n_failed} failed), "
        f"{runs.pending.sum()} still running.",
        *run_options.describe_choices(table),
        common.format_table(
            ["event" if are_events else "question", *columns],
            zip(estimate.labels, *columns.values(), strict=True),
        ),
        *([f"The interval may be too narrow: {estimate.doubt}."] if estimate.doubt else []),
    ]
    data = {**vars(estimate), "level": arguments.level, "n_pending": runs.pending.sum(), "stopped": stopped}
    del data["variables"]  # of a design problem
    data |= {"probability": estimate.value} if are_events else {}
    if stopped:
        return common.Result(
            data | {"table": None, "new_runs": 0}, "\n".join([*lines, f"No new runs: {stopped}."])
        )

    is_waiting, waiting = runs.pending | (runs.failed & (not counted)), table.inputs
    if fidelity is not None and sampler.costs:
        waiting = pd.concat([waiting, fidelity], axis=1).to_numpy()
    elif fidelity is not None:
        is_waiting &= runs.X[:, -1] == fidelity.max()
    with common.working(arguments, "Choosing runs"):
        points = sampler.propose_with_scores(emulator, law, n, pending=waiting[is_waiting])[0]
    X = labelled(points[:, : len(names)], names, emulator.options_.categories)
    if fidelity is not None:
        X[fidelity.name] = points[:, -1] if sampler.costs else fidelity.max()
    if pool is not None:
        X = with_pool_labels(X, table, pool, emulator.check_inputs)
    sheet = new_sheet(X, [name for name in to_fill if name not in X], table, arguments.seed)
    if arguments.out:
        write_table(sheet, arguments.out)
        lines.append(f"Wrote {n} new runs to {arguments.out}.")
        if arguments.groups not in (None, "none") and pool is None:
            lines.append(f"With each result, enter its run's {arguments.groups}.")
    else:
        shown = sheet[["run", "seed", *X.columns]]
        data["runs"] = shown.to_dict("list")
        rows = shown.astype(str).itertuples(index=False)  # with every digit, to be run as they stand
        lines += ["", "Next runs (-o FILE writes them as a sheet):", common.format_table(list(shown), rows)]
    return common.Result(data | {"table": arguments.out, "new_runs": n}, "\n".join(lines))


def _fidelity(arguments: Namespace, runs: RunTable) -> pd.Series | None:
    """Of every row, finished or not."""
    from uq_stochemu.io.tables.columns import find_column, numeric_columns

    if arguments.costs and not arguments.fidelity:
        raise ValueError("--costs needs --fidelity NAME, the column that holds each run's level.")
    name = arguments.fidelity and find_column(runs.table.columns, arguments.fidelity)
    return numeric_columns(runs.table, [name])[name] if name else None


def _read(
    arguments: Namespace, inputs: list[str], categories: Sequence[Category]
) -> tuple[RunTable, list[Question], list[str]]:
    """The runs, the questions, and the columns that the next sheet leaves empty."""
    from uq_stochemu.io.tables.columns import find_columns, name_key
    from uq_stochemu.io.tables.roles import result_columns, sheet_fidelity
    from uq_stochemu.io.tables.run_sheets import BOOKKEEPING
    from uq_stochemu.io.tables.runs import read_tables
    from uq_stochemu.risk import Probability

    table = read_tables(arguments.tables, inputs, **common.reading_options(arguments))
    arguments.fidelity = arguments.fidelity or sheet_fidelity(table, inputs, arguments.outputs)
    others = run_options.per_run_columns(arguments, table)
    results = find_columns(table.columns, arguments.outputs or []) or result_columns(table, inputs, others)
    thresholds = questions.read_thresholds(arguments, results) if arguments.thresholds else {}
    if thresholds and not arguments.outputs and questions.has_plain_thresholds(arguments):
        _check_one_scale(table, results)
    fitted = (
        results if arguments.outputs or not thresholds else [name for name in results if name in thresholds]
    )
    asked = questions.read_others(arguments, fitted)
    asked[:0] = [Probability(thresholds, arguments.tail)] if thresholds else []
    runs = run_options.select_runs(
        arguments,
        table,
        inputs,
        fitted,
        unfinished=True,
        categorical=[inputs[each.column] for each in categories],
    )
    runs.inputs.columns = inputs  # as the law spells them
    for each in categories:  # a level of the law that has no run yet can then be suggested
        cells = runs.inputs[inputs[each.column]]
        known = each.widened(cells.cat.categories)
        runs.inputs[cells.name] = known.decode(known.encode(cells))
    return runs, asked, [name for name in others + results if name_key(name) not in BOOKKEEPING]


def _check_one_scale(table: pd.DataFrame, results: list[str]) -> None:
    """Outputs that share a threshold have values in common; a column that a user added mostly has none."""
    import pandas as pd

    from uq_stochemu.io.tables.columns import list_names, to_floats

    values = pd.DataFrame({name: to_floats(table[name]) for name in results})
    if values.min().max() > values.max().min():
        raise ValueError(
            f"Which of {list_names(results)} do the thresholds apply to? Name the outputs with -y, or write "
            f"--thresholds {results[0]}=VALUE."
        )
