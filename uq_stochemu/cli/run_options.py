"""Options of the commands that fit runs: the tables, their columns, and the emulator."""

from __future__ import annotations

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import TYPE_CHECKING, Any

from uq_stochemu.cli import common, studies

if TYPE_CHECKING:
    import pandas as pd

    from uq_stochemu.emulators import Emulator
    from uq_stochemu.io.tables.run_table import RunTable

EMULATORS = {"hetgp": "HeteroscedasticGP", "erse": "ERSE", "prse": "PRSE", "gp": "GaussianProcess"}
# Options that name a column with one value a run, by the keyword of `fit` that the values go to.
_PER_RUN = {
    "groups": "column naming the record or seed that runs share, or 'none' (default: one so named)",
    "fidelity": "column of numbers that rise with a run's fidelity; predictions are for the highest",
    "noise_variance": "column of known variances (of ln y under --log-output); empty where unknown",
    "noise_std": "the same as standard deviations in y's units",
}
_NAMES: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "NAME"}


def add_runs_options(parser: ArgumentParser) -> None:
    """For a command that takes any table."""
    parser.add_argument(
        "tables",
        nargs="+",
        metavar="TABLE",
        help="runs: CSV, TSV, aligned text, xlsx, Dakota, Parquet, npz, mat or an OpenTURNS study; files "
        "with the same columns are one table, and a second file of other columns holds the outputs",
    )
    group = add_column_options(parser, "default: those of a second file, or else the last column")
    group.add_argument(
        "-x",
        "--inputs",
        **_NAMES,
        help="a column of text is a category (default: the numbers and few words before the outputs)",
    )
    group.add_argument("--categorical", **_NAMES, help="inputs whose numbers stand for a category's levels")
    group.add_argument("--drop-failed", action="store_true", help="leave out runs that lack a result")
    common.add_reading_options(parser)
    group = parser.add_argument_group("where TABLE is an OpenTURNS study")
    group.add_argument(
        "--input-label", metavar="LABEL", help="label of the Sample of inputs, or of all columns"
    )
    group.add_argument("--output-label", metavar="LABEL", help="label of the Sample of outputs")
    common.add_trust_option(parser)


def add_column_options(parser: ArgumentParser, outputs_help: str) -> Any:
    group = parser.add_argument_group("columns (letter case is ignored; * and ? are wildcards)")
    group.add_argument("-y", "--outputs", **_NAMES, help=outputs_help)
    for keyword, purpose in _PER_RUN.items():
        group.add_argument(f"--{keyword.replace('_', '-')}", metavar="NAME", help=purpose)
    group.add_argument("--collapsed", metavar="NAME", help="column marking collapsed runs by 1, true or yes")
    group.add_argument(
        "--status", metavar="NAME", help="column saying ok, collapsed or failed, or 'none' (default: status)"
    )
    group.add_argument("--failed-as-collapsed", action="store_true", help="count failed runs as collapses")
    return group


def find_tables(arguments: Namespace) -> None:
    """Expand the wildcards among the tables, and keep those files from being written."""
    from uq_stochemu.io.tables.combining import expand_paths

    arguments.tables = expand_paths(arguments.tables)
    arguments.files.protect(*arguments.tables)


def read_runs(arguments: Namespace) -> RunTable:
    from uq_stochemu.io.tables.runs import read_tables

    if studies.is_study(arguments.tables[0]) or arguments.input_label or arguments.output_label:
        table = studies.read_run_table(arguments)
    else:
        table = read_tables(arguments.tables, arguments.outputs, **common.reading_options(arguments))
    if arguments.drop_failed and arguments.failed_as_collapsed:
        raise ValueError("--drop-failed and --failed-as-collapsed contradict each other. Give one.")
    return select_runs(
        arguments,
        table,
        arguments.inputs,
        arguments.outputs,
        drop=arguments.drop_failed,
        categorical=arguments.categorical or (),
    )


def select_runs(
    arguments: Namespace, table: pd.DataFrame, inputs: Any, outputs: Any, drop: bool = False, **options: Any
) -> RunTable:
    from uq_stochemu.io.tables import runs

    per_run: dict[str, Any] = {keyword: getattr(arguments, keyword) for keyword in _PER_RUN}
    if arguments.groups == "none":
        per_run["groups"] = False
    return runs.select_runs(
        table,
        inputs,
        outputs,
        arguments.collapsed,
        caps=_caps(arguments, table),
        status={None: True, "none": False}.get(arguments.status, arguments.status),
        failed="collapsed" if arguments.failed_as_collapsed else "drop" if drop else None,
        **per_run,
        **options,
    )


def per_run_columns(arguments: Namespace, table: pd.DataFrame) -> list[Any]:
    """The columns that options name for something other than inputs and outputs."""
    from uq_stochemu.io.tables.columns import matching_names

    named = filter(None, (getattr(arguments, keyword) for keyword in (*_PER_RUN, "collapsed", "status")))
    return [name for wanted in named for name in matching_names(table.columns, wanted)]


def describe_runs(arguments: Namespace, runs: RunTable) -> tuple[dict[str, Any], list[str]]:
    """What was read, for --json and in words."""
    counts = runs.counts
    lines = [f"Inputs: {', '.join(runs.input_names)}"]
    if not arguments.inputs and not runs.table.attrs.get("outputs"):
        lines.append("  (chosen by position: if one is a response, name the inputs with -x)")
    lines += describe_choices(runs)
    for reason in dict.fromkeys(runs.ignored.values()):
        names = [name for name, why in runs.ignored.items() if why == reason]
        more = f" and {len(names) - 5} more" if len(names) > 5 else ""
        lines.append(f"Left out ({reason}): {', '.join(names[:5])}{more}")
    if counts["failed"]:
        fate = "Counted as collapsed" if runs.failed_as_collapsed else "Left out"
        lines.append(f"{fate}: {counts['failed']:,} failed run(s)")
    if counts["pending"]:
        lines.append(f"Left out: {counts['pending']:,} run(s) without a result yet")
    read = {"n_failed": counts["failed"], "n_pending": counts["pending"]}
    return read | {"ignored": runs.ignored, "chosen": runs.chosen}, lines


