"""The flags by which a command takes a `DesignProblem`."""

from __future__ import annotations

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import TYPE_CHECKING, Any

from uq_stochemu.cli.common import finite_float, named_numbers

if TYPE_CHECKING:
    from uq_stochemu.decisions import DesignProblem
    from uq_stochemu.emulators import Emulator

_QUESTION = re.compile(r"\s*(P|level|low|mean|power_mean)\s*\((.*)\)\s*")
_FORMS = "P(y > T), P(y < T), level(y, P), low(y, P), mean(y) or power_mean(y, M)"


def add_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("the problem")
    many: dict[str, Any] = {"nargs": "+", "action": "extend"}
    group.add_argument(
        "--vary",
        required=True,
        metavar="NAME=VALUES",
        help="a variable's bounds as LOW:HIGH, or its values as A,B,C",
        **many,
    )
    group.add_argument(
        "--cost",
        required=True,
        metavar="TERM",
        help="a formula or a question; several are added. To maximise x, write --cost=-x",
        **many,
    )
    group.add_argument(
        "--limit", metavar="LIMIT", help='such as "P(y > 1) <= 1e-3" or "mean(y) >= 5"', **many
    )


def read(arguments: Namespace, emulator: Emulator) -> DesignProblem:
    from uq_stochemu.decisions import DesignProblem

    try:
        variables = dict(_variable(text, emulator) for text in arguments.vary)
        if len(variables) < len(arguments.vary):
            raise ValueError("--vary names a variable twice. Give each once.")
        cost = [_quantity(text, variables, emulator) for text in arguments.cost]
        return DesignProblem(
            variables, cost, [_limit(text, variables, emulator) for text in arguments.limit or []]
        )
    except ArgumentTypeError as error:
        raise ValueError(f"In --vary, --cost or --limit: {error}.") from None


def _variable(text: str, emulator: Emulator) -> tuple[str, Any]:
    from uq_stochemu.risk.inputs.names import match

    name, _, values = (each.strip() for each in text.rpartition("="))
    if not (name and values):
        raise ValueError(f"Write --vary as NAME=LOW:HIGH or NAME=A,B,C; got {text!r}.")
    inputs = emulator.input_names_
    name = next((inputs[k] for k in match(inputs, [name]).values()), name)
    if name in emulator.categories_:
        return name, {each.strip() for each in values.split(",")}
    low, colon, high = values.partition(":")
    return name, (finite_float(low), finite_float(high)) if colon else set(named_numbers(values)[1])


def _limit(text: str, variables: dict[str, Any], emulator: Emulator) -> tuple[Any, Any]:
    if not (found := re.fullmatch(r"(.+)([<>])=?([^<>()]+)", text)):
        raise ValueError(
            f'Write --limit in quotes, as in "P(y > 1) <= 1e-3" or "mean(y) >= 5"; got {text!r}.'
        )
    bound = finite_float(found[3])
    return _quantity(found[1], variables, emulator), (None, bound) if found[2] == "<" else (bound, None)


def _quantity(text: str, variables: dict[str, Any], emulator: Emulator) -> Any:
    from uq_stochemu.io.laws.formulas import Formula

    if (found := _QUESTION.fullmatch(text)) and _is_balanced(found[2]):
        return _question(found[1], found[2], emulator)
    if re.search(r"\b(P|level|low|mean|power_mean)\s*\(", text):
        raise ValueError(
            f"{text.strip()!r} has a question in a formula. Give it alone, as a term of its own."
        )
    levels = {
        name: sorted(values) if name in emulator.categories_ else () for name, values in variables.items()
    }
    try:
        formula = Formula(text, levels)
    except ValueError as error:
        raise ValueError(
            re.sub(
                r"inputs above it (\(.*?\))\..*",
                rf"variables \1. Ask about an output as {_FORMS}.",
                str(error),
            )
        ) from None

    def function(**design: Any) -> Any:
        return formula(design)

    function.__name__ = text.strip()
    return function


def _is_balanced(text: str) -> bool:
    """Whether no bracket closes before it opens, as one does within mean(a) + mean(b)."""
    return all(text.count(")", 0, end) <= text.count("(", 0, end) for end in range(len(text) + 1))


def _question(kind: str, inside: str, emulator: Emulator) -> Any:
    from uq_stochemu.io.tables.columns import find_column
    from uq_stochemu.risk import Expectation, PowerMean, Probability, ReturnLevel

    if kind == "mean":
        return Expectation(output=find_column(emulator.output_names_, inside.strip(), "output"))
    if not (found := re.fullmatch(r"(.+)([<>]=?)(.+)" if kind == "P" else r"(.+)(,)(.+)", inside)):
        raise ValueError(f"{kind}({inside}) is not a question. Write {_FORMS}.")
    output, number = find_column(emulator.output_names_, found[1].strip(), "output"), finite_float(found[3])
    if kind == "power_mean":
        return PowerMean(number, output)
    tail = "lower" if kind == "low" or "<" in found[2] else "upper"
    if "=" in found[2]:
        number += _room_beside_atom(emulator, output, number) * (1 if tail == "lower" else -1)
    return (Probability if kind == "P" else ReturnLevel)(number, tail, output)


def _room_beside_atom(emulator: Emulator, output: str, value: float) -> float:
    """A question counts the runs that pass a threshold. Moved this far, it counts those that equal it too."""
    import numpy as np

    k = emulator.output_names_.index(output)
    law = emulator.response_models_[k].law(emulator.X_train_, epistemic=False)
    if not np.any(law.log_mass(emulator.scale_.to_model(np.asarray(value))) > -np.inf):
        return 0.0
    runs = emulator.y_train_[:, k]
    gaps = np.diff(np.unique(runs[np.isfinite(runs)]))
    return float(gaps.min()) / 2 if len(gaps) else 1e-6 * (abs(value) or 1.0)
