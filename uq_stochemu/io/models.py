"""Save and load fitted models: a zip file of JSON and NumPy arrays, which cannot hold code."""

import hashlib
import io
import json
import math
import warnings
import zipfile
from functools import cache
from typing import Any

import numpy as np

from uq_stochemu import __version__
from uq_stochemu._support.atomic import atomic_path
from uq_stochemu._support.types import Array
from uq_stochemu.io.archives import ZIP_SIGNATURE, check_archive, read_member
from uq_stochemu.io.model_checks import check_predicts
from uq_stochemu.io.model_classes import stored_name
from uq_stochemu.io.model_codec import ARRAY_KINDS, Decoder, Encoder, fitted_state
from uq_stochemu.io.text import MEBIBYTE, FilePath, check_file, check_size

FORMAT, FORMAT_VERSION = "uq-stochemu model", 1
MAX_FILE_BYTES = MAX_UNPACKED_BYTES = 1024 * MEBIBYTE
MAX_JSON_BYTES = 16 * MEBIBYTE
MAX_ARRAYS = 50_000
_MAX_DIRECTORY_BYTES = 100 * MAX_ARRAYS
_HEADER, _TREE = "format.json", "model.json"
_PICKLE_SIGNATURE = b"\x80"


class _Refusal(ValueError):
    """The file may well be whole, but it is not ours, too new or too large."""


def save(model: Any, path: FilePath) -> None:
    """Write a fitted emulator, FRF emulator or conditioned motion; by custom the name ends in .uqse.

    The file holds the training data. If writing fails or is interrupted, an earlier file stays whole.
    """
    base = next(filter(stored_name, type(model).__mro__), None)
    if base is None or not hasattr(model, "fit"):
        raise TypeError(f"save(model, path) takes a fitted emulator first; got a {type(model).__name__}.")
    if not fitted_state(model):
        from sklearn.exceptions import NotFittedError

        raise NotFittedError(f"This {type(model).__name__} is not fitted yet. Call fit before save.")
    if base is not type(model):
        warnings.warn(
            f"{type(model).__module__}.{type(model).__name__} is saved as its base class, and will load as "
            f"uq_stochemu's {base.__name__}, without the subclass's own methods.",
            stacklevel=2,
        )
    encoder = Encoder()
    members = {
        _TREE: json.dumps(encoder.instance(model, base), allow_nan=False, separators=(",", ":")).encode()
    }
    members |= {_array_name(place): _to_npy(array) for place, array in enumerate(encoder.arrays)}
    header = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "written_by": __version__,
        "sha256": _checksum({name: hashlib.sha256(content).digest() for name, content in members.items()}),
    }
    members = {_HEADER: json.dumps(header, indent=2).encode(), **members}
    # Never write what `load` would refuse.
    check_size("The model's description", len(members[_TREE]), MAX_JSON_BYTES)
    check_size("The model", sum(map(len, members.values())) + _MAX_DIRECTORY_BYTES, MAX_UNPACKED_BYTES)
    if len(encoder.arrays) > MAX_ARRAYS:
        raise ValueError(
            f"The model has more than {MAX_ARRAYS:,} arrays. Fit and save fewer outputs at once."
        )
    with atomic_path(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for name, content in members.items():
            member = zipfile.ZipInfo(name)  # its date is fixed, so that equal models give equal files
            member.external_attr = 0o644 << 16
            archive.writestr(member, content, zipfile.ZIP_DEFLATED, compresslevel=1)


def load(path: FilePath) -> Any:
    """Read a file that `save` wrote. It runs no code from the file.

    Raises:
        ValueError: The file is damaged, from a newer format, past a limit of size, or not a model.
    """
    check_file(path, MAX_FILE_BYTES)
    with open(path, "rb") as stream:
        start = stream.read(len(ZIP_SIGNATURE))
        if start != ZIP_SIGNATURE:
            kind = (
                "a pickle, which could run code"
                if start.startswith(_PICKLE_SIGNATURE)
                else "not a model file"
            )
            raise ValueError(f"{path} is {kind}. Give a file written by save or by 'uq-stochemu fit'.")
        try:
            _check_directory(stream)
            with zipfile.ZipFile(stream) as archive:
                return _read(archive)
        except _Refusal as error:
            raise ValueError(f"Cannot load {path}: {error}") from None
        except (MemoryError, ImportError):
            raise
        except Exception as error:  # zipfile, zlib, json and the classes each have their own types
            raise ValueError(
                f"Cannot load {path}: it is damaged ({str(error).rstrip('.')[:200]}). "
                "Restore it from a copy, or fit the model again."
            ) from error


def _check_directory(stream: Any) -> None:
    """zipfile lists every member as it opens a file, so bound the list's size first."""
    stream.seek(max(stream.seek(0, io.SEEK_END) - 2**16 - 22, 0))
    tail = stream.read()
    end = tail.rfind(b"PK\x05\x06")
    if end < 0:
        raise ValueError("its end is missing")
    is_zip64 = tail[max(end - 20, 0) :].startswith(b"PK\x06\x07")
    if is_zip64 or int.from_bytes(tail[end + 12 : end + 16], "little") > _MAX_DIRECTORY_BYTES:
        raise _Refusal(
            f"it has more than the limit of {MAX_ARRAYS:,} arrays. Check that it is the right file."
        )


def _read(archive: zipfile.ZipFile) -> Any:
    try:
        check_archive(archive, MAX_UNPACKED_BYTES)
        for name in {_HEADER, _TREE} & set(archive.namelist()):
            check_size(f"its {name}", archive.getinfo(name).file_size, MAX_JSON_BYTES)
    except ValueError as error:
        raise _Refusal(error) from None
    header = json.loads(read_member(archive, _HEADER)) if _HEADER in archive.namelist() else {}
    if header.get("format") != FORMAT:
        raise _Refusal("it is a zip file, but not a model. Give a file written by save or 'uq-stochemu fit'.")
    if header["version"] > FORMAT_VERSION:
        raise _Refusal(
            f"it has the newer format {header['version']}, from uq-stochemu {header.get('written_by')}; "
            f"this is {__version__}, which reads format {FORMAT_VERSION}. Upgrade uq-stochemu."
        )
    members = {name: read_member(archive, name) for name in set(archive.namelist()) - {_HEADER}}
    if header["sha256"] != _checksum({name: hashlib.sha256(data).digest() for name, data in members.items()}):
        raise ValueError("its checksum does not match")
    decoder = Decoder(cache(lambda place: _from_npy(members.pop(_array_name(place)))))
    model = decoder.decode(json.loads(members[_TREE]))
    check_predicts(model)
    return model


def _checksum(digests: dict[str, bytes]) -> str:
    return hashlib.sha256(b"".join(name.encode() + digests[name] for name in sorted(digests))).hexdigest()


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
