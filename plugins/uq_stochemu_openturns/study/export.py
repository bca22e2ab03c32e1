"""Save an emulator in an OpenTURNS study that loads without this library."""

import os
import re
import shutil
import tempfile
import warnings
from pathlib import Path
from typing import Any

import openturns as ot

from uq_stochemu import __version__
from uq_stochemu._support.atomic import atomic_path
from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.risk.arguments import includes_epistemic
from uq_stochemu.risk.response import noise_names
from uq_stochemu_openturns.noise import as_distribution
from uq_stochemu_openturns.samples import as_sample, described, emulator_of
from uq_stochemu_openturns.study import accuracy, epistemic, native
from uq_stochemu_openturns.study.document import Document, is_in_hdf5, locate, strings
from uq_stochemu_openturns.study.hdf5 import read_numbers, write_extended
from uq_stochemu_openturns.study.outputs import NativeOutput, correlated, correlated_at_x

FORMAT_VERSION = 3
_HEADER = "uq_stochemu"
_MOST_VARYING_OUTPUTS = 12  # its formulas grow with the fourth power of their number
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def save_study(
    emulator: Emulator | ot.MetaModelResult,
    path: str | os.PathLike[str],
    *,
    inputs: Any = None,
    prefix: str = "",
    hdf5: bool | None = None,
    scatter: str = "total",
) -> list[str]:
    """Write the emulator as native OpenTURNS objects, and return their labels.

    "mean" and "aleatoric_variance" (modelling scale) and "median" (y's units) are `Function`s of x.
    "random_response" is g(x, u) in y's units, with a u for each output and their learned correlation.
    With collapse it is "random_response_given_no_collapse", beside "collapse_probability". The objects under
    "epistemic/" rebuild the leading form's uncertainty, and "uq_stochemu" states the measured errors.

    An existing study is added to, and nothing in it is loaded or run. Only an earlier export under the same
    prefix is replaced.

    Args:
        emulator: A fitted emulator, an algorithm or its result.
        path: NAME.xml, or NAME.h5 for the pair NAME.xml and NAME.h5.
        inputs: An OpenTURNS distribution of x, to store as "input_distribution".
        prefix: Put before every label, so that one study can hold several emulators.
        hdf5: Whether the numbers go to NAME.h5. By default as the path says, or as the existing study has it.
        scatter: "total" for a g that agrees with `exceedance`, or "aleatoric" to leave out the emulator's
            own uncertainty.
    """
    is_total = includes_epistemic(scatter)
    emulator, named = emulator_of(emulator), Path(path)
    if not isinstance(prefix, str):
        raise TypeError(f"prefix must be text; got {prefix!r}.")
    levels = [str(level) for codes in emulator.categories_.values() for level in codes]
    for text in (prefix, *emulator.input_names_, *emulator.output_names_, *levels):
        if _NOT_IN_XML.search(text):
            raise ValueError(f"XML cannot hold the control character in the name {text!r}. Rename it.")
    target = locate(named)
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"Cannot write {target}: the folder {target.parent} does not exist. Create it."
        )
    existing = Document.read(target) if target.is_file() and target.stat().st_size else None
    hdf5 = _wants_hdf5(named, hdf5, existing)
    try:
        probes = accuracy.probes(emulator)
        outputs = [NativeOutput(emulator, k, probes) for k in range(emulator.n_outputs_)]
        with single_blas_thread():
            objects = _study_objects(emulator, outputs, inputs, is_total)
    except native.UnknownKindError as error:
        raise TypeError(
            f"OpenTURNS' own classes cannot express {error}, so no study was written. "
            "Use EmulatorResult(emulator) in Python."
        ) from None
    response = objects[_response_label(emulator)]
    objects = {prefix + label: item for label, item in objects.items()}

    with tempfile.TemporaryDirectory() as folder:
        written = _write(objects, Path(folder) / target.name, hdf5)
        if written.python_classes():
            raise ValueError("inputs holds Python code, and only native objects are exported. Leave it out.")
        if existing is not None and (version := existing.root.get("version", "1")) != written.root.get(
            "version"
        ):
            # How OpenTURNS reads some classes depends on the version, and the user's objects need theirs.
            written.root.set("version", version)
            written.path.write_bytes(written.to_bytes())
        accuracy.check(emulator, outputs, response, _reloaded(emulator, written.path, hdf5, prefix))
        if existing is not None:
            _add_to(existing, written, prefix)
        else:
            _store(target, written.to_bytes(), written.data_path if hdf5 else None)
    return list(objects)


