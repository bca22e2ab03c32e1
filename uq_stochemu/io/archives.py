"""Open zip files, which workbooks and model files both are, without unpacking more than a limit."""

import io
import zipfile

from uq_stochemu.io.text import check_size

ZIP_SIGNATURE = b"PK\x03\x04"


def check_archive(archive: zipfile.ZipFile, max_unpacked_bytes: int) -> None:
    """Raise a ValueError past the limit. `read_member` holds each member to the size it states."""
    members = archive.infolist()
    check_size("its unpacked content", sum(member.file_size for member in members), max_unpacked_bytes)
    # zipfile unpacks bzip2 and LZMA without a bound on memory.
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise ValueError("it is packed by a method other than deflate. Save it again.")


def read_member(archive: zipfile.ZipFile, name: str) -> bytes:
    """`ZipFile.read` would unpack all of a member before it cuts that to the stated size."""
    with archive.open(name) as member:
        return member.read(archive.getinfo(name).file_size)


def unpacked_copy(archive: zipfile.ZipFile) -> io.BytesIO:
    """The same members without compression, safe to hand to a library that trusts their stated sizes."""
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as plain:
        for name in dict.fromkeys(archive.namelist()):
            plain.writestr(name, read_member(archive, name))
    return copy
