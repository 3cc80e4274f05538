"""finished.jsonl: the result of each finished run, so that it need not be run again."""

import fcntl
import hashlib
import json
import os
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

from testbed.folders import claim, claim_new
from testbed.held_folder import Folder
from topologies.errors import BadInput, MachineFault

NAME = "finished.jsonl"


def key_of(*inputs: object) -> str:
    """Returns a run's key: a hash of Rainfade's version and of all the inputs of the run."""
    return hashlib.sha256(json.dumps([version("rainfade"), *inputs]).encode()).hexdigest()[:24]


def claim_resumable(out: Path | None, name: str) -> Folder:
    """Claims `out`, which may already have a journal, or else a new folder with this name."""
    return claim(out, resumed_by=NAME) if out else claim_new(name)


class Journal:
    """An append-only, locked file of results by key.

    Its folder must be new or empty, or hold an earlier journal with the same `subject`.
    """

    def __init__(self, folder: Folder, subject: str) -> None:
        self._path = path = folder.path / NAME
        self.values: dict[str, Any] = {}
        try:
            descriptor = folder.open_to_append(NAME)
        except OSError as error:
            raise BadInput(f"{path}: {error.strerror}") from error
        self._file = os.fdopen(descriptor, "r+b", buffering=0)
        try:
            self._resume(subject)
        except BaseException:
            self._file.close()
            raise

    def _resume(self, subject: str) -> None:
        try:
            fcntl.lockf(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            raise BadInput(f"another command is writing into {self._path.parent}") from error
        lines = self._file.read().splitlines()
        for line in lines:
            with suppress(ValueError, TypeError):  # a line that was cut short is run again
                key, value = json.loads(line)
                self.values[key] = value
        if not lines:
            self.add("subject", subject)
        elif self.values.get("subject") != subject:
            raise BadInput(
                f"{self._path.parent} holds something other than {subject}, and results are never "
                "overwritten; choose another folder"
            )

    def add(self, key: str, value: Any) -> None:
        line = json.dumps([key, value])
        self.values[key] = json.loads(line)[1]
        try:
            self._file.write(f"\n{line}".encode())
        except OSError as error:
            raise MachineFault(f"could not write {self._path}: {error.strerror}") from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()
