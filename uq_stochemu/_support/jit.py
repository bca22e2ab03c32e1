"""Numba compilation with the project's settings."""

import inspect
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.extending import is_jitted

# Reordering lets sums vectorise; NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
# A callee that is not inlined has two copies, which round differently. The process that compiles would call
# one, and those that load its cache the other.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": _FAST_MATH,
    "forceinline": True,
}


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first call, release the GIL, and cache on disk where any cache folder is writable."""
    function.__qualname__ += _imported_code_digest(function)
    try:
        return numba.njit(function, cache=True, **_OPTIONS, **options)
    except RuntimeError:  # a read-only install and no writable home
        _notice.text = "Compiling for this processor. To do so only once, set NUMBA_CACHE_DIR to a folder."
        return numba.njit(function, **_OPTIONS, **options)


def compiled_in_place(function: Callable[..., Any]) -> Any:
    """For a function that allocates no array. Its slices skip the reference counts, which are atomic."""
    return compiled(function, _nrt=False)


def _imported_code_digest(function: Callable[..., Any]) -> str:
    """Numba files code under its name, and renews it only when its own source changes, not a callee's."""
    files = {inspect.getfile(each.py_func) for each in function.__globals__.values() if is_jitted(each)}
    files.discard(inspect.getfile(function))
    return "".join(f"_{zlib.crc32(Path(file).read_bytes()):x}" for file in sorted(files))


class _Notice(event.Listener):
    """Tells a terminal, once, why it waits."""

    text = "Compiling for this processor, which takes a few seconds once after an install."
    is_due = True

    def on_start(self, compilation: Any) -> None:
        if self.is_due and compilation.data["dispatcher"].py_func.__module__.startswith("uq_stochemu"):
            self.is_due = False
            if sys.stderr is not None and sys.stderr.isatty():
                print(f"\r{self.text}", file=sys.stderr, flush=True)

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _notice := _Notice())
