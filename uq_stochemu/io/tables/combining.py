"""Make one table of several files: more runs below the first, or their outputs beside it."""

import glob
import os
import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from uq_stochemu._support.rows import IN_A_FILE, file_rows, numbered
from uq_stochemu.io.tables.columns import (
    has_default_names,
    is_id_name,
    list_names,
    marks_of,
    matching_names,
    name_key,
    to_floats,
)
from uq_stochemu.io.text import FilePath


@dataclass(frozen=True)
class Origins:
    """The files of a stacked table, and the number of rows in each."""

    paths: tuple[str, ...] = ()
    sizes: tuple[int, ...] = ()

    def name_rows(self, rows: Any, most: int = 8) -> str:
        if len(self.paths) < 2:
            return file_rows(rows, most)
        rows, starts = np.asarray(rows), np.cumsum([0, *self.sizes])
        shown = rows[:most]
        files = np.searchsorted(starts, shown, side="right") - 1
        parts = [
            f"{numbered(shown[files == k] - starts[k] + 1, most)} of {self.paths[k]}"
            for k in np.unique(files)
        ]
        more = [f"{len(rows) - most:,} more"] if len(rows) > most else []
        return f"{' and '.join(parts + more)} {IN_A_FILE}"


def expand_paths(patterns: Iterable[FilePath]) -> list[str]:
    """Expand the wildcards that a shell did not, with runs-2 before runs-10."""
    paths: list[str] = []
    for pattern in (os.fspath(each) for each in patterns):
        if os.path.exists(pattern) or not re.search(r"[*?[]", pattern):
            paths.append(pattern)
            continue
        found = glob.glob(pattern.replace("[", "[[]")) or glob.glob(pattern)
        if not found:
            raise FileNotFoundError(f"No file matches {pattern}. Check the name and the working folder.")
        paths += sorted(found, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(30), path))
    real = [os.path.realpath(path) for path in paths]
    if repeated := [path for place, path in enumerate(paths) if real[place] in real[:place]]:
        raise ValueError(f"{repeated[0]} is given twice. Give each table once.")
    return paths


def combine_tables(
    tables: Sequence[pd.DataFrame], paths: Sequence[str], needed: Sequence[str] = ()
) -> pd.DataFrame:
    """Stack tables of the same columns; put a second table of other columns beside the first.

    Run sheets, and tables that all hold the `needed` columns, are stacked although other columns differ.
    """
    if len(tables) == 1:
        return tables[0]
    keys = [sorted(map(name_key, table.columns)) for table in tables]
    if len(tables) == 2 and all(map(has_default_names, tables)) and len(tables[0]) == len(tables[1]):
        if keys[0] == keys[1] and len(keys[0]) > 1:
            warnings.warn(
                f"{paths[1]} has no names and was taken for the outputs of {paths[0]}. If it holds more "
                "runs, give both files the same names.",
                stacklevel=2,
            )
        return join_tables(*tables)

    def all_hold(names: Sequence[str]) -> bool:
        return bool(names) and all(matching_names(table.columns, name) for table in tables for name in names)

    other = next((k for k in range(len(tables)) if keys[k] != keys[0]), None)
    if other is None or all_hold(needed) or all_hold(["run", "seed", "status"]):
        return stack_tables(tables, paths)
    if len(tables) == 2:
        try:
            return join_tables(*tables)
        except ValueError as error:
            if not set(keys[0]) & set(keys[1]):
                raise
            cause = f" As its outputs it does not fit: {error}"
    else:
        cause = ""
    raise ValueError(
        f"{paths[other]} is not more runs of {paths[0]}, since only one of them has "
        f"{list_names(sorted(set(keys[0]) ^ set(keys[other])))}; to stack them all the same, name the "
        f"outputs (outputs=, --outputs).{cause}"
    )


