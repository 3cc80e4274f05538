"""Reads text files in whatever encoding an editor or a spreadsheet saved them."""

import codecs
import re
import stat
import sys
import unicodedata
from pathlib import Path

from topologies.errors import BadInput

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PACKERS = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh\d1AY&SY",
    "xz": rb"\xfd7zXZ",
    "zstd": rb"\(\xb5/\xfd",
    "7-Zip": rb"7z\xbc\xaf",
}
# These bytes suggest a code page other than Western European: long runs of accented letters, and
# symbols that are letters in other code pages.
_NOT_WESTERN = re.compile(
    rb"[\xc0-\xff]{3}|[\xa1\xa3-\xa8\xac\xaf\xb3\xb6\xb8\xb9\xbe\xbf][a-z\x80-\xff]"
)


def check_file(path: Path, limit_bytes: int) -> None:
    try:
        status = path.stat()
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}") from error
    except ValueError as error:
        raise BadInput(f"{str(path)!r} is not a file name") from error
    if not stat.S_ISREG(status.st_mode):
        raise BadInput(f"{path}: this is not a regular file")
    if status.st_size > limit_bytes:
        raise BadInput(f"{path}: the file is larger than the limit of {limit_bytes >> 20} MiB")


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    check_file(path, limit_bytes)
    try:
        return path.read_bytes()
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}") from error


def first_bytes(path: Path, count: int = 4096) -> bytes:
    """Returns the start of a file of any size, by which its format can be recognised.

    A packed file is refused, as its start says nothing about what it holds.
    """
    check_file(path, sys.maxsize)
    try:
        with path.open("rb") as file:
            start = file.read(count)
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}") from error
    for packer, signature in _PACKERS.items():
        if re.match(signature, start):
            raise BadInput(f"{path}: this file is packed with {packer}; unpack it first")
    return start


def read_text(path: Path, limit_bytes: int, encoding: str | None = None) -> str:
    """Returns a file's text with plain newlines. The encoding is detected unless it is given."""
    return decode(path, read_bytes(path, limit_bytes), encoding)


def decode(path: Path, data: bytes, encoding: str | None = None) -> str:
    try:
        text = data.decode(encoding or _encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise BadInput(
            f"{path}:{line}: the text's encoding cannot be told from its bytes; "
            "save it as UTF-8, or for `import` name it with --encoding"
        ) from error
    except LookupError as error:
        raise BadInput(f"{path}: unknown encoding {encoding!r}") from error
    text = unicodedata.normalize("NFC", text)  # so that a name equals itself however it was typed
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    if declared := re.match(
        rb"<\?xml[^>]*encoding=[\"'](iso|windows)([\w-]+)", data, re.IGNORECASE
    ):
        return b"".join(declared.groups()).decode()
    has_utf_8 = not data.decode(errors="ignore").isascii()
    return "utf-8" if has_utf_8 or _NOT_WESTERN.search(data) else "cp1252"
