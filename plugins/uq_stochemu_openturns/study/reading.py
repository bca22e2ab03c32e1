"""Read a sample or a distribution from a user's study, without running what else the file may hold.

OpenTURNS is never given the user's file. Samples are read here; for a distribution it gets a new file of
just the objects needed, written from the tree that was checked.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
import openturns as ot

from uq_stochemu._support.types import Array
from uq_stochemu_openturns.study import trial
from uq_stochemu_openturns.study.document import Document, damaged, is_in_hdf5, locate, strings
from uq_stochemu_openturns.study.hdf5 import read_numbers

_MOST_DISTRIBUTION_NUMBERS = 2_000_000
_MOST_COLUMNS = 100_000
_TRIAL_SECONDS = 120
_VALUE_TAGS = {"f": "numericalscalar", "u": "unsignedlong"}


def read_sample(path: str | os.PathLike[str], label: str | None = None, trust: bool = False) -> ot.Sample:
    """The `Sample` of that label in an XML, gzipped XML or XML/H5 study, with its description.

    Without a label, the study must hold just one sample. A study with pickled Python in it is refused
    unless `trust` is true.
    """
    document = _checked_document(path, trust)
    node = _labelled(document, label, "sample", lambda node: node.get("class") == "SampleImplementation")
    document.needed_by([node])
    objects = document.by_id()
    members = {child.get("member"): objects[document.number(child, "id")] for child in node.findall("object")}
    rows, columns = document.number(node, "size_"), document.number(node, "dimension_")
    if "data_" not in members or document.number(members["data_"], "size") != rows * columns:
        raise damaged(document.path, f"the sample does not hold {rows} × {columns} numbers")
    if not 0 < columns <= _MOST_COLUMNS:
        raise ValueError(
            f"The sample in {document.path} has {columns:,} columns; 1 to {_MOST_COLUMNS:,} are read."
        )
    values = _numbers(document, members["data_"]).reshape(rows, columns)
    sample = ot.Sample(values) if rows else ot.Sample(0, columns)
    if names := strings(members["description_"]) if "description_" in members else []:
        if len(names) != columns:
            raise damaged(document.path, f"the sample has {columns} columns and {len(names)} names")
        sample.setDescription(names)
    return sample


def read_distribution(
    path: str | os.PathLike[str], label: str | None = None, trust: bool = False
) -> ot.Distribution:
    """The `Distribution` of that label in an XML, gzipped XML or XML/H5 study.

    Without a label, the study must hold just one distribution. A study with pickled Python in it is refused
    unless `trust` is true, which lets the code that this distribution needs run.
    """
    document = _checked_document(path, trust)
    node = _labelled(document, label, "distribution", _is_distribution)
    part = _extract(document, node)
    with tempfile.TemporaryDirectory() as folder:
        part.path = Path(folder) / "distribution.xml"
        part.path.write_bytes(part.to_bytes())
        if not part.python_classes():  # trusted code may need this process's modules, and should run once
            _try_elsewhere(part.path, document.path)
        try:
            return trial.load(str(part.path))
        except Exception as error:
            raise ValueError(
                f"OpenTURNS cannot load the distribution in {document.path} ({error}). If it is written in "
                "Python, the module that defines it must be importable."
            ) from None


def _checked_document(path: str | os.PathLike[str], trust: bool) -> Document:
    if not isinstance(trust, bool | np.bool_):
        raise TypeError(f"trust must be True or False; got {trust!r}.")
    document = Document.read(locate(Path(path)))
    if not trust and (classes := document.python_classes()):
        raise ValueError(
            f"{document.path} holds pickled Python ({', '.join(classes[:5])}), which can run any code "
            "when it is loaded. If you trust the file, pass trust=True, or --trust-study on the command line."
        )
    return document


def _is_distribution(node: Element) -> bool:
    return "isCopula_" in node.attrib


def _labelled(document: Document, label: str | None, kind: str, fits: Callable[[Element], bool]) -> Element:
    labelled = document.by_label()
    fitting = sorted(name for name, node in labelled.items() if fits(node))
    if label in fitting or (label is None and len(fitting) == 1):
        return labelled[label or fitting[0]]
    if label is None:
        fault = f"Give the label of the {kind} to read from {document.path}"
    elif label in labelled:
        fault = f"{label!r} in {document.path} is a {labelled[label].get('class')}, not a {kind}"
    else:
        fault = f"{document.path} has nothing labelled {label!r}"
    raise ValueError(
        f"{fault}. Its {kind}s are {fitting[:30]}." if fitting else f"{fault}. It holds no {kind}."
    )


def _numbers(document: Document, node: Element) -> Array:
    key, size = str(document.number(node, "id")), document.number(node, "size")
    if is_in_hdf5(node):
        return np.asarray(read_numbers(document.data_path, {key: size})[key], dtype=float)
    _check_collection(document, node)
    values = np.empty(size)
    for position, child in enumerate(child for child in node if "index" in child.attrib):
        try:
            values[position] = float(child.text or "")
        except ValueError:
            raise damaged(document.path, f"value {position} of object {key} is {child.text!r:.40}") from None
    return values


def _check_collection(document: Document, node: Element) -> None:
    """OpenTURNS would fill a short collection with zeros."""
    indices = [child.attrib["index"] for child in node if "index" in child.attrib]
    if len(indices) != document.number(node, "size") or indices != list(map(str, range(len(indices)))):
        raise damaged(
            document.path, f"object {node.get('id')} does not hold its {node.get('size')} values in order"
        )


def _extract(document: Document, wanted: Element) -> Document:
    """A plain XML study of this object alone."""
    nodes = document.needed_by([wanted])
    sizes = {node.attrib["id"]: document.number(node, "size") for node in nodes if is_in_hdf5(node)}
    if sum(sizes.values()) > _MOST_DISTRIBUTION_NUMBERS:
        raise ValueError(
            f"The distribution in {document.path} holds {sum(sizes.values()):,} numbers, and the limit is "
            f"{_MOST_DISTRIBUTION_NUMBERS:,}. Store a sample of it instead."
        )
    numbers = read_numbers(document.data_path, sizes)
    for node in nodes:
        if (values := numbers.get(node.attrib["id"])) is not None:
            position = [child.tag for child in node].index("string")
            node[position : position + 1] = [
                _value(values.dtype.kind, *item) for item in enumerate(values.tolist())
            ]
        if "size" in node.attrib:
            _check_collection(document, node)
            if node.find("numericalscalar") is not None:
                _numbers(document, node)
        node.attrib.update(StudyLabel="", StudyVisible="false")
    wanted.attrib.update(StudyLabel=trial.LABEL, StudyVisible="true")
    root = Element(document.root.tag, version=document.root.get("version", "1"), manager="XMLStorageManager")
    root.extend(nodes)
    return Document(document.path, root)


def _value(kind: str, index: int, value: float) -> Element:
    element = Element(_VALUE_TAGS[kind], index=str(index))
    element.text = repr(value)
    return element


def _try_elsewhere(part: Path, source: Path) -> None:
    """OpenTURNS checks nothing as it loads, and an inconsistent distribution can crash the process."""
    search_path = os.pathsep.join(entry for entry in sys.path if entry)
    try:
        outcome = subprocess.run(
            [sys.executable, "-P", trial.__file__, str(part)],
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_TRIAL_SECONDS,
            stdin=subprocess.DEVNULL,
            env={**os.environ, "PYTHONPATH": search_path},
        )
    except subprocess.TimeoutExpired:
        raise damaged(source, f"its distribution gave no sample in {_TRIAL_SECONDS} seconds") from None
    misread = "Failed when reading" in outcome.stderr  # OpenTURNS only logs this, and carries on with zeros
    if outcome.returncode or misread:
        reason = outcome.stdout.strip()[:300] or ("values are missing" if misread else "it crashes OpenTURNS")
        if "Study version" in reason:
            raise ValueError(
                f"{source} comes from a newer OpenTURNS than {ot.__version__}. Upgrade OpenTURNS."
            )
        raise damaged(source, f"its distribution is unusable ({reason})")
