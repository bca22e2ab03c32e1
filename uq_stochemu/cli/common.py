"""Options that several commands share. Each `add_*` function has a partner that acts on the options."""

from __future__ import annotations

import math
import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from uq_stochemu.cli import studies
from uq_stochemu.cli.output import Result, format_table, progress, show_progress, working

if TYPE_CHECKING:
    from uq_stochemu.emulators import Emulator
    from uq_stochemu.risk import InputLaw

__all__ = ["Result", "format_table", "progress", "show_progress", "working"]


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


def named_value(text: str) -> tuple[str | None, list[Any]]:
    """As `named_numbers`, but the value may be a word: the level of a category."""
    name, equals, value = text.rpartition("=")
    return (name, [value]) if equals and re.search(r"[^\d\s.,eE+-]|^[eE]", value) else named_numbers(text)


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


def load_emulator(path: str) -> Emulator:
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
    group.add_argument("--sheet", metavar="NAME", help="sheet of a workbook, or arrays of an npz or mat file")
    group.add_argument("--encoding", metavar="NAME", help="encoding of a text file, such as cp1251")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="decimal mark: '.' or ','")
    group.add_argument(
        "--header-line", type=_natural, metavar="N", help="line that holds the names, from 1; 0 if none does"
    )


def reading_options(arguments: Namespace) -> dict[str, Any]:
    """Keyword arguments of `read_table`."""
    options = {name: getattr(arguments, name, None) for name in ("sheet", "encoding", "decimal")}
    return {**options, "header": getattr(arguments, "header_line", None)}


def add_trust_option(parser: ArgumentParser) -> None:
    if not _has_option(parser, "--trust-study"):
        parser.add_argument(
            "--trust-study",
            action="store_true",
            help="open an OpenTURNS study even if it holds pickled Python, which can run any code",
        )


def add_law_options(parser: ArgumentParser, required: bool = True) -> None:
    group = parser.add_argument_group("law of the inputs")
    source = group.add_mutually_exclusive_group(required=required)
    source.add_argument("--laws", metavar="FILE", help="TOML file of input laws, or an OpenTURNS study")
    source.add_argument(
        "--samples", metavar="FILE", help="table of samples of the inputs, or an OpenTURNS study"
    )
    group.add_argument("--law-label", metavar="LABEL", help="label of the Distribution or Sample in a study")
    add_reading_options(parser)
    add_trust_option(parser)


def read_input_law(
    arguments: Namespace,
    emulator: Emulator | None = None,
    fixed: Sequence[str] = (),
    only: list[str] | None = None,
) -> InputLaw:
    """The law that the options describe, of the emulator's inputs or `only` some. `fixed` ones need none."""
    from uq_stochemu.io.laws.reading import read_laws
    from uq_stochemu.io.tables.columns import check_units, has_default_names, matching_names, numeric_columns
    from uq_stochemu.io.tables.reading import read_table
    from uq_stochemu.io.tables.runs import select_inputs
    from uq_stochemu.risk import as_input_law
    from uq_stochemu.risk.inputs.tables import warn_of_weights, weight_column

    names = only or (None if emulator is None else emulator.input_names_)
    path = arguments.laws or arguments.samples
    in_study = studies.is_study(path) or arguments.law_label
    if arguments.laws and in_study:
        return studies.read_law(arguments, None if fixed else names)
    if arguments.laws:
        return read_laws(path, names and list(dict.fromkeys([*names, *fixed])), given=fixed)
    if in_study:
        table = studies.read_sample(path, arguments.law_label, arguments.trust_study)
    else:
        table = read_table(path, **reading_options(arguments))
    check_units(table, getattr(emulator, "units_", {}))
    # A fixed input that the table holds is kept, since the others may depend on it.
    absent = [name for name in fixed if has_default_names(table) or not matching_names(table.columns, name)]
    free = names and [name for name in names if name not in absent]
    points = select_inputs(
        table, free, [name for name in getattr(emulator, "categories_", ()) if name not in absent]
    )
    if (k := weight_column(table.columns, names or [])) is not None:
        points = points.assign(**numeric_columns(table, [table.columns[k]]))
    elif names and not has_default_names(table):
        warn_of_weights(column for column in table.items() if not matching_names(names, column[0]))
    return as_input_law(points, free)
