"""A model as a list of records, and back.

An object is written once however many others hold it, so what was shared in memory is shared again after
loading. A record refers only to earlier ones, and the last is the model itself.
"""

from collections.abc import Callable, Iterator
from typing import Any

from uq_stochemu._support.types import Array
from uq_stochemu.io.models.checks import check_fields, check_relations
from uq_stochemu.io.models.schema import RECORDS
from uq_stochemu.io.models.values import TAGS, ValueDecoder, ValueEncoder

# Prediction visits a shared record once for each use, so a short list could otherwise stand for a huge model.
MAX_USES = 5_000_000
_SECTIONS = ("options", "fields", "extras")


class Writer(ValueEncoder):
    """Collects `objects`, their `records` and `arrays`, and checks each object as `Reader` will."""

    def __init__(self) -> None:
        super().__init__()
        self.records: list[dict[str, Any]] = []
        self.objects: list[Any] = []
        self._places_by_id: dict[int, int] = {}

    def reference(self, value: Any, kind: str) -> Any:
        if id(value) not in self._places_by_id:
            if problems := RECORDS[kind].disagreements:
                raise TypeError(f"Cannot save a {kind}: {'; '.join(problems)}. See docs/architecture.md.")
            sections = RECORDS[kind].take_apart(value)
            encoded = {
                section: {name: self.encode(item, f"{kind}.{name}") for name, item in members.items()}
                for section, members in sections.items()
            }
            check_fields(kind, sections["fields"])
            check_relations(kind, value)
            self._places_by_id[id(value)] = len(self.records)
            self.records.append({"kind": kind, **encoded})
            self.objects.append(value)
        return {"record": self._places_by_id[id(value)]}


class Reader(ValueDecoder):
    """Builds only the schema's classes, and checks each object before anything else can use it."""

    def __init__(self, array: Callable[[int], Array]) -> None:
        super().__init__(array)
        self.objects: list[Any] = []
        self._uses: list[int] = []

    def model(self, records: list[dict[str, Any]]) -> Any:
        for record in records:
            self._uses.append(1)
            self.objects.append(self._object(record))
        return self.objects[-1]

    def referred(self, place: int) -> Any:
        if not 0 <= place < len(self.objects):
            raise ValueError(f"record {len(self.objects)} refers to {place}, which does not come before it")
        self._uses[-1] += self._uses[place]
        if self._uses[-1] > MAX_USES:
            raise ValueError(f"its records are used more than {MAX_USES:,} times, which is the limit")
        return self.objects[place]

    def _object(self, record: dict[str, Any]) -> Any:
        kind = record["kind"]
        options, fields, extras = (
            {name: self.decode(node) for name, node in record.get(section, {}).items()}
            for section in _SECTIONS
        )
        options, fields = RECORDS[kind].completed(options, fields)
        check_fields(kind, fields)
        built = RECORDS[kind].build(options, fields, extras)
        check_relations(kind, built)
        if supplement := RECORDS[kind].supplement:
            supplement(built)
        return built


def first_unknown(document: dict[str, Any]) -> str | None:
    """In words, the first name that the schema lacks. Names are only ever added, so it is a later one."""
    return next(_unknown_names(document), None)


def _unknown_names(document: dict[str, Any]) -> Iterator[str]:
    yield from (f"a part {name[:60]!r}" for name in document.keys() - {"records"})
    for record in document["records"]:
        if not isinstance(kind := record["kind"], str):
            raise ValueError("a record's kind is not text")
        if kind not in RECORDS:
            yield f"a record {kind[:60]!r}"
            continue
        schema = RECORDS[kind]
        names = record.keys() - {"kind", *_SECTIONS}
        names |= record.get("options", {}).keys() - (schema.options or {}).keys()
        names |= record["fields"].keys() - schema.fields.keys()
        yield from (f"a field {name[:60]!r} of {kind}" for name in sorted(names))
        yield from _unknown_tags([list(record.get(section, {}).values()) for section in _SECTIONS])


def _unknown_tags(node: Any) -> Iterator[str]:
    if isinstance(node, dict):
        if node and not node.keys() & TAGS:
            yield f"a value tagged {next(iter(node))[:60]!r}"
        node = list(node.values())
    for child in node if isinstance(node, list) else ():
        yield from _unknown_tags(child)
