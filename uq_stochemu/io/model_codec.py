"""Turn a fitted estimator into a JSON tree and a list of arrays, and back.

JSON's own values stand for themselves. Everything else is an object whose first key names its kind, such as
{"tuple": [...]} or {"array": 3}. Nothing in the tree names a module or a function, and decoding builds only
the classes of `model_classes.CLASSES`.
"""

import dataclasses
import inspect
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.io.model_checks import check_factorised_size, check_field_types, check_shapes
from uq_stochemu.io.model_classes import CLASSES, stored_name

ARRAY_KINDS = "biufcU"
_FITTED_NAME = re.compile(r"[A-Za-z]\w*_")
_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")
_MAX_SEED_POOL = 1024


def fitted_state(estimator: Any) -> dict[str, Any]:
    """The attributes that end in an underscore; caches start with one."""
    return {name: value for name, value in vars(estimator).items() if _FITTED_NAME.fullmatch(name)}


class Encoder:
    """`encode` returns the tree and collects `arrays`, in which an array used twice appears once."""

    def __init__(self) -> None:
        self.arrays: list[Array] = []
        self._places: dict[int, int] = {}

    def encode(self, value: Any, where: str = "model") -> Any:
        if isinstance(value, np.generic) and value.dtype.kind in ARRAY_KINDS:
            return {"scalar": value.dtype.str[1:], "value": self.encode(value.item())}
        if value is None or isinstance(value, bool | int | str):
            return value
        if isinstance(value, float):
            return value if math.isfinite(value) else {"float": str(value)}
        if isinstance(value, complex):
            return {"complex": [self.encode(value.real), self.encode(value.imag)]}
        if isinstance(value, list | tuple | range):
            items = [self.encode(item, where) for item in value]
            return items if isinstance(value, list) else {"tuple": items}
        if isinstance(value, dict):
            return {
                "dict": [[self.encode(key, where), self.encode(item, where)] for key, item in value.items()]
            }
        if isinstance(value, np.random.Generator | np.random.RandomState | np.random.SeedSequence):
            return self._seed(value)
        if stored_name(type(value)):
            return self.instance(value, type(value))
        if hasattr(value, "__array__"):
            return self._array(np.asarray(value), where)
        raise TypeError(
            f"Cannot save {where}, a {type(value).__name__}: a model file holds numbers, text and this "
            "library's own classes only. Replace it, or use pickle."
        )

    def instance(self, value: Any, cls: Any) -> Any:
        """A dataclass or an estimator, as an instance of the allow-listed `cls`."""
        name = str(stored_name(cls))
        if dataclasses.is_dataclass(value):
            check_factorised_size(value)
            fields = {
                field.name: getattr(value, field.name) for field in dataclasses.fields(value) if field.init
            }
            return {"class": name, "fields": self._members(fields, name)}
        options = {key: getattr(value, key) for key in inspect.signature(cls).parameters}
        return {
            "estimator": name,
            "options": self._members(options, name),
            "state": self._members(fitted_state(value), name),
        }

    def _members(self, members: dict[str, Any], owner: str) -> dict[str, Any]:
        return {name: self.encode(value, f"{owner}.{name}") for name, value in members.items()}

    def _array(self, array: Array, where: str) -> Any:
        if array.dtype.kind == "O" and array.ndim == 1:
            return {"objects": self.encode(array.tolist(), where)}
        if array.dtype.kind not in ARRAY_KINDS:
            raise TypeError(f"Cannot save {where}, an array of {array.dtype}. Convert it to numbers or text.")
        if id(array) not in self._places:
            self._places[id(array)] = len(self.arrays)
            self.arrays.append(array)
        return {"array": self._places[id(array)]}

    def _seed(self, seed: Any) -> Any:
        if isinstance(seed, np.random.SeedSequence):
            return {"seed_sequence": self.encode(seed.state)}
        if isinstance(seed, np.random.RandomState):
            return {"random_state": self.encode(seed.get_state(legacy=False))}
        return {"generator": self.encode(seed.bit_generator.state)}


class Decoder:
    """The inverse of `Encoder`. It checks each object as it builds it, and raises on anything unknown."""

    def __init__(self, array: Callable[[int], Array]) -> None:
        self.array = array

    def decode(self, node: Any) -> Any:
        match node:
            case None | bool() | int() | float() | str():
                return node
            case list():
                return [self.decode(item) for item in node]
            case {"array": int(place)}:
                return self.array(place)
            case {"float": str(text)}:
                return float(text)
            case {"complex": [real, imaginary]}:
                return complex(self.decode(real), self.decode(imaginary))
            case {"scalar": str(code), "value": value} if re.fullmatch(rf"[{ARRAY_KINDS}]\d+", code):
                return _scalar(code, self.decode(value))
            case {"tuple": list(items)}:
                return tuple(self.decode(items))
            case {"dict": list(pairs)}:
                return dict(self.decode(pairs))
            case {"objects": list(items)}:
                return np.fromiter(self.decode(items), object, len(items))
            case {"class": str(name), "fields": dict(fields)}:
                return self._dataclass(name, self._members(fields))
            case {"estimator": str(name), "options": dict(options), "state": dict(state)}:
                return self._estimator(name, self._members(options), self._members(state))
            case {"generator": state}:
                return np.random.Generator(_bit_generator(self.decode(state)))
            case {"random_state": state}:
                state = self.decode(state)
                legacy = np.random.RandomState(_bit_generator(state))
                legacy.set_state(state)
                return legacy
            case {"seed_sequence": state}:
                state = self.decode(state)
                if state["pool_size"] <= _MAX_SEED_POOL:
                    return np.random.SeedSequence(**state)
        raise ValueError(f"it holds an unknown entry, {str(node)[:60]}")

    def _members(self, members: dict[str, Any]) -> dict[str, Any]:
        return {name: self.decode(node) for name, node in members.items()}

    def _dataclass(self, name: str, fields: dict[str, Any]) -> Any:
        cls = _allowed(name)
        check_field_types(cls, fields)
        instance = cls(**fields)
        check_factorised_size(instance)
        check_shapes(name, instance, CLASSES[name].shapes)
        return instance

    def _estimator(self, name: str, options: dict[str, Any], state: dict[str, Any]) -> Any:
        cls = _allowed(name)
        if dataclasses.is_dataclass(cls) or not all(map(_FITTED_NAME.fullmatch, state)):
            raise ValueError(f"{name} does not have the attributes of an estimator")
        estimator = cls(**options)
        vars(estimator).update(state)
        check_shapes(name, estimator, CLASSES[name].shapes)
        return estimator


def _allowed(name: str) -> type:
    if name not in CLASSES:
        raise ValueError(f"it holds a {name[:60]!r}, which this version of uq-stochemu does not know")
    return CLASSES[name].type()


def _scalar(code: str, value: Any) -> Any:
    if not isinstance(value, str if code[0] == "U" else int | float | complex):
        raise ValueError(f"{str(value)[:60]} is not of type {code}")
    return np.dtype(code).type(value)


def _bit_generator(state: dict[str, Any]) -> Any:
    # NumPy uses these two positions as indices without checking them.
    in_range = 0 <= state["state"].get("pos", 0) <= 624 and 0 <= state.get("buffer_pos", 0) <= 4
    if state["bit_generator"] not in _BIT_GENERATORS or not in_range:
        raise ValueError("it holds an unknown random generator")
    generator = getattr(np.random, state["bit_generator"])(0)
    generator.state = state
    return generator
