"""A folder that is held open, so that root's writes cannot be redirected elsewhere.

A results folder belongs to whoever called sudo, who may rename it, swap it or a parent for a
symbolic link, or plant links in it. So its path is resolved once. From then on every file is made
relative to the descriptor, under a name that is not yet taken, and changes owner through its own
descriptor.
"""

import errno
import os
import secrets
import shutil
import stat
import weakref
from contextlib import suppress
from io import TextIOWrapper
from pathlib import Path
from typing import BinaryIO, Self, TextIO

_LIST_FLAGS = os.O_RDONLY | os.O_DIRECTORY
# Linux can hold a folder that we may enter but not list.
_HOLD_FLAGS = getattr(os, "O_PATH", os.O_RDONLY) | os.O_DIRECTORY


def _chown_to_sudo_user(descriptor: int) -> None:
    """Gives a newly created file or folder to the user who called sudo."""
    if os.geteuid() == 0 and "SUDO_UID" in os.environ:
        with suppress(PermissionError):  # a VM's shared folder has owners of its own
            os.fchown(descriptor, int(os.environ["SUDO_UID"]), int(os.environ.get("SUDO_GID", -1)))


class Folder:
    """An open folder. It closes its descriptor when it is collected. Its methods raise OSError."""

    def __init__(self, path: Path, descriptor: int, made_in: "Folder | None" = None) -> None:
        self.descriptor = descriptor
        self._path = path
        self._made_in = made_in
        weakref.finalize(self, os.close, descriptor)

    @classmethod
    def hold(cls, path: Path) -> Self:
        """Opens an existing folder. Links in the path are the user's choice, and are followed."""
        return cls(path, os.open(path, _HOLD_FLAGS))

    @property
    def path(self) -> Path:
        """Where the folder is now. This is for messages and for reading, never for writing."""
        with suppress(OSError):
            if os.path.samestat(self._path.stat(), os.fstat(self.descriptor)):
                return self._path
        with suppress(OSError):
            return Path(f"/proc/self/fd/{self.descriptor}").readlink()
        return self._path

    def has(self, name: str) -> bool:
        return os.access(name, os.F_OK, dir_fd=self.descriptor, follow_symlinks=False)

    def names(self) -> list[str]:
        listing = os.open(".", _LIST_FLAGS, dir_fd=self.descriptor)
        try:
            return os.listdir(listing)  # noqa: PTH208
        finally:
            os.close(listing)

    def subfolder(self, name: str) -> "Folder":
        """Opens an existing subfolder, and refuses a symbolic link."""
        return Folder(self._path / name, self._open(name, _LIST_FLAGS))

    def make_subfolder(self, name: str) -> "Folder":
        """Creates and opens a subfolder. Raises FileExistsError if the name is taken."""
        os.mkdir(name, dir_fd=self.descriptor)
        made = Folder(self._path / name, self._open(name, _LIST_FLAGS), made_in=self)
        if made.names():  # another folder took its place before we had opened it
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST))
        _chown_to_sudo_user(made.descriptor)
        return made

    def remove_if_unused(self) -> None:
        """Removes the folder if we made it, and it is still empty and in its place."""
        if parent := self._made_in:
            with suppress(OSError):
                if os.path.samestat(parent._status(self._path.name), os.fstat(self.descriptor)):
                    os.rmdir(self._path.name, dir_fd=parent.descriptor)

    def create(self, name: str) -> BinaryIO:
        """Makes a new file. Raises FileExistsError if anything has the name, even a link."""
        return os.fdopen(self._create(name, os.O_WRONLY), "wb")

    def create_text(self, name: str) -> TextIO:
        return TextIOWrapper(self.create(name), encoding="utf-8", newline="")

    def write(self, name: str, text: str) -> None:
        with self.create_text(name) as file:
            file.write(text)

    def copy_in(self, source: Path) -> None:
        """Copies a file into the folder under the same name.

        A failed copy leaves no partial file.
        """
        with source.open("rb") as original:
            copy = self.create(source.name)
            try:
                with copy:
                    shutil.copyfileobj(original, copy)
            except OSError:
                self.remove(source.name)
                raise

    def replace(self, name: str, text: str) -> None:
        """Writes a temporary file, and renames it atomically over whatever has this name."""
        draft = f".{name}.{secrets.token_hex(8)}"
        try:
            self.write(draft, text)
            os.replace(draft, name, src_dir_fd=self.descriptor, dst_dir_fd=self.descriptor)
        except OSError:
            with suppress(OSError):
                self.remove(draft)
            raise

    def remove(self, name: str) -> None:
        os.unlink(name, dir_fd=self.descriptor)

    def open_to_append(self, name: str) -> int:
        """Returns a descriptor for appending to a new or an existing file.

        An existing file must be a regular one with no other hard link, and it keeps its owner.
        """
        flags = os.O_RDWR | os.O_APPEND
        with suppress(FileExistsError):
            return self._create(name, flags)
        descriptor = self._open(name, flags | os.O_NONBLOCK)
        try:
            named = self._status(name)
            is_plain = stat.S_ISREG(named.st_mode) and named.st_nlink == 1
            if not (is_plain and os.path.samestat(named, os.fstat(descriptor))):
                raise OSError(errno.EMLINK, "this is a hard link or a special file")
        except OSError:
            os.close(descriptor)
            raise
        return descriptor

    def _status(self, name: str) -> os.stat_result:
        return os.stat(name, dir_fd=self.descriptor, follow_symlinks=False)

    def _create(self, name: str, flags: int) -> int:
        descriptor = self._open(name, flags | os.O_CREAT | os.O_EXCL)
        _chown_to_sudo_user(descriptor)
        return descriptor

    def _open(self, name: str, flags: int) -> int:
        if os.sep in name:
            raise ValueError(f"{name!r} is a path, and not a name within a folder")
        return os.open(name, flags | os.O_NOFOLLOW, 0o666, dir_fd=self.descriptor)
