"""Read a user's file within a size limit, and decode it: the one place that knows about encodings."""

import codecs
import os
import re
import warnings
from typing import TypeAlias

FilePath: TypeAlias = str | os.PathLike[str]

MEBIBYTE = 2**20
MAX_TEXT_BYTES = 512 * MEBIBYTE
MAX_RECORD_BYTES = 64 * MEBIBYTE

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# What Windows saves around the world, in the order of preference when several fit equally well.
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "cp950"]
_SAMPLE_BYTES = 4096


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
    """Decode by the byte-order mark, else `encoding`, else as UTF-8, else by a guess and with a warning."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(content[:_SAMPLE_BYTES])
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"Unknown encoding {encoding!r}. Use a name such as utf-8 or cp1252.") from None
    except UnicodeError as error:
        if encoding:
            raise ValueError(f"{source} is not valid {encoding} ({error}). Save it again as UTF-8.") from None
        text = _decode_code_page(content, source)
    text = text.rstrip("\x00\x1a")  # padding, and the end-of-file mark of DOS
    if "\x00" in text:
        raise _not_text(source, text.count("\n", 0, text.index("\x00")) + 1)
    # Files joined end to end keep their marks, and text mode on Windows can double the carriage return.
    return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _unmarked_utf16(sample: bytes) -> str | None:
    """Digits and Latin letters in UTF-16 have a zero in every second byte."""
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_code_page(content: bytes, source: object) -> str:
    if b"\x00" in content.rstrip(b"\x00"):
        raise _not_text(source, content.count(b"\n", 0, content.index(b"\x00")) + 1)
    lenient = content[:MEBIBYTE].decode("utf-8", "replace")
    broken = lenient.count("\ufffd")
    if broken and 2 * broken <= len(re.findall(r"[^\x00-\x7f]", lenient)):
        line = lenient.count("\n", 0, lenient.index("\ufffd")) + 1
        raise ValueError(
            f"{source} looks like UTF-8, but line {line} is not. Retype that line, or name the encoding "
            "(encoding=, --encoding)."
        )
    for encoding in _likely_code_pages(content):
        try:
            text = content.decode(encoding)
        except UnicodeError:
            continue
        example = re.search(r"\w{0,15}[^\x00-\x7f]\w{0,15}", text[:MEBIBYTE])
        warnings.warn(
            f"{source} is not UTF-8 and was read as {encoding}"
            + (f", which gives {example.group()!r}" if example else "")
            + ". If that is wrong, name the encoding (encoding=, --encoding) or save the file as UTF-8.",
            stacklevel=2,
        )
        return text
    raise ValueError(f"Cannot tell the encoding of {source}. Name it (encoding=, --encoding) or use UTF-8.")


def _likely_code_pages(content: bytes) -> list[str]:
    """Scattered accents and symbols are too few for statistics; whole words in another script are enough."""
    if not re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x9f].){2}", content):
        return _CODE_PAGES
    from charset_normalizer import from_bytes

    words = re.findall(rb"[\x80-\xff][\x40-\xff]*", content[:MEBIBYTE])
    sample = b" ".join(words)[:_SAMPLE_BYTES]
    # Lower-case Cyrillic and Greek fill the top of their pages, and in short words pass for Korean.
    is_alphabet = 4 * sum(byte >= 0xE0 for byte in sample) >= 3 * sum(byte >= 0x80 for byte in sample)
    matches = from_bytes(sample, cp_isolation=["cp1251", "cp1253"] if is_alphabet else _CODE_PAGES)
    return [match.encoding for match in matches] + _CODE_PAGES


def _not_text(source: object, line: int) -> ValueError:
    return ValueError(
        f"{source} is not a text file: line {line} holds a zero byte. Unpack it if it is compressed, or "
        "export it again as text."
    )
