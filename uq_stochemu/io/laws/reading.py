"""Read the laws of the inputs from a TOML file."""

import tomllib
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.io.laws.distributions import as_number
from uq_stochemu.io.laws.entries import Dependent, Entry, read_entry
from uq_stochemu.io.tables.columns import find_column, list_names, matching_names
from uq_stochemu.io.text import MEBIBYTE, FilePath, read_text
from uq_stochemu.risk.inputs.chains import Chain, Dependence
from uq_stochemu.risk.inputs.composites import GaussianCopula, Reordered
from uq_stochemu.risk.inputs.conditional import FunctionMap, tried
from uq_stochemu.risk.inputs.conversion import as_input_law
from uq_stochemu.risk.inputs.laws import Blocks, Constant, InputLaw, Unset, with_names

# Version 2 added categories and version 3 formulas, so every earlier file reads as it stands.
FORMAT_VERSION = 3
MAX_BYTES = MEBIBYTE
MAX_INPUTS = 1000
_MAX_DOTS_IN_A_KEY = 100  # tomllib needs memory that grows with the square of a dotted key's length
_EXAMPLE = 'load = { distribution = "normal", mean = 10, std = 2 }'


def read_laws(path: FilePath, names: Sequence[str] | None = None, *, given: Sequence[str] = ()) -> InputLaw:
    """Read the joint law of the inputs, which `exceedance` and the other functions of risk accept.

        [inputs]
        load = { distribution = "gumbel", mean = 10, std = 2 }
        strength = { distribution = "lognormal", median = 25, log_std = 0.1 }
        soil = { levels = { rock = 0.3, sand = 0.7 } }
        damping = 0.05
        wear = { distribution = "lognormal", median = "0.1 * sqrt(strength)", log_std = 0.2 }

        [[correlations]]  # optional; of the normal scores (a Gaussian copula)
        between = ["load", "strength"]
        value = 0.3

    Args:
        path: The TOML file.
        names: The inputs wanted, in order; letter case and stray spaces are ignored. By default, the file's.
        given: Inputs whose values an analysis will fix. Formulas may use them, though the file has no law.
    """
    text = read_text(path, max_bytes=MAX_BYTES).replace("\xa0", " ")  # as pasted from a web page
    try:
        document = _parse(text)
        entries: dict[str, Entry] = {
            name: Unset(name) for name in given if not matching_names(document["inputs"], name)
        }
        unset = list(entries)
        for name, entry in document["inputs"].items():
            entries[name] = read_entry(name, entry, entries)
        correlation = _correlation(document.get("correlations", []), entries)
        chosen = [find_column(entries, name, "law for the input") for name in names or entries]
        if len(set(chosen)) < len(chosen):
            raise ValueError(f"it needs a law of its own for each of {list_names(names or [])}.")
        needed = _with_parents(chosen, entries)
        law = _joint(chosen, needed, entries, correlation)
    except ValueError as error:
        raise ValueError(f"Cannot read {path}: {error}") from None
    if unused := [name for name in entries if name not in needed and name not in unset]:
        warnings.warn(
            f"{path} has laws for {list_names(unused)}, which are not among the inputs.", stacklevel=2
        )
    return with_names(law, names or [name.strip() for name in chosen])


def _with_parents(chosen: list[str], entries: Mapping[str, Entry]) -> list[str]:
    """The chosen inputs, followed by the others that their formulas need."""
    needed = dict.fromkeys(chosen)
    for name, entry in reversed(list(entries.items())):
        if name in needed and isinstance(entry, Dependent):
            needed |= dict.fromkeys(entry.parents)
    return list(needed)


