"""The validation data, which lie outside the repository."""

import os
from pathlib import Path

DATA = Path(os.environ.get("UQ_STOCHEMU_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


def data_path(*parts):
    """Path of a validation file; skips the calling test where it is absent."""
    import pytest

    path = DATA.joinpath(*parts)
    if not path.exists():
        pytest.skip(f"validation data {'/'.join(parts)} not found; set UQ_STOCHEMU_DATA to their folder")
    return path