def _wants_hdf5(named: Path, hdf5: bool | None, existing: Document | None) -> bool:
    if named.suffix.lower() == ".h5":
        if hdf5 is False:
            raise ValueError(f"hdf5=False contradicts the name {named}. End it in .xml.")
        hdf5 = True
    if existing is None:
        if named.suffix.lower() == ".gz":
            raise ValueError(
                f"OpenTURNS as pip installs it could not open a compressed {named}. End the name in "
                ".xml, or in .h5 for a compact XML/H5 pair."
            )
        if hdf5 and (data := locate(named).with_suffix(".h5")).exists() and data.stat().st_size:
            raise FileExistsError(f"{data} exists without its study. Move it away, or choose another name.")
        return bool(hdf5)
    if hdf5 is not None and hdf5 != existing.uses_hdf5:
        kind = "an XML/H5" if existing.uses_hdf5 else "a plain XML"
        raise ValueError(
            f"{existing.path} is {kind} study, and adding to it keeps that form. "
            "Name the .xml file and leave hdf5 out, or choose another name."
        )
    return existing.uses_hdf5


def _study_objects(
    emulator: Emulator, natives: list[NativeOutput], inputs: Any, is_total: bool
) -> dict[str, Any]:
    names, outputs = emulator.input_names_, emulator.output_names_
    by_output = [each.functions(is_total) for each in natives]
    objects: dict[str, Any] = {
        label: described(native.side_by_side([each[label] for each in by_output]), names, outputs)
        for label in ("mean", "median", "aleatoric_variance")
    }
    response, how = _response(emulator, [each["random_response"] for each in by_output])
    with_u = [*names, *noise_names(names, len(outputs))]
    objects[_response_label(emulator)] = described(response, with_u, outputs)
    if emulator.collapse_ is not None:
        label = "collapse_probability"
        objects[label] = described(native.collapse_function(emulator.collapse_), names, [label])
    objects["noise_correlation"] = as_sample(emulator.noise_correlation_, outputs)
    if inputs is not None:
        objects["input_distribution"] = law = as_distribution(inputs)
        if law.getDimension() != len(names):
            raise ValueError(f"inputs has dimension {law.getDimension()}, but the emulator takes {names}.")

    omissions, notes = [], []
    for k, model in enumerate(emulator.models_):
        notes += accuracy.law_lines(emulator, k, natives[k], by_output[k], is_total)
        if epistemic.can_rebuild(field := model.mean_field.leading):
            shares = epistemic.shares(emulator, k, accuracy.checked_points(emulator))
            notes.append(f"epistemic_share/{k}={' '.join(f'{share:.3g}' for share in shares)}")
            parts = epistemic.ingredients(field)
            objects.update({f"epistemic/{k}/{name}": part for name, part in parts.items()})
        else:
            omissions.append(
                f"The epistemic variance of {outputs[k]!r} is not exported under epistemic/: this large "
                "table has an approximate posterior, which OpenTURNS cannot rebuild"
            )
    if omissions:
        remedy = (
            "g(x, u) holds it all the same." if is_total else "EmulatorResult(emulator) has it, in Python."
        )
        warnings.warn(f"{'. '.join(omissions)}. {remedy}", stacklevel=3)
    header = [
        f"format={FORMAT_VERSION}",
        f"writer=uq-stochemu {__version__}",
        f"emulator={type(emulator).__name__}",
        f"modelling_scale={emulator.scale_.name}",
        f"scatter={'total' if is_total else 'aleatoric'}",
        "epistemic=the leading form's, at its best hyperparameters",
        *notes,
        *how,
        *(
            f"level/{each.column}/{code!r}={level}"
            for each in emulator.options_.categories
            for level, code in zip(each.levels, each.codes, strict=True)
        ),
        *(f"omitted={omission}" for omission in omissions),
        *(f"label={label}" for label in objects),
    ]
    return {_HEADER: ot.Description(header), **objects}


