"""Turn whatever a user gives as `inputs` into an `InputLaw`, in the order of an emulator's inputs."""

import copy
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from numbers import Real
from typing import Any

import numpy as np

from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.tables.categories import categories_of_points
from uq_stochemu.risk.inputs.formulas import with_formula
from uq_stochemu.risk.inputs.laws import (
    Blocks,
    Constant,
    Gaussian,
    InputLaw,
    Mapped,
    Marginal,
    Reordered,
    Sampled,
    Samples,
)
from uq_stochemu.risk.inputs.levels import in_codes_of, law_of_levels

_ACCEPTED = (
    "Give a list or a dict of SciPy, UQpy or OpenTURNS distributions and numbers, a joint distribution, "
    "an array or DataFrame of samples, or a function (n, generator) -> samples."
)


def as_input_law(inputs: Any, names: Sequence[str] | None = None) -> InputLaw:
    """Convert a description of random inputs to an `InputLaw`.

    Args:
        inputs: One of
            a SciPy, UQpy or OpenTURNS distribution, marginal or joint;
            for a category, a dict of its levels' probabilities, or one level;
            a list of these and of numbers (fixed inputs), independent of each other;
            a dict of the same by input name, with a tuple of names for a joint law, and with columns of
            samples, which stay together row by row;
            a (samples, inputs) array, DataFrame or OpenTURNS `Sample`;
            a function `(n, generator)` that returns n samples.
        names: The inputs wanted, in order. A law that has names is arranged to match them.
    """
    if names is None:
        return _convert(inputs)
    return arrange(inputs, list(names), named=True)


def law_for(emulator: Emulator, inputs: Any) -> InputLaw:
    """The law of a fitted emulator's inputs, in its order, matched by name where both have names."""
    names = input_names(emulator)
    return in_codes_of(arrange(inputs, names, has_named_inputs(emulator)), emulator.options_.categories)


def input_names(emulator: Emulator) -> list[str]:
    """The emulator's input names; raises the usual error if it is not fitted."""
    if not hasattr(emulator, "predict_distribution"):
        raise TypeError(
            f"Expected a fitted emulator such as HeteroscedasticGP; got {type(emulator).__name__}."
        )
    if not hasattr(emulator, "input_names_"):
        from sklearn.exceptions import NotFittedError

        raise NotFittedError(f"This {type(emulator).__name__} is not fitted yet. Call fit(X, y) first.")
    return list(emulator.input_names_)


def has_named_inputs(emulator: Emulator) -> bool:
    """Whether the names came from the user, as opposed to x0, x1, ..."""
    return hasattr(emulator, "feature_names_in_")


def arrange(inputs: Any, wanted: list[str], named: bool) -> InputLaw:
    """The law of the `wanted` inputs. Unless they are `named` by the user, other names go by position."""
    if _is_frame(inputs):
        from uq_stochemu.emulators.tables.checks import select_by_name

        # Other columns may hold text or outputs. Names that do not match are dealt with below.
        with suppress(ValueError):
            inputs = select_by_name(inputs, wanted).set_axis(wanted, axis=1)
    elif isinstance(inputs, list | tuple) and len(wanted) == 1 and _all_numbers(inputs):
        inputs = np.asarray(inputs)
    law = _convert(inputs)
    if law.names and set(law.names) == set(wanted):
        return law if law.names == wanted else Reordered(law, [law.names.index(n) for n in wanted], wanted)
    if isinstance(law, Samples) and law.names and set(wanted) < set(law.names):
        return Reordered(law, [law.names.index(name) for name in wanted], wanted)
    if law.names:
        misplaced = any(name in wanted and wanted.index(name) != j for j, name in enumerate(law.names))
        if misplaced or (named and not law.names_are_labels):
            missing = [name for name in wanted if name not in law.names]
            unknown = [name for name in law.names if name not in wanted]
            faults = [f"has no law for {missing}"] * bool(missing) + [f"also names {unknown}"] * bool(unknown)
            raise ValueError(f"`inputs` {' and '.join(faults)}. Describe exactly these inputs: {wanted}.")
    if law.dimension != len(wanted):
        raise ValueError(
            f"`inputs` describes {law.dimension} input(s), but {len(wanted)} are needed: {wanted}. "
            "Give one law for each, or samples of shape (samples, inputs)."
        )
    return with_names(law, wanted)


