"""Find the posterior of some inputs, given observations of the response and priors.

TABLE has a row for each observation, with a column for each observed output and for each known input. The
other inputs are calibrated, and --laws or --samples gives their priors. An empty cell is a missing value, and
'collapsed' or inf a collapse. 'uq-stochemu risk --samples' reads the posterior that -o writes.

examples:
  uq-stochemu calibrate model.uqse measured.csv --laws priors.toml -o posterior.csv
  uq-stochemu calibrate model.uqse --observed recaptures=25 --laws priors.toml --figure posterior.png
  uq-stochemu calibrate model.uqse field.csv --laws priors.toml -p kx ky --observes mean --error-std 2
"""

from __future__ import annotations

import warnings
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from uq_stochemu.cli import common, destinations

if TYPE_CHECKING:
    from uq_stochemu.emulators import Emulator

_LIST: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
_VALUES: dict[str, Any] = {**_LIST, "metavar": "NAME=VALUE"}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="file written by 'fit'")
    parser.add_argument("table", metavar="TABLE", nargs="?", help="observations and their conditions")
    parser.add_argument(
        "--observed", type=common.named_numbers, help="in place of TABLE; commas separate values", **_VALUES
    )
    parser.add_argument("--at", type=common.named_value, help="conditions of all observations", **_VALUES)
    parser.add_argument(
        "-p", "--parameters", nargs="+", metavar="NAME", help="inputs to calibrate although TABLE has them"
    )
    parser.add_argument(
        "--observes", choices=["run", "mean"], default="run", help="single runs (default), or their mean"
    )
    error = parser.add_mutually_exclusive_group()
    error.add_argument(
        "--error-std",
        type=common.named_numbers,
        help="deviation of the measurement error, in the output's units (default: 0)",
        metavar="[NAME=]STD",
        **_LIST,
    )
    error.add_argument(
        "--error-columns",
        nargs="+",
        metavar="NAME",
        help="columns that hold it, one for each observed output",
    )
    parser.add_argument(
        "-n", "--n-samples", type=common.positive_int, default=2000, metavar="N", help="default: 2000"
    )
    parser.add_argument("--level", type=common.fraction, default=0.9, help="of the interval (default: 0.9)")
    parser.add_argument("-o", "--out", metavar="FILE", help="write the samples (.csv, .tsv, .xlsx)")
    parser.add_argument("--figure", metavar="FILE", help="draw prior and posterior (.png, .svg, .pdf)")
    destinations.add_force_option(parser)
    common.add_seed_option(parser)
    common.add_law_options(parser)


def run(arguments: Namespace) -> common.Result:
    from uq_stochemu.decisions.calibration.inference import calibrate
    from uq_stochemu.io.tables.columns import list_names
    from uq_stochemu.io.tables.writing import write_table

    arguments.files.protect(arguments.model, arguments.table, arguments.laws, arguments.samples)
    arguments.files.table(arguments.out)
    arguments.files.figure(arguments.figure)
    emulator = common.load_emulator(arguments.model)
    table = _table(arguments, emulator)
    observed, conditions = _observed(table, emulator.output_names_), _conditions(arguments, emulator, table)
    if not (names := [name for name in emulator.input_names_ if name not in conditions]):
        raise ValueError("Every input has a value. Name those to calibrate with --parameters.")
    with warnings.catch_warnings():  # the laws of the conditions may stay in the file, for `risk`
        warnings.filterwarnings("ignore", ".* which are not among the inputs")
        priors = common.read_input_law(arguments, emulator, only=names)
    options = arguments.observes, _error_std(arguments, table, list(observed)), arguments.seed
    with common.working(arguments, "Calibrating"):
        posterior = calibrate(emulator, observed, priors, conditions, *options, n_samples=arguments.n_samples)
    if arguments.out:
        write_table(posterior.samples, arguments.out)
    if arguments.figure:
        from uq_stochemu.plots.common import save_figure
        from uq_stochemu.plots.posterior import plot_posterior

        save_figure(plot_posterior(posterior, arguments.level), arguments.figure)

    summary = posterior.to_frame(arguments.level).reset_index()
    rows = summary.astype(object).where(summary.notna(), None).itertuples(index=False)
    known = f", at known {list_names(conditions)}" if conditions else ""
    lines = [
        f"{posterior._title} of {list_names(observed)}{known}:",
        common.format_table(list(summary), rows),
        *posterior._notes(arguments.level),
        *(f"Wrote {path}." for path in (arguments.out, arguments.figure) if path),
    ]
    data = summary.rename(columns={"input": "labels"}).to_dict("list")
    data |= {"outputs": list(observed), "conditions": list(conditions), "n_observations": len(table)}
    data |= {"effective_samples": posterior.effective_samples, "power": posterior.power}
    data |= {name: getattr(arguments, name) for name in ("level", "out", "figure")}
    return common.Result(data, "\n".join(lines))


