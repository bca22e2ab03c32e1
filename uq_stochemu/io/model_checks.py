"""Check that what a model file describes is a model: types, sizes that agree, and finite predictions."""

import warnings
from collections.abc import Iterator, Mapping
from functools import cache
from numbers import Integral, Real
from types import UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from uq_stochemu.gp.solvers.posterior import Posterior

# A whole number in a model may size an array, which the limits on the file's size would not bound.
MAX_COUNT = 10**7
MAX_SUPPORT_POINTS = 10_000
_SCALARS: dict[Any, Any] = {bool: (bool, np.bool_), int: Integral, float: Real}
_field_types = cache(get_type_hints)


def check_field_types(cls: type, fields: Mapping[str, Any]) -> None:
    """Raise a ValueError unless each field of a dataclass is what its annotation says."""
    for name, value in fields.items():
        if name not in _field_types(cls):
            raise ValueError(f"a {cls.__name__} has no field {name!r} in this version of uq-stochemu")
        if not _is_a(value, _field_types(cls)[name]):
            raise ValueError(f"{cls.__name__}.{name} cannot be a {type(value).__name__}")
        if _field_types(cls)[name] is int and abs(value) > MAX_COUNT:
            raise ValueError(f"{cls.__name__}.{name} is past the limit of {MAX_COUNT:,}")


def check_factorised_size(part: Any) -> None:
    """A small file must not ask for a huge matrix: a posterior's takes the square of its support's size."""
    if isinstance(part, Posterior) and part.process_variance and len(part.support) > MAX_SUPPORT_POINTS:
        raise ValueError(
            f"it has {len(part.support):,} support points, past the limit of {MAX_SUPPORT_POINTS:,}"
        )


def _is_a(value: Any, annotation: Any) -> bool:
    annotation = getattr(annotation, "__value__", annotation)  # an alias made by a `type` statement
    origin, arguments = get_origin(annotation) or annotation, get_args(annotation)
    if origin in (Union, UnionType):
        return any(_is_a(value, option) for option in arguments)
    if origin is np.ndarray:
        return isinstance(value, np.ndarray) and value.dtype.kind in "biufc"
    if origin is Any or not isinstance(origin, type):
        return True
    if not isinstance(value, _SCALARS.get(origin, origin)):
        return False
    of_one_type = (origin is list and arguments) or (origin is tuple and ... in arguments)
    return not of_one_type or all(_is_a(item, arguments[0]) for item in value)


def check_shapes(name: str, instance: Any, shapes: Mapping[str, str]) -> None:
    """Raise a ValueError unless axes with the same letter have the same length; see `Stored`."""
    lengths: dict[str, int] = {}
    for path, axes in shapes.items():
        for value in _reach(instance, path.split(".")):
            shape = _shape(value)
            fits = len(shape) == len(axes) and all(
                lengths.setdefault(axis, length) == length for axis, length in zip(axes, shape, strict=True)
            )
            if not fits:
                raise ValueError(f"the shape {shape} of {name}.{path} does not fit the rest")


def _reach(value: Any, path: list[str]) -> Iterator[Any]:
    if value is None:
        return
    if not path:
        yield value
        return
    for part in value if path[0] == "*" else [getattr(value, path[0])]:
        yield from _reach(part, path[1:])


def _shape(value: Any) -> tuple[int, ...]:
    if isinstance(value, np.ndarray):
        return value.shape
    return (int(value),) if isinstance(value, Integral) else (len(value),)


def check_predicts(model: Any) -> None:
    """Predict at one training point, so that a fault shows on loading and not in the middle of other work."""
    if not hasattr(model, "fit"):
        raise ValueError("it holds no emulator")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if not np.isfinite(_trial_prediction(model)).all():
            raise ValueError("it predicts no valid distribution")


def _trial_prediction(model: Any) -> Any:
    if hasattr(model, "frequencies_"):
        return model.predict(model.frequencies_[:1])
    if hasattr(model, "stations_"):
        first = model.stations_.take([0])
        attributes = dict(zip(first.names, first.attributes.T, strict=True))
        return model.predict(first.lon_lat, attributes.pop("vs30", None), attributes or None)
    # These need no factorisation, which for thousands of sites would cost more than all the rest.
    point = model.check_inputs(model.X_train_[:1])
    model.predict(point)
    if not all(isinstance(name, str) for name in [*model.input_names_, *model.output_names_]):
        raise ValueError("the names of its inputs and outputs are not text")
    if model.collapse_ is not None and not 0 <= model.collapse_.probability(point)[0] <= 1:
        raise ValueError("it predicts no valid probability of collapse")
    return [(output.mean(point), np.sqrt(output.aleatoric_variance(point))) for output in model.models_]
