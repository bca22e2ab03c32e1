"""Read a table of recording stations with their files, or a table of target sites."""

import os
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from uq_stochemu._support.rows import file_rows
from uq_stochemu._support.types import Array
from uq_stochemu.io.records import obspy_files
from uq_stochemu.io.records.accelerograms import read_text_record
from uq_stochemu.io.records.alignment import Channel, align
from uq_stochemu.io.records.headers import first_sample_time
from uq_stochemu.io.tables.cells import parse_number
from uq_stochemu.io.tables.columns import find_column, list_names, name_key, numeric_columns
from uq_stochemu.io.tables.reading import read_table
from uq_stochemu.io.text import MAX_RECORD_BYTES, FilePath, check_file
from uq_stochemu.io.units import DEGREES, METRES_PER_SECOND, SECONDS, stated_factor
from uq_stochemu.seismic.conditioned.estimator import MAX_RECORD_VALUES, MAX_STATIONS, ConditionedMotion
from uq_stochemu.seismic.conditioned.network import LATITUDE_NAMES, LONGITUDE_NAMES

_NAME_COLUMNS = ("station", "site", "name", "code", "id", "station_id", "station_name", "site_id")
_SYNONYMS = dict.fromkeys(("path", "filename", "file_name", "file_path"), "file")
_SYNONYMS |= {"start_time": "start", "starttime": "start", "unit": "units"}
_COMPONENT_COLUMN = re.compile(r"(file|column|channel)(?:_(.+)|(\d+))")
_VERTICAL = re.compile(r"(\w\w)?z|up?|ud|u_d|down|v|vert(ical)?")
_PEER_AZIMUTH = re.compile(r",\s*(\d{1,3})\s*(?:\(.*\))?\s*$", re.MULTILINE)
_ANGLE_TOLERANCE = 2.0
_FACTORS = {"dt": SECONDS, "start": SECONDS, "azimuth": DEGREES}


@dataclass(frozen=True, eq=False)
class SiteTable:
    """`names`, `lon_lat` (sites, 2) in degrees, `vs30` (sites,) in m/s or None, and `attributes` by name."""

    names: list[str]
    lon_lat: Array
    vs30: Array | None
    attributes: dict[str, Array]


@dataclass(frozen=True, eq=False)
class StationRecords(SiteTable):
    """Stations with `accelerations` (stations, components, steps) in m/s², every `dt` seconds.

    `start` is the first sample's time: a UTC date, or seconds. `notes` say what aligning them changed.
    """

    accelerations: Array
    dt: float
    start: datetime | float
    components: list[str]
    files: list[Path]
    notes: list[str]

    def fit(self, model: ConditionedMotion | None = None) -> ConditionedMotion:
        """Fit `model`, or the default one, to these records."""
        return (ConditionedMotion() if model is None else model).fit(
            self.lon_lat,
            self.accelerations,
            self.dt,
            self.vs30,
            self.attributes,
            component_names=self.components,
            unit="m/s2",
        )


def read_sites(
    path: FilePath, attributes: Sequence[str] = (), vs30: bool = True, **options: Any
) -> SiteTable:
    """Read the columns lon, lat, any name and any vs30, and `attributes`; `options` go to `read_table`."""
    table = read_table(path, **options)
    try:
        return _sites(_Cells(table), attributes, vs30)
    except ValueError as error:
        raise ValueError(f"In {path}: {error}") from None


def read_stations(
    path: FilePath,
    *,
    attributes: Sequence[str] = (),
    vs30: bool = True,
    units: str | None = None,
    dt: float | None = None,
    common_start: bool = False,
    inventory: FilePath | None = None,
    **options: Any,
) -> StationRecords:
    """Read a station table and the records that it names, and put these on one clock, in m/s².

    The table has lon, lat and file (or file_east, file_north, ...), and may have station, vs30, start, dt,
    units, scale, column, channel and azimuth. Files are found relative to the table.

    Args:
        path: The table, in any format of `read_table`, to which `options` go.
        attributes: Further columns of site attributes.
        vs30: False ignores a vs30 column.
        units: The records' unit, for rows that give none.
        dt: Their time step in seconds, for text files in rows that give none.
        common_start: Take all records to begin together, whatever their start times and lengths.
        inventory: A StationXML file with the sensitivities of channels that are stored as counts.
    """
    table = read_table(path, **options)
    responses = None if inventory is None else obspy_files.read_inventory(inventory)
    try:
        cells = _Cells(table)
        if len(table) > MAX_STATIONS:
            raise ValueError(
                f"it has {len(table):,} stations; the limit is {MAX_STATIONS:,}. Keep the nearest."
            )
        sites, components = _sites(cells, attributes, vs30), cells.components()
        channels, files, n_values = [], [], 0
        for row, name in enumerate(sites.names):
            for component in components:
                files.append(_file(cells, row, component, Path(path).parent))
                label = f"{files[-1].name} (station {name}, row {row + 1})"
                channels.append(_channel(cells, row, component, files[-1], label, units, dt, responses))
                if (n_values := n_values + len(channels[-1].acceleration)) > 2 * MAX_RECORD_VALUES:
                    raise ValueError(
                        f"the records hold over {2 * MAX_RECORD_VALUES:,} values. Cut them shorter."
                    )
        histories, step, origin, notes = align(channels, common_start, MAX_RECORD_VALUES)
        accelerations = histories.reshape(len(table), len(components), -1)
        names = _orient(cells, components, channels, accelerations)
    except ValueError as error:
        raise ValueError(f"In {path}: {error}") from None
    start = datetime.fromtimestamp(origin, UTC) if channels[0].dated and not common_start else origin
    return StationRecords(
        **vars(sites),
        accelerations=accelerations,
        dt=step,
        start=start,
        components=names,
        files=files,
        notes=notes,
    )


