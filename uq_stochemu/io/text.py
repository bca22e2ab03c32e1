"""Read a user's file within a size limit, and decode it: the one place that knows about encodings."""

import os
import re
import warnings
from typing import TypeAlias

FilePath: TypeAlias = str | os.PathLike[str]

MEBIBYTE = 2**20
MAX_TEXT_BYTES = 512 * MEBIBYTE
MAX_RECORD_BYTES = 64 * MEBIBYTE

_UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
# What Windows saves around the world. A table has too few letters to tell rarer encodings from these.
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "cp950"]
_PADDING = b"\x00\x1a"  # zeros, and the end-of-file mark of DOS
_REMEDY = "name the encoding (encoding=, --encoding) or save the file as UTF-8"


def check_size(what: object, size: int, limit: int) -> None:
    """Raise a ValueError if `size` bytes are more than `limit`."""
    if size > limit:
        raise ValueError(
            f"{what} is larger than the limit of {limit / MEBIBYTE:g} MiB. Check that it is the right file, "
            "or make it smaller."
        )


def check_file(path: FilePath, max_bytes: int) -> None:
    """Raise a clear error for a missing file, a folder or a file past the limit."""
    if not os.path.exists(os.fspath(path)):
        raise FileNotFoundError(f"{path} does not exist. Check the name and the working folder.")
    if os.path.isdir(path):
        raise IsADirectoryError(f"{path} is a folder. Give a file's name.")
    check_size(path, os.path.getsize(path), max_bytes)


def read_bytes(path: FilePath, max_bytes: int) -> bytes:
    """The content of a file or pipe of at most `max_bytes`."""
    check_file(path, max_bytes)
    with open(path, "rb") as stream:
        if os.path.isfile(path) and os.path.getsize(path):
            return stream.read(os.path.getsize(path))
        blocks: list[bytes] = []
        while block := stream.read(MEBIBYTE):  # a pipe tells no size beforehand
            check_size(path, len(blocks) * MEBIBYTE + len(block), max_bytes)
            blocks.append(block)
        return b"".join(blocks)


def read_text(path: FilePath, encoding: str | None = None, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """A file's text, with every line ending in a line feed alone."""
    return decode(read_bytes(path, max_bytes), path, encoding)


def decode(content: bytes, source: object, encoding: str | None = None) -> str:
    """The text, in the encoding that bytesense finds. `encoding` overrules all but a byte-order mark."""
    from bytesense import from_bytes

    # Drop the padding, but keep whole characters of up to four bytes.
    content = content[: (len(content.rstrip(_PADDING)) + 3) // 4 * 4]
    found = from_bytes(content, cp_isolation=_UNICODE + _CODE_PAGES, use_hints=False)
    chosen = encoding if encoding and not found.bom_detected else found.encoding
    if chosen is None:
        raise ValueError(f"{source} is not a text file. Unpack it if it is compressed; else {_REMEDY}.")
    try:
        text = content.decode(chosen).rstrip(_PADDING.decode())
    except LookupError:
        raise ValueError(f"Unknown encoding {chosen!r}. Use a name such as utf-8 or cp1252.") from None
    except UnicodeError as error:
        raise ValueError(f"{source} is not valid {chosen} ({error}). Save it again as UTF-8.") from None
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise ValueError(f"{source} is not a text file: line {line} holds a zero byte. Export it again.")
    if not encoding and chosen in _CODE_PAGES and (letter := re.search(r"[^\x00-\x7f]", text)):
        around = text[max(letter.start() - 15, 0) : letter.end() + 15]
        word = re.findall(r"\w*[^\x00-\x7f]+\w*", around)[0]
        warnings.warn(
            f"{source} is not UTF-8 and was read as {chosen}, which gives {word!r}. If that is wrong, "
            f"{_REMEDY}.",
            stacklevel=2,
        )
    # Files joined end to end keep their marks, and text mode on Windows can double the carriage return.
    return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
