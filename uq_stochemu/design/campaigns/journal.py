"""The journal file: JSON lines, appended by one process at a time and synced to disk one by one."""

import contextlib
import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

FORMAT = "uq-stochemu journal"
VERSION = 2
MAX_FILE_BYTES = 512 * 2**20
MAX_LINE_BYTES = 8 * 2**20
# Counted as commas. Short numbers take 16 times their size in memory, so bytes alone would not bound it.
MAX_VALUES = 30_000_000

Record: TypeAlias = dict[str, Any]

_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
# The kinds of record that version 1 lacks, each with the version that brought it.
_SINCE = {"outputs": 2}


def encode(record: Record) -> bytes:
    return json.dumps(record, allow_nan=False).encode("ascii") + b"\n"


def _refuse_constant(name: str) -> None:
    raise ValueError(f"{name} is not a number")


def _parse(line: bytes) -> Record | None:
    try:
        record = json.loads(line.decode("utf-8"), parse_constant=_refuse_constant)
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None


def _is_torn(line: bytes, first: bool) -> bool:
    """Whether an interrupted write explains an unreadable last line. A power cut can leave zeros."""
    with contextlib.suppress(ValueError, RecursionError):
        text = line.decode("utf-8", "replace").strip()
        if text[json.JSONDecoder().raw_decode(text)[1] :].strip("\0"):
            return False  # whole records whose line ends were lost: dropping them would lose runs
    if first:  # another program's file must never be taken for a torn header and emptied
        opening = encode({"format": FORMAT})[:-2]
        return opening.startswith(line) or (line.startswith(opening) and not line.endswith(b"\n"))
    return not line.endswith(b"\n") or b"\0" in line


