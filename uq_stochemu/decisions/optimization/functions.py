"""A user's function of the design variables, such as a cost."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np


class DesignFunction:
    """It gets the variables that its parameters name, or else all of them in their order."""

    def __init__(self, function: Callable[..., Any], names: Sequence[str], role: str) -> None:
        self.function, self._role = function, role
        name = getattr(function, "__name__", "")
        self.label = role if name in ("", "<lambda>") else name
        self._keywords = _keywords(function, list(names), role)

    def __call__(self, variables: Mapping[str, Any]) -> float:
        if self._keywords is None:
            value = self.function(*variables.values())
        else:
            value = self.function(**{name: variables[name] for name in self._keywords})
        number = np.asarray(value)
        if number.size != 1 or number.dtype.kind not in "fiub" or not np.isfinite(number).all():
            raise ValueError(
                f"The {self._role} is {value!r:.80} at {dict(variables)}. It must be one finite number for "
                "every design, so mend the function or narrow the bounds."
            )
        return float(number.item())


def _keywords(function: Callable[..., Any], names: list[str], role: str) -> list[str] | None:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # a compiled function may have none
        return None
    takes_any = any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values())
    known = [name for name in names if takes_any or name in signature.parameters]
    if known and _binds(signature, **dict.fromkeys(known)):
        return known
    in_place = all(
        own == name or own not in names for own, name in zip(signature.parameters, names, strict=False)
    )
    if in_place and _binds(signature, *names):
        return None
    raise TypeError(
        f"The {role} takes {signature}, but the variables are {names}. Name its parameters after them, or "
        "give it one for each, in that order."
    )


def _binds(signature: inspect.Signature, /, *values: Any, **keywords: Any) -> bool:
    try:
        signature.bind(*values, **keywords)
    except TypeError:
        return False
    return True
