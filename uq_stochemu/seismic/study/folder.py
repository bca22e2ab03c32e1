"""The study's folder: every simulation and score is a file, named after all that determines it."""

import json
import os
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from uq_stochemu._support.atomic import atomic_path
from uq_stochemu._support.types import Array

# Of the layout. A changed model, design or score takes new keys instead, so that old folders still open.
FORMAT_VERSION = 1
_MARKER = "study.json"
_MAX_BYTES = 2**28


@dataclass(frozen=True)
class StudyFolder:
    path: Path
    seed: int

    @classmethod
    def open(cls, path: str | os.PathLike[str], seed: int) -> "StudyFolder":
        """Start a study in a new or empty folder, or check that the one there can be resumed."""
        root, expected = Path(path), {"format": "uq-stochemu study", "version": FORMAT_VERSION, "seed": seed}
        if not (root / _MARKER).exists():
            if root.is_file() or (root.is_dir() and any(not f.name.startswith(".") for f in root.iterdir())):
                raise ValueError(f"{root} exists and is not a study. Name a new or empty folder.")
            root.mkdir(parents=True, exist_ok=True)
            _write_json(root / _MARKER, expected)
        found = _read_json(root / _MARKER)
        for key, value in expected.items():
            if found.get(key) != value:
                raise ValueError(
                    f"{root} has {key} {found.get(key)!r:.40}, not {value!r}. Name another folder."
                )
        for part in ("simulations", "scores"):
            (root / part).mkdir(exist_ok=True)
        return cls(root, seed)

    def generator(self, key: str) -> np.random.Generator:
        """A stream that depends on the key and the seed alone, not on the order of the work."""
        return np.random.default_rng([self.seed, zlib.crc32(key.encode())])

    def has(self, key: str) -> bool:
        return self._runs_path(key).exists() or self._scores_path(key).exists()

    def runs(self, key: str, simulate: Callable[[], tuple[Any, Array]]) -> tuple[Array, Array]:
        """Inputs and responses, simulated only if they are not stored yet."""
        path = self._runs_path(key)
        if not path.exists():
            X, y = simulate()
            with atomic_path(path) as scratch:
                np.savez(scratch, X=np.asarray(X, dtype=float), y=y)
        try:
            with zipfile.ZipFile(path) as archive:
                if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
                    raise ValueError("too large")
            with np.load(path, allow_pickle=False) as stored:
                return stored["X"], stored["y"]
        except (
            ValueError,
            KeyError,
            EOFError,
            OSError,
            RuntimeError,
            MemoryError,
            zipfile.BadZipFile,
        ) as error:
            raise _damaged(path) from error

    def scores(self, key: str, score: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        """A fit's scores, computed only if they are not stored yet."""
        path = self._scores_path(key)
        if not path.exists():
            _write_json(path, {"key": key, **score()})
        stored = _read_json(path)
        if stored.pop("key", None) != key:
            raise _damaged(path)
        return stored

    def journal(self, key: str) -> Path:
        return self.path / "simulations" / f"{key}.jsonl"

    def _runs_path(self, key: str) -> Path:
        return self.path / "simulations" / f"{key}.npz"

    def _scores_path(self, key: str) -> Path:
        return self.path / "scores" / f"{key}.json"


def _write_json(path: Path, content: dict[str, Any]) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(json.dumps(content) + "\n", encoding="utf-8")


def _read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes()) if path.stat().st_size <= _MAX_BYTES else None
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict):
        raise _damaged(path)
    return content


def _damaged(path: Path) -> ValueError:
    remedy = "Restore it, or name another folder" if path.name == _MARKER else "Delete it and run again"
    return ValueError(f"{path} is damaged. {remedy}.")
