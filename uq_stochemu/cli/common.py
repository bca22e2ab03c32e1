"""Options that several commands share. Each `add_*` function has a partner that acts on the options."""

from __future__ import annotations

import math
import os
import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import TYPE_CHECKING, Any

from uq_stochemu.cli import studies
from uq_stochemu.cli.output import Result, format_table, progress, show_progress, working

if TYPE_CHECKING:
    from uq_stochemu.io.tables.runs import Runs

__all__ = ["Result", "format_table", "progress", "show_progress", "working"]

EMULATORS = {"hetgp": "HeteroscedasticGP", "erse": "ERSE", "prse": "PRSE", "gp": "GaussianProcess"}


def finite_float(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ArgumentTypeError(f"expected a number such as 0.02 or 2e-2, got {text!r}")
    return value


def fraction(text: str) -> float:
    if not 0 < finite_float(text) < 1:
        raise ArgumentTypeError(f"expected a number between 0 and 1, got {text!r}")
    return float(text)


def positive_int(text: str) -> int:
    """Also takes 1e6."""
    value = finite_float(text)
    if value < 1 or not value.is_integer():
        raise ArgumentTypeError(f"expected a whole number of at least 1, got {text!r}")
    return int(value)


def named_numbers(text: str) -> tuple[str | None, list[float]]:
    """NAME=1.5,2 or plain 1.5,2; the name may itself hold an equals sign."""
    name, equals, numbers = text.rpartition("=")
    if re.search(r"(^|,)-?\d+,0\d|^-?0,\d+$", numbers):
        raise ArgumentTypeError(f"write {text!r} with a decimal point, since commas separate numbers")
    return (name if equals else None), [finite_float(number) for number in numbers.split(",")]


def by_name(
    entries: list[tuple[str | None, list[float]]], names: list[str], kind: str, option: str
) -> dict[str, list[float]]:
    """Values of `named_numbers` by the one of `names` that each means; a wildcard may mean several."""
    from uq_stochemu.io.tables.columns import find_columns

    values: dict[str, list[float]] = {}
    for typed, numbers in entries:
        if not typed or not typed.strip(" ,"):
            raise ValueError(f"Write every value of {option} as NAME=VALUE; {numbers[0]:g} has no name.")
        for name in find_columns(names, [typed], kind):
            if name in values:
                raise ValueError(f"{option} names {name!r} twice. Give it once.")
            values[name] = numbers
    return values


def _natural(text: str) -> int:
    if not text.isdecimal():
        raise ArgumentTypeError(f"expected a whole number of at least 0, got {text!r}")
    return int(text)


def _has_option(parser: ArgumentParser, option: str) -> bool:
    return option in parser._option_string_actions


def check_destination(path: Any, *sources: Any) -> None:
    """Refuse, before long work, a file that cannot be written or that is one of the command's sources."""
    if path is None:
        return
    folder = os.path.dirname(os.path.realpath(path))
    if not os.path.isdir(folder):
        raise FileNotFoundError(f"Cannot write {path}: the folder {folder} does not exist. Create it.")
    if os.path.isdir(path):
        raise IsADirectoryError(f"Cannot write {path}: it is a folder. Give a file's name.")
    if not os.access(folder, os.W_OK):
        raise PermissionError(f"Cannot write {path}: the folder {folder} is read-only. Choose another.")
    if any(source and os.path.realpath(source) == os.path.realpath(path) for source in sources):
        raise ValueError(
            f"Writing {path} would overwrite a file that this command uses. Choose another name."
        )


def check_figure(path: Any, *sources: Any) -> None:
    """`check_destination` for a figure, which also needs a known suffix."""
    if path is not None:
        from uq_stochemu.plots.common import check_figure_format

        check_figure_format(path)
        check_destination(path, *sources)


def load_emulator(path: str) -> Any:
    """A saved emulator of a table of runs, as opposed to one of frequency responses or motions."""
    from uq_stochemu.emulators import Emulator
    from uq_stochemu.io.models import load

    model = load(path)
    if not isinstance(model, Emulator):
        raise ValueError(f"{path} holds a {type(model).__name__}. Give a model written by 'uq-stochemu fit'.")
    return model


def add_seed_option(parser: ArgumentParser) -> None:
    if not _has_option(parser, "--seed"):
        parser.add_argument(
            "--seed", type=_natural, default=0, help="seed of all random choices (default: 0)"
        )


def add_reading_options(parser: ArgumentParser) -> None:
    if _has_option(parser, "--sheet"):
        return
    group = parser.add_argument_group("reading tables (needed only where a file is ambiguous)")
    group.add_argument("--sheet", metavar="NAME", help="sheet of an xlsx workbook")
    group.add_argument("--encoding", metavar="NAME", help="encoding of a text file, such as cp1251")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="decimal mark: '.' or ','")
    group.add_argument(
        "--header-line", type=_natural, metavar="N", help="line that holds the names, from 1; 0 if none does"
    )


