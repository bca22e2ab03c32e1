"""Read the results so far, estimate the probabilities, and write the runs that will improve them most.

Give every table of the campaign. A row without a result is taken as still running, unless its status says
"collapsed" or "failed". Nothing is written once the budget is spent or the tolerance is met.

examples:
  uq-stochemu suggest runs-1.csv --laws laws.toml --thresholds 0.02 --runs 10 -o runs-2.csv
  uq-stochemu suggest runs-*.csv --laws laws.toml --thresholds drift=0.02 --tolerance 0.1 -o runs-9.csv
"""

import warnings
from argparse import ArgumentParser, Namespace
from typing import Any

from uq_stochemu.cli import common, design


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("tables", nargs="+", metavar="TABLE", help="the runs so far, as `design` wrote them")
    common.add_thresholds_option(parser)
    parser.add_argument(
        "-n", "--runs", type=common.positive_int, default=10, help="runs to add (default: 10)"
    )
    design.add_table_options(parser, "keep new runs within this range of an input")
    parser.add_argument(
        "-y", "--outputs", nargs="+", metavar="NAME", help="default: after the inputs, before status"
    )
    parser.add_argument("--pool", metavar="TABLE", help="choose among its rows, each at most once")
    parser.add_argument("--criterion", choices=["integrated", "pointwise"], default="integrated")
    parser.add_argument(
        "--budget", type=common.positive_int, metavar="N", help="stop at this many runs in all"
    )
    parser.add_argument(
        "--tolerance",
        type=common.fraction,
        metavar="SHARE",
        help="stop when each 90%% interval's half-width is at most this share of its probability",
    )
    parser.add_argument("--failed-as-collapsed", action="store_true", help="count failed runs as collapses")
    common.add_law_options(parser)
    common.add_emulator_options(parser)


def run(arguments: Namespace) -> common.Result:
    import numpy as np

    from uq_stochemu.cli.run_sheets import next_seeds, read_run_sheets
    from uq_stochemu.design.assessment import estimate_runs, report_failures, report_remote_thresholds
    from uq_stochemu.design.runs import fit_runs
    from uq_stochemu.design.sampler import ThresholdWeightedVariance
    from uq_stochemu.io.tables.reading import read_table
    from uq_stochemu.io.tables.runs import select_inputs

    design.check_new_table(arguments, arguments.pool, *arguments.tables)
    law, reading = common.read_input_law(arguments), common.reading_options(arguments)
    names = design.input_names(law)
    runs = read_run_sheets(arguments.tables, names, arguments.outputs, reading)
    outputs = runs.output_names or []
    pool = read_table(arguments.pool, **reading) if arguments.pool else None
    sampler = ThresholdWeightedVariance(
        common.read_thresholds(arguments, outputs),
        tail=arguments.tail,
        criterion=arguments.criterion,
        bounds=design.read_bounds(arguments, names),
        pool=None if pool is None else select_inputs(pool, names),
        random_state=arguments.seed,
    )
    if runs.pending.any():
        warnings.warn(
            f"{runs.pending.sum()} runs have no result and are taken as still running (the first is run "
            f"{runs.ids[runs.pending][0]}). If one has ended, set its status to failed or collapsed.",
            stacklevel=1,
        )
    counted = arguments.failed_as_collapsed
    with common.working(arguments, "Fitting"):
        emulator = fit_runs(runs, common.make_emulator(arguments, names), counted)
        estimate = estimate_runs(runs, emulator, law, sampler, counted, arguments.seed)
        report_remote_thresholds(emulator, sampler)
    report_failures(runs, estimate, counted)
    n = arguments.runs if arguments.budget is None else min(arguments.runs, arguments.budget - len(runs))
    stopped = "the budget is spent" if n <= 0 else None
    if arguments.tolerance and estimate.within(arguments.tolerance):
        stopped = "the tolerance is met"
    if not stopped:
        waiting = runs.X[runs.pending | (runs.failed & (not counted))]
        with common.working(arguments, "Choosing runs"):
            X = sampler.propose(emulator, law, n, pending=waiting)
        first = int(np.max(runs.ids)) + 1
        table = _new_rows(X, names, runs, pool, sampler.pool)
        design.write_runs(arguments, first, next_seeds(arguments.seed, first, n, runs.seeds), table, outputs)
    columns = {"probability": estimate.probability, "90% from": estimate.lower, "to": estimate.upper}
    if estimate.n_failed and not counted:
        columns["if failed runs count"] = estimate.worst_case
    lines = [
        f"{estimate.n_runs} runs finished ({estimate.n_collapsed} collapsed, {estimate.n_failed} failed), "
        f"{runs.pending.sum()} still running.",
        common.format_table(["event", *columns], zip(estimate.labels, *columns.values(), strict=True)),
        f"No new runs: {stopped}." if stopped else f"Wrote {n} new runs to {arguments.out}.",
    ]
    written = {"table": None if stopped else arguments.out, "new_runs": 0 if stopped else n}
    data = {**vars(estimate), "n_pending": runs.pending.sum(), "stopped": stopped, **written}
    return common.Result(data, "\n".join(lines))


def _new_rows(X: Any, names: list[str], runs: Any, pool: Any, pool_inputs: Any) -> Any:
    """The inputs; from a pool, after its other columns, which tell the user which record to run."""
    import numpy as np
    import pandas as pd

    from uq_stochemu.design.candidates import unused_rows
    from uq_stochemu.io.tables.columns import name_key

    inputs = pd.DataFrame(X, columns=names)
    if pool is None:
        return inputs
    values = pool_inputs.to_numpy()
    free, rows = unused_rows(values, runs.X), []
    for x in X:
        rows.append(free[np.argmax((values[free] == x).all(axis=1))])
        free = free[free != rows[-1]]
    taken = {name_key(name) for name in [*design.BOOKKEEPING, *names, *runs.output_names]}
    labels = pool.iloc[rows][[name for name in pool.columns if name_key(name) not in taken]]
    return pd.concat([labels.reset_index(drop=True), inputs], axis=1)