class _Cells:
    """The table by what its columns mean: "Start time (s)" is start, and "File East" is file_east."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table if table.index.name is None or table.index.name in table else table.reset_index()
        self.columns: dict[str, list[Any]] = {}
        for name in self.table.columns:
            key = re.sub(r"[ -]+", "_", re.sub(r"\s*[(\[].*[)\]]$", "", name_key(name)))
            self.columns.setdefault(_SYNONYMS.get(key, key), []).append(name)

    def column(self, *keys: str) -> Any:
        """The name of the first of these that is there, or None."""
        names = next((self.columns[key] for key in keys if key in self.columns), [None])
        if len(names) > 1:
            raise ValueError(f"the columns {list_names(names)} mean the same. Remove one.")
        return names[0]

    def components(self) -> list[str]:
        found = (_COMPONENT_COLUMN.fullmatch(key) for key in self.columns)
        names = dict.fromkeys(match[2] or match[3] for match in found if match)
        # RotD50 and rotation take the first two for the horizontal ones.
        return sorted(names, key=lambda name: bool(_VERTICAL.fullmatch(name))) or [""]

    def factor(self, name: Any, factors: Mapping[str, float]) -> float:
        """By the unit in a column's name, or in the row of units."""
        unit = self.table.attrs.get("units", {}).get(name, "").strip("-")
        return stated_factor(f"{name} [{unit}]" if unit else re.sub(r"^[^(\[]*", "", name), factors) or 1.0

    def values(self, name: Any, factors: Mapping[str, float]) -> Array:
        return numeric_columns(self.table, [name]).to_numpy()[:, 0] * self.factor(name, factors)

    def _cell(self, row: int, option: str, component: str) -> tuple[Any, str | None]:
        """A component's own cell (units_east), else the station's (units), with its column's name."""
        for keys in ((f"{option}_{component}", f"{option}{component}"), (option,)):
            cell = None if (name := self.column(*keys)) is None else self.table[name].iloc[row]
            if not pd.isna(cell) and str(cell).strip():
                return name, str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()
        return None, None

    def text(self, row: int, option: str, component: str = "") -> str | None:
        return self._cell(row, option, component)[1]

    def number(self, row: int, option: str, component: str) -> float | None:
        name, text = self._cell(row, option, component)
        if text is None:
            return None
        if (value := _as_number(text)) is None:
            raise ValueError(f"`{option}` is {text[:40]!r} in {file_rows([row])}. Give a number.")
        return value * (self.factor(name, _FACTORS[option]) if option in _FACTORS else 1.0)


def _as_number(text: str) -> float | None:
    values = (parse_number(text, mark) for mark in ".,")
    return next((float(value) for value in values if value is not None and abs(value) < 1e100), None)


def _sites(cells: _Cells, attributes: Sequence[str], use_vs30: bool) -> SiteTable:
    table, coordinates = cells.table, [cells.column(*LONGITUDE_NAMES), cells.column(*LATITUDE_NAMES)]
    if None in coordinates:
        raise ValueError(
            f"columns named lon and lat are needed, in degrees. There are: {list_names(table.columns)}."
        )
    vs30 = cells.column("vs30", "vs_30") if use_vs30 else None
    name = next((key for key in _NAME_COLUMNS if key in cells.columns), "station")
    wanted = [attributes] if isinstance(attributes, str) else attributes
    return SiteTable(
        [cells.text(row, name) or str(row + 1) for row in range(len(table))],
        np.column_stack([cells.values(name, DEGREES) for name in coordinates]),
        None if vs30 is None else cells.values(vs30, METRES_PER_SECOND),
        {key: numeric_columns(table, [find_column(table.columns, key)]).to_numpy()[:, 0] for key in wanted},
    )


