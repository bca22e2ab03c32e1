"""A study's XML as a tree, which can be checked, cut down and added to while nothing in it is loaded.

The root lists objects, each with a class, an id and perhaps a label. An object's children are values, or
references by id to objects listed before it. In an XML/H5 study, a collection of numbers has one `string`
without an index in place of its values, which are the data set of that id in the H5 file.
"""

import gzip
import re
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, TreeBuilder, XMLParser, indent, tostring

MOST_XML_BYTES = 256 * 2**20
_MOST_ELEMENTS = 4_000_000
_DEEPEST_NESTING = 4  # root, object, complex number, its real part
_WHOLE_NUMBER = re.compile(r"[0-9]{1,18}")


def damaged(path: Path, reason: object) -> ValueError:
    return ValueError(f"{path} is not a sound OpenTURNS study: {reason}. Save it again from OpenTURNS.")


def locate(path: Path) -> Path:
    """The XML file of a study named by either of its files."""
    return path.with_suffix(".xml") if path.suffix.lower() == ".h5" else path


class _Builder(TreeBuilder):
    def __init__(self) -> None:
        super().__init__()
        self.depth = self.elements = 0

    def doctype(self, *_: object) -> None:
        raise ParseError("it has a document type declaration, which OpenTURNS never writes")

    def start(self, tag: str, attributes: dict[str, str]) -> Element:  # type: ignore[override]
        self.depth, self.elements = self.depth + 1, self.elements + 1
        if self.depth == 1 and tag != "openturns-study":
            raise ParseError(f"its root element is <{tag[:40]}>, not <openturns-study>")
        if self.depth > _DEEPEST_NESTING:
            raise ParseError("its elements are nested too deeply")
        if self.elements > _MOST_ELEMENTS:
            raise OverflowError
        return super().start(tag, attributes)

    def end(self, tag: str) -> Element:
        self.depth -= 1
        return super().end(tag)


@dataclass
class Document:
    path: Path
    root: Element
    compressed: bool = False

    @classmethod
    def read(cls, path: Path) -> "Document":
        if not path.is_file():
            raise FileNotFoundError(f"There is no study file {path}. Check the name.")
        with path.open("rb") as file:
            compressed = file.read(2) == b"\x1f\x8b"
        parser, size = XMLParser(target=_Builder()), 0
        try:
            if path.stat().st_size > MOST_XML_BYTES:
                raise OverflowError
            with gzip.open(path) if compressed else path.open("rb") as file:
                # Growing blocks: expat rescans an unfinished tag, and a pickle can be one huge attribute.
                while block := file.read(min(max(size, 2**16), 2**25)):
                    if (size := size + len(block)) > MOST_XML_BYTES:
                        raise OverflowError
                    parser.feed(block)
            document = cls(path, parser.close(), compressed)
        except OverflowError:
            raise ValueError(
                f"{path} is past the limit of {MOST_XML_BYTES // 2**20} MiB or {_MOST_ELEMENTS:,} values "
                "of XML. Save it as XML/H5, or put the objects needed in a study of their own."
            ) from None
        except (ParseError, LookupError, ValueError, EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise damaged(path, error) from None
        document._check_objects()
        return document

    def _check_objects(self) -> None:
        seen = set()
        for position, node in enumerate(self.root):
            if node.tag != "object" or not node.get("class"):
                raise damaged(self.path, f"its entry {position} is not an object with a class")
            if (key := self.number(node, "id")) in seen:
                raise damaged(self.path, f"two objects have the id {key}")
            seen.add(key)

    def number(self, node: Element, attribute: str) -> int:
        if not _WHOLE_NUMBER.fullmatch(text := node.get(attribute, "")):
            owner = node.get("class", node.tag)
            raise damaged(self.path, f"the {attribute} of a {owner} is {text[:40]!r}, not a whole number")
        return int(text)

    @property
    def data_path(self) -> Path:
        """Like OpenTURNS, go by the XML file's own name and never by a name written inside it."""
        return self.path.with_suffix(".h5")

    @property
    def uses_hdf5(self) -> bool:
        return self.root.get("manager") == "XMLH5StorageManager" or any(map(is_in_hdf5, self.root))

    def by_id(self) -> dict[int, Element]:
        return {self.number(node, "id"): node for node in self.root}

    def by_label(self) -> dict[str, Element]:
        return {label: node for node in self.root if (label := node.get("StudyLabel"))}

    def python_classes(self) -> list[str]:
        """The classes in it whose loading unpickles, and so runs, Python code."""
        return sorted({node.attrib["class"] for node in self.root if _holds_pickle(node)})

    def needed_by(self, nodes: Iterable[Element]) -> list[Element]:
        """These objects and all that they refer to, in the order of the file."""
        objects, pending, found = self.by_id(), list(nodes), set()
        while pending:
            if (node := pending.pop()) not in found:
                found.add(node)
                for reference in node.findall("object"):
                    if (key := self.number(reference, "id")) not in objects:
                        raise damaged(self.path, f"a {node.get('class')} refers to the missing object {key}")
                    pending.append(objects[key])
        return [node for node in self.root if node in found]

    def remove(self, labels: Iterable[str]) -> None:
        """Drop these labels, and the objects that nothing else needs."""
        labelled = self.by_label()
        dropped = [labelled[label] for label in labels if label in labelled]
        for node in dropped:
            node.attrib.update(StudyLabel="", StudyVisible="false")
        unwanted = {node for node in self.needed_by(dropped) if node.get("StudyVisible") != "true"}
        self.root[:] = self.needed_by(node for node in self.root if node not in unwanted)

    def shift_ids(self, offset: int) -> None:
        for node in self.root.iter("object"):
            node.set("id", str(self.number(node, "id") + offset))
        for node in filter(is_in_hdf5, self.root):
            for marker in node.findall("string"):
                marker.text = f"{self.data_path.name}:/{node.get('id')}"

    def to_bytes(self) -> bytes:
        indent(
            self.root
        )  # OpenTURNS steps over one blank before each value, and misreads a file without them
        text = tostring(self.root, encoding="unicode").replace("\r", "&#13;")  # or it is read as a newline
        content = f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'.encode()
        return gzip.compress(content, 6, mtime=0) if self.compressed else content


def is_in_hdf5(node: Element) -> bool:
    marker = node.find("string")
    return marker is not None and "index" not in marker.attrib


def strings(node: Element) -> list[str]:
    return [child.text or "" for child in node.findall("string")]


def _holds_pickle(node: Element) -> bool:
    """By class, or by the name under which OpenTURNS stores a pickle: an attribute or a member."""
    names = [*node.attrib, *(child.get("member", "") for child in node.findall("object"))]
    return "python" in node.attrib["class"].lower() or any(name.startswith("pyInstance") for name in names)
