"""The types in which the schema describes a field.

    None, bool, int, str, dict      as in Python
    float                           a number other than NaN
    variance                        a finite number that is not negative
    array, array[n, 2]              an array of numbers without NaN, of any shape or with these axes
    finite[n], table[n, k]          the same without infinities either, and with both allowed
    list[T], tuple[T], list[T, k]   items of type T, any number of them or k
    Posterior                       that record, or one whose class derives from its class
    Model                           any record that has this one of the schema's `INTERFACES`
    T | None                        either
    any                             anything that a file can hold

Within a record, axes of one name have one length.
"""

import ast
from collections.abc import Callable, Sequence
from functools import cache
from numbers import Integral, Real
from typing import Any

import numpy as np

from uq_stochemu.io.models.schema import INTERFACES, RECORDS, kind_of
from uq_stochemu.io.models.schema.record import class_at

# A whole number in a model may size an array, which the limits on the file's size would not bound.
MAX_COUNT = 10**7

Lengths = dict[str, int]
Test = Callable[[Any, Lengths], Any]

_PLAIN: dict[str, Test] = {
    "any": lambda value, _: True,
    "None": lambda value, _: value is None,
    "bool": lambda value, _: isinstance(value, bool | np.bool_),
    "int": lambda value, _: isinstance(value, Integral) and abs(int(value)) <= MAX_COUNT,
    "float": lambda value, _: isinstance(value, Real) and value == value,
    "variance": lambda value, _: isinstance(value, Real) and 0 <= float(value) < np.inf,
    "str": lambda value, _: isinstance(value, str),
    "dict": lambda value, _: isinstance(value, dict),
    "table": lambda value, _: isinstance(value, np.ndarray) and value.dtype.kind in "biufc",
    "array": lambda value, _: _PLAIN["table"](value, _) and not np.isnan(value).any(),
    "finite": lambda value, _: _PLAIN["table"](value, _) and np.isfinite(value).all(),
}


def has_type(value: Any, declared: str, lengths: Lengths) -> bool:
    """`lengths` holds the axes met so far, and gains the new ones."""
    return bool(_parsed(declared)(value, lengths))


def take_lengths(axes: Sequence[str], shape: Sequence[int], lengths: Lengths) -> bool:
    """Whether a shape has these axes, each a name or a number."""
    return len(shape) == len(axes) and all(
        length == (int(axis) if axis.isdigit() else lengths.setdefault(axis, length))
        for axis, length in zip(axes, shape, strict=True)
    )


@cache
def _parsed(declared: str) -> Test:
    return _test(ast.parse(declared, mode="eval").body)


def _test(node: ast.expr) -> Test:
    if isinstance(node, ast.BinOp):
        first, second = _test(node.left), _test(node.right)
        return lambda value, lengths: first(value, lengths) or second(value, lengths)
    if not isinstance(node, ast.Subscript):
        return _named(ast.unparse(node))
    name = ast.unparse(node.value)
    arguments = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
    axes = [ast.unparse(argument) for argument in arguments]
    if name in ("array", "finite", "table"):
        return lambda value, lengths: (
            _PLAIN[name](value, lengths) and take_lengths(axes, value.shape, lengths)
        )
    container, item = {"list": list, "tuple": tuple}[name], _test(arguments[0])
    return lambda value, lengths: (
        isinstance(value, container)
        and (len(axes) == 1 or take_lengths(axes[1:], [len(value)], lengths))
        and all(item(each, lengths) for each in value)
    )


def _named(name: str) -> Test:
    if name in _PLAIN:
        return _PLAIN[name]
    if name not in RECORDS and name not in INTERFACES:
        raise TypeError(f"The schema uses the type {name!r}, which it does not define.")
    cls = RECORDS[name].cls if name in RECORDS else class_at(INTERFACES[name])
    if not getattr(cls, "_is_protocol", False):
        return lambda value, _: isinstance(value, cls)
    members = [member for member in dir(cls) if not member.startswith("_")]
    return lambda value, _: kind_of(type(value)) and set(members) <= set(dir(value))
