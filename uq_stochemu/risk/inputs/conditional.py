"""The law of an input given others, written as a Python function."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from numbers import Real
from typing import Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.risk.inputs.chains import Chain, Dependence
from uq_stochemu.risk.inputs.laws import Blocks, InputLaw, Unset, walk, with_names
from uq_stochemu.risk.inputs.names import named_by
from uq_stochemu.risk.inputs.scipy_laws import scipy_values

_EXAMPLE = "Conditional(lambda hs: stats.lognorm(0.1, scale=5 + hs))"


class Conditional:
    """The law of an input given others, for a dict of laws.

        period = Conditional(lambda hs: stats.lognorm(0.1, scale=5 + hs))
        inputs = {"hs": stats.weibull_min(1.5, scale=2.8), "tp": period}

    Args:
        function: Its arguments are named after other inputs, and receive arrays of their values. It returns
            a SciPy law with arrays for parameters, or numbers for an input that is a function of others.
            One that takes only scalars, or returns a UQpy or OpenTURNS law, is called for each row.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        try:
            parameters = list(inspect.signature(function).parameters.values())
        except (TypeError, ValueError):
            parameters = []
        self.function = function
        self._arguments = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
        if not self._arguments:
            raise TypeError(
                f"Conditional takes a function whose arguments are named after other inputs, as in "
                f"{_EXAMPLE}; got {function!r:.100}."
            )

    def __repr__(self) -> str:
        return f"<Conditional law given {', '.join(each.name for each in self._arguments)}>"


class FunctionMap:
    """A `ConditionalMap` from a function of the parents to a law or to numbers.

    `convert` turns what the function gives for one row into an `InputLaw`.
    """

    def __init__(
        self, function: Callable[..., Any], convert: Callable[[Any], InputLaw], dimension: int = 1
    ) -> None:
        self.function, self.convert, self.dimension = function, convert, dimension
        self._takes_arrays: bool | None = None if dimension == 1 else False

    def __call__(self, parents: Sequence[Array], Z: Array) -> Array:
        varies = np.any([column != column[0] for column in parents], axis=0)
        if varies.any() and self._takes_arrays is None:
            trial = [0, int(varies.argmax()), len(Z) - 1]
            self._takes_arrays = self._agrees_with_single_rows([column[trial] for column in parents])
        if varies.any() and self._takes_arrays:
            with suppress(Exception):  # a few rows may be at fault
                return self._at_once(parents, Z)
        values = np.empty(Z.shape)
        for rows in _equal_rows(parents) if varies.any() else [np.arange(len(Z))]:
            try:
                values[rows] = self._at_one([column[rows[:1]] for column in parents], Z[rows])
            except Exception:  # `fault` reports it, unless the row lies too far out to matter
                values[rows] = np.nan
        return values

    def fault(self, parents: Sequence[Array]) -> str:
        try:
            value = self._at_one(parents, np.zeros((1, self.dimension)))
        except Exception as error:
            return str(error) if type(error) is ValueError else f"{type(error).__name__}: {error}"
        return f"its median is {value.squeeze()}, and some of its values are not finite"

    def _agrees_with_single_rows(self, parents: Sequence[Array]) -> bool:
        """A function meant for scalars may take arrays and mix their rows, as np.max([a, b]) does."""
        Z = np.full((len(parents[0]), 1), 0.3)
        try:
            together = self._at_once([column.copy() for column in parents], Z)
            apart = [self._at_once([column[[k]] for column in parents], Z[:1]) for k in range(len(Z))]
        except Exception:
            return False
        return bool(np.allclose(together, np.vstack(apart), rtol=1e-9, atol=0, equal_nan=True))

    def _at_once(self, parents: Sequence[Array], Z: Array) -> Array:
        law = self.function(*parents)
        if any(base.__module__.startswith(("UQpy", "openturns")) for base in type(law).__mro__):
            raise TypeError("a host's law takes no arrays for parameters")
        is_numbers = isinstance(law, Real | list) or hasattr(law, "__array__")
        values = np.asarray(law, dtype=float) if is_numbers else scipy_values(law, Z[:, 0])
        return np.broadcast_to(values, (len(Z),))[:, None]

    def _at_one(self, parents: Sequence[Array], Z: Array) -> Array:
        """The values at all of Z, given one row of parents."""
        try:
            result = self.function(*(column[0] for column in parents))
        except (AttributeError, IndexError, TypeError):
            with suppress(Exception):  # it may take only arrays
                return self._at_once([column.repeat(len(Z)) for column in parents], Z)
            raise
        law = self.convert(result)
        if law.dimension != self.dimension or not law.has_quantile_map or law.levels or law.hazard:
            raise ValueError(
                f"the function must return numbers, or a distribution of {self.dimension} numeric input(s) "
                f"that has a quantile function and is no hazard curve; got {result!r:.80}"
            )
        return law._from_normal(Z)


