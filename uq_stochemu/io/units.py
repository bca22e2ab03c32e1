"""Units that a heading states. A reader converts those that it knows, and refuses the others."""

import math
import re
import unicodedata
from collections.abc import Mapping

SECONDS = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["ms", "msec", "msecs", "millisec", "millisecond", "milliseconds"], 1e-3),
    **dict.fromkeys(["us", "μs", "usec", "μsec", "microsecond", "microseconds"], 1e-6),
    **dict.fromkeys(["min", "minute", "minutes"], 60.0),
}
HERTZ = {
    **dict.fromkeys(["hz", "hertz", "cps", "sps", "1/s", "s-1", "cycles/s", "cycles/sec", "samples/s"], 1.0),
    **dict.fromkeys(["cpm", "rpm", "1/min", "min-1", "cycles/min", "rev/min"], 1 / 60),
    **dict.fromkeys(["rad/s", "rad/sec", "rads", "rad"], 1 / (2 * math.pi)),
    "khz": 1e3,
}
DEGREES = {
    **dict.fromkeys(["°", "°e", "°n", "deg", "degree", "degrees", "dd", "e", "n", "wgs84"], 1.0),
    **dict.fromkeys(["rad", "radian", "radians"], 180 / math.pi),
}
METRES_PER_SECOND = {
    "m/s": 1.0,
    "m/sec": 1.0,
    "mps": 1.0,
    "km/s": 1e3,
    "cm/s": 0.01,
    "ft/s": 0.3048,
    "fps": 0.3048,
}


def unit_key(text: str) -> str:
    return re.sub(r"[\s^*]|\.$", "", unicodedata.normalize("NFKC", text).lower()).replace("−", "-")


def stated_factor(label: str, factors: Mapping[str, float]) -> float | None:
    """The factor of the unit in "t (ms)", "t [ms]", "t_ms", "t/ms" or "t in ms"; None if there is none."""
    bracketed = [unit_key(text) for text in re.findall(r"[(\[]([^()\[\]]*)[)\]]", label) if text.strip()]
    if known := [unit for unit in bracketed if unit in factors]:
        return factors[known[-1]]
    if bracketed:
        raise ValueError(
            f"{label.strip()!r:.60} states a unit that is not known here. Convert the values to "
            f"{next(iter(factors))}, and say so."
        )
    words = [unit_key(word) for word in re.findall(r"[^\s_,:]+", label)]
    words += [part for word in words for part in re.split(r"[/.-]", word, maxsplit=1)[1:]]
    return next((factors[word] for word in words if word in factors), None)


def hertz_per_unit(label: str) -> float:
    """For a column of frequencies, which are in Hz unless the heading says otherwise."""
    words = set(re.findall(r"[^\W\d_]+", label.lower()))
    if "mhz" in words:
        raise ValueError(f"{label!r} could be in millihertz or megahertz. Convert it to Hz.")
    factor = stated_factor(label, HERTZ) or next(
        (HERTZ[word] for word in sorted(words) if word in HERTZ), None
    )
    is_circular = bool(words & {"omega", "ω", "angular", "circular"})
    # A circular frequency in "1/s" is in rad/s.
    return HERTZ["rad/s"] if is_circular and factor in (None, 1) and "hz" not in words else factor or 1.0
