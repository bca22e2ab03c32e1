"""How a message names rows: by position in an array, or by place in the file that the array came from."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeAlias

RowNamer: TypeAlias = Callable[[Any, int], str]

IN_A_FILE = "(counting from 1, below the header)"
_namer: ContextVar[RowNamer | None] = ContextVar("namer", default=None)


def numbered(numbers: Any, most: int) -> str:
    shown = ", ".join(str(number) for number in numbers[:most])
    more = f" and {len(numbers) - most:,} more" if len(numbers) > most else ""
    return f"row{'s' * (len(numbers) > 1)} {shown}{more}"


def file_rows(rows: Any, most: int = 8) -> str:
    """Name positions in a table that is one file, whole."""
    return f"{numbered([row + 1 for row in rows], most)} {IN_A_FILE}"


def list_rows(rows: Any, most: int = 8) -> str:
    """Name positions in the caller's table."""
    namer = _namer.get()
    return f"{numbered(rows, most)} (counting from 0)" if namer is None else namer(rows, most)


@contextmanager
def naming_rows(namer: RowNamer | None) -> Iterator[None]:
    """Within the block, `list_rows` asks `namer`."""
    token = _namer.set(namer)
    try:
        yield
    finally:
        _namer.reset(token)


@contextmanager
def another_table() -> Iterator[None]:
    """For checks of a second table, to which the files and the gaps of the first do not apply."""
    with naming_rows(_namer.get() and file_rows):
        yield
