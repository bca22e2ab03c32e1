"""Write joint samples of the response as a demand table for pelicun, the damage and loss tool."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from uq_stochemu.io.tables.columns import list_names
from uq_stochemu.io.tables.writing import write_table
from uq_stochemu.io.text import FilePath

# pelicun takes any unit that it does not know for SI without a word, so a slip here would scale the losses.
PELICUN_UNITS = (
    *("unitless", "rad", "g", "mps2", "inps2", "inchps2", "ftps2"),
    *("mps", "cmps", "mph", "inps", "inchps", "ftps", "m", "cm", "mm", "km", "in", "inch", "ft", "mile"),
    *("sec", "minute", "hour", "day", "N", "kN", "lbf", "kip", "kips", "Npm", "kNpm", "lbpft", "kippft"),
    *("Pa", "kPa", "MPa", "GPa", "psi", "ksi", "ea"),
)
_DEMAND_NAME = re.compile(r"(?:(\w+)-)?([A-Za-z][\w.]*-\w+-\w+)", re.ASCII)
_UNIT_SPELLINGS = {"-": "unitless", "1": "unitless", "s": "sec"}


def write_demands(
    samples: Any,
    path: FilePath,
    units: Mapping[str, str] | Sequence[str] | str,
    names: Sequence[str] | None = None,
    collapsed: float | str | None = None,
) -> int:
    """Write a CSV file that pelicun's `demand.load_sample` reads, and return the number of samples in it.

    Args:
        samples: A (samples, outputs) array or DataFrame, such as `predict_distribution(X).rvs()`.
        path: The file, ending in .csv.
        units: pelicun's unit of each output, such as "rad", "g" or "mps2": by name, in order, or one for all.
        names: pelicun's names, type-location-direction as in "PID-2-1". By default, the DataFrame's.
        collapsed: What becomes of collapsed samples, which are infinite: a number to write for every demand
            (above pelicun's collapse limits), or "omit" (give pelicun a collapse fragility instead).
    """
    values = np.array(samples, dtype=float)
    names = [str(name) for name in (getattr(samples, "columns", []) if names is None else names)]
    if values.ndim not in (1, 2) or not values.size or values[0].size != len(names):
        raise ValueError(
            f"Give samples shaped (samples, outputs), and a name for each output; got shape "
            f"{values.shape} and {len(names)} names."
        )
    header = demand_header(path, names, units)
    values = values.reshape(len(values), -1)
    if np.isnan(values).any():
        row, column = np.argwhere(np.isnan(values))[0]
        raise ValueError(f"Sample {row + 1} of {names[column]!r} is NaN. Correct or remove it.")
    values = _settle_collapses(values, collapsed)
    write_table(pd.DataFrame(values, columns=list(header)), path, units=header)
    return len(values)


def demand_header(
    path: FilePath, names: Sequence[str], units: Mapping[str, str] | Sequence[str] | str
) -> dict[str, str]:
    """Units by name as pelicun spells both; raises a ValueError for what it would misread."""
    if Path(path).suffix != ".csv":
        raise ValueError(f"pelicun reads demands from a .csv file only; got {path}.")
    if isinstance(units, Mapping):
        units = [units.get(name, "") for name in names]
    units = [units] * len(names) if isinstance(units, str) else list(units)
    if len(units) != len(names):
        raise ValueError(f"Give one unit for each of {list_names(names)}; got {len(units)}.")
    header = {}
    for name, given in zip(names, units, strict=True):
        match = _DEMAND_NAME.fullmatch(name.replace(" ", ""))
        if not match:
            raise ValueError(
                f"pelicun needs a name of the form type-location-direction, such as PID-2-1 or PFA-0-1; got "
                f"{name!r}. Give such names (names=, --demand-names)."
            )
        unit = _UNIT_SPELLINGS.get(given, re.sub(r"[\s^]", "", given).replace("/", "p").replace("²", "2"))
        if unit not in PELICUN_UNITS:
            raise ValueError(
                f"{name!r} needs a unit that pelicun knows (units=, --units); got {given!r}. "
                f"Use one of: {', '.join(PELICUN_UNITS)}."
            )
        # pelicun misreads a header in which only some names start with the event's number.
        header[f"{match[1] or 1}-{match[2]}"] = unit
    if len({name.partition("-")[2] for name in header}) < len(names):
        raise ValueError(f"Two of {list_names(names)} name the same demand. Rename one.")
    return header


def _settle_collapses(values: Any, collapsed: float | str | None) -> Any:
    infinite = np.isinf(values).any(axis=1)
    if collapsed == "omit":
        if infinite.all():
            raise ValueError("Every sample collapsed, so none is left to write.")
        return values[~infinite]
    if isinstance(collapsed, str) or not np.isfinite(collapsed or 0):
        raise ValueError(f"collapsed must be a finite number or 'omit'; got {collapsed!r}.")
    if collapsed is None and infinite.any():
        raise ValueError(
            f"{infinite.sum()} of {len(values)} samples collapsed, and pelicun needs finite demands. Give a "
            "value to write for them, or 'omit' (collapsed=, --collapsed-as)."
        )
    return np.where(infinite[:, None], collapsed or 0, values)