def _file(cells: _Cells, row: int, component: str, folder: Path) -> Path:
    if (name := cells.text(row, "file", component)) is None:
        which = f" for {component!r}" if component else ""
        raise ValueError(
            f"row {row + 1} names no record{which}. Give a `file` column, or one for each component "
            f"(file_east, file_north). There are: {list_names(cells.table.columns)}."
        )
    # Tables made on Windows have backslashes.
    for path in (folder / name, folder / name.replace("\\", "/")):
        if os.path.isfile(path):
            return path
    raise ValueError(f"row {row + 1} names {name[:200]!r}, but there is no such file in {folder.resolve()}.")


def _channel(
    cells: _Cells,
    row: int,
    component: str,
    path: Path,
    label: str,
    units: str | None,
    dt: float | None,
    inventory: Any,
) -> Channel:
    units, code = cells.text(row, "units", component) or units, cells.text(row, "channel", component)
    scale, step, column = (cells.number(row, option, component) for option in ("scale", "dt", "column"))
    try:
        check_file(path, MAX_RECORD_BYTES)
        if obspy_files.needs_obspy(path):
            channel = obspy_files.read_channel(path, label, code, units, scale, inventory)
            if step is not None and abs(step - channel.dt) > 1e-3 * channel.dt:
                raise ValueError(f"its time step is {channel.dt:g} s, but `dt` is {step:g}. Leave out dt.")
        else:
            index: Any = int(column) if column is not None and column.is_integer() else column
            record = read_text_record(path, dt if step is None else step, units, index, scale is not None)
            stated = _PEER_AZIMUTH.search(record.description[:1000]) if record.start is None else None
            values = record.acceleration * (1.0 if scale is None else scale)
            date = first_sample_time(record.description)
            azimuth = float(stated[1]) if stated and date is None else None
            channel = Channel(label, values, record.dt, date or record.start, date is not None, azimuth)
        if (start := cells.text(row, "start", component)) is None:
            return channel
        if _as_number(start) is not None:
            return replace(channel, start=cells.number(row, "start", component), dated=False)
        return replace(channel, start=_timestamp(start), dated=True)
    except ValueError as error:
        raise ValueError(f"{label}: {str(error).removeprefix(f'{path}: ')}") from None


def _timestamp(text: str) -> float:
    try:
        # With the year first, the order of day and month is not in doubt.
        iso = re.sub(r"^(\d{4})[/.](\d\d)[/.]", r"\1-\2-", text)
        date = datetime.fromisoformat(iso.removesuffix("UTC").rstrip())
    except ValueError:
        raise ValueError(
            f"`start` is {text[:40]!r}. Give seconds, or a date such as 2019-07-06T03:19:53.04Z."
        ) from None
    return (date if date.tzinfo else date.replace(tzinfo=UTC)).timestamp()


def _orient(cells: _Cells, components: list[str], channels: list[Channel], accelerations: Array) -> list[str]:
    """Turn the first two components to east and north if the table gives azimuths; return all names."""
    names = [component or "acceleration" for component in components]
    given = [[cells.number(row, "azimuth", c) for c in components[:2]] for row in range(len(accelerations))]
    if len(components) < 2 or all(angle is None for angles in given for angle in angles):
        for k, name in enumerate(names):
            stated = [channel.azimuth for channel in channels[k :: len(names)]]
            angles = np.array(stated + [row[k] for row in given if k < 2], dtype=float)
            angles = angles[~np.isnan(angles)]
            if np.any(np.abs((angles - angles[:1] + 180) % 360 - 180) > _ANGLE_TOLERANCE):
                warnings.warn(
                    f"The records of component {name!r} state different azimuths ({angles.min():g} to "
                    f"{angles.max():g} degrees), so their waveforms cannot be compared. Give two horizontal "
                    "components with an azimuth column for each, to have them rotated.",
                    stacklevel=3,
                )
        return names
    for row, (first, second) in enumerate(given):
        if first is None or second is None or abs((first - second) % 180 - 90) > _ANGLE_TOLERANCE:
            raise ValueError(
                f"row {row + 1} has the azimuths {first} and {second}. Give two at a right angle, in degrees "
                "clockwise from north, for the first two components."
            )
        radians = np.radians([first, second])
        accelerations[row, :2] = np.linalg.solve(
            np.c_[np.sin(radians), np.cos(radians)], accelerations[row, :2]
        )
    if {"east", "north"} & set(names[2:]):
        raise ValueError(
            "azimuths turn the first two components to east and north. Put the vertical one last."
        )
    return ["east", "north", *names[2:]]
