"""Values as JSON and a list of arrays, and back.

JSON's own values stand for themselves. Everything else is an object whose first key is a tag, such as
{"tuple": [...]} or {"array": 3}. None names a module or a function.
"""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.io.models.schema import kind_of

ARRAY_KINDS = "biufcU"
TAGS = {"record", "array", "float", "complex", "scalar", "tuple", "dict", "objects"}
TAGS |= {"generator", "random_state", "seed_sequence"}
_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")
_MAX_SEED_POOL = 1024


class ValueEncoder(ABC):
    """`encode` returns JSON and collects `arrays`, in which an array used twice appears once."""

    def __init__(self) -> None:
        self.arrays: list[Array] = []
        self._places: dict[int, int] = {}

    @abstractmethod
    def reference(self, value: Any, kind: str) -> Any:
        """What stands for an instance of a class in the schema."""

    def encode(self, value: Any, where: str = "model") -> Any:
        if kind := kind_of(type(value)):
            return self.reference(value, kind)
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
        if hasattr(value, "__array__"):
            return self._array(np.asarray(value), where)
        raise TypeError(
            f"Cannot save {where}, a {type(value).__name__}: a model file holds numbers, text and the "
            "classes of this library's schema only. Replace it, or use pickle."
        )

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


class ValueDecoder(ABC):
    """The inverse of `ValueEncoder`. It raises on anything else."""

    def __init__(self, array: Callable[[int], Array]) -> None:
        self.array = array

    @abstractmethod
    def referred(self, place: int) -> Any:
        """The object that {"record": place} stands for."""

    def decode(self, node: Any) -> Any:
        match node:
            case None | bool() | int() | float() | str():
                return node
            case list():
                return [self.decode(item) for item in node]
            case {"record": int(place)}:
                return self.referred(place)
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
        raise ValueError(f"it holds a malformed entry, {str(node)[:60]}")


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
