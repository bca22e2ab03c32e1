"""Write a first table of runs: a space-filling design with a seed for each run.

Run the simulator for each row and enter the results in the empty columns. Write "collapsed" or "failed"
under status for a run without a result. Then 'uq-stochemu suggest' chooses the next runs.

examples:
  uq-stochemu design --laws laws.toml --runs 40 --outputs drift -o runs-1.csv
  uq-stochemu design --bounds load 0 10 --bounds width 1 2 --runs 500 --replications 5 -o runs.xlsx
"""

import shlex
from argparse import ArgumentParser, Namespace
from typing import Any

from uq_stochemu.cli import common, destinations


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("-n", "--runs", type=common.positive_int, required=True, help="number of runs")
    parser.add_argument(
        "-o", "--out", required=True, metavar="FILE", help="table to write: .csv, .tsv, .xlsx"
    )
    destinations.add_force_option(parser)
    add_bounds_option(parser, "input's range; without a law, give one for each input")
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
    add_costs_option(parser, "adds the column fidelity, with more runs at cheaper levels")
    common.add_law_options(parser, required=False)
    common.add_seed_option(parser)


def add_bounds_option(parser: ArgumentParser, purpose: str) -> None:
    parser.add_argument(
        "--bounds", nargs=3, action="append", default=[], metavar=("NAME", "LOW", "HIGH"), help=purpose
    )


def add_costs_option(parser: ArgumentParser, purpose: str) -> None:
    text = f"cost of a run at each level of fidelity, such as 0=1 1=25: {purpose}"
    parser.add_argument("--costs", nargs="+", metavar="LEVEL=COST", help=text)


def read_costs(arguments: Namespace) -> dict[float, float] | None:
    try:
        pairs = [tuple(map(float, entry.split("="))) for entry in arguments.costs or ()]
        return {level: cost for level, cost in pairs} or None  # noqa: C416
    except ValueError:
        raise ValueError(f"--costs takes pairs such as 0=1 1=25; got {' '.join(arguments.costs)}.") from None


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


def run(arguments: Namespace) -> common.Result:
    import numpy as np
    import pandas as pd

    from uq_stochemu.design.initial import initial_design
    from uq_stochemu.design.sampler.fidelity import NAME as FIDELITY
    from uq_stochemu.design.sampler.fidelity import Costs
    from uq_stochemu.io.tables.run_sheets import write_run_sheet

    arguments.files.protect(arguments.laws, arguments.samples)
    arguments.files.sheet(arguments.out)
    law = common.read_input_law(arguments) if arguments.laws or arguments.samples else None
    if law is None and not arguments.bounds:
        raise ValueError("Describe the inputs with --laws, --samples, or --bounds NAME LOW HIGH for each.")
    names = list(dict.fromkeys(name for name, _, _ in arguments.bounds)) if law is None else input_names(law)
    rng = np.random.default_rng(arguments.seed)

    def design(n_runs: int) -> Any:
        return initial_design(
            n_runs,
            law,
            bounds=read_bounds(arguments, names),
            replications=arguments.replications,
            unreplicated_share=arguments.unreplicated_share,
            tail_probability=arguments.tail_probability,
            random_state=rng,
        )

    costs = read_costs(arguments)
    X = np.asarray(Costs.checked(costs).design(arguments.runs, design) if costs else design(arguments.runs))
    table = pd.DataFrame(X, columns=names + [FIDELITY] * bool(costs)).infer_objects()
    write_run_sheet(table, arguments.out, arguments.outputs, random_state=arguments.seed, replace=True)
    outputs = shlex.join(arguments.outputs)
    has_text = any(each.kind not in "iuf" for each in table.dtypes)
    text_hint = f" 'fit' takes a category only if it is named: -x {shlex.join(names)}." * has_text
    n_sites = len(table.drop_duplicates())
    return common.Result(
        {"table": arguments.out, "runs": len(X), "sites": n_sites, "inputs": names},
        f"Wrote {len(X)} runs at {n_sites} sites to {arguments.out}.\n"
        f"Enter the results under {', '.join(arguments.outputs)}, then run 'uq-stochemu suggest' or 'fit' "
        f"with -y {outputs}{f' --fidelity {FIDELITY}' * bool(costs)}.{text_hint}",
    )
