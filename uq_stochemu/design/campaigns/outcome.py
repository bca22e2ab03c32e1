"""What one run of a simulator came to: values, a collapse or a failure."""

import math
import re
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from uq_stochemu._support.types import Array

Simulator: TypeAlias = Callable[[Array, int], Any]

STATUSES = ("ok", "collapsed", "failed")
MAX_OUTPUTS = 10_000
_MAX_MESSAGE = 2_000
_COLLAPSE_FLAG = re.compile(r"((is|has)[ _]?)?collapse(?P<past>d)?", re.IGNORECASE)
_YES, _NO = re.compile(r"y(es)?|t(rue)?|1(\.0*)?"), re.compile(r"no?|none|f(alse)?|0+(\.0*)?")


class Collapse(Exception):
    """Raised by a simulator whose structure collapsed or whose analysis did not converge.

    Such a run is information, not an error: it is passed to `fit(collapsed=...)`.
    """


@dataclass(frozen=True)
class Outcome:
    """`values` holds finite outputs or None for a missing one, and `message` the cause unless it is "ok"."""

    status: str
    values: tuple[float | None, ...] = ()
    names: tuple[str, ...] | None = None
    message: str = ""
    seconds: float = 0.0


class Shape(NamedTuple):
    """How many outputs a result has, and their names if it gives any."""

    size: int
    names: tuple[str, ...] | None

    @classmethod
    def of(cls, outcome: Outcome) -> "Shape | None":
        return cls(len(outcome.values), outcome.names) if outcome.values else None

    def unordered(self) -> "Shape":
        return Shape(self.size, self.names and tuple(sorted(self.names)))

    def conform(self, outcome: Outcome) -> Outcome:
        """Put named outputs in this order. A result of another shape has failed, and keeps its values."""
        if outcome.status != "ok":
            return outcome
        if self.names and outcome.names and set(self.names) != set(outcome.names):
            cause = f"returned {outcome.names}, other runs {self.names}"
        elif len(outcome.values) != self.size:
            cause = f"returned {len(outcome.values)} values, other runs {self.size}"
        elif self.names and outcome.names:
            by_name = dict(zip(outcome.names, outcome.values, strict=True))
            return replace(outcome, values=tuple(by_name[name] for name in self.names), names=self.names)
        else:
            return replace(outcome, names=self.names)
        return replace(outcome, status="failed", message=cause[:_MAX_MESSAGE])


def failure(message: str, seconds: float = 0.0) -> Outcome:
    return Outcome("failed", message=message[:_MAX_MESSAGE], seconds=seconds)


def with_gaps(values: Array) -> tuple[float | None, ...]:
    """None stands for NaN, which JSON lacks and which would not equal itself."""
    return tuple(None if math.isnan(value) else value for value in values.tolist())


def yes_or_no(value: Any) -> bool | None:
    """What true, no, 1 or the like says; None for anything else."""
    word = str(value).strip().lower()
    return True if _YES.fullmatch(word) else False if _NO.fullmatch(word) else None


def collapse_flags(result: Mapping[Any, Any]) -> dict[Any, bool]:
    """The entries of a named result, such as "collapsed": True, that say whether the run collapsed.

    A float under "collapse" is an output, such as a margin, even where it is 0 or 1.
    """
    flags = {}
    for name, value in result.items():
        match = _COLLAPSE_FLAG.fullmatch(str(name).strip())
        is_flag = match and (match["past"] or not isinstance(value, float | np.floating))
        if is_flag and (said := yes_or_no(value)) is not None:
            flags[name] = said
    return flags


def interpret(result: Any) -> Outcome:
    """The outcome of a run that returned `result`: a number, numbers, named numbers or an exception."""
    if isinstance(result, Collapse) or result is Collapse:
        return Outcome("collapsed", message="" if result is Collapse else str(result)[:_MAX_MESSAGE])
    if isinstance(result, BaseException):
        return failure(f"{type(result).__name__}: {result}")
    if named := isinstance(result, Mapping):
        flags = collapse_flags(result)
        if any(flags.values()):
            return Outcome("collapsed")
        result = {name: value for name, value in result.items() if name not in flags}
    try:
        entries = list(result.values()) if named else result
        if isinstance(entries, list | tuple):
            entries = [np.nan if each is None else each for each in entries]
        values = np.atleast_1d(np.squeeze(entries))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.dtype.kind not in "fiu" or values.ndim != 1 or not 0 < values.size <= MAX_OUTPUTS:
        return failure(f"returned {result!r:.200}, not a number, a list of numbers or a dict of numbers")
    if named and len({str(name) for name in result}) != values.size:
        return failure(f"returned {result!r:.200}, not one number for each name")
    values = values.astype(float)
    if np.isinf(values).any() or np.isnan(values).all():
        return failure(f"returned NaN or infinity: {values.tolist()}")
    return Outcome("ok", with_gaps(values), tuple(map(str, result)) if named else None)


def evaluate(simulator: Simulator, x: Array, seed: int) -> Outcome:
    """Run the simulator once in this process. Only Ctrl-C gets through as an exception."""
    start = time.perf_counter()
    try:
        result = simulator(np.array(x, dtype=float), seed)
    except (Exception, SystemExit) as error:
        result = error
    return replace(interpret(result), seconds=time.perf_counter() - start)
