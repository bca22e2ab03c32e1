"""Progress bars that stay out of logs."""

import sys
from collections.abc import Iterable
from typing import Any


def progress_bar(iterable: Iterable[Any] | None = None, *, show: bool, **options: Any) -> Any:
    """A tqdm bar, drawn only if `show` is set and it goes to a terminal or a notebook."""
    from tqdm.auto import tqdm

    # A notebook's stream is no terminal, and without ipywidgets tqdm does not know it from a file.
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return tqdm(iterable, disable=(False if in_notebook else None) if show else True, **options)
