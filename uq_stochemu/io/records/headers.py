"""What the text above a record's numbers states: step, count, unit, quantity and the columns' headings."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import UTC, datetime

from uq_stochemu.io.units import HERTZ, SECONDS, stated_factor, unit_key
from uq_stochemu.seismic.record import GRAVITY

NUMBER = r"[-+]?(?:\d{1,40}(?:[.,]\d{1,40}|\.)?|[.,]\d{1,40})(?:[ed][-+]?\d{1,3})?"
_UNITS = {"g": GRAVITY, "mg": GRAVITY / 1e3, "%g": GRAVITY / 100, "μg": GRAVITY / 1e6, "m/s2": 1.0}
_UNITS |= {"cm/s2": 0.01, "mm/s2": 1e-3, "μm/s2": 1e-6, "nm/s2": 1e-9, "in/s2": 0.0254, "ft/s2": 0.3048}
_UNITS |= {"mgal": 1e-5}
_SPELLINGS = {
    "gal": "cm/s2",
    "gals": "cm/s2",
    "gs": "g",
    "g's": "g",
    "millig": "mg",
    "milli-g": "mg",
    "ug": "μg",
}
_LENGTH = r"(?:[ncmuµμ]?m|in(?:ch(?:es)?)?|ft)"
_ACCELERATION_UNIT = re.compile(
    rf"(?<![a-z/]){_LENGTH} ?(?:[/_] ?s(?:ec)? ?(?:\^?2|\*\*2|²|/ ?s(?:ec)?)|[·. ]?s(?:\^?-2|⁻²))"
    r"|(?<![a-z/])(?:% ?|milli-?|[muµμ])?g(?:al)?(?:'?s)?(?![a-z])",
    re.I,
)
_WHERE_A_UNIT_STANDS = re.compile(r"[(\[]([^()\[\]]*)[)\]]|\b(?:in|units?)[ :=]+(\S+)|_(g|gal|mg)\b", re.I)
_UNITS_FIELD = re.compile(
    r"(?<!time )(?<!time_)\bunits?(?:(?: of| are| in)[ :=]+| *[:=] *)([^,;\n]+?)(?=\. |[,;]|\.?\s*$)", re.I
)
_OTHER_UNITS = {"velocity": rf"{_LENGTH}[/_]s(ec)?|kine", "displacement": _LENGTH}
_RAW_UNIT = re.compile(r"(raw|digital)?counts?|m?v|volts?|lsb")
_OTHER_QUANTITY = re.compile(
    r"(?<![a-z])(?:(?P<velocity>vel(?:oc(?:ity|ities))?)|(?P<displacement>dis(?:pl?(?:acements?)?)?)"
    r"|(?P<spectrum>^p?sa))(?![a-z])",
    re.I,
)
_STATED_QUANTITY = re.compile(
    r"\b(velocity|displacement) time|(?:type|quantity)\s*[:=].*?\b(velocity|displacement|spectrum)", re.I
)
_ACCELERATION = re.compile(r"(?<![a-z])acc", re.I)
# A line that gives one figure of the motion or of the site, and so says nothing of the numbers below.
_A_FIGURE = re.compile(r"\b(peak|max|initial|wave|shear|pg[avd])|^[^:=]*[:=]\s*[-+]?\.?\d", re.I)
_TIME = re.compile(r"\W*(elapsed )?(t|time|zeit|temps|tiempo|tempo|sec|secs|seconds|m?s|msec)(?![a-z])", re.I)
_COUNTER = re.compile(r"\W*(sample|index|idx|n|no|nr|i|k|step|point|row|id|count)s?(?![a-z])|\s*#\s*$", re.I)
_CLOCK_FIRST = re.compile(r"(\w+ )?(time|t) ?[(\[][^()\[\]]*[)\]]", re.I)
_NOT_TIME = re.compile(r"\W*(period|freq)", re.I)

_FIELD = r"(?<![a-z])(?:{})(?P<before> ?[(\[][^()\[\]]{{0,20}}[)\]]|_[a-z]+)?\s*(?:[=:]|\sof\s|\sis\s|\s)\s*"
_VALUE = rf"(?P<value>{NUMBER})(?![\d.]*:)(?P<fraction> ?/ ?\d{{1,9}})? ?(?P<after>[(\[]?[a-zµμ/]+)?"
_STEP_NAMES = r"dt|Δt|delta[ _]?t|time[ _]?(?:step|interval|increment)|sampl\w+[ _](?:interval|period|step)"
# Short names mean other things too, unless a sign and a fraction of a second follow.
_STEP = re.compile(
    _FIELD.format(_STEP_NAMES + r"|spaced intervals?|(?:delta|step)(?= *[(\[]| *[=:] *(?:0?[.,]|\d+ ?ms))")
    + _VALUE,
    re.I,
)
_RATE = re.compile(
    _FIELD.format(r"(?:fs|sps)(?= *[(\[=:])|sampled at|sampl\w+[ _]?(?:rate|freq\w*)") + _VALUE, re.I
)
_RATE_IN_WORDS = re.compile(rf"(?<![\w.])({NUMBER}) ?(?:sps\b|samples ?(?:per |/ ?)s)", re.I)
_COUNT = re.compile(
    r"(?<![a-z])(?:npts|ndata|npoints|n_?samples"
    r"|(?:number|no\.?)[ _]of[ _](?:data[ _])?(?:points|samples|values|data))"
    r"\s*[=:\s]\s*(\d{1,12})(?![\d.]|,\d)|^\W*(?:n|points|samples)\s*[=:]\s*(\d{1,12})\s*$"
    r"|(?:^\W*|[,;] |\bof )(\d{1,12}) (?:data )?(?:points|samples)\b(?! ?(?:per|/))",
    re.I,
)
_SCALE = re.compile(_FIELD.format(r"(?:scale|scaling|calibration)[ _]factor|multiplier") + _VALUE, re.I)
_ESM_START = re.compile(r"DATE_TIME_FIRST_SAMPLE_YYYYMMDD_HHMMSS: *(\d{8}_\d{6})(\.\d+)?")


def unit_factor(units: str) -> float:
    """Metres per second squared in one of `units`."""
    return _UNITS[unit_name(units)]


def unit_name(units: str) -> str:
    name = re.sub(r"inch(es)?", "in", unit_key(str(units))).replace("sec", "s").replace("_", "/")
    name = re.sub(r"[·.]?s-2$", "/s2", name.replace("s/s", "s2")).replace("um/", "μm/")
    name = _SPELLINGS.get(name, name)
    if name not in _UNITS:
        raise ValueError(f"units must be one of {', '.join(_UNITS)}; got {units!r}.")
    return name


def first_sample_time(description: str) -> float | None:
    """The POSIX time that an ESM header gives."""
    if not (found := _ESM_START.search(description)):
        return None
    whole = datetime.strptime(found[1], "%Y%m%d_%H%M%S").replace(tzinfo=UTC)
    return whole.timestamp() + float(found[2] or 0)


def states_a_step(line: str) -> bool:
    return bool(_STEP.search(line) or _RATE.search(line))


@dataclass(frozen=True)
class Header:
    """`lines` is the text that is about the whole file, and `labels` each column's heading, or ""."""

    lines: list[str]
    labels: list[str]

    @classmethod
    def above(cls, lines: list[str], width: int, separator: str | None) -> "Header":
        """The last line may name the columns; or the last but one, with their units below it."""
        lines, labels = (
            [unicodedata.normalize("NFKC", line[:500]).replace("−", "-") for line in lines],
            [""] * width,
        )
        for _ in range(2):
            row = _split_labels(lines[-1], width, separator) if lines else None
            if row is None:
                break
            lines, labels = lines[:-1], [f"{new} {old}".strip() for new, old in zip(row, labels, strict=True)]
            if not all(map(_is_only_a_unit, row)):
                break
        return cls(lines, labels)

    def steps(self) -> list[float]:
        """Every time step that is stated, in seconds."""
        found = []
        for line in self.lines:
            found += [_value(match, SECONDS) for match in _STEP.finditer(line)]
            rates = [_value(match, HERTZ) for match in _RATE.finditer(line)]
            rates += [_float(number) for number in _RATE_IN_WORDS.findall(line)]
            found += [1 / rate if rate else 0.0 for rate in rates]
        return found

    def counts(self) -> list[int]:
        return [int("".join(groups)) for line in self.lines for groups in _COUNT.findall(line)]

    def time_column(self) -> int | None:
        if _NOT_TIME.match(self.labels[0]):
            raise ValueError(
                f"the first column is {self.labels[0]!r}, so this is a spectrum. Give the history."
            )
        named = [k for k, label in enumerate(self.labels) if _TIME.match(label)]
        if named and len(self.labels) == 1:
            raise ValueError(f"its only column is {self.labels[0]!r}. Add the accelerations.")
        return named[0] if named else None

    def is_counter(self, column: int) -> bool:
        return bool(_COUNTER.match(self.labels[column]))

    def is_acceleration(self, column: int) -> bool:
        return bool(_ACCELERATION.search(self.labels[column]))

    def seconds_per_unit(self, column: int) -> float | None:
        """Of a column of times; None if nothing says."""
        if (factor := stated_factor(self.labels[column], SECONDS)) is not None:
            return factor
        pattern = r"(?<![a-z])(?:time|t)(?:[ _]units?)?(?: is)?(?: in |[ _:=(\[/]+)([a-zµμ]+)"
        units = [unit_key(unit) for line in self.lines for unit in re.findall(pattern, line, re.I)]
        return next((SECONDS[unit] for unit in units if unit in SECONDS), None)

    def other_quantity(self, column: int) -> str | None:
        """What the column holds, if the header says that it is not acceleration."""
        if found := _OTHER_QUANTITY.search(self.labels[column]):
            return found.lastgroup
        texts = self._unit_texts(column)
        for name, pattern in _OTHER_UNITS.items():
            if not _units_in(texts) and any(re.fullmatch(pattern, unit_key(text)) for text in texts):
                return name
        if self.is_acceleration(column):
            return None
        title = "\n".join(line for line in self.lines if not _A_FIGURE.search(line))
        if found := _STATED_QUANTITY.search("\n".join(self.lines)):
            return (found[1] or found[2]).lower()
        if _units_in(texts) or _ACCELERATION.search(title) or _units_in(_unit_places(title)):
            return None
        mentioned = _OTHER_QUANTITY.search(title)
        return mentioned and mentioned.lastgroup

    def factor(self, column: int, given: str | None, default: str | None, is_scaled: bool) -> float:
        """Metres per second squared in one of the column's units. Under `is_scaled` they may be counts."""
        if quantity := self.other_quantity(column):
            kind = quantity if quantity == "spectrum" else f"{quantity} history"
            raise ValueError(f"the header says that this is a {kind}. Give the acceleration file.")
        texts = self._unit_texts(column)
        if not is_scaled:
            self._refuse_factors(texts)
        stated = _units_in(texts) or _units_in(
            [text for line in self.lines for text in _unit_places(line) if _is_whole_unit(text)]
            + [unit for line in self.lines for unit in _ACCELERATION_UNIT.findall(line) if "/" in unit]
        )
        if given is not None:
            if stated and given not in stated:
                raise ValueError(f"the header says {min(stated)}, but units is {given}. Leave out units.")
            return _UNITS[given]
        if len(stated) == 1:
            return _UNITS[stated.pop()]
        if default is None or stated or texts:
            raise ValueError(
                f"the header does not state one known unit. Give units, one of {', '.join(_UNITS)}."
            )
        return _UNITS[default]

    def _unit_texts(self, column: int) -> list[str]:
        """Where the unit is stated outright: in the column's heading, or else in a field such as UNITS."""
        label = self.labels[column]
        own = _unit_places(label) or [
            word for word in label.replace("_", " ", 1).split() if _is_only_a_unit(word)
        ]
        fields = [text.strip() for line in self.lines for text in _UNITS_FIELD.findall(line)]
        return own if _units_in(own) else own + fields

    def _refuse_factors(self, texts: list[str]) -> None:
        """Some writers multiply by a stated factor, some divide, and some have applied it already."""
        doubtful = [text for text in texts if _RAW_UNIT.fullmatch(unit_key(text))]
        for text in texts:
            before, *after = _ACCELERATION_UNIT.split(text)
            if after and (re.search(r"\d\W*$", before) or re.match(r"\s*[/*x×]\s*\d", after[-1])):
                doubtful.append(text)
        scales = [match for line in self.lines for match in _SCALE.finditer(line)]
        if doubtful := doubtful + [match[0] for match in scales if _float(match["value"]) != 1]:
            raise ValueError(
                f"the header says {doubtful[0].strip()!r:.60}, so the values need a factor. Convert them, "
                "and state their plain unit; in a table of stations, give `scale`."
            )


