"""The container of a model file: a zip of a header, one JSON document and NumPy arrays, with a checksum."""

import hashlib
import io
import json
import math
import zipfile
from collections.abc import Callable
from functools import cache
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from uq_stochemu import __version__
from uq_stochemu._support.atomic import atomic_path
from uq_stochemu._support.types import Array
from uq_stochemu.io.archives import ZIP_SIGNATURE, check_archive, read_member
from uq_stochemu.io.models.errors import NewerFile, Refusal
from uq_stochemu.io.models.migrations import FORMAT_VERSION
from uq_stochemu.io.models.values import ARRAY_KINDS
from uq_stochemu.io.text import MEBIBYTE, FilePath, check_size

FORMAT = "uq-stochemu model"
MAX_FILE_BYTES = MAX_UNPACKED_BYTES = 1024 * MEBIBYTE
MAX_JSON_BYTES = 16 * MEBIBYTE
MAX_ARRAYS = 50_000
_MAX_DIRECTORY_BYTES = 100 * MAX_ARRAYS
_HEADER, _DOCUMENT = "format.json", "model.json"
_PICKLE_SIGNATURE = b"\x80"
_RIGHT_FILE = "Give a file written by save or by 'uq-stochemu fit'."


class Contents(NamedTuple):
    """What a file with a correct checksum holds. `array` gives an array by its number."""

    version: int
    written_by: str
    document: Any
    array: Callable[[int], Array]


def write_archive(path: FilePath, document: Any, arrays: list[Array]) -> None:
    members = {_DOCUMENT: json.dumps(document, allow_nan=False, separators=(",", ":")).encode()}
    members |= {_array_name(place): _to_npy(array) for place, array in enumerate(arrays)}
    header = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "written_by": __version__,
        "sha256": _checksum(members),
    }
    members = {_HEADER: json.dumps(header, indent=2).encode(), **members}
    # Never write what `load` would refuse.
    check_size("The model's description", len(members[_DOCUMENT]), MAX_JSON_BYTES)
    check_size("The model", sum(map(len, members.values())) + _MAX_DIRECTORY_BYTES, MAX_UNPACKED_BYTES)
    if len(arrays) > MAX_ARRAYS:
        raise ValueError(
            f"The model has more than {MAX_ARRAYS:,} arrays. Fit and save fewer outputs at once."
        )
    with atomic_path(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for name, content in members.items():
            member = zipfile.ZipInfo(name)  # its date is fixed, so that equal models give equal files
            member.external_attr = 0o644 << 16
            archive.writestr(member, content, zipfile.ZIP_DEFLATED, compresslevel=1)


def read_archive(stream: BinaryIO) -> Contents:
    start = stream.read(len(ZIP_SIGNATURE))
    if start != ZIP_SIGNATURE:
        kind = "a pickle, which could run code" if start.startswith(_PICKLE_SIGNATURE) else "not a model file"
        raise Refusal(f"it is {kind}. {_RIGHT_FILE}")
    _check_directory(stream)
    with zipfile.ZipFile(stream) as archive:
        header = _read_header(archive)
        members = {name: read_member(archive, name) for name in set(archive.namelist()) - {_HEADER}}
    if header["sha256"] != _checksum(members):
        raise ValueError("its checksum does not match")
    array = cache(lambda place: _from_npy(members.pop(_array_name(place))))
    return Contents(header["version"], str(header.get("written_by")), json.loads(members[_DOCUMENT]), array)


def _check_directory(stream: BinaryIO) -> None:
    """zipfile lists every member as it opens a file, so bound the list's size first."""
    stream.seek(max(stream.seek(0, io.SEEK_END) - 2**16 - 22, 0))
    tail = stream.read()
    end = tail.rfind(b"PK\x05\x06")
    if end < 0:
        raise ValueError("its end is missing")
    is_zip64 = tail[max(end - 20, 0) :].startswith(b"PK\x06\x07")
    if is_zip64 or int.from_bytes(tail[end + 12 : end + 16], "little") > _MAX_DIRECTORY_BYTES:
        raise Refusal(
            f"it has more than the limit of {MAX_ARRAYS:,} arrays. Check that it is the right file."
        )


def _read_header(archive: zipfile.ZipFile) -> dict[str, Any]:
    try:
        check_archive(archive, MAX_UNPACKED_BYTES)
        for name in {_HEADER, _DOCUMENT} & set(archive.namelist()):
            check_size(f"its {name}", archive.getinfo(name).file_size, MAX_JSON_BYTES)
    except ValueError as error:
        raise Refusal(error) from None
    header = json.loads(read_member(archive, _HEADER)) if _HEADER in archive.namelist() else {}
    if header.get("format") != FORMAT:
        raise Refusal(f"it is a zip file, but not a model. {_RIGHT_FILE}")
    if header["version"] > FORMAT_VERSION:
        raise NewerFile(f"has the newer format {header['version']}", header.get("written_by"))
    if header["version"] not in range(1, FORMAT_VERSION + 1):
        raise ValueError(f"there is no format {header['version']}")
    return header


def _checksum(members: dict[str, bytes]) -> str:
    digests = (name.encode() + hashlib.sha256(members[name]).digest() for name in sorted(members))
    return hashlib.sha256(b"".join(digests)).hexdigest()


def _array_name(place: int) -> str:
    return f"arrays/{place}.npy"


def _to_npy(array: Array) -> bytes:
    stream = io.BytesIO()
    np.lib.format.write_array(stream, array, version=(1, 0), allow_pickle=False)
    return stream.getvalue()


def _from_npy(content: bytes) -> Array:
    """Like numpy.load, which would allocate whatever size the header claims."""
    stream = io.BytesIO(content)
    if np.lib.format.read_magic(stream) != (1, 0):
        raise ValueError("an array has an unknown format")
    shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in ARRAY_KINDS:
        raise ValueError("an array holds something other than numbers or text")
    if (
        math.prod(shape) * dtype.itemsize != len(content) - stream.tell()
        or max(shape, default=0) > MAX_FILE_BYTES
    ):
        raise ValueError("an array's size does not match its shape")
    values = np.frombuffer(content, dtype, offset=stream.tell()).astype(dtype.newbyteorder("="))
    return values.reshape(shape, order="F" if fortran_order else "C")
