"""Opens ZIP archives, such as workbooks and KMZ files, within a limit on their unpacked size."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from topologies.errors import BadInput
from topologies.text import check_file

MAX_MEMBERS = 20_000
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)


def is_archive(start: bytes) -> bool:
    return start.startswith((b"PK\x03\x04", b"PK\x05\x06"))


@contextmanager
def open_archive(path: Path, limit_bytes: int, kind: str) -> Iterator[zipfile.ZipFile]:
    """Yields the archive. `kind`, such as "a workbook", names it in the error if it is damaged.

    The limit is checked against the sizes that the archive declares, so nothing is unpacked to find
    out. `zipfile` then stops each member at its declared size, provided that it is read in pieces.
    """
    check_file(path, limit_bytes)
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
            if len(members) > MAX_MEMBERS:
                raise BadInput(f"{path}: it holds more than the limit of {MAX_MEMBERS:,} files")
            if sum(each.file_size for each in members) > limit_bytes:
                raise BadInput(
                    f"{path}: it unpacks to more than the limit of {limit_bytes >> 20} MiB"
                )
            for member in members:
                if member.compress_type not in _METHODS or member.flag_bits & 1:
                    raise BadInput(
                        f"{path}: {member.filename!r} is encrypted, or is not packed with Deflate"
                    )
                # A library may read a member whole, so a false size must be found first.
                for _ in pieces(archive, member):
                    pass
            yield archive
    except (
        OSError,
        EOFError,
        UnicodeDecodeError,
        NotImplementedError,
        zlib.error,
        zipfile.BadZipFile,
    ) as error:
        raise BadInput(f"{path}: this is not {kind} that we can read: {error}") from error


def pieces(archive: zipfile.ZipFile, member: zipfile.ZipInfo | str) -> Iterator[bytes]:
    with archive.open(member) as file:
        while piece := file.read(1 << 20):
            yield piece