def _float(text: str) -> float:
    return float(text.lower().replace(",", ".").replace("d", "e"))


def _value(field: re.Match[str], factors: dict[str, float]) -> float:
    after = factors.get(unit_key((field["after"] or "").lstrip("([")))
    value = _float(field["value"]) / max(int((field["fraction"] or "1").strip(" /")), 1)
    return value * (after or stated_factor(field["before"] or "", factors) or 1.0)


def _unit_places(text: str) -> list[str]:
    return ["".join(groups).strip(" .,;") for groups in _WHERE_A_UNIT_STANDS.findall(text)]


def _units_in(texts: list[str]) -> set[str]:
    return {unit_name(unit) for text in texts for unit in _ACCELERATION_UNIT.findall(text)}


def _is_whole_unit(text: str) -> bool:
    return bool(_ACCELERATION_UNIT.fullmatch(text))


def _is_only_a_unit(word: str) -> bool:
    key = unit_key(word)
    others = "|".join([*_OTHER_UNITS.values(), r"[(\[].*[)\]]|-"])
    return key in SECONDS or _is_whole_unit(word) or bool(re.fullmatch(others, key))


def _split_labels(line: str, width: int, separator: str | None) -> list[str] | None:
    """One heading for each column, or None if the line is something else."""
    if re.search(r"[:=]", line) or states_a_step(line) or _COUNT.search(line):
        return None
    line = line.strip() if re.match(r"\s*#\s*[,;\t]", line) else line.strip().lstrip("#%!/ ")
    words = re.findall(r"[(\[][^()\[\]]*[)\]]|[^\s(\[,;]+", line)
    joined: list[str] = []
    for word in words:  # a unit belongs to the name before it
        if joined and (word == "in" or joined[-1].endswith(" in") or _is_only_a_unit(word)):
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    ways = (
        [line.rstrip(separator).split(separator)]
        if separator
        else [re.split(r"\t|\s{2,}", line), joined, words]
    )
    cells = next((cells for cells in ways if len(cells) == width), None)
    if cells is None and width > 1 and (clock := _CLOCK_FIRST.match(line)):
        cells = [clock[0], *[line[clock.end() :]] * (width - 1)]  # the rest may be about any other column
    if cells is None or (width == 1 and len(joined) > 1):
        return None
    return [cell.strip(' "') for cell in cells]