def with_names(law: InputLaw, names: Sequence[str], labels: bool = False) -> InputLaw:
    """A copy of the law under these names. `labels` lets it still go by position if they match nothing."""
    law = copy.copy(law)
    law.names, law.names_are_labels = list(names), labels
    return law


def _convert(inputs: Any) -> InputLaw:
    if isinstance(inputs, InputLaw):
        return inputs
    if isinstance(inputs, Real) or (isinstance(inputs, np.ndarray) and inputs.ndim == 0):
        return Constant(float(inputs))
    if _is_frame(inputs):
        return _from_frame(inputs)
    if isinstance(inputs, Mapping):
        return _from_mapping(inputs)
    if _is_named_row(inputs):
        return _from_mapping(inputs.to_dict())
    if isinstance(inputs, np.ndarray) and inputs.dtype == object:
        inputs = inputs.tolist()
    if isinstance(inputs, list | tuple):
        return _from_list(inputs)
    if _is_array(inputs):
        return Samples(inputs)
    if converter := _host_converter(inputs):
        return converter(inputs)
    return _from_duck(inputs)


def _is_frame(inputs: Any) -> bool:
    return hasattr(inputs, "columns") and hasattr(inputs, "set_axis")


def _is_named_row(inputs: Any) -> bool:
    """A Series labelled with text, such as `X.mean()` or `X.iloc[0]`."""
    return hasattr(inputs, "to_dict") and _is_array(inputs) and all(isinstance(k, str) for k in inputs.index)


def _is_array(inputs: Any) -> bool:
    return isinstance(inputs, np.ndarray) or hasattr(inputs, "to_numpy")


def _all_numbers(items: Any) -> bool:
    return len(items) > 0 and all(isinstance(item, Real) for item in items)


def _is_column(item: Any) -> bool:
    return (_is_array(item) and np.ndim(item) == 1) or (isinstance(item, list | tuple) and _all_numbers(item))


def _is_text(item: Any) -> bool:
    return isinstance(item, list | tuple) and len(item) > 0 and all(isinstance(each, str) for each in item)


def _from_frame(frame: Any) -> InputLaw:
    names = list(frame.columns)
    if len(set(names)) < len(names):
        raise ValueError(f"The input samples repeat a column name: {names}. Keep one column of each name.")
    columns, levels = [], {each.column: each for each in categories_of_points(frame)}
    for position, name in enumerate(names):
        if position in levels:
            columns.append(levels[position].encode(frame[name], "`inputs`"))
            continue
        try:
            columns.append(np.asarray(frame[name].to_numpy(), dtype=float))
        except (TypeError, ValueError) as error:
            raise ValueError(f"Column {name!r} of the input samples is not numeric: {error}") from None
    law = Samples(np.transpose(columns), names if all(isinstance(name, str) for name in names) else None)
    law.levels = levels
    return law


def _from_list(items: Sequence[Any]) -> InputLaw:
    if not items:
        raise ValueError(f"`inputs` is empty. {_ACCEPTED}")
    if all(_is_column(item) for item in items):
        return Samples(items)
    if sum(_is_column(item) for item in items) > 1:
        raise ValueError(
            "`inputs` mixes distributions with several columns of samples. Put the columns in one "
            "(samples, inputs) array, or give a dict by input name."
        )
    return Blocks(
        [_convert_part(item, f"inputs[{index}]", _are_chances(item)) for index, item in enumerate(items)]
    )


def _are_chances(item: Any) -> bool:
    """In a list, a dict of numbers that add up to 1 is a category, and any other holds named inputs."""
    values = list(item.values()) if isinstance(item, Mapping) else []
    return len(values) > 1 and _all_numbers(values) and min(values) >= 0 and abs(sum(values) - 1) < 1e-3


def _convert_part(item: Any, where: str, is_single: bool) -> InputLaw:
    try:
        if isinstance(item, str) or (is_single and isinstance(item, Mapping)):
            return law_of_levels({item: 1} if isinstance(item, str) else item)
        return Samples(item) if _is_column(item) else _convert(item)
    except (TypeError, ValueError) as error:
        raise (TypeError if isinstance(error, TypeError) else ValueError)(f"{where}: {error}") from None


