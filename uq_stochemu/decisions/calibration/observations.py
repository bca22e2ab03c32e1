"""The observations, their conditions and their measurement errors, checked against an emulator."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.tables.checks import require_same_order
from uq_stochemu.gp.sites import distinct_rows
from uq_stochemu.risk.arguments import one_of
from uq_stochemu.risk.inputs.conversion import input_names
from uq_stochemu.risk.inputs.names import match
from uq_stochemu.risk.scenarios import fixed_inputs

MAX_VALUES, MAX_DISTINCT, MAX_OUTPUTS = 10_000, 2_000, 100


@dataclass(frozen=True, eq=False)
class Observations:
    """`values` and `error_std` are (observations, outputs) in y's units; NaN is missing and +∞ a collapse.

    Observation i was made at `conditions[place[i]]`, which holds the inputs of the `known` positions.
    """

    values: Array
    error_std: Array
    outputs: list[int]
    are_means: bool
    known: list[int]
    conditions: Array
    place: Array

    @classmethod
    def checked(
        cls, emulator: Emulator, observed: Any, conditions: Any, observes: str, error_std: Any
    ) -> "Observations":
        names = input_names(emulator)
        are_means = one_of("observes", observes, ("run", "mean")) == "mean"
        outputs, values = _values(observed, emulator.output_names_)
        if values.size > MAX_VALUES or len(outputs) > MAX_OUTPUTS:
            raise ValueError(
                f"{values.size:,} values of {len(outputs)} output(s) pass the limit of {MAX_VALUES:,} values "
                f"and {MAX_OUTPUTS} outputs. Use fewer, or calibrate on averages with observes='mean'."
            )
        _require_possible_infinities(values, emulator.collapse_ is not None and not are_means)
        known, rows = _conditions(emulator, conditions, len(values))
        if len(known) == len(names):
            raise ValueError("conditions fixes every input. Leave out those that are to be calibrated.")
        if all(hasattr(each, "iloc") for each in (observed, conditions)) and len(conditions) == len(values):
            require_same_order(observed=observed, conditions=conditions)
        first, place = distinct_rows(np.column_stack([rows, np.zeros(len(rows))]))
        if len(first) * len(outputs) > MAX_DISTINCT:
            raise ValueError(
                f"{len(first):,} distinct conditions for {len(outputs)} output(s) pass the limit of "
                f"{MAX_DISTINCT:,} in all. Round the conditions, or use fewer observations."
            )
        errors = _errors(error_std, [emulator.output_names_[k] for k in outputs], values)
        return cls(values, errors, outputs, are_means, known, rows[first], place)

    def points(self, parameters: Array) -> Array:
        """All inputs at each row of the parameters, and for each at every distinct condition."""
        X = np.empty((len(parameters), len(self.conditions), parameters.shape[1] + len(self.known)))
        X[..., self.known] = self.conditions
        X[..., np.delete(np.arange(X.shape[2]), self.known)] = parameters[:, None]
        return X.reshape(-1, X.shape[2])


def _values(observed: Any, names: list[str]) -> tuple[list[int], Array]:
    """The positions of the outputs that were observed, and a column for each."""
    if hasattr(observed, "iloc") and observed.ndim == 1 and len(names) > 1:
        observed = {observed.name: observed} if observed.name in names else observed
    if hasattr(observed, "keys") and (found := match(keys := list(map(str, observed.keys())), names)):
        outputs, cells = sorted(map(names.index, found)), [each for _, each in observed.items()]
        columns = [np.atleast_1d(_numbers(cells[found[names[k]]], "observed")) for k in outputs]
        if len({each.shape for each in columns}) > 1 or columns[0].ndim > 1:
            raise ValueError("observed needs one column for each output, all as long. Fill gaps with NaN.")
        if isinstance(observed, Mapping) and len(found) < len(keys):
            raise ValueError(f"observed names {keys}. Name only outputs, among {names}.")
        table = np.column_stack(columns)
    elif isinstance(observed, Mapping):
        raise ValueError(f"observed names {list(observed)}. Name outputs, among {names}.")
    else:
        outputs, table = list(range(len(names))), _numbers(observed, "observed")
        if table.ndim < 2:
            table = table.reshape((-1, 1) if len(names) == 1 else (1, -1))
        is_misnamed = len(names) > 1 and all(isinstance(k, str) for k in getattr(observed, "columns", [0]))
        if table.ndim > 2 or table.shape[1] != len(names) or is_misnamed:
            raise ValueError(
                f"observed needs a row for each observation and a column for each of the outputs {names}; "
                f"got the shape {np.shape(observed)}. A DataFrame or a dict may name only some of them."
            )
    seen = ~np.isnan(table).all(axis=0)
    if not seen.any():
        raise ValueError("observed holds no value. Give at least one observation.")
    return np.compress(seen, outputs).tolist(), table[:, seen]


def _numbers(cells: Any, argument: str) -> Array:
    try:
        if np.iscomplexobj(cells):
            raise ValueError("they are complex")
        if hasattr(cells, "iloc"):
            return cells.astype(float).to_numpy()
        return np.asarray(cells, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{argument} must hold real numbers in y's units: {error}") from None


def _require_possible_infinities(values: Array, may_collapse: bool) -> None:
    wrong = (values == -np.inf) | ((values == np.inf) & (not may_collapse))
    if wrong.any():
        raise ValueError(
            f"observed holds {values[wrong][0]} in row {np.argwhere(wrong)[0, 0]} (counted from 0). Only a "
            "run that collapsed is inf, which needs observes='run' and an emulator whose runs include "
            "collapses. Correct or remove that row."
        )


def _conditions(emulator: Emulator, conditions: Any, count: int) -> tuple[list[int], Array]:
    """The positions of the known inputs, and their (count, known) values. One row serves all."""
    if conditions is None or (isinstance(conditions, Mapping) and not conditions):
        return [], np.empty((count, 0))
    if not hasattr(conditions, "keys"):
        raise TypeError(
            "conditions must say which inputs it holds: give a DataFrame, or a dict of columns by input "
            f"name, among {emulator.input_names_}."
        )
    _, names, rows = fixed_inputs(emulator, conditions, "conditions")
    if len(rows) not in (1, count):
        raise ValueError(
            f"conditions has {len(rows):,} rows for {count:,} observation(s). Give one row for each, or one "
            "for all."
        )
    return [*map(emulator.input_names_.index, names)], np.broadcast_to(rows, (count, len(names)))


def _errors(error_std: Any, names: list[str], values: Array) -> Array:
    """A vector goes by observation if there is one output, and else by output."""
    if isinstance(error_std, Mapping) or hasattr(error_std, "columns"):
        found = match(keys := list(map(str, error_std.keys())), names)
        if len(found) < len(names):
            raise ValueError(f"error_std names {keys}. Give it for each observed output: {names}.")
        cells = [each for _, each in error_std.items()]
        columns = [_numbers(cells[found[name]], "error_std") for name in names]
    else:
        table = _numbers(error_std, "error_std")
        columns = [table] * len(names) if table.ndim < 1 + (len(names) == 1) else list(table.T)
    if len(columns) != len(names) or any(each.shape not in ((), (1,), (len(values),)) for each in columns):
        raise ValueError(
            f"error_std must be a number, a dict by output, or an array like observed, {values.shape}."
        )
    errors = np.column_stack([np.broadcast_to(each, len(values)) for each in columns])
    errors = np.where(np.isfinite(values), errors, 0.0)
    if not (valid := (errors >= 0) & (errors < np.inf)).all():
        raise ValueError(f"error_std must be finite and not negative; got {errors[~valid][0]}.")
    return errors