def _joint(
    chosen: list[str], needed: list[str], entries: Mapping[str, Entry], correlation: Array
) -> InputLaw:
    marginals = {name: entry for name in needed if isinstance(entry := entries[name], InputLaw)}
    order = [*map(list(entries).index, marginals)]
    correlation, parts = correlation[np.ix_(order, order)], list(marginals.values())
    independent = np.array_equal(correlation, np.eye(len(order)))
    root = Blocks(parts) if independent else GaussianCopula(parts, correlation)
    dependent = {
        name: entry for name, entry in entries.items() if isinstance(entry, Dependent) and name in needed
    }
    if not dependent:
        return root
    names = [*marginals, *dependent]
    links = [
        Dependence(FunctionMap(entry, as_input_law), [*map(names.index, entry.parents)], entry.is_certain)
        for entry in dependent.values()
    ]
    return tried(Reordered(Chain(root, links, names), [*map(names.index, chosen)], None))


def _parse(text: str) -> dict[str, Any]:
    if any(
        line.partition("=")[0].count(".") > _MAX_DOTS_IN_A_KEY for line in text.splitlines() if _is_key(line)
    ):
        raise ValueError("a key is nested too deeply.")
    try:
        document = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(
            f"it is not valid TOML: {error}. Use decimal points, and quote text and names with spaces."
        ) from None
    version = document.get("version", FORMAT_VERSION)
    if str(version) not in [f"{known}{end}" for known in range(1, FORMAT_VERSION + 1) for end in ("", ".0")]:
        is_later = str(version).isdecimal() and int(version) > FORMAT_VERSION
        remedy = "Upgrade uq-stochemu" if is_later else f"Write version = {FORMAT_VERSION}, or leave it out"
        raise ValueError(f"it has version {version!r}, not 1 to {FORMAT_VERSION}. {remedy}.")
    inputs = document.get("inputs")
    if not isinstance(inputs, dict) or not inputs:
        raise ValueError(
            f"it needs a line [inputs], followed by one line for each input, such as: {_EXAMPLE}"
        )
    if unknown := sorted(set(document) - {"version", "inputs", "correlations"}):
        raise ValueError(f"{list_names(unknown)} is unknown. Use only [inputs] and [[correlations]].")
    if len(inputs) > MAX_INPUTS:
        raise ValueError(f"it has more than the limit of {MAX_INPUTS} inputs.")
    return document


def _is_key(line: str) -> bool:
    """Not a comment, nor the continuation of a list of numbers."""
    return not line.lstrip().startswith("#") and ("=" in line or line.lstrip().startswith("["))


def _correlation(pairs: Any, entries: Mapping[str, Entry]) -> Array:
    names = list(entries)
    matrix = np.eye(len(names))
    seen = set()
    for number, pair in enumerate(pairs if isinstance(pairs, list) else [pairs], 1):
        between = pair.get("between") if isinstance(pair, dict) else None
        if not isinstance(between, list) or len(between) != 2 or set(pair) != {"between", "value"}:
            raise ValueError(f'correlation {number} needs between = ["a", "b"] and value = 0.5, and no more.')
        first, second = (find_column(names, str(name), "input") for name in between)
        value = as_number(f"the value of correlation {number}", pair["value"])
        if abs(value) > 1:
            raise ValueError(f"correlation {number} must lie between -1 and 1; got {value:g}.")
        if first == second or frozenset((first, second)) in seen:
            raise ValueError(f"correlation {number} repeats an input or a pair. Give each pair once.")
        marginals = [entry for entry in (entries[first], entries[second]) if isinstance(entry, InputLaw)]
        if len(marginals) < 2:
            raise ValueError(
                f"correlation {number} names an input that has formulas. Put all its dependence in those."
            )
        if any(isinstance(marginal, Constant | Unset) for marginal in marginals):
            raise ValueError(
                f"correlation {number} names a fixed input. Remove it, or give that input a law."
            )
        if any(marginal.levels for marginal in marginals):
            raise ValueError(
                f"correlation {number} names a category, whose levels have no order. Use samples."
            )
        seen.add(frozenset((first, second)))
        matrix[names.index(first), names.index(second)] = matrix[names.index(second), names.index(first)] = (
            value
        )
    if np.linalg.eigvalsh(matrix)[0] < -1e-8:
        raise ValueError("its correlations contradict each other. Weaken them; pairs left out count as 0.")
    return matrix
