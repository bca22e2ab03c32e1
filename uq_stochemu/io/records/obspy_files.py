"""Read one channel of a seismological file (miniSEED, SAC, K-NET and others) through ObsPy, in m/s²."""

import glob
import warnings
from fnmatch import fnmatchcase
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

import numpy as np

from uq_stochemu._support.extras import require
from uq_stochemu.io.records.alignment import Channel
from uq_stochemu.io.records.headers import unit_factor, unit_name
from uq_stochemu.io.text import MAX_RECORD_BYTES, FilePath, check_file

_TEXT_SIGNATURES = (b"Origin Time", b"TIMESERIES", b"WID2", b"BEGIN GSE")
_SUFFIXES = (".sac", ".sacxy", ".mseed", ".miniseed")
# A pickle can run code, and the others name further files to open.
_REFUSED_FORMATS = ("PICKLE", "CSS", "NNSA_KB_CORE")
_SAC_ACCELERATION, _SAC_OTHER_QUANTITIES = 8, {6: "displacement", 7: "velocity"}
_NANOMETRE = 1e-9
_RESPONSE_UNITS = {
    "M/S**2": 1.0,
    "M/S/S": 1.0,
    "M/S2": 1.0,
    "CM/S**2": 1e-2,
    "MM/S**2": 1e-3,
    "NM/S**2": 1e-9,
}


def is_seismological(path: Path) -> bool:
    """Whether its name or its first line shows a format of ObsPy's."""
    if not path.is_file():  # looking into a pipe would empty it
        return False
    with path.open("rb") as file:
        return file.read(16).startswith(_TEXT_SIGNATURES) or path.suffix.lower() in _SUFFIXES


def needs_obspy(path: Path) -> bool:
    """Whether a file is binary or one of ObsPy's text formats, and so no AT2 or column file."""
    with path.open("rb") as file:
        head = file.read(4096)
    if is_seismological(path):
        return True
    if head.startswith((b"\xff\xfe", b"\xfe\xff", b"\0\0\xfe\xff")):
        return False
    is_utf16 = any(not any(head[k::2]) and all(head[1 - k :: 2]) for k in (0, 1))
    return not is_utf16 and b"\0" in head.rstrip(b"\0")


def read_inventory(path: FilePath) -> Any:
    """Instrument responses from a StationXML file."""
    obspy = require("obspy", "obspy")
    check_file(path, MAX_RECORD_BYTES)
    try:
        with open(path, "rb") as file:
            return obspy.read_inventory(file, format="STATIONXML")
    except Exception as error:  # ObsPy passes on whatever its parsers raise
        raise ValueError(f"Cannot read {path} as StationXML ({error}). Check the file.") from None


def read_channel(
    path: Path, label: str, channel: str | None, units: str | None, scale: float | None, inventory: Any
) -> Channel:
    """The trace whose code or id matches `channel`. `scale` multiplies the stored numbers into `units`."""
    return _as_channel(_one_trace(_read_stream(path), channel), label, units, scale, inventory)


def read_only_channel(path: Path, units: str | None) -> Channel:
    """The trace of a file that holds one, labelled with its id."""
    stream = _read_stream(path)
    if len({trace.id for trace in stream}) > 1:
        raise ValueError("it holds several channels. Name one in a table of stations, for read_stations.")
    trace = _one_trace(stream, None)
    if "knet" in trace.stats and units is not None and unit_name(units) != "cm/s2":
        raise ValueError(f"a K-NET file states its own scale, but units is {units}. Leave out units.")
    return _as_channel(trace, trace.id, units, None, None)


def _as_channel(trace: Any, label: str, units: str | None, scale: float | None, inventory: Any) -> Channel:
    values = trace.data.astype(float)
    if not np.isfinite(values).all() or len(values) < 2 or not trace.stats.delta > 0:
        raise ValueError(
            f"{trace.id} has samples that are not finite, under two, or no time step. Repair it."
        )
    if "knet" in trace.stats and abs(len(values) * trace.stats.delta - trace.stats.knet.duration) >= 1:
        raise ValueError(
            f"its header announces {trace.stats.knet.duration:g} s, but it holds "
            f"{len(values) * trace.stats.delta:g} s. Fetch the file again."
        )
    if trace.data.dtype.kind in "iu" or "knet" in trace.stats:  # a digitiser's counts have an offset
        values -= values.mean()
    sac = trace.stats.get("sac", {})
    dated = not sac or "nzyear" in sac
    is_horizontal = abs(sac.get("cmpinc", 90.0) - 90.0) < 1
    return Channel(
        label,
        values * _factor(trace, units, scale, inventory),
        float(trace.stats.delta),
        float(trace.stats.starttime.timestamp),
        dated,
        float(sac["cmpaz"]) if "cmpaz" in sac and is_horizontal else None,
    )