def _from_mapping(laws: Mapping[Any, Any]) -> InputLaw:
    if not laws:
        raise ValueError(f"`inputs` is empty. {_ACCEPTED}")
    blocks, columns, names = [], {}, []
    for key, value in laws.items():
        keys = list(key) if isinstance(key, tuple) else [key]
        if not all(isinstance(name, str) for name in keys):
            raise TypeError(f"The keys of `inputs` must be input names or tuples of them; got {key!r}.")
        names += keys
        if len(keys) == 1 and (_is_column(value) or _is_text(value)):
            columns[keys[0]] = value
            continue
        law = _convert_part(value, f"inputs[{key!r}]", len(keys) == 1)
        if law.dimension != len(keys):
            raise ValueError(
                f"inputs[{key!r}] describes {law.dimension} inputs. Key it by a tuple of as many names."
            )
        by_name = law.names is not None and set(law.names) == set(keys)
        blocks.append(with_names(law, law.names if by_name and law.names else keys))
    if len(set(names)) < len(names):
        raise ValueError(f"`inputs` names an input twice: {names}. Give each input one law.")
    if columns:
        import pandas as pd

        lengths = {name: len(column) for name, column in columns.items()}
        if len(set(lengths.values())) > 1:
            raise ValueError(f"Columns of samples go together row by row, but their lengths are {lengths}.")
        blocks.append(_from_frame(pd.DataFrame({name: np.asarray(each) for name, each in columns.items()})))
    joint = Blocks(blocks)
    given = joint.names or []
    return joint if given == names else Reordered(joint, [given.index(name) for name in names], names)


@cache
def _hosts() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group="uq_stochemu.hosts")}


def _host_converter(inputs: Any) -> Callable[[Any], InputLaw] | None:
    """The converter registered for the package that defines the object's class or one of its bases."""
    for base in type(inputs).__mro__:
        package = base.__module__.partition(".")[0]
        if package not in ("builtins", "scipy", "abc") and package in _hosts():
            return _hosts()[package].load()
    return None


def _from_duck(law: Any) -> InputLaw:
    """SciPy's distributions, old and new, and anything else with their methods."""
    if type(law).__name__ == "multivariate_normal_frozen":
        return Gaussian(law.mean, law.cov)
    if quantile := getattr(law, "ppf", None) or getattr(law, "icdf", None):
        return with_formula(from_quantile(quantile), law)
    if hasattr(law, "resample") and hasattr(law, "d"):  # scipy.stats.gaussian_kde
        return Sampled(law.d, lambda n, rng: law.resample(n, seed=rng).T)
    if hasattr(law, "rvs"):
        return from_sampler(lambda n, rng: law.rvs(size=n, random_state=rng))
    if callable(law) and not isinstance(law, type):
        return from_sampler(law)
    raise TypeError(f"Cannot use a {type(law).__name__} as an input law. {_ACCEPTED}")


def from_quantile(quantile: Callable[[Any], Any]) -> InputLaw:
    """The law of a quantile function; one with vectors for parameters describes independent inputs."""
    try:
        median = np.asarray(quantile(np.array([0.5])), dtype=float)
    except TypeError as error:
        raise TypeError(
            f"The distribution lacks parameters ({error}). Give them, as in norm(0, 1)."
        ) from None
    if not np.isfinite(median).all():
        raise ValueError(f"The distribution's median is {median.squeeze()}. Check its parameters.")
    return Marginal(quantile) if median.size == 1 else Mapped(median.size, quantile, independent=True)


def from_sampler(draw: Callable[[int, np.random.Generator], Any]) -> InputLaw:
    """The law of a function `(n, generator)`, whose dimension a small trial draw reveals."""
    trial = draw(3, np.random.default_rng(0))
    shape = np.shape(trial)
    if len(shape) not in (1, 2) or shape[0] != 3:
        raise ValueError(f"A sampler must return (n, inputs) points; for n = 3 it gave shape {shape}.")
    law = Sampled(shape[1] if len(shape) == 2 else 1, draw)
    if _is_frame(trial):
        law.names = _from_frame(trial).names
    return law
