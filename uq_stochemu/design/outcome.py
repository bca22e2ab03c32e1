"""What one run of a simulator came to: values, a collapse or a failure."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from uq_stochemu._support.types import Array

Simulator: TypeAlias = Callable[[Array, int], Any]

STATUSES = ("ok", "collapsed", "failed")
MAX_OUTPUTS = 10_000
_MAX_MESSAGE = 2_000


class Collapse(Exception):
    """Raised by a simulator whose structure collapsed or whose analysis did not converge.

    Such a run is information, not an error: it is passed to `fit(collapsed=...)`.
    """


@dataclass(frozen=True)
class Outcome:
    """`values` holds the finite outputs of an "ok" run, and `message` the cause of any other."""

    status: str
    values: tuple[float, ...] = ()
    names: tuple[str, ...] | None = None
    message: str = ""
    seconds: float = 0.0


def failure(message: str, seconds: float = 0.0) -> Outcome:
    return Outcome("failed", message=message[:_MAX_MESSAGE], seconds=seconds)


def interpret(result: Any) -> Outcome:
    """The outcome of a run that returned `result`: a number, numbers, named numbers or an exception."""
    if isinstance(result, Collapse) or result is Collapse:
        return Outcome("collapsed", message="" if result is Collapse else str(result)[:_MAX_MESSAGE])
    if isinstance(result, BaseException):
        return failure(f"{type(result).__name__}: {result}")
    named = isinstance(result, Mapping)
    try:
        values = np.atleast_1d(np.squeeze(list(result.values()) if named else result))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.dtype.kind not in "fiu" or values.ndim != 1 or not 0 < values.size <= MAX_OUTPUTS:
        return failure(f"returned {result!r:.200}, not a number, a list of numbers or a dict of numbers")
    if named and len({str(name) for name in result}) != values.size:
        return failure(f"returned {result!r:.200}, not one number for each name")
    values = values.astype(float)
    if not np.isfinite(values).all():
        return failure(f"returned NaN or infinity: {values.tolist()}")
    return Outcome("ok", tuple(values.tolist()), tuple(map(str, result)) if named else None)


def evaluate(simulator: Simulator, x: Array, seed: int) -> Outcome:
    """Run the simulator once in this process. Only Ctrl-C gets through as an exception."""
    start = time.perf_counter()
    try:
        result = simulator(np.array(x, dtype=float), seed)
    except (Exception, SystemExit) as error:
        result = error
    return replace(interpret(result), seconds=time.perf_counter() - start)
