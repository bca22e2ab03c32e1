"""The files that a command writes: none may replace another program's work, or what the command reads.

A model file tells by its content who wrote it. A table or a figure does not, so each one's checksum goes to
a hidden list in its folder, and it counts as the command's own for as long as it is unchanged.
"""

import contextlib
import hashlib
import os
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

LIST_NAME = ".uq-stochemu-written"


def add_force_option(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--force", action="store_true", dest="replace", help="replace files that this command did not write"
    )


def is_model_file(path: Any) -> bool:
    """Model files and workbooks are both zip files; the first member tells them apart."""
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as stream:
        start = stream.read(64)
    return start.startswith(b"PK") and b"format.json" in start


def _identity(path: Any) -> Any:
    """Equal for two names of one file, through links and on a file system that ignores letter case."""
    try:
        status = os.stat(path)
    except OSError:
        return os.path.realpath(path)
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)


def _version(path: Any) -> Any:
    return (_identity(path), os.stat(path).st_mtime_ns) if os.path.isfile(path) else None


class Destinations:
    """Each method refuses a path, before long work, unless the command may write it. None is passed over."""

    def __init__(self, command: str, force: bool) -> None:
        self._command, self._force = command, force
        self._used: set[Any] = set()
        self._to_list: list[tuple[Path, Path, Any]] = []
        self._lists: dict[Path, set[str]] = {}

    def protect(self, *sources: Any) -> None:
        """Files that the command reads, which even --force does not replace."""
        self._used |= {_identity(source) for source in sources if source}

    def addition(self, path: Any) -> None:
        """A file that is added to, and so loses nothing."""
        folder = os.path.dirname(os.path.realpath(path))
        if not os.path.isdir(folder):
            raise FileNotFoundError(f"Cannot write {path}: the folder {folder} does not exist. Create it.")
        if os.path.isdir(path):
            raise IsADirectoryError(f"Cannot write {path}: it is a folder. Give a file's name.")
        if not os.access(folder, os.W_OK):
            raise PermissionError(f"Cannot write {path}: the folder {folder} is read-only. Choose another.")
        if _identity(path) in self._used:
            raise ValueError(
                f"Writing {path} would overwrite a file that this command uses. Choose another name."
            )
        self.protect(path)

    def model(self, path: Any) -> None:
        if path is not None:
            self.addition(path)
            if self._is_taken(path) and not is_model_file(path):
                raise FileExistsError(
                    f"{path} exists and is not a model file. Choose another name, or --force."
                )

    def sheet(self, path: Any) -> None:
        """A sheet that looks untouched may already be in someone's hands."""
        from uq_stochemu.io.tables.writing import check_table_format

        if path is not None:
            check_table_format(path)
            self.addition(path)
            if self._is_taken(path):
                raise FileExistsError(f"{path} exists and may hold results. Choose another name, or --force.")

    def table(self, path: Any, folder: Any = None) -> None:
        from uq_stochemu.io.tables.writing import check_table_format

        if path is not None:
            check_table_format(path)
            self.result(path, folder)

    def figure(self, path: Any) -> None:
        if path is not None:
            from uq_stochemu.plots.common import check_figure_format

            check_figure_format(path)
            self.result(path)

    def result(self, path: Any, folder: Any = None) -> None:
        """`folder` holds the list, if not the file's own."""
        self.addition(path)
        target = Path(os.path.realpath(path))
        root = target.parent if folder is None else Path(os.path.realpath(folder))
        if self._is_taken(target) and self._line(target, root) not in self._list(root):
            raise FileExistsError(
                f"{path} exists, and '{self._command}' did not write it, or it was changed since. "
                "Choose another name, or --force."
            )
        self._to_list.append((target, root, _version(target)))

    def list_what_was_written(self) -> None:
        for target, root, before in self._to_list:
            with contextlib.suppress(OSError):  # then the next run only has to ask for --force
                if _version(target) not in (None, before) and (
                    line := self._line(target, root)
                ) not in self._list(root):
                    # Only ever appended to, so that commands can run side by side.
                    with (root / LIST_NAME).open("a", encoding="ascii") as stream:
                        stream.write(line + "\n")

    def _is_taken(self, path: Any) -> bool:
        return not self._force and os.path.exists(path) and os.path.getsize(path) > 0

    def _line(self, target: Path, root: Path) -> str:
        with target.open("rb") as stream:
            checksum = hashlib.file_digest(stream, "sha256").hexdigest()
        return f"{checksum} {self._command} {Path(os.path.relpath(target, root)).as_posix()!a}"

    def _list(self, root: Path) -> set[str]:
        if root not in self._lists:
            self._lists[root] = set()
            with contextlib.suppress(OSError):
                self._lists[root] = set((root / LIST_NAME).read_text("ascii", "replace").splitlines())
        return self._lists[root]


@contextlib.contextmanager
def guarded(arguments: Namespace) -> Iterator[None]:
    """Give a command `arguments.files`, and list what it wrote even if it fails later."""
    files = arguments.files = Destinations(arguments.command, getattr(arguments, "replace", False))
    try:
        yield
    finally:
        files.list_what_was_written()