def describe_choices(runs: RunTable) -> list[str]:
    """Each role that a column got unasked, with the flag that undoes it."""
    from uq_stochemu.io.tables.roles import CATEGORY, GROUPS, STATUS

    lines = []
    for name, role in runs.chosen.items():
        others = [
            f'"{each}"' if re.search(r"\W", each) else each for each in runs.input_names if each != name
        ]
        undo = {CATEGORY: " ".join(["-x", *others]), GROUPS: "--groups none", STATUS: "--status none"}[role]
        lines.append(f"Taken for {role}: {name} (to undo: {undo})")
    return lines


def add_emulator_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("emulator")
    group.add_argument(
        "--emulator",
        choices=list(EMULATORS),
        default="hetgp",
        help="hetgp: HeteroscedasticGP, recommended (default); erse, prse: as published; gp: constant noise",
    )
    group.add_argument(
        "--log-output", action="store_true", help="model ln y: for drifts and other positive outputs"
    )
    group.add_argument(
        "--shape",
        metavar="NAME",
        help="of the scatter: auto (default), normal, or a family such as gumbel or poisson (hetgp only)",
    )
    group.add_argument(
        "--support",
        nargs=2,
        type=_bound,
        metavar=("LOWEST", "HIGHEST"),
        help="the range that the outputs can take, with 'none' for an open side (hetgp only)",
    )
    group.add_argument(
        "--periodic",
        nargs="+",
        action="extend",
        type=common.named_numbers,
        metavar="NAME=PERIOD",
        help="inputs that wrap around, such as heading=360 (hetgp and gp only)",
    )
    group.add_argument(
        "--log-inputs",
        nargs="+",
        metavar="NAME",
        help="inputs on a log scale, or 'none' (default: from the data)",
    )
    group.add_argument("--kernel", metavar="NAME", help="such as matern52 (default: from the data)")
    group.add_argument("--trend", metavar="NAME", help="constant or linear (default: from the data)")
    group.add_argument(
        "--collapse-cap",
        nargs="+",
        type=common.named_numbers,
        metavar="[NAME=]VALUE",
        help="a run collapsed if any output, or the named column, reaches this",
    )
    group.add_argument("--jobs", type=common.positive_int, metavar="N", help="outputs fitted at once")
    common.add_seed_option(parser)


def _bound(text: str) -> float | None:
    try:
        return None if text.lower() == "none" else float(text)
    except ValueError:
        raise ArgumentTypeError(f"expected a number or 'none'; got {text!r}") from None


def make_emulator(arguments: Namespace, runs: RunTable) -> Emulator:
    """The unfitted emulator that the options describe."""
    from uq_stochemu import emulators
    from uq_stochemu.io.tables.columns import find_columns

    for option in ("shape", "support"):
        if getattr(arguments, option) and arguments.emulator != "hetgp":
            raise ValueError(
                f"--{option} needs --emulator hetgp; got {arguments.emulator}. Drop one of them."
            )
    log_inputs = arguments.log_inputs
    if log_inputs == ["none"]:
        log_inputs = []
    elif log_inputs == ["auto"]:
        log_inputs = "auto"
    elif log_inputs:
        log_inputs = find_columns(runs.input_names, log_inputs)
    options = {
        "log_output": arguments.log_output,
        "shape": arguments.shape and arguments.shape.lower().replace("-", "_"),
        "support": arguments.support and tuple(arguments.support),
        "periodic": _periods(arguments, runs),
        "log_inputs": log_inputs,
        "kernel": arguments.kernel,
        "trend": arguments.trend,
        "collapse_cap": _emulator_cap(arguments, runs),
        "n_jobs": arguments.jobs,
        "random_state": arguments.seed,
    }
    emulator = getattr(emulators, EMULATORS[arguments.emulator])
    return emulator(**{name: value for name, value in options.items() if value is not None})


def _periods(arguments: Namespace, runs: RunTable) -> dict[str, float] | None:
    if not arguments.periodic:
        return None
    if arguments.emulator not in ("hetgp", "gp"):
        raise ValueError(
            f"--periodic needs --emulator hetgp or gp; got {arguments.emulator}. Drop one of them."
        )
    named = common.by_name(arguments.periodic, runs.input_names, "input", "--periodic")
    if any(len(numbers) > 1 for numbers in named.values()):
        raise ValueError("--periodic takes one number for each input, such as heading=360.")
    return {name: period for name, (period,) in named.items()}


def _caps(arguments: Namespace, table: pd.DataFrame) -> dict[str, float] | float:
    entries = arguments.collapse_cap or []
    if any(len(numbers) > 1 or (name is None and len(entries) > 1) for name, numbers in entries):
        raise ValueError("--collapse-cap takes one number, or NAME=VALUE for each column that has a cap.")
    if entries and entries[0][0] is None:
        return float(entries[0][1][0])
    named = common.by_name(entries, list(table), "column", "--collapse-cap")
    return {name: cap for name, (cap,) in named.items()}


def _emulator_cap(arguments: Namespace, runs: RunTable) -> Any:
    """The reader has applied every cap; those on outputs stay with the emulator, for a refit."""
    caps = _caps(arguments, runs.table)
    if isinstance(caps, dict):
        return {name: cap for name, cap in caps.items() if name in runs.output_names} or None
    return caps
