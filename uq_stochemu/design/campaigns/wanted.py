"""What a campaign is asked for: as its journal stores it, and checked before the runs are paid for."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from uq_stochemu.design.campaigns.outcome import Outcome
from uq_stochemu.design.campaigns.settings import held_values, numbers_used, simulator_name
from uq_stochemu.risk.arguments import position
from uq_stochemu.risk.questions.base import Question
from uq_stochemu.risk.questions.probability import Probability


def _is_by_name(thresholds: Any) -> bool:
    return hasattr(thresholds, "keys") and all(isinstance(key, str) for key in thresholds.keys())  # noqa: SIM118


def comparable(thresholds: Any) -> Any:
    """Thresholds in one form, as a journal stores them."""
    if _is_by_name(thresholds):
        return {name: comparable(values) for name, values in thresholds.items()}
    try:
        values = np.atleast_1d(np.asarray(thresholds, dtype=float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if not values.size or np.isnan(values).any():
        raise ValueError(
            f"thresholds must be numbers, or a dict of them by output name; got {thresholds!r:.200}."
        )
    return values


def describe_questions(questions: Sequence[Question]) -> dict[str, Any]:
    """A lone `Probability` is stored as its thresholds. A function goes by its numbers too."""
    described = []
    for question in questions:
        arguments = question.arguments()
        if isinstance(question, Probability):
            arguments["thresholds"] = comparable(question.thresholds)
        if function := arguments.get("function"):
            arguments["function"] = {
                "name": simulator_name(function),
                "holds": held_values(function),
                "numbers": numbers_used(function),
            }
        described.append({"kind": type(question).__name__, **arguments})
    if len(questions) == 1 and type(questions[0]) is Probability:
        return {name: described[0].get(name) for name in ("thresholds", "tail", "output")}
    return {"questions": described}


def check_outputs(questions: Sequence[Question], results: Iterable[Outcome], remedy: str) -> None:
    """Raise unless some result has the outputs that are asked for; any single result may be a faulty one."""
    complaint = None
    for result in results:
        try:
            for each in questions:
                thresholds = comparable(each.thresholds if isinstance(each, Probability) else 0.0)
                _check_result(thresholds, each.output, result)
            return
        except ValueError as error:
            complaint = error
    if complaint is not None:
        raise ValueError(
            f"The results do not have the outputs that the campaign asks for. {complaint} {remedy}"
        )


def _check_result(thresholds: Any, output: Any, result: Outcome) -> None:
    size = len(result.values)
    names = list(result.names or (["y"] if size == 1 else [f"y{k}" for k in range(size)]))
    keys = (
        names
        if output is None
        else list(output)
        if isinstance(output, list | tuple | np.ndarray)
        else [output]
    )
    chosen = [names[position("output", key, names)] for key in keys]
    if isinstance(thresholds, Mapping):
        given = [names[position("A key of thresholds", key, names)] for key in thresholds]
        if output is not None and (missing := [name for name in chosen if name not in given]):
            raise ValueError(f"thresholds has no entry for the outputs {missing}.")
    elif thresholds.ndim == 2 and thresholds.shape[1] not in (1, len(chosen)):
        raise ValueError(f"thresholds has {thresholds.shape[1]} columns, for the outputs {chosen}.")
