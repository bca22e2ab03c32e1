"""Settings as a journal stores them, and how two sets of them differ."""

import contextlib
import dis
import functools
import hashlib
import inspect
import math
from collections.abc import Iterator, Mapping
from types import CodeType
from typing import TYPE_CHECKING, Any

import numpy as np

from uq_stochemu._support.types import Array

if TYPE_CHECKING:
    from uq_stochemu.emulators import Emulator

_SPEED_OPTIONS = ("n_jobs", "warm_start", "random_state")
_LAW_POINTS = ("median", "low", "high", "mixed")
_LONGEST_ARGUMENTS = 100


def plain(value: Any) -> Any:
    """The same value in JSON's types. Other objects go by their class: a repr may hold an address."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    return type(value).__name__


def fingerprint(points: Array) -> str:
    digest = hashlib.sha256(np.ascontiguousarray(points, dtype="<f8").tobytes()).hexdigest()
    return f"{points.shape[0]} x {points.shape[1]} table, SHA-256 {digest[:16]}"


def describe_emulator(emulator: "Emulator") -> dict[str, Any]:
    """Its class and the options set, so that an option added in a later version spoils no journal."""
    options, defaults = plain(emulator.get_params()), plain(type(emulator)().get_params())
    chosen = {k: v for k, v in options.items() if v != defaults.get(k) and k not in _SPEED_OPTIONS}
    return {"class": type(emulator).__name__, **chosen}


def without_removed_options(stored: dict[str, Any]) -> dict[str, Any]:
    """A journal's settings as today's script gives them. Up to 0.2.0 an emulator could have `warp_output`."""
    if not isinstance(emulator := stored.get("emulator"), dict):
        return stored
    return stored | {"emulator": {name: value for name, value in emulator.items() if name != "warp_output"}}


def describe_law(law: Any) -> Any:
    """Values that change with the law, whatever library described it."""
    from uq_stochemu.risk.inputs.composites import HostDrawn
    from uq_stochemu.risk.inputs.discrete import Scenarios, in_value_order
    from uq_stochemu.risk.inputs.laws import walk

    parts = [part for part, _ in walk(law)]
    if law.rows is not None and law.weights is None:
        return fingerprint(law.rows)
    drawn = [inner for part in parts if isinstance(part, HostDrawn) for inner, _ in walk(part)]
    if drawn or not law.has_quantile_map:
        values: dict[str, Any] = {"two samples": law.sample(2, 0)}
    else:
        # The last row has unequal scores, to show a change in the dependence.
        scores = np.array([[0.0], [-2.0], [2.0], [1.0]]) * np.ones(law.dimension)
        scores[-1] = np.cos(np.arange(law.dimension))
        points = in_value_order(law).from_normal(scores)
        values = dict(zip(_LAW_POINTS, points, strict=True))
    # A few points would show neither a rare row nor the rate of events. Weights are often computed, so
    # they go by a sum that round-off does not change.
    for k, table in enumerate(part for part in parts if isinstance(part, Scenarios) and part not in drawn):
        mixed = np.log(table.weights) @ (2 + np.cos(np.arange(len(table.weights))))
        values[f"scenarios {k + 1}"] = [fingerprint(table.rows), float(mixed)]
    if law.hazard:
        values["hazard curve"] = [law.hazard[1].levels_, law.hazard[1].rates_]
    return values


def simulator_name(simulator: Any) -> str:
    """What tells simulators apart: a `journal_name`, or else the function or class and its bound values."""
    if not callable(simulator):
        raise TypeError(
            "simulator must be a function simulator(x, seed), or Command([...]) for an external program; "
            f"got {simulator!r:.200}."
        )
    if hasattr(simulator, "journal_name"):
        return str(simulator.journal_name)
    if isinstance(simulator, functools.partial):
        bound = [repr(plain(value)) for value in simulator.args]
        bound += [f"{name}={plain(value)!r}" for name, value in sorted(simulator.keywords.items())]
        text = ", ".join(bound)
        if len(text) > _LONGEST_ARGUMENTS:
            text = _digest(text)
        return simulator_name(simulator.func) + (f"({text})" if text else "")
    name = getattr(simulator, "__name__", type(simulator).__name__)
    owner = getattr(getattr(simulator, "__self__", None), "journal_name", None)
    return name if owner is None else f"{owner}.{name}"


def held_values(simulator: Any, callers: tuple[Any, ...] = ()) -> dict[str, Any]:
    """The plain numbers and texts in a function's closure and defaults, and in those of functions there.

    Lists, dicts and the variables that the function assigns are its state, such as a count of its calls.
    An object with a `journal_name` holds only its `journal_values`, if it has any.
    """
    if any(simulator is caller for caller in callers):
        return {}
    owner = getattr(simulator, "__self__", simulator)
    if hasattr(simulator, "journal_name") or hasattr(owner, "journal_name"):
        return dict(getattr(owner, "journal_values", {}))
    if isinstance(simulator, functools.partial):
        return held_values(simulator.func, callers)
    if not inspect.isfunction(simulator):
        return {}
    code = simulator.__code__
    values = dict(
        zip(code.co_varnames[: code.co_argcount][::-1], (simulator.__defaults__ or ())[::-1], strict=False)
    )
    values |= simulator.__kwdefaults__ or {}
    for name, cell in zip(code.co_freevars, simulator.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # the variable has no value yet
            values[name] = cell.cell_contents
    held = {}
    for name in sorted(values.keys() - _assigned(code)):
        if _is_plain(values[name]):
            text = repr(plain(values[name]))
            held[name] = plain(values[name]) if len(text) <= _LONGEST_ARGUMENTS else _digest(text)
        elif callable(values[name]) and (inner := _held_by_callee(values[name], (*callers, simulator))):
            held[name] = inner
    return held


def numbers_used(function: Any, callers: tuple[Any, ...] = ()) -> list[Any]:
    """The numbers in a function's body, in the globals that it reads, and in the functions that it calls.

    Only functions of its closure or its own module count. Each number is listed at its first use, since
    Python's versions repeat them differently.
    """
    while isinstance(function, functools.partial) and not hasattr(function, "journal_name"):
        function = function.func
    owner = getattr(function, "__self__", function)
    if hasattr(owner, "journal_name") or any(function is caller for caller in callers):
        return []
    body = getattr(function, "__func__", function)
    body = body if inspect.isfunction(body) else getattr(body, "pyfunc", type(body).__call__)
    if not inspect.isfunction(body):
        return []
    steps = list(_steps(body.__code__))
    state = {step.argval for step in steps if step.opname == "STORE_GLOBAL"}
    used = []
    for step in steps:
        if step.opcode in dis.hasconst or step.opname == "LOAD_SMALL_INT":
            used.append(step.argval)
        elif step.opname == "LOAD_GLOBAL" and step.argval not in state:
            value = body.__globals__.get(step.argval)
            used += [value] * (_is_plain(value) or getattr(value, "__module__", None) == body.__module__)
    for cell in body.__closure__ or ():
        with contextlib.suppress(ValueError):  # the variable has no value yet
            used += [cell.cell_contents] * inspect.isfunction(cell.cell_contents)
    numbers = []
    while used:
        if isinstance(value := used.pop(0), tuple):
            used[:0] = value
        elif isinstance(value, int | float | np.integer | np.floating):
            numbers.append(plain(value))
        elif callable(value):
            numbers += numbers_used(value, (*callers, function))
    return list(dict.fromkeys(numbers))


def _steps(code: CodeType) -> Iterator[dis.Instruction]:
    """With those of the functions that it defines."""
    for step in dis.get_instructions(code):
        yield from _steps(step.argval) if isinstance(step.argval, CodeType) else [step]


def _held_by_callee(callee: Any, callers: tuple[Any, ...]) -> dict[str, Any]:
    """With the name of a `partial`, a command or a seismic simulator, which tells how it is set up."""
    owner = getattr(callee, "__self__", callee)
    is_named = isinstance(callee, functools.partial) or isinstance(getattr(owner, "journal_name", None), str)
    return held_values(callee, callers) | ({"its name": simulator_name(callee)} if is_named else {})


def as_recorded(held: Any, recorded: Any) -> Any:
    """The `held` values that a journal has `recorded`, at any depth."""
    if not (isinstance(recorded, dict) and isinstance(held, dict)):
        return held
    return {name: as_recorded(held.get(name), value) for name, value in recorded.items()}


def _is_plain(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_plain, value))
    return isinstance(value, int | float | str | np.number | np.bool_)


def _assigned(code: CodeType) -> set[str]:
    """The nonlocal variables that this code, or a function within it, sets."""
    names = {step.argval for step in dis.get_instructions(code) if step.opname == "STORE_DEREF"}
    names = names.union(*(_assigned(inner) for inner in code.co_consts if isinstance(inner, CodeType)))
    return names & set(code.co_freevars)


def _digest(text: str) -> str:
    return f"SHA-256 {hashlib.sha256(text.encode()).hexdigest()[:16]}"


def _without_round_off(stored: dict[str, Any], asked: dict[str, Any]) -> dict[str, Any]:
    """The points of a law, set to the stored ones where they differ by round-off of the input's spread.

    A median of zero has no size of its own by which to judge that.
    """
    try:
        old, new = (np.array([law[key] for key in _LAW_POINTS], dtype=float) for law in (stored, asked))
        same = np.isclose(new, old, rtol=1e-7, atol=1e-10 * np.ptp(old, axis=0))
    except (KeyError, TypeError, ValueError):  # not two laws of as many inputs
        return asked
    return asked | {key: stored[key] for key, row in zip(_LAW_POINTS, same, strict=True) if row.all()}


def differences(stored: Any, asked: Any, name: str = "", depth: int = 0) -> list[str]:
    """One line for each setting that differs. Round-off, as between two machines, is no difference."""
    if depth < 20 and isinstance(stored, dict) and isinstance(asked, dict):
        asked = _without_round_off(stored, asked)
        pairs = [(f"{name}.{k}" if name else k, stored.get(k), asked.get(k)) for k in {**stored, **asked}]
    elif depth < 20 and isinstance(stored, list) and isinstance(asked, list) and len(stored) == len(asked):
        pairs = [(f"{name}[{i}]", old, new) for i, (old, new) in enumerate(zip(stored, asked, strict=True))]
    elif stored == asked or (
        type(stored) is type(asked) is float and math.isclose(stored, asked, rel_tol=1e-7)
    ):
        return []
    else:
        old, new = ("not set" if value is None else f"{value!r:.200}" for value in (stored, asked))
        return [f"{name}: was {old}, is now {new}"]
    return [line for key, old, new in pairs for line in differences(old, new, key, depth + 1)]
