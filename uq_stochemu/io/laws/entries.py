"""One input of a file of laws: a number, a category, a distribution or a formula."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from uq_stochemu.emulators.tables.categories import MOST_LEVELS
from uq_stochemu.io.laws.distributions import as_number, distribution, marginal, parse_entry
from uq_stochemu.io.laws.formulas import Formula
from uq_stochemu.risk.inputs.laws import Constant, InputLaw, Unset
from uq_stochemu.risk.inputs.levels import law_of_levels


class Dependent:
    """A distribution whose parameters hold formulas; without a distribution's `name`, one formula's value."""

    def __init__(self, name: str | None, parameters: Mapping[str, Any]) -> None:
        self.name, self.parameters, self.is_certain = name, parameters, name is None
        formulas = [each for each in parameters.values() if isinstance(each, Formula)]
        self.parents = list(dict.fromkeys(parent for each in formulas for parent in each.variables.values()))

    def evaluated(self, *values: Any) -> dict[str, Any]:
        """The parameters, given the values of `parents`."""
        inputs = dict(zip(self.parents, values, strict=True))
        return {k: each(inputs) if isinstance(each, Formula) else each for k, each in self.parameters.items()}

    def __call__(self, *values: Any) -> Any:
        parameters = self.evaluated(*values)
        return parameters["value"] if self.name is None else distribution(self.name, parameters)


Entry: TypeAlias = InputLaw | Dependent


def read_entry(name: str, entry: Any, earlier: Mapping[str, Entry]) -> Entry:
    try:
        if isinstance(entry, dict) and list(entry) == ["levels"]:
            return _category(entry["levels"])
        if not isinstance(entry, dict | str):
            return Constant(as_number("a fixed value", entry))
        kind, written = parse_entry(entry) if isinstance(entry, dict) else (None, {"value": entry})
        levels = {other: _levels(each) for other, each in earlier.items()}
        parameters = {
            k: Formula(each, levels) if isinstance(each, str) else each for k, each in written.items()
        }
        if (law := Dependent(kind, parameters)).parents:
            return law
        return Constant(law()) if kind is None else marginal(kind, law.evaluated())
    except ValueError as error:
        raise ValueError(f"input {name!r}: {error}") from None


def _levels(entry: Entry) -> tuple[Any, ...] | None:
    if isinstance(entry, Unset):
        return None
    return entry.levels[0].levels if isinstance(entry, InputLaw) and entry.levels else ()


def _category(levels: Any) -> InputLaw:
    levels = [levels] if isinstance(levels, str) else levels
    if isinstance(levels, list) and all(isinstance(level, str | int | float) for level in levels):
        levels = {level: levels.count(level) / len(levels) for level in levels[: MOST_LEVELS + 1]}
    if not isinstance(levels, dict) or not levels:
        raise ValueError('levels must be a list such as ["rock", "sand"], or { rock = 0.3, sand = 0.7 }.')
    return law_of_levels(levels)
