"""Cross-validate an emulator beside simple baselines, and say whether to trust it.

TABLE may also be a saved model (.uqse), whose own runs and options are then used.

examples:
  uq-stochemu validate runs.csv -y drift --log-output -o report.html
  uq-stochemu validate ida.csv -x Sa_g SaRatio -y SDRmax --log-output \\
      --groups record --collapse-cap 0.1 -o report.html
  uq-stochemu validate model.uqse --reference replicated.csv --strict
"""

import os
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from uq_stochemu.cli import common, destinations, run_options

if TYPE_CHECKING:
    from uq_stochemu.io.tables.run_table import RunTable
    from uq_stochemu.validation.results import Validation

_NOT_TRUSTED = 3


def add_arguments(parser: ArgumentParser) -> None:
    run_options.add_runs_options(parser)
    parser.add_argument("-o", "--out", metavar="REPORT", help="self-contained report to write (.html)")
    parser.add_argument("--folds", type=common.positive_int, default=5, metavar="N", help="default: 5")
    parser.add_argument(
        "--reference",
        metavar="TABLE",
        help="the truth at other sites: replicated runs, or for each output the columns NAME_mean and "
        "NAME_std (NAME_log_mean and NAME_log_std with --log-output)",
    )
    parser.add_argument(
        "--strict", action="store_true", help=f"exit with status {_NOT_TRUSTED} unless no fault is found"
    )
    destinations.add_force_option(parser)
    run_options.add_emulator_options(parser)


def run(arguments: Namespace) -> common.Result:
    from uq_stochemu.validation import validate

    run_options.find_tables(arguments)
    arguments.files.protect(arguments.reference)
    if arguments.out:
        from uq_stochemu.plots.report import check_report_name, write_report

        check_report_name(arguments.out)
        arguments.files.result(arguments.out)
    source = arguments.tables[0]
    read: dict[str, Any] = {}
    options = {
        "folds": arguments.folds,
        "random_state": arguments.seed,
        "progress": common.show_progress(arguments),
    }
    if source.lower().endswith(".uqse") or destinations.is_model_file(source):
        _refuse_options_of_tables(arguments)
        emulator = common.load_emulator(source)
        reference = _read_reference(
            arguments,
            emulator.input_names_,
            emulator.output_names_,
            emulator.log_output,
            list(emulator.categories_),
        )
        validation = validate(emulator, reference=reference, **options)
        text = str(validation)
    else:
        runs = run_options.read_runs(arguments)
        validation, runs = runs.attempt(lambda runs: _validate_runs(arguments, runs, options))
        read, lines = run_options.describe_runs(arguments, runs)
        text = "\n".join([str(validation), "", *lines])
    if arguments.out:
        with common.working(arguments, "Drawing"):
            write_report(validation, arguments.out, f"Validation of {os.path.basename(source)}")
        text += f"\n\nWrote {arguments.out}."
    failed = arguments.strict and validation.verdict != "trust"
    return common.Result(read | validation.to_dict() | {"report": arguments.out}, text, _NOT_TRUSTED * failed)


def _validate_runs(arguments: Namespace, runs: "RunTable", options: dict[str, Any]) -> "Validation":
    categories = list(runs.X.select_dtypes("category"))
    reference = _read_reference(
        arguments, runs.input_names, runs.output_names, arguments.log_output, categories
    )
    return runs.validate(run_options.make_emulator(arguments, runs), reference=reference, **options)


def _refuse_options_of_tables(arguments: Namespace) -> None:
    parser = ArgumentParser()
    run_options.add_runs_options(parser)
    run_options.add_emulator_options(parser)
    allowed = ("seed", "sheet", "encoding", "decimal", "header_line")
    for name, default in vars(parser.parse_args(["--", arguments.tables[0]])).items():
        if name not in allowed and getattr(arguments, name) != default:
            given = "a second table" if name == "tables" else f"--{name.replace('_', '-')}"
            raise ValueError(
                f"A saved model is validated with its own runs and options, so {given} does not apply. "
                "Leave it out, or give the table of runs."
            )


def _read_reference(
    arguments: Namespace, inputs: list[str], outputs: list[str], log_output: bool, categories: list[str]
) -> Any:
    from uq_stochemu.io.tables.columns import list_names, matching_names
    from uq_stochemu.io.tables.reading import read_table
    from uq_stochemu.io.tables.runs import select_inputs

    if arguments.reference is None:
        return None
    table = read_table(arguments.reference, **common.reading_options(arguments))
    moments = [[f"{name}{'_log' * log_output}_{moment}" for name in outputs] for moment in ("mean", "std")]
    for layout in (moments, [outputs]):
        if all(matching_names(table.columns, name) for names in layout for name in names):
            try:
                return tuple(
                    select_inputs(table, names, categories).to_numpy() for names in (inputs, *layout)
                )
            except ValueError as error:
                raise ValueError(f"In the reference {arguments.reference}: {error}") from error
    raise ValueError(
        f"The reference {arguments.reference} needs the columns {list_names(moments[0] + moments[1])}, or "
        f"replicated runs of {list_names(outputs)}; it has {list_names(table.columns)}. Rename its columns"
        + ("." if log_output else ", or add --log-output if they are moments of logarithms.")
    )
