"""Formulas of other inputs in a file of laws. simpleeval evaluates them, on arrays of floats."""

import ast
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy.special import gamma
from simpleeval import SimpleEval

from uq_stochemu._support.types import Array
from uq_stochemu.io.tables.columns import list_names
from uq_stochemu.risk.inputs.names import named_by

# Every operation is one pass over an array of floats, so these bound time and memory.
MAX_CHARACTERS, MAX_TERMS = 1000, 200


def _on_floats(function: Callable[..., Any], *values: Any) -> Array:
    return np.asarray(function(*(np.asarray(value, dtype=float) for value in values)), dtype=float)


_OF_ONE: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("exp", "log", "log10", "sqrt", "abs", "floor", "ceil")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "radians")},
    "ln": np.log,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "gamma": gamma,
}
# Each function, and the least and most arguments that it takes.
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int, int]] = {
    **{name: (function, 1, 1) for name, function in _OF_ONE.items()},
    "min": (lambda *values: reduce(np.minimum, values), 2, MAX_TERMS),
    "max": (lambda *values: reduce(np.maximum, values), 2, MAX_TERMS),
    "where": (np.where, 3, 3),
}
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    **{node: partial(_on_floats, function) for node, function in _ARITHMETIC.items()},
    ast.Eq: lambda a, b: np.asarray(a == b, dtype=float),
    ast.NotEq: lambda a, b: np.asarray(a != b, dtype=float),
}
_CALLS = {name: partial(_on_floats, function) for name, (function, _, _) in _FUNCTIONS.items()}
_NODES = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.Call, ast.Name, ast.Constant, ast.Load, *_OPERATORS)
_CONSTANTS = {"pi": np.pi}


class Formula:
    """Arithmetic on the `earlier` inputs, each with its levels: none for a number, or None if unknown.

    Attributes:
        variables: By the name that the formula uses, each input that it needs.
    """

    def __init__(self, text: str, earlier: Mapping[str, Sequence[Any] | None]) -> None:
        self.text = text
        self.variables: dict[str, str] = {}
        try:
            self._tree = _parse(text)
            self._check(earlier)
        except ValueError as error:
            raise ValueError(f"the formula {text[:60]!r} {error}") from None

    def __call__(self, inputs: Mapping[str, Any]) -> Any:
        names = _CONSTANTS | {variable: inputs[name] for variable, name in self.variables.items()}
        with np.errstate(all="ignore"):
            return _on_floats(np.asarray, SimpleEval(_OPERATORS, _CALLS, names).eval(self.text, self._tree))[
                ()
            ]

    def _check(self, earlier: Mapping[str, Sequence[Any] | None]) -> None:
        nodes, names = list(ast.walk(self._tree)), list(earlier)
        if any(not isinstance(node, _NODES) or len(getattr(node, "ops", ())) > 1 for node in nodes):
            raise ValueError(
                "may hold only numbers, inputs, + - * / ** %, functions and single comparisons. Write a "
                "choice as where(x > 1, a, b), and join conditions by multiplying them."
            )
        called = [_checked_call(node) for node in nodes if isinstance(node, ast.Call)]
        for node in nodes:
            if isinstance(node, ast.Name) and node not in called:
                if (position := named_by(node.id, names)) is not None:
                    self.variables[node.id] = names[position]
                elif node.id not in _CONSTANTS:
                    raise ValueError(
                        f"uses {node.id!r}, which is not among the inputs above it "
                        f"({list_names(names) or 'none'}). Move that input up, or correct the name. "
                        '(A fixed level is written { levels = "rock" }.)'
                    )
        levels = [self._checked_level(node, earlier) for node in nodes if isinstance(node, ast.Compare)]
        for node in nodes:
            is_number = isinstance(node, ast.Constant) and type(node.value) in (int, float)
            if isinstance(node, ast.Constant) and not is_number and node not in levels:
                raise ValueError(f"holds {node.value!r:.40}, which is neither a number nor a level after ==.")

    def _checked_level(
        self, test: ast.Compare, earlier: Mapping[str, Sequence[Any] | None]
    ) -> ast.AST | None:
        """The level in a comparison such as soil == 'rock'."""
        for name, level in ((test.left, test.comparators[0]), (test.comparators[0], test.left)):
            is_level = isinstance(level, ast.Constant) and isinstance(level.value, str)
            if is_level and isinstance(name, ast.Name) and isinstance(test.ops[0], ast.Eq | ast.NotEq):
                known, value = earlier.get(self.variables.get(name.id, ""), ()), ast.literal_eval(level)
                if known is not None and value not in known:
                    raise ValueError(f"compares {name.id} with {value!r}, but its levels are {list(known)}.")
                return level
        return None


def _parse(text: str) -> ast.expr:
    if len(text) > MAX_CHARACTERS:
        raise ValueError(f"has over {MAX_CHARACTERS:,} characters. Make a part of it an input of its own.")
    # Outside quotes, ^ is the power that engineers mean by it.
    source = re.sub(r"""('[^']*'|"[^"]*")|\^""", lambda found: found[1] or "**", text.replace("\n", " "))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Python's remarks on odd literals
            tree = ast.parse(source.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise ValueError(
            f"cannot be read ({getattr(error, 'msg', 'it is nested too deeply')}). Write it as in "
            '"0.4 + 1.5 * hs**0.2", with _ for a space in a name.'
        ) from None
    if sum(isinstance(node, ast.expr) for node in ast.walk(tree)) > MAX_TERMS:
        raise ValueError(f"has over {MAX_TERMS} terms. Make a part of it an input of its own.")
    numbers = [node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)]
    if any(isinstance(number, int | float) and number > 1e308 for number in numbers):
        raise ValueError("holds a number beyond 1e308. Correct it.")
    return tree


def _checked_call(call: ast.Call) -> ast.AST:
    name = ast.unparse(call.func)
    if name not in _FUNCTIONS:
        raise ValueError(f"calls {name[:40]!r}, but the functions are {', '.join(_FUNCTIONS)}.")
    _, least, most = _FUNCTIONS[name]
    if not least <= len(call.args) <= most:
        needed = f"{least} or more" if most > least else least
        raise ValueError(f"gives {name} {len(call.args)} argument(s), but it takes {needed}.")
    return call.func