def reading_options(arguments: Namespace) -> dict[str, Any]:
    """Keyword arguments of `read_table`."""
    options = {name: getattr(arguments, name, None) for name in ("sheet", "encoding", "decimal")}
    return {**options, "header": getattr(arguments, "header_line", None)}


def _add_trust_option(parser: ArgumentParser) -> None:
    if not _has_option(parser, "--trust-study"):
        parser.add_argument(
            "--trust-study",
            action="store_true",
            help="open an OpenTURNS study even if it holds pickled Python, which can run any code",
        )


def add_runs_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "table", metavar="TABLE", help="runs: CSV, TSV, aligned text, xlsx, Dakota, or an OpenTURNS study"
    )
    parser.add_argument(
        "output_table", metavar="OUTPUT_TABLE", nargs="?", help="the outputs, if they are in a second file"
    )
    group = parser.add_argument_group("columns (letter case is ignored; * and ? are wildcards)")
    names: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "NAME"}
    group.add_argument(
        "-x", "--inputs", **names, help="default: every other column of numbers that is not an id"
    )
    group.add_argument(
        "-y", "--outputs", **names, help="default: the columns of OUTPUT_TABLE, or else the last column"
    )
    group.add_argument("--groups", metavar="NAME", help="column naming the record or seed that runs share")
    group.add_argument("--collapsed", metavar="NAME", help="column marking collapsed runs by 1, true or yes")
    add_reading_options(parser)
    group = parser.add_argument_group("where TABLE is an OpenTURNS study")
    group.add_argument(
        "--input-label", metavar="LABEL", help="label of the Sample of inputs, or of all columns"
    )
    group.add_argument("--output-label", metavar="LABEL", help="label of the Sample of outputs")
    _add_trust_option(parser)


def read_runs(arguments: Namespace) -> Runs:
    from uq_stochemu.io.tables.reading import join_tables, read_table
    from uq_stochemu.io.tables.runs import select_runs

    if studies.is_study(arguments.table) or arguments.input_label or arguments.output_label:
        tables = studies.read_run_tables(arguments)
    else:
        paths = [path for path in (arguments.table, arguments.output_table) if path]
        tables = [read_table(path, **reading_options(arguments)) for path in paths]
    table = join_tables(*tables) if len(tables) == 2 else tables[0]
    named = by_name(
        [entry for entry in _caps(arguments) if entry[0]], list(table), "column", "--collapse-cap"
    )
    caps = {name: cap for name, (cap,) in named.items()}
    return select_runs(
        table, arguments.inputs, arguments.outputs, arguments.groups, arguments.collapsed, caps
    )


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
        "--warp-output", action="store_true", help="learn skewness and plateaus of the response (hetgp only)"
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
        type=named_numbers,
        metavar="[NAME=]VALUE",
        help="a run collapsed if any output, or the named column, reaches this",
    )
    group.add_argument("--jobs", type=positive_int, metavar="N", help="outputs fitted at once")
    add_seed_option(parser)


