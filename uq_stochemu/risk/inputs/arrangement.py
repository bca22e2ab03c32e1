"""Put a law's inputs in an emulator's order: by name where there are names, and never by a guess."""

from collections.abc import Sequence

from uq_stochemu.emulators.tables.screening import warn_caller
from uq_stochemu.risk.inputs.composites import Reordered
from uq_stochemu.risk.inputs.discrete import Scenarios
from uq_stochemu.risk.inputs.laws import InputLaw, Samples, walk, with_names
from uq_stochemu.risk.inputs.names import folded, match, resembles
from uq_stochemu.risk.inputs.tables import with_columns

_IF_IN_ORDER = (
    "That is right after an initial_design of the same laws. To match by name, fit to a DataFrame; to go by "
    "position without this warning, give a list"
)


def in_order(law: InputLaw, wanted: Sequence[str], named: bool, optional: Sequence[str] = ()) -> InputLaw:
    """The law of the `wanted` inputs, under their names, less the `optional` ones that it lacks.

    `named` says whether the user chose the wanted names, as opposed to x0, x1, ...
    """
    required = [name for name in wanted if name not in optional]
    names = law.names or law.default_names or []
    found = match(names, wanted)
    others = [k for k in range(len(names)) if k not in found.values()]
    is_made_up = law.default_names is not None
    if found and set(required) <= set(found) and (named or not is_made_up) and _may_leave_out(law, others):
        kept = [name for name in wanted if name in found]
        order = [found[name] for name in kept]
        if others and isinstance(law, Samples | Scenarios):
            return with_names(with_columns(law, order), kept)
        return with_names(law, kept) if order == list(range(law.dimension)) else Reordered(law, order, kept)
    is_named = bool(names) and not is_made_up
    if is_named and not _may_go_by_position(law, wanted, named, bool(found)):
        missing, unknown = [name for name in required if name not in found], [names[k] for k in others]
        faults = [f"has no law for {missing}"] * bool(missing) + [f"also names {unknown}"] * bool(unknown)
        raise ValueError(f"`inputs` {' and '.join(faults)}. Describe exactly these inputs: {required}.")
    columns = list(wanted) if law.dimension == len(wanted) else required
    if law.dimension != len(columns):
        raise ValueError(
            f"`inputs` describes {law.dimension} input(s), but {len(columns)} are needed: {columns}. "
            "Give one law for each, or samples of shape (samples, inputs)."
        )
    if is_named:
        _warn_of_positions(names, columns, named)
    elif named and not names:
        _require_parts_in_place(law, columns, wanted)
    return with_names(law, columns)


def _may_leave_out(law: InputLaw, columns: Sequence[int]) -> bool:
    """A table may hold other columns, and a law the inputs on which the wanted ones depend."""
    if not columns or isinstance(law, Samples | Scenarios):
        return True
    return set(columns) <= {places[k] for part, places in walk(law) for k in part._parents}


def _may_go_by_position(law: InputLaw, wanted: Sequence[str], named: bool, some_match: bool) -> bool:
    names = law.names or []
    if not named:
        return not some_match or [*map(folded, names)] == [f"x{k + 1}" for k in range(len(names))]
    if not law.names_are_labels or some_match:
        return False
    return not any(resembles(name, other) for name in names for other in wanted)


def _warn_of_positions(names: Sequence[str], columns: Sequence[str], named: bool) -> None:
    pairs = ", ".join(f"{name!r} to {column}" for name, column in zip(names, columns, strict=True))
    cause, remedy = (
        ("The laws' names are not the emulator's", "Give the laws the names of its inputs")
        if named
        else ("The emulator's inputs have no names", _IF_IN_ORDER)
    )
    warn_caller(f"{cause}, so the laws go by position: {pairs}. {remedy}.")


def _require_parts_in_place(law: InputLaw, columns: Sequence[str], wanted: Sequence[str]) -> None:
    """In a list that goes by position, the few laws that have names must not belong elsewhere."""
    for part, places in walk(law):
        for name, k in match([] if part.default_names else part.names or [], wanted).items():
            if places[k] >= 0 and columns[places[k]] != name:
                raise ValueError(
                    f"`inputs` has the law of {name!r} in the place of {columns[places[k]]!r}. List the laws "
                    f"in the order {list(columns)}, or give a dict by input name."
                )