def _table(arguments: Namespace, emulator: Emulator) -> Any:
    import pandas as pd

    from uq_stochemu.io.tables.columns import check_units
    from uq_stochemu.io.tables.reading import read_table

    if bool(arguments.table) == bool(arguments.observed):
        raise ValueError("Give the observations either as TABLE or with --observed NAME=VALUE.")
    if arguments.table:
        table = read_table(arguments.table, **common.reading_options(arguments))
        check_units(table, getattr(emulator, "units_", {}))
        return table
    values = _by_output(arguments.observed, emulator.output_names_, "--observed")
    if len(set(map(len, values.values()))) > 1:
        raise ValueError("--observed needs equally many values of each output. Put others in a table.")
    return pd.DataFrame(values)


def _by_output(entries: list[Any], outputs: list[str], option: str) -> dict[str, list[float]]:
    """A lone output needs no name."""
    if len(outputs) == 1 and all(name is None for name, _ in entries):
        return {outputs[0]: [value for _, values in entries for value in values]}
    return common.by_name(entries, outputs, "output", option)


def _observed(table: Any, outputs: list[str]) -> dict[str, Any]:
    import numpy as np

    from uq_stochemu.io.tables.columns import find_column, list_names, matching_names, numeric_columns
    from uq_stochemu.io.tables.statuses import meaning

    observed = {}
    for name in (name for name in outputs if matching_names(table.columns, name)):
        cells = table[find_column(table.columns, name)]
        is_collapse = np.array([cell == np.inf or meaning(cell) == "collapsed" for cell in cells.fillna("")])
        values = numeric_columns(table, [name], is_collapse | cells.isna().to_numpy())[name]
        observed[name] = np.where(is_collapse, np.inf, values)
    if not observed:
        raise ValueError(
            f"The observations have the columns {list_names(table.columns)}. Name one as an output: "
            f"{list_names(outputs)}."
        )
    return observed


def _conditions(arguments: Namespace, emulator: Emulator, table: Any) -> dict[str, Any]:
    from uq_stochemu.io.tables.columns import find_columns, matching_names
    from uq_stochemu.io.tables.runs import select_inputs

    inputs = emulator.input_names_
    fixed = common.by_name(arguments.at, inputs, "input", "--at")
    if any(len(values) != 1 for values in fixed.values()):
        raise ValueError("--at takes one value for each input, with a decimal point. Put more in a table.")
    free = find_columns(inputs, arguments.parameters, "input") if arguments.parameters else []
    if both := set(free) & set(fixed):
        raise ValueError(f"--at fixes {both.pop()!r}, which --parameters calibrates. Drop one of them.")
    names = [name for name in inputs if name not in [*free, *fixed] and matching_names(table.columns, name)]
    columns = select_inputs(table, names, emulator.categories_) if names else {}
    return {name: columns[name].to_numpy() for name in names} | {name: v for name, (v,) in fixed.items()}


def _error_std(arguments: Namespace, table: Any, outputs: list[str]) -> Any:
    from uq_stochemu.io.tables.columns import list_names, numeric_columns

    if names := arguments.error_columns:
        if len(names) != len(outputs):
            raise ValueError(
                f"--error-columns needs one name for each of {list_names(outputs)}, in that order."
            )
        columns = [numeric_columns(table, [name], True)[name].to_numpy() for name in names]
        return dict(zip(outputs, columns, strict=True))
    if len(entries := arguments.error_std) == 1 and entries[0][0] is None:
        return dict.fromkeys(outputs, entries[0][1])
    return _by_output(entries, outputs, "--error-std") if entries else 0.0
