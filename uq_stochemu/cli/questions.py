"""The flags by which `risk` and `suggest` take a question."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from uq_stochemu.cli.common import by_name, finite_float, fraction, named_numbers

if TYPE_CHECKING:
    from uq_stochemu.risk import Question

FLAGS = "--thresholds, --probability, --return-period, --mean or --power-mean"


def add_options(parser: ArgumentParser, title: str) -> None:
    group = parser.add_argument_group(title)
    group.add_argument(
        "-t",
        "--thresholds",
        nargs="+",
        action="extend",
        type=named_numbers,
        metavar="T",
        help="the probability of passing these: in the output's units, or NAME=T1,T2,... for each output",
    )
    group.add_argument(
        "--probability",
        nargs="+",
        type=fraction,
        metavar="P",
        help="the level that one run passes with this probability",
    )
    group.add_argument(
        "--return-period",
        nargs="+",
        type=finite_float,
        metavar="YEARS",
        help="the level that is passed once in so long",
    )
    group.add_argument(
        "--runs-per-year",
        type=finite_float,
        metavar="N",
        help="for --return-period: 52596 for runs of ten minutes",
    )
    group.add_argument("--mean", action="store_true", help="the mean of the output, such as an expected loss")
    group.add_argument(
        "--power-mean",
        nargs="+",
        type=finite_float,
        metavar="M",
        help="(mean of |y|^M)^(1/M): a damage-equivalent load",
    )
    group.add_argument(
        "--tail", choices=["upper", "lower"], default="upper", help="lower: passing is y < threshold"
    )


def read_others(arguments: Namespace, outputs: list[str]) -> list[Question]:
    """All that is asked of these outputs, but for thresholds."""
    from uq_stochemu.risk import Expectation, PowerMean, ReturnLevel

    if arguments.runs_per_year is not None and not arguments.return_period:
        raise ValueError("--runs-per-year goes with --return-period. Give both, or --probability alone.")
    questions: list[Question] = []
    if arguments.probability:
        questions.append(ReturnLevel(arguments.probability, arguments.tail, outputs))
    if years := arguments.return_period:
        questions.append(
            ReturnLevel(None, arguments.tail, outputs, years=years, runs_per_year=arguments.runs_per_year)
        )
    if arguments.mean:
        questions.append(Expectation(output=outputs))
    if arguments.power_mean:
        questions.append(PowerMean(arguments.power_mean, outputs))
    if not (questions or arguments.thresholds):
        raise ValueError(f"Ask a question with {FLAGS}.")
    return questions


def read_thresholds(arguments: Namespace, outputs: list[str]) -> dict[str, list[float]]:
    """By output: plain numbers apply to all of `outputs`, and named ones to those that they name."""
    if has_plain_thresholds(arguments):
        return {name: [value for _, values in arguments.thresholds for value in values] for name in outputs}
    return by_name(arguments.thresholds, outputs, "output", "--thresholds")


def has_plain_thresholds(arguments: Namespace) -> bool:
    return all(name is None for name, _ in arguments.thresholds)
