"""Write a first table of runs: a space-filling design with a seed for each run.

Run the simulator for each row and enter the results in the empty columns. Write "collapsed" or "failed"
under status for a run without a result. Then 'uq-stochemu suggest' chooses the next runs.

examples:
  uq-stochemu design --laws laws.toml --runs 40 --outputs drift -o runs-1.csv
  uq-stochemu design --bounds load 0 10 --bounds width 1 2 --runs 500 --replications 5 -o runs.xlsx
"""

import os
from argparse import ArgumentParser, Namespace
from typing import Any

from uq_stochemu.cli import common

BOOKKEEPING = ("run", "seed", "status")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("-n", "--runs", type=common.positive_int, required=True, help="number of runs")
    add_table_options(parser, "input's range; without a law, give one for each input")
    parser.add_argument(
        "-y", "--outputs", nargs="+", default=["y"], metavar="NAME", help="columns to leave for the results"
    )
    parser.add_argument(
        "--replications", type=common.positive_int, default=1, metavar="N", help="runs at a replicated site"
    )
    parser.add_argument(
        "--unreplicated-share",
        type=common.finite_float,
        default=0.0,
        metavar="SHARE",
        help="share of the runs, from 0 to 1, at sites that are run once (default: 0)",
    )
    parser.add_argument(
        "--tail-probability",
        type=common.fraction,
        default=1e-4,
        metavar="P",
        help="widen the law out to this quantile of each input (default: 1e-4)",
    )
    common.add_law_options(parser, required=False)
    common.add_seed_option(parser)


def add_table_options(parser: ArgumentParser, bounds_help: str) -> None:
    parser.add_argument(
        "-o", "--out", required=True, metavar="FILE", help="table to write: .csv, .tsv, .xlsx"
    )
    parser.add_argument("--force", action="store_true", help="replace that file if it exists")
    parser.add_argument(
        "--bounds", nargs=3, action="append", default=[], metavar=("NAME", "LOW", "HIGH"), help=bounds_help
    )


def check_new_table(arguments: Namespace, *sources: Any) -> None:
    from uq_stochemu.io.tables.writing import check_table_format

    check_table_format(arguments.out)
    common.check_destination(arguments.out, arguments.laws, arguments.samples, *sources)
    if os.path.exists(arguments.out) and not arguments.force:
        raise FileExistsError(
            f"{arguments.out} exists and may hold results. Choose another name, or --force."
        )


def input_names(law: Any) -> list[str]:
    return law.names or [f"x{column + 1}" for column in range(law.dimension)]


def read_bounds(arguments: Namespace, names: list[str]) -> list[tuple[float, float]] | None:
    from uq_stochemu.io.tables.columns import find_column

    bounds = {}
    for wanted, *texts in arguments.bounds:
        name = find_column(names, wanted, "input")
        try:
            low, high = map(float, texts)
        except ValueError:
            low = high = 0.0
        if not low < high:
            raise ValueError(f"--bounds {name} takes two numbers, the lower first; got {' '.join(texts)}.")
        if name in bounds:
            raise ValueError(f"--bounds names {name!r} twice. Give it once.")
        bounds[name] = (low, high)
    return [bounds.get(name, (-float("inf"), float("inf"))) for name in names] if bounds else None


def write_runs(arguments: Namespace, first: int, seeds: Any, inputs: Any, outputs: list[str]) -> None:
    """Write the DataFrame `inputs` between the runs' numbers and seeds and empty columns for the results."""
    from uq_stochemu.io.tables.columns import name_key
    from uq_stochemu.io.tables.writing import write_table

    keys = [name_key(name) for name in [*BOOKKEEPING, *inputs.columns, *outputs]]
    if repeated := [key for key in keys if keys.count(key) > 1]:
        raise ValueError(f"Two columns would be named {repeated[0]!r}. Rename that input or output.")
    numbers = {"run": range(first, first + len(inputs)), "seed": seeds}
    columns = {name: inputs[name].to_numpy() for name in inputs.columns}
    write_table(numbers | columns | dict.fromkeys([*outputs, "status"], ""), arguments.out)


def run(arguments: Namespace) -> common.Result:
    import numpy as np
    import pandas as pd

    from uq_stochemu.design.initial import initial_design
    from uq_stochemu.design.ledger import run_seeds

    check_new_table(arguments)
    law = common.read_input_law(arguments)
    if law is None and not arguments.bounds:
        raise ValueError("Describe the inputs with --laws, --samples, or --bounds NAME LOW HIGH for each.")
    names = list(dict.fromkeys(name for name, _, _ in arguments.bounds)) if law is None else input_names(law)
    X = initial_design(
        arguments.runs,
        law,
        bounds=read_bounds(arguments, names),
        replications=arguments.replications,
        unreplicated_share=arguments.unreplicated_share,
        tail_probability=arguments.tail_probability,
        random_state=arguments.seed,
    )
    seeds = run_seeds(arguments.seed, np.arange(len(X)))
    write_runs(arguments, 0, seeds, pd.DataFrame(X, columns=names), arguments.outputs)
    n_sites = len(np.unique(X, axis=0))
    return common.Result(
        {"table": arguments.out, "runs": len(X), "sites": n_sites, "inputs": names},
        f"Wrote {len(X)} runs at {n_sites} sites to {arguments.out}.\n"
        f"Enter the results under {', '.join(arguments.outputs)}, then run 'uq-stochemu suggest'.",
    )