def make_emulator(
    arguments: Namespace, input_names: list[str] | None = None, output_names: list[str] | None = None
) -> Any:
    """The unfitted emulator that the options describe; with the names, those typed match loosely."""
    from uq_stochemu import emulators
    from uq_stochemu.io.tables.columns import find_columns

    if arguments.warp_output and arguments.emulator != "hetgp":
        raise ValueError(f"--warp-output needs --emulator hetgp; got {arguments.emulator}. Drop one of them.")
    log_inputs = arguments.log_inputs
    if log_inputs == ["none"]:
        log_inputs = []
    elif log_inputs == ["auto"]:
        log_inputs = "auto"
    elif log_inputs and input_names:
        log_inputs = find_columns(input_names, log_inputs)
    options = {
        "log_output": arguments.log_output,
        "warp_output": arguments.warp_output or None,
        "log_inputs": log_inputs,
        "kernel": arguments.kernel,
        "trend": arguments.trend,
        "collapse_cap": _emulator_cap(arguments, output_names),
        "n_jobs": arguments.jobs,
        "random_state": arguments.seed,
    }
    emulator = getattr(emulators, EMULATORS[arguments.emulator])
    return emulator(**{name: value for name, value in options.items() if value is not None})


def _caps(arguments: Namespace) -> list[tuple[str | None, list[float]]]:
    entries = getattr(arguments, "collapse_cap", None) or []
    if any(len(numbers) > 1 or (name is None and len(entries) > 1) for name, numbers in entries):
        raise ValueError("--collapse-cap takes one number, or NAME=VALUE for each column that has a cap.")
    return entries


def _emulator_cap(arguments: Namespace, outputs: list[str] | None) -> Any:
    """Caps on the outputs; `read_runs` applies those on other columns."""
    from uq_stochemu.io.tables.columns import matching_names

    caps = {name: cap for name, (cap,) in _caps(arguments)}
    if None in caps:
        return caps[None]
    if outputs is not None:
        caps = {output: cap for name, cap in caps.items() for output in matching_names(outputs, name)}
    return caps or None


def add_thresholds_option(parser: ArgumentParser) -> None:
    parser.add_argument(
        "-t",
        "--thresholds",
        nargs="+",
        action="extend",
        required=True,
        type=named_numbers,
        metavar="T",
        help="numbers in the output's units, or NAME=T1,T2,... for each output",
    )
    parser.add_argument("--tail", choices=["upper", "lower"], default="upper", help="lower: P(y < threshold)")


def read_thresholds(arguments: Namespace, outputs: list[str]) -> list[float] | dict[str, list[float]]:
    """Plain numbers, which apply to every output, or those of each output that is named."""
    if all(name is None for name, _ in arguments.thresholds):
        return [value for _, values in arguments.thresholds for value in values]
    return by_name(arguments.thresholds, outputs, "output", "--thresholds")


def add_law_options(parser: ArgumentParser, required: bool = True) -> None:
    group = parser.add_argument_group("law of the inputs")
    source = group.add_mutually_exclusive_group(required=required)
    source.add_argument("--laws", metavar="FILE", help="TOML file of input laws, or an OpenTURNS study")
    source.add_argument(
        "--samples", metavar="FILE", help="table of samples of the inputs, or an OpenTURNS study"
    )
    group.add_argument("--law-label", metavar="LABEL", help="label of the Distribution or Sample in a study")
    add_reading_options(parser)
    _add_trust_option(parser)


def read_input_law(arguments: Namespace, names: list[str] | None = None) -> Any:
    """The `InputLaw` that the options describe, in the order of `names`; None if they describe none."""
    from uq_stochemu.io.laws.reading import read_laws
    from uq_stochemu.io.tables.reading import read_table
    from uq_stochemu.io.tables.runs import select_inputs
    from uq_stochemu.risk import as_input_law

    path = arguments.laws or arguments.samples
    if path is None:
        return None
    in_study = studies.is_study(path) or arguments.law_label
    if arguments.laws:
        return studies.read_law(arguments, names) if in_study else read_laws(path, names)
    if in_study:
        table = studies.read_sample(path, arguments.law_label, arguments.trust_study)
    else:
        table = read_table(path, **reading_options(arguments))
    return as_input_law(select_inputs(table, names))
