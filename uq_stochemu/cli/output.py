"""What a command shows: its result as text or JSON, and its progress."""

import dataclasses
import json
import math
import os
import sys
import threading
from argparse import Namespace
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

_SECONDS_BEFORE_A_BAR = 0.5


@dataclasses.dataclass(frozen=True)
class Result:
    """A command's outcome: `data` is printed under --json, and `text` otherwise."""

    data: Mapping[str, Any]
    text: str
    exit_code: int = 0


def to_json(data: Any) -> str:
    """Strict JSON: arrays become lists, and NaN and infinity become null."""
    return json.dumps(_plain(data), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return [_plain(value.real), _plain(value.imag)]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def format_table(headers: Sequence[Any], rows: Iterable[Sequence[Any]]) -> str:
    """Aligned columns: text to the left, numbers to the right with four significant digits."""
    values = [[value.item() if hasattr(value, "item") else value for value in row] for row in rows]
    cells = [[str(header) for header in headers], *([_cell(value) for value in row] for row in values)]
    widths = [max(len(row[column]) for row in cells) for column in range(len(headers))]
    sides = [
        "<" if any(isinstance(row[column], str) for row in values) else ">" for column in range(len(headers))
    ]
    return "\n".join(
        "  ".join(
            f"{cell:{side}{width}}" for cell, side, width in zip(row, sides, widths, strict=True)
        ).rstrip()
        for row in cells
    )


def _cell(value: Any) -> str:
    if value is None:
        return "-"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def show_progress(arguments: Namespace) -> bool:
    """Bars go to a terminal only, so that logs stay clean."""
    return not getattr(arguments, "quiet", False) and sys.stderr.isatty()


def progress(
    arguments: Namespace,
    iterable: Iterable[Any] | None = None,
    total: int | None = None,
    description: str = "",
    **options: Any,
) -> Any:
    """A tqdm bar on standard error that appears only if the work takes a while."""
    from tqdm import tqdm

    return tqdm(
        iterable,
        total=total,
        desc=description,
        disable=not show_progress(arguments),
        delay=_SECONDS_BEFORE_A_BAR,
        leave=False,
        **options,
    )


@contextmanager
def working(arguments: Namespace, description: str) -> Iterator[None]:
    """Show a running clock during work whose length is not known beforehand."""
    done = threading.Event()
    with progress(arguments, description=description, bar_format="{desc} ... {elapsed}") as bar:

        def tick() -> None:
            while not done.wait(_SECONDS_BEFORE_A_BAR):
                bar.update()

        clock = threading.Thread(target=tick, daemon=True)
        clock.start()
        try:
            yield
        finally:
            done.set()
            clock.join()
