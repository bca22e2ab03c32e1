"""Turn whatever a user gives as `inputs` into an `InputLaw`, in the order of an emulator's inputs."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from numbers import Real
from typing import Any

import numpy as np

from uq_stochemu.emulators.base import Emulator
from uq_stochemu.risk.inputs.arrangement import in_order
from uq_stochemu.risk.inputs.composites import Reordered
from uq_stochemu.risk.inputs.conditional import Conditional, chain_of
from uq_stochemu.risk.inputs.laws import Blocks, Constant, Gaussian, InputLaw, Sampled, Samples, with_names
from uq_stochemu.risk.inputs.levels import in_codes_of, law_of_levels
from uq_stochemu.risk.inputs.names import match
from uq_stochemu.risk.inputs.scipy_laws import from_scipy
from uq_stochemu.risk.inputs.tables import from_frame, is_frame, needed_columns, weighted

_ACCEPTED = (
    "Give a list or a dict of SciPy, UQpy or OpenTURNS distributions and numbers, a joint distribution, "
    "an array or DataFrame of samples, or a function (n, generator) -> samples."
)


def as_input_law(inputs: Any, names: Sequence[str] | None = None) -> InputLaw:
    """Convert a description of random inputs to an `InputLaw`.

    Args:
        inputs: One of
            a SciPy, UQpy or OpenTURNS distribution, marginal or joint, or a `HazardCurve`;
            for a category, a dict of its levels' probabilities, or one level;
            a list of these and of numbers (fixed inputs), independent of each other;
            a dict of the same by input name, with a tuple of names for a joint law, with `Conditional`
            laws, and with columns of samples, which stay together row by row;
            a (samples, inputs) array, DataFrame or OpenTURNS `Sample`, in which a column `probability`
            that is not among `names` weighs the rows;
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


def arrange(inputs: Any, wanted: list[str], named: bool, given: Sequence[str] = ()) -> InputLaw:
    """The law of the `wanted` inputs. Unless they are `named` by the user, other names go by position.

    Those whose values will be `given` need no law, and are left out unless `inputs` mentions them.
    """
    if is_frame(inputs):
        inputs = needed_columns(inputs, wanted, given)
    elif isinstance(inputs, list | tuple) and len(wanted) - len(given) == 1 and _all_numbers(inputs):
        inputs = np.asarray(inputs)
    return in_order(_convert(inputs, wanted, given), wanted, named, given)


def _convert(inputs: Any, wanted: Sequence[str] = (), given: Sequence[str] = ()) -> InputLaw:
    if isinstance(inputs, InputLaw):
        return inputs
    if isinstance(inputs, Conditional):
        raise TypeError("A Conditional law finds the other inputs by name. Give all the laws in one dict.")
    if isinstance(inputs, Real | np.bool_) or (isinstance(inputs, np.ndarray) and inputs.ndim == 0):
        return Constant(float(inputs))
    if is_frame(inputs):
        return weighted(from_frame(inputs), inputs.columns, wanted)
    if isinstance(inputs, Mapping):
        return _from_mapping(inputs, wanted, given)
    if _is_named_row(inputs):
        return _from_mapping(inputs.to_dict(), wanted, given)
    if isinstance(inputs, np.ndarray) and inputs.dtype == object:
        inputs = inputs.tolist()
    if isinstance(inputs, list | tuple):
        return _from_list(inputs, wanted)
    if _is_array(inputs):
        return Samples(inputs)
    if converter := _host_converter(inputs):
        law = converter(inputs)
        return weighted(law, law.names or [], wanted) if isinstance(law, Samples) else law
    return _from_duck(inputs)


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


def _from_list(items: Sequence[Any], wanted: Sequence[str]) -> InputLaw:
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
        [
            _convert_part(item, f"inputs[{index}]", _are_chances(item), wanted)
            for index, item in enumerate(items)
        ]
    )


def _are_chances(item: Any) -> bool:
    """In a list, a dict of numbers that add up to 1 is a category, and any other holds named inputs."""
    values = list(item.values()) if isinstance(item, Mapping) else []
    return len(values) > 1 and _all_numbers(values) and min(values) >= 0 and abs(sum(values) - 1) < 1e-3


