"""Open zip files, which workbooks and model files both are, without unpacking more than a limit."""

import zipfile

from uq_stochemu.io.text import check_size

ZIP_SIGNATURE = b"PK\x03\x04"


def check_archive(archive: zipfile.ZipFile, max_unpacked_bytes: int) -> None:
    """Raise a ValueError past the limit. zipfile never returns more of a member than its stated size."""
    members = archive.infolist()
    check_size("its unpacked content", sum(member.file_size for member in members), max_unpacked_bytes)
    # zipfile unpacks bzip2 and LZMA without a bound on memory.
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise ValueError("it is packed by a method other than deflate. Save it again.")
