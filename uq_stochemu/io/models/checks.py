"""Check that records make a model: types, sizes that agree, and finite predictions.

Compiled loops and LAPACK do not check bounds, so sizes that disagree must never reach them.
"""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from uq_stochemu.gp import Posterior
from uq_stochemu.io.models.field_types import has_type, take_lengths
from uq_stochemu.io.models.schema import RECORDS, kind_of

MAX_SUPPORT_POINTS = 10_000
_TRIAL_POINTS, _MOST_TRIAL_PAIRS = 4, 1_000_000


def check_fields(kind: str, fields: Mapping[str, Any]) -> None:
    """Raise a ValueError unless each field has its type in the schema."""
    lengths: dict[str, int] = {}
    for name, value in fields.items():
        if not has_type(value, declared := RECORDS[kind].type_of(name), lengths):
            axes = "".join(f", {axis} = {length}" for axis, length in lengths.items())
            raise ValueError(f"{kind}.{name} must be {declared}{axes}, and is {_described(value)}")


def check_relations(kind: str, instance: Any) -> None:
    """Raise a ValueError unless it keeps its record's `shapes` and `rules`, and is small enough."""
    record, lengths = RECORDS[kind], dict[str, int]()
    for name in record.fields if record.shapes else ():
        has_type(getattr(instance, record.attribute(name), None), record.type_of(name), lengths)
    for path, axes in record.shapes.items():
        for value in reach(instance, kind, path.split(".")):
            if not take_lengths(axes.replace(",", " ").split(), _shape(value), lengths):
                raise ValueError(f"the shape {_shape(value)} of {kind}.{path} does not fit the rest")
    for words, holds in record.rules.items():
        if not holds(instance):
            raise ValueError(f"a {kind} breaks the rule that {words}")
    # A small file must not ask for a huge matrix: a posterior's takes the square of its support's size.
    if (factorised := _factorised_points(instance)) > MAX_SUPPORT_POINTS:
        raise ValueError(f"it has {factorised:,} support points, past the limit of {MAX_SUPPORT_POINTS:,}")


def reach(value: Any, kind: str | None, path: list[str]) -> Iterator[Any]:
    """All that a path of fields leads to; nothing where it meets None, or a record without that field."""
    if value is None:
        return
    if not path:
        yield value
    elif path[0] == "*":
        for item in value:
            yield from reach(item, kind_of(type(item)), path[1:])
    elif kind is not None and path[0] in RECORDS[kind].fields:
        part = getattr(value, RECORDS[kind].attribute(path[0]), None)
        yield from reach(part, kind_of(type(part)), path[1:])


def _shape(value: Any) -> tuple[int, ...]:
    if isinstance(value, np.ndarray):
        return value.shape
    return (int(value),) if isinstance(value, Integral) else (len(value),)


def _described(value: Any) -> str:
    if isinstance(value, np.ndarray):
        with_nan = " with NaN" * bool(value.dtype.kind in "fc" and np.isnan(value).any())
        return f"an array of {value.dtype} and shape {value.shape}{with_nan}"
    if isinstance(value, list | tuple):
        items = ", ".join(sorted({type(item).__name__ for item in value}))
        return f"a {type(value).__name__} of {len(value)} ({items})"
    return repr(value)[:40] if isinstance(value, int | float | str | None) else f"a {type(value).__name__}"


def check_predicts(model: Any, parts: Iterable[Any]) -> None:
    """Predict at a few training points, so that a fault shows now and not in the middle of other work.

    The epistemic variance is tried only if the posteriors among its `parts` are quick to factorise.
    """
    if not hasattr(model, "fit"):
        raise ValueError("it holds no emulator")
    pairs = sum(len(part.sites) * _factorised_points(part) for part in parts if isinstance(part, Posterior))
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        if not _predicts(model, epistemic=pairs <= _MOST_TRIAL_PAIRS):
            raise ValueError("it predicts no valid distribution")


def _factorised_points(part: Any) -> int:
    return len(part.support) if isinstance(part, Posterior) and part.process_variance else 0


def _predicts(model: Any, epistemic: bool) -> Any:
    if hasattr(model, "frequencies_"):
        lines = model.frequencies_[:_TRIAL_POINTS]
        variance = model.predict_distribution(lines).variance if epistemic else 0.0
        return np.isfinite(model.predict(lines) + np.sqrt(variance)).all()
    if hasattr(model, "stations_"):
        first = model.stations_.take([0])
        attributes = dict(zip(first.names, first.attributes.T, strict=True))
        return np.isfinite(
            model.predict(first.lon_lat, attributes.pop("vs30", None), attributes or None)
        ).all()
    X = model.X_train_[:_TRIAL_POINTS]
    if any(np.isnan(gate.probability(X)).any() for gate in (model.collapse_, model.failure_) if gate):
        return False
    laws = [each.given_no_collapse.law(X, epistemic) for each in model.response_models_]
    lower, upper = (np.stack([law.at_score(np.full(len(X), u)) for law in laws], axis=1) for u in (-1.0, 1.0))
    # On a log scale, a response of zero stands at -∞.
    return (lower <= upper).all() and np.isfinite(model.scale_.to_units(upper)).all()