def stack_tables(tables: Sequence[pd.DataFrame], paths: Sequence[str]) -> pd.DataFrame:
    """The rows of all, under the first spelling of each name.

    `attrs["origins"]` tells the rows' files, and `attrs["lacking"]` a file for each column that one lacks.
    """
    names: list[Any] = []
    units: dict[Any, str] = {}
    parts = []
    for table, path in zip(tables, paths, strict=True):
        spelling = {}
        for name in table.columns:
            known = [each for each in matching_names(names, name) if each == name or each not in table]
            spelling[name] = known[0] if known else name
        place = len(names)
        for name in reversed(spelling.values()):  # a new column goes before the one that follows it here
            if name not in names:
                names.insert(place, name)
            place = names.index(name)
        for name, unit in table.attrs.get("units", {}).items():
            if units.setdefault(spelling[name], unit) != unit:
                raise ValueError(
                    f"{name!r} is in {unit} in {path}, and in {units[spelling[name]]} before. Convert one."
                )
        columns = {spelling[name]: _with_numbers_read(table[name]) for name in table.columns}
        parts.append(pd.DataFrame(columns))
    stacked = pd.concat(parts, ignore_index=parts[0].index.name is None)[names]
    stacked.attrs = marks_of(tables[0]) | {
        "units": units,
        "origins": Origins(tuple(paths), tuple(map(len, tables))),
        "lacking": {n: path for part, path in zip(parts, paths, strict=True) for n in names if n not in part},
    }
    return stacked


def _with_numbers_read(column: pd.Series) -> pd.Series:
    """The numbers among text are read file by file, since the decimal marks may differ."""
    if pd.api.types.is_numeric_dtype(column) or is_id_name(column.name):
        return column
    values = to_floats(column)
    return column.astype(object).where(np.isnan(values), values)


def join_tables(inputs: pd.DataFrame, outputs: pd.DataFrame) -> pd.DataFrame:
    """Put outputs beside inputs, by a run id that both hold or else row by row.

    `attrs["outputs"]` lists the columns that came from the second table alone.
    """
    if len(inputs) != len(outputs):
        raise ValueError(
            f"The table of inputs has {len(inputs)} rows and the table of outputs {len(outputs)}. "
            "They must hold the same runs."
        )
    units = {**outputs.attrs.get("units", {}), **inputs.attrs.get("units", {})}
    if has_default_names(outputs) and "x1" in inputs:
        outputs = outputs.rename(columns=lambda name: "y" + name[1:])
    by_key = {name_key(name): name for name in inputs.columns}
    shared = {by_key[name_key(name)]: name for name in outputs.columns if name_key(name) in by_key}
    shared = {(theirs if theirs in inputs else ours): theirs for ours, theirs in shared.items()}
    ids = [
        (pd.Index(inputs[ours]), pd.Index(outputs[theirs]))
        for ours, theirs in shared.items()
        if is_id_name(ours)
    ]
    if not isinstance(inputs.index, pd.RangeIndex) and not isinstance(outputs.index, pd.RangeIndex):
        ids.append((inputs.index, outputs.index))
    for ours, theirs in ids:
        if ours.is_unique and theirs.is_unique:
            order = theirs.get_indexer(ours)
            if (order < 0).any():
                raise ValueError(f"Run {ours[order < 0][0]} is in the table of inputs only. Add its outputs.")
            outputs = outputs.iloc[order]
            break
    outputs = outputs.set_axis(inputs.index)
    for ours, theirs in shared.items():
        left, right = inputs[ours].to_numpy(object), outputs[theirs].to_numpy(object)
        differs = (left != right) & ~(pd.isna(left) & pd.isna(right))
        if differs.any():
            raise ValueError(
                f"Both tables have a column {ours!r}, but they differ in {file_rows([differs.argmax()])}. "
                "Put the runs in the same order, or rename one column."
            )
    outputs = outputs.drop(columns=list(shared.values()))
    table = pd.concat([inputs, outputs], axis=1)
    table.attrs = marks_of(inputs) | {"units": units, "outputs": list(outputs.columns)}
    return table