def _read_stream(path: Path) -> Any:
    obspy = require("obspy", "obspy")
    check_file(path, MAX_RECORD_BYTES)
    name = str(path.resolve())
    try:
        for kind, recognizer in _recognizers():
            if recognizer.load()(name):
                # ObsPy takes a name for a pattern, and would unpack archives of any size.
                return obspy.read(glob.escape(name), format=kind, check_compression=False)
    except MemoryError:
        raise
    except Exception as error:  # ObsPy passes on whatever its parsers raise
        raise ValueError(f"ObsPy cannot read it ({str(error)[:200]}). Fetch the file again.") from None
    raise ValueError(
        "it is not an AT2 or column file, nor a waveform format that ObsPy knows. Unpack it if it is an "
        f"archive; convert {', '.join(_REFUSED_FORMATS)} files to miniSEED."
    )


@cache
def _recognizers() -> list[tuple[str, EntryPoint]]:
    """ObsPy's tests of format, in its own order. Left to itself, it would try the refused ones too."""
    from obspy.core.util.base import ENTRY_POINTS

    tests = entry_points(name="isFormat")
    return [
        (kind, test)
        for kind in ENTRY_POINTS["waveform"]
        if kind not in _REFUSED_FORMATS
        for test in tests.select(group=f"obspy.plugin.waveform.{kind}")
    ]


def _one_trace(stream: Any, channel: str | None) -> Any:
    ids, pattern = sorted({trace.id for trace in stream}), (channel or "*").upper()
    chosen = [i for i in ids if any(fnmatchcase(name.upper(), pattern) for name in (i, i.rpartition(".")[2]))]
    if len(chosen) != 1:
        wanted = f", and {len(chosen)} of them match {channel!r}" if channel else ""
        raise ValueError(
            f"it holds the channels {', '.join(ids[:12])}{wanted}. Name one in a `channel` column."
        )
    stream.traces = [trace for trace in stream if trace.id == chosen[0]]
    stream.merge(method=-1)  # joins only the pieces that continue each other
    if len(stream) != 1:
        raise ValueError(f"{chosen[0]} has gaps or overlaps ({len(stream)} pieces). Repair or cut it first.")
    return stream[0]


def _factor(trace: Any, units: str | None, scale: float | None, inventory: Any) -> float:
    """Metres per second squared in one stored unit."""
    quantity = trace.stats.get("sac", {}).get("idep")
    if quantity in _SAC_OTHER_QUANTITIES:
        raise ValueError(f"its header says {_SAC_OTHER_QUANTITIES[quantity]}. Give the acceleration.")
    if "knet" in trace.stats:
        if scale is not None:
            raise ValueError("a K-NET file states its own scale. Leave the `scale` cell empty.")
        return float(trace.stats.calib)
    if scale is None and units is None and quantity != _SAC_ACCELERATION:
        if inventory is None:
            raise ValueError(
                "it states no unit. Give `units` (for counts, also `scale`), or a StationXML inventory."
            )
        return _inverse_sensitivity(trace, inventory)
    if scale is None and trace.stats.calib != 1:
        raise ValueError(
            f"its header has the factor {trace.stats.calib:g}, by which some writers multiply and others "
            "divide. Give the multiplier in a `scale` column (1 for none)."
        )
    if units is None and quantity != _SAC_ACCELERATION:
        raise ValueError("`scale` is given, but not the `units` that it leads to. Add them.")
    if units is not None and quantity == _SAC_ACCELERATION:
        warnings.warn(
            f"SAC headers marked as acceleration mean nm/s2; using {units}, as given.", stacklevel=2
        )
    return (_NANOMETRE if units is None else unit_factor(units)) * (1.0 if scale is None else scale)


def _inverse_sensitivity(trace: Any, inventory: Any) -> float:
    """An accelerometer's response is flat over the band of engineering interest."""
    try:
        sensitivity = inventory.get_response(trace.id, trace.stats.starttime).instrument_sensitivity
        unit, value = str(sensitivity.input_units).upper(), float(sensitivity.value)
    except Exception:  # ObsPy raises a bare Exception when it finds none
        unit, value = "", 0.0
    if not 0 < abs(value) < np.inf:
        raise ValueError(
            f"the inventory has no sensitivity for {trace.id} at {trace.stats.starttime}. Add it."
        )
    if unit not in _RESPONSE_UNITS:
        raise ValueError(
            f"{trace.id} measures {unit}, not acceleration. Remove its response with ObsPy first."
        )
    return _RESPONSE_UNITS[unit] / value