def _response(emulator: Emulator, by_output: list[ot.Function]) -> tuple[ot.Function, list[str]]:
    """g(x, u), and the header's line on a correlation that varies."""
    varying = emulator.varying_correlation_
    if varying is None:
        return correlated(by_output, emulator.noise_correlation_), []
    if len(by_output) <= _MOST_VARYING_OUTPUTS:
        return correlated_at_x(by_output, varying, emulator.domain_), ["correlation=varies with x"]
    omission = (
        f"The outputs' correlation varies with the inputs, but for more than {_MOST_VARYING_OUTPUTS} outputs "
        "g(x, u) has the overall one"
    )
    warnings.warn(f"{omission}. For joint events, use EmulatorResult(emulator) in Python.", stacklevel=4)
    return correlated(by_output, emulator.noise_correlation_), [f"omitted={omission}"]


def _response_label(emulator: Emulator) -> str:
    """Another label, so that no script can take a response without collapse for the whole."""
    return "random_response" if emulator.collapse_ is None else "random_response_given_no_collapse"


def _study(path: Path, hdf5: bool) -> ot.Study:
    study = ot.Study()
    study.setStorageManager((ot.XMLH5StorageManager if hdf5 else ot.XMLStorageManager)(str(path), 0))
    return study


def _write(objects: dict[str, Any], path: Path, hdf5: bool) -> Document:
    study = _study(path, hdf5)
    for label, item in objects.items():
        study.add(label, item)
    study.save()
    return Document.read(path)


def _reloaded(emulator: Emulator, path: Path, hdf5: bool, prefix: str) -> dict[str, ot.Function]:
    study = _study(path, hdf5)
    study.load()
    functions = {label: ot.Function() for label in ("mean", "aleatoric_variance", "random_response")}
    for label, function in functions.items():
        study.fillObject(
            prefix + (_response_label(emulator) if label == "random_response" else label), function
        )
    return functions


def _add_to(existing: Document, written: Document, prefix: str) -> None:
    """Merge the files' own contents: `Study.load` would run pickles, and drop those it cannot import."""
    in_use = {str(key) for key in existing.by_id()}
    existing.remove(_earlier_export(existing, prefix))
    if taken := sorted(set(existing.by_label()) & set(written.by_label())):
        raise ValueError(
            f"{existing.path} already has objects labelled {taken}. Pass a prefix such as 'emulator_' "
            "for the new labels, or choose another file."
        )
    sizes = {node.attrib["id"]: written.number(node, "size") for node in written.root if is_in_hdf5(node)}
    numbers, offset = read_numbers(written.data_path, sizes), max(map(int, in_use), default=0) + 1
    written.shift_ids(offset)
    existing.root.extend(written.root)
    data = None
    if numbers:
        if not existing.data_path.exists() and any(map(is_in_hdf5, existing.root[: -len(written.root)])):
            raise FileNotFoundError(f"The study's numbers are in {existing.data_path}, which is missing.")
        data = written.data_path.with_name(f"merged-{written.data_path.name}"[:200])
        added = {str(int(key) + offset): values for key, values in numbers.items()}
        write_extended(existing.data_path, data, in_use, added)
    _store(existing.path, existing.to_bytes(), data)


def _earlier_export(existing: Document, prefix: str) -> list[str]:
    header = existing.by_label().get(prefix + _HEADER)
    lines = [] if header is None else strings(header)
    if not lines or not lines[0].startswith("format="):
        return []
    if lines[0] not in [f"format={version}" for version in range(1, FORMAT_VERSION + 1)]:
        raise ValueError(
            f"{existing.path} holds an export of {lines[0][:40]}, and this uq-stochemu writes format "
            f"{FORMAT_VERSION}. Upgrade it, or pass another prefix."
        )
    own = [line.removeprefix("label=") for line in lines if line.startswith("label=")]
    return [prefix + label for label in (_HEADER, *own)]


def _store(target: Path, xml: bytes, data: Path | None) -> None:
    """The H5 file moves first. It keeps all that the earlier XML names, so a crash loses nothing."""
    with atomic_path(target) as scratch:
        scratch.write_bytes(xml)
        if data is not None:
            with atomic_path(target.with_suffix(".h5")) as data_scratch:
                shutil.copyfile(data, data_scratch)
