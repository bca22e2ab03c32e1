"""Save and load fitted models: a zip file of JSON and NumPy arrays, which cannot hold code.

`schema` says what a file may hold, `records` and `values` translate, `migrations` brings older files up to
date, `checks` sees that the result is a model, and `archive` packs it.
"""

import re
import warnings
from typing import Any

from uq_stochemu import __version__
from uq_stochemu.io.models.archive import MAX_FILE_BYTES, Contents, read_archive, write_archive
from uq_stochemu.io.models.checks import check_predicts
from uq_stochemu.io.models.errors import NewerFile, Refusal
from uq_stochemu.io.models.migrations import FORMAT_VERSION, migrated
from uq_stochemu.io.models.records import Reader, Writer, first_unknown
from uq_stochemu.io.models.schema import kind_of
from uq_stochemu.io.models.schema.record import fitted_state
from uq_stochemu.io.text import FilePath, check_file

__all__ = ["FORMAT_VERSION", "load", "save"]


def save(model: Any, path: FilePath) -> None:
    """Write a fitted emulator, FRF emulator or conditioned motion; by custom the name ends in .uqse.

    The file holds the training data. If writing fails or is interrupted, an earlier file stays whole.
    """
    if not (hasattr(model, "fit") and any(map(kind_of, type(model).__mro__))):
        raise TypeError(f"save(model, path) takes a fitted emulator first; got a {type(model).__name__}.")
    if not fitted_state(model):
        from sklearn.exceptions import NotFittedError

        raise NotFittedError(f"This {type(model).__name__} is not fitted yet. Call fit before save.")
    # A host's surrogate may hold the host's objects as options; `_core` gives the emulator without them.
    core = model._core() if hasattr(model, "_core") else model
    kind = next(filter(None, map(kind_of, type(core).__mro__)))
    if not kind_of(type(model)):
        warnings.warn(
            f"{type(model).__module__}.{type(model).__name__} is saved as its base class, and will load as "
            f"uq_stochemu's {kind}, without the subclass's own methods.",
            stacklevel=2,
        )
    writer = Writer()
    try:
        writer.reference(core, kind)
        check_predicts(core, writer.objects)
    except ValueError as error:
        raise ValueError(
            f"Cannot save the model, which would not load: {_brief(error)}. Fit it again."
        ) from error
    write_archive(path, {"records": writer.records}, writer.arrays)


def load(path: FilePath) -> Any:
    """Read a file that `save` wrote, in this or any earlier version. It runs no code from the file.

    Raises:
        ValueError: The file is damaged, from a newer version, past a limit of size, or not a model.
    """
    check_file(path, MAX_FILE_BYTES)
    with open(path, "rb") as stream:
        try:
            return model_from(read_archive(stream))
        except Refusal as error:
            raise ValueError(f"Cannot load {path}: {error}") from None
        except (MemoryError, ImportError):
            raise
        except Exception as error:  # zipfile, zlib, json and the classes each have their own types
            raise ValueError(
                f"Cannot load {path}: it is damaged ({_brief(error)}). "
                "Restore it from a copy, or fit the model again."
            ) from error


def model_from(contents: Contents) -> Any:
    """The checksum has held, so what cannot be understood was written so, and may be a later version's."""
    try:
        document = migrated(contents.document, contents.version)
        if unknown := first_unknown(document):
            raise NewerFile(f"holds {unknown}, which this version does not know", contents.written_by)
        reader = Reader(contents.array)
        check_predicts(model := reader.model(document["records"]), reader.objects)
    except (Refusal, MemoryError, ImportError):
        raise
    except Exception as error:
        if _release(contents.written_by) > _release(__version__):
            raise NewerFile(f"cannot be understood ({_brief(error)})", contents.written_by) from error
        raise
    return model


def _release(version: str) -> list[int]:
    numbers = re.match(r"\d{1,9}(\.\d{1,9})*", version)
    return [int(number) for number in numbers[0].split(".")] if numbers else []


def _brief(error: Exception) -> str:
    return f"it lacks {error}"[:200] if isinstance(error, KeyError) else str(error).rstrip(".")[:200]