class Journal:
    """Read the records of a journal and, between `acquire` and `release`, append to it."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(os.path.realpath(path))
        self._lock: Any = None
        self._version = VERSION
        self._sound_bytes = 0
        self._values = 0
        self._line_is_open = False

    def acquire(self) -> None:
        """Become the only writer. The operating system frees the lock when this process dies.

        On a file system without flock the lock is a file, which a killed campaign leaves behind.
        """
        from filelock import FileLock, SoftFileLock, Timeout

        if not self.path.parent.is_dir():
            raise FileNotFoundError(f"The journal's folder {self.path.parent} does not exist. Create it.")
        self._check_file()
        marker = f"{self.path}.lock"
        lock: Any = FileLock(marker, thread_local=False)
        try:
            try:
                lock.acquire(timeout=0)
            except NotImplementedError:  # older filelock neither falls back nor removes the file it made
                marker += ".soft"
                lock = SoftFileLock(marker, thread_local=False)
                lock.acquire(timeout=0)
        except Timeout:
            raise BlockingIOError(
                f"Another campaign is writing the journal {self.path}. Wait for it, stop it, or use "
                "another journal; read_journal reads it meanwhile. If none is running on any machine, one "
                f"was killed and left its lock behind: remove {marker}."
            ) from None
        self._lock = lock

    def release(self) -> None:
        if self._lock is not None:
            self._lock.release()
            self._lock = None

    def _check_file(self) -> None:
        if not self.path.exists():
            return
        if not self.path.is_file():
            raise ValueError(f"The journal {self.path} is a folder or a device. Give a file's name.")
        if self.path.stat().st_size > MAX_FILE_BYTES:
            raise ValueError(f"The journal {self.path} is past the limit of {MAX_FILE_BYTES >> 20} MiB.")

    def records(self) -> Iterator[tuple[int, Record]]:
        """Yield (line number, record), the header first. A torn last line is passed over.

        To its writer, a missing file is an empty journal.
        """
        self._check_file()
        self._sound_bytes, self._values, self._line_is_open = 0, 0, False
        self._version = VERSION
        if self._lock is not None and not self.path.exists():
            return
        first = True
        with self.path.open("rb") as file:
            self._values = sum(block.count(b",") for block in iter(lambda: file.read(2**20), b""))
            if self._values > MAX_VALUES:
                raise ValueError(f"The journal {self.path} is past the limit of {MAX_VALUES:,} values.")
            file.seek(0)
            for number, raw in enumerate(iter(lambda: file.readline(MAX_LINE_BYTES + 1), b""), start=1):
                if len(raw) > MAX_LINE_BYTES:
                    raise self.damage(number, f"it is past the limit of {MAX_LINE_BYTES >> 20} MiB")
                line = raw.removeprefix(_BYTE_ORDER_MARK)
                if not line.strip():
                    continue
                record = _parse(line)
                # Without a line end this was the last line, even if a writer has finished it since.
                is_last = not raw.endswith(b"\n") or not file.peek(1)
                if record is None and is_last and _is_torn(line, first):
                    return
                if first:
                    self._check_header(record)
                if record is None:
                    raise self.damage(number, "it is not a JSON object in UTF-8")
                first = False
                self._sound_bytes, self._line_is_open = file.tell(), not raw.endswith(b"\n")
                yield number, record

    def _check_header(self, header: Record | None) -> None:
        if header is None or header.get("format") != FORMAT:
            raise ValueError(
                f"{self.path} is not a uq-stochemu journal: its first line is not a journal's header in "
                "UTF-8. It was left as it is; to start a journal, give a new file name."
            )
        if type(header.get("version")) is not int:
            raise self.damage(1, '"version" is not a whole number')
        if not 1 <= header["version"] <= VERSION:
            raise ValueError(
                f"The journal {self.path} has format version {header['version']!r:.40}, and this "
                f"uq-stochemu reads versions 1 to {VERSION}. Upgrade uq-stochemu."
            )
        self._version = header["version"]

    def damage(self, number: int, cause: str) -> ValueError:
        return ValueError(
            f"Line {number} of the journal {self.path} is damaged: {cause}. "
            "Restore the file from a copy, or mend that line."
        )

    def append(self, record: Record) -> None:
        """Return once the record is on disk. Call it after `records`, which finds any torn line."""
        data = b"\n" * self._line_is_open + encode(record)
        size, values = self._sound_bytes + len(data), self._values + data.count(b",")
        if len(data) > MAX_LINE_BYTES or size > MAX_FILE_BYTES or values > MAX_VALUES:
            raise ValueError(
                f"The journal {self.path} would pass its limit of {MAX_FILE_BYTES >> 20} MiB, "
                f"{MAX_VALUES:,} values, or {MAX_LINE_BYTES >> 20} MiB a line. Split the work."
            )
        if self._sound_bytes and (not self.path.exists() or self.path.stat().st_size < self._sound_bytes):
            raise OSError(f"The journal {self.path} was moved or cut while in use. Restore it, and resume.")
        try:
            if _SINCE.get(record.get("record", ""), 1) > self._version:
                self._migrate()
            with self.path.open("ab") as file:
                if file.tell() > self._sound_bytes:
                    file.truncate(self._sound_bytes)
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            remedy = "the runs in the journal are safe, so make room or mend the cause, and resume"
            raise OSError(error.errno, f"{error.strerror}; {remedy}", str(self.path)) from None
        if self._sound_bytes == 0:
            _sync_folder(self.path.parent)
        self._sound_bytes, self._values, self._line_is_open = size, values, False

    def _migrate(self) -> None:
        """Later versions only add records, so this changes one byte, which no crash can leave half done."""
        with self.path.open("r+b") as file:
            stated = re.search(rb'"version"\s*:\s*(\d)', file.read(MAX_LINE_BYTES))
            if stated is None:
                raise self.damage(1, '"version" is not written plainly')
            file.seek(stated.start(1))
            file.write(b"%d" % VERSION)
            file.flush()
            os.fsync(file.fileno())
        self._version = VERSION


def _sync_folder(folder: Path) -> None:
    """A new file survives a power cut only once its folder is synced. Some systems cannot do that."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError:
        pass