def _convert_part(item: Any, where: str, is_single: bool, wanted: Sequence[str]) -> InputLaw:
    try:
        if isinstance(item, str) or (is_single and isinstance(item, Mapping)):
            return law_of_levels({item: 1} if isinstance(item, str) else item)
        return Samples(item) if _is_column(item) else _convert(item, wanted)
    except (TypeError, ValueError) as error:
        raise (TypeError if isinstance(error, TypeError) else ValueError)(f"{where}: {error}") from None


def _from_mapping(laws: Mapping[Any, Any], wanted: Sequence[str], given: Sequence[str]) -> InputLaw:
    if not laws:
        raise ValueError(f"`inputs` is empty. {_ACCEPTED}")
    blocks, columns, conditionals, names = [], {}, {}, []
    for key, value in laws.items():
        keys = list(key) if isinstance(key, tuple) else [key]
        if not all(isinstance(name, str) for name in keys):
            raise TypeError(f"The keys of `inputs` must be input names or tuples of them; got {key!r}.")
        names += keys
        if isinstance(value, Conditional):
            conditionals[tuple(keys)] = value
        elif len(keys) == 1 and (_is_column(value) or _is_text(value)):
            columns[keys[0]] = value
        else:
            blocks.append(_under_keys(_convert_part(value, f"inputs[{key!r}]", len(keys) == 1, keys), key))
    if len(set(names)) < len(names):
        raise ValueError(f"`inputs` names an input twice: {names}. Give each input one law.")
    if columns:
        blocks.append(_from_columns(columns, wanted))
    joint = chain_of(blocks, conditionals, given, _convert) if conditionals else Blocks(blocks)
    own = joint.names or []
    names = [name for name in dict.fromkeys([*names, *own]) if name in own]
    return joint if own == names else Reordered(joint, [own.index(name) for name in names], names)


def _under_keys(law: InputLaw, key: str | tuple[str, ...]) -> InputLaw:
    """The law under the names in its key. Names of its own, if they are those, say which input is which."""
    keys = list(key) if isinstance(key, tuple) else [key]
    if law.dimension != len(keys):
        raise ValueError(
            f"inputs[{key!r}] describes {law.dimension} inputs. Key it by a tuple of as many names."
        )
    found = match(law.names or law.default_names or [], keys)
    if len(found) == len(keys):
        return with_names(law, sorted(keys, key=found.__getitem__))
    if not law.default_names and any(keys[position] != name for name, position in found.items()):
        raise ValueError(
            f"inputs[{key!r}] has the names {law.names}, which only partly match its key. Make them alike."
        )
    return with_names(law, keys)


def _from_columns(columns: Mapping[str, Any], wanted: Sequence[str]) -> InputLaw:
    import pandas as pd

    lengths = {name: len(column) for name, column in columns.items()}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"Columns of samples go together row by row, but their lengths are {lengths}.")
    return _convert(pd.DataFrame({name: np.asarray(each) for name, each in columns.items()}), wanted)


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
    if converted := from_scipy(law):
        return converted
    if hasattr(law, "resample") and hasattr(law, "d"):  # scipy.stats.gaussian_kde
        return Sampled(law.d, lambda n, rng: law.resample(n, seed=rng).T)
    if hasattr(law, "rvs"):
        return from_sampler(lambda n, rng: law.rvs(size=n, random_state=rng))
    if callable(law) and not isinstance(law, type):
        _require_sampler(law)
        return from_sampler(law)
    raise TypeError(f"Cannot use a {type(law).__name__} as an input law. {_ACCEPTED}")


def _require_sampler(function: Callable[..., Any]) -> None:
    try:
        inspect.signature(function).bind(3, None)
    except TypeError:
        raise TypeError(
            "A function must take (n, generator) and return samples. If it gives the law of one input from "
            "others, wrap it in risk.Conditional."
        ) from None
    except ValueError:  # a compiled function may have no signature
        pass


def from_sampler(draw: Callable[[int, np.random.Generator], Any]) -> InputLaw:
    """The law of a function `(n, generator)`, whose dimension a small trial draw reveals."""
    trial = draw(3, np.random.default_rng(0))
    shape = np.shape(trial)
    if len(shape) not in (1, 2) or shape[0] != 3:
        raise ValueError(f"A sampler must return (n, inputs) points; for n = 3 it gave shape {shape}.")
    law = Sampled(shape[1] if len(shape) == 2 else 1, draw)
    if is_frame(trial):
        law.names = from_frame(trial).names
    return law