def _equal_rows(columns: Sequence[Array]) -> list[Array]:
    """The positions of each distinct row."""
    groups: dict[tuple[Any, ...], list[int]] = {}
    for position, row in enumerate(zip(*(column.tolist() for column in columns), strict=True)):
        groups.setdefault(row, []).append(position)
    return [np.array(rows) for rows in groups.values()]


class _ByName:
    """A function, called with values for these of its arguments."""

    def __init__(self, function: Callable[..., Any], arguments: Sequence[inspect.Parameter]) -> None:
        self.function, self.arguments = function, [(p.name, p.kind == p.POSITIONAL_ONLY) for p in arguments]

    def __call__(self, *values: Any) -> Any:
        pairs = list(zip(self.arguments, values, strict=True))
        return self.function(
            *(value for (_, by_position), value in pairs if by_position),
            **{name: value for (name, by_position), value in pairs if not by_position},
        )


def chain_of(
    blocks: Sequence[InputLaw],
    conditionals: Mapping[tuple[str, ...], Conditional],
    given: Sequence[str],
    convert: Callable[[Any], InputLaw],
) -> InputLaw:
    """The named joint law of independent named `blocks` and of the inputs that are conditional.

    An input in `given` needs no law; if a function takes it, it joins the law as `Unset`.
    """
    names = [name for block in blocks for name in block.names or []]
    owners = {name: key for key in conditionals for name in key}
    known = [*names, *owners]
    arguments = {key: _parents(key, each, known, given) for key, each in conditionals.items()}
    unset = [name for name in given if name not in known and any(name in a for a in arguments.values())]
    graph = {key: [owners[name] for name in each if name in owners] for key, each in arguments.items()}
    try:
        order = list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        circle = " needs ".join(repr(key[0]) for key in reversed(error.args[1]))
        raise ValueError(
            f"The conditional laws go round in a circle: {circle}. Give one of them a law of its own."
        ) from None
    names += [*unset, *(name for key in order for name in key)]
    links = []
    for key in order:
        function = _ByName(conditionals[key].function, list(arguments[key].values()))
        links.append(
            Dependence(FunctionMap(function, convert, len(key)), [*map(names.index, arguments[key])])
        )
    return tried(with_names(Chain(Blocks([*blocks, *map(Unset, unset)]), links, names), names))


def tried(law: InputLaw) -> InputLaw:
    """The law, after a few draws that show a faulty function now rather than deep in an analysis."""
    if not any(isinstance(part, Unset) for part, _ in walk(law)):
        law.sample(3, 0)
    return law


def _parents(
    key: tuple[str, ...], conditional: Conditional, names: Sequence[str], given: Sequence[str]
) -> dict[str, inspect.Parameter]:
    """By input, the argument that takes it. An argument with a default need be no input."""
    parents = {}
    for argument in conditional._arguments:
        found = [each[k] for each in (names, given) if (k := named_by(argument.name, each)) is not None]
        is_required = argument.default is argument.empty
        if found and found[0] not in parents and (is_required or found[0] not in key):
            parents[found[0]] = argument
        elif is_required:
            raise ValueError(
                f"The law of {key[0]!r} is conditional on {argument.name!r}, which is not among the inputs "
                f"{list(names)}. Name each argument after another input, or give {argument.name!r} a law."
            )
    if not parents:
        raise ValueError(
            f"The law of {key[0]!r} is conditional on no other input. Write it as in {_EXAMPLE}."
        )
    return parents
