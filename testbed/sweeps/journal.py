"""finished.jsonl: the result of each finished run, so that it need not be run again."""

import fcntl
import hashlib
import json
import os
import shlex
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

from testbed.folders import claim, claim_new
from testbed.held_folder import Folder
from testbed.sweeps.code import RAINFADE_DIGEST
from topologies.errors import BadInput, MachineFault

NAME = "finished.jsonl"


def key_of(*inputs: object) -> str:
    """Returns a run's key: a hash of Rainfade's code and of all the inputs of the run."""
    return hashlib.sha256(json.dumps([RAINFADE_DIGEST, *inputs]).encode()).hexdigest()[:24]


def claim_resumable(out: Path | None, name: str) -> Folder:
    """Claims `out`, which may already have a journal, or else a new folder with this name."""
    return claim(out, resumed_by=NAME) if out else claim_new(name)


class Journal:
    """An append-only, locked file of results by key.

    Its folder must be new or empty, or hold an earlier journal with the same `subject`, whose
    results are from the same code of Rainfade.
    """

    def __init__(self, folder: Folder, subject: str) -> None:
        self.folder = folder.path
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
        if self.values.get("code") != RAINFADE_DIGEST:
            if self.values.keys() - {"subject", "version", "code"}:
                raise BadInput(self._refusal_of_other_code())
            self.add("version", version("rainfade"))
            self.add("code", RAINFADE_DIGEST)

    def _refusal_of_other_code(self) -> str:
        theirs = "an earlier Rainfade, which did not record its code"
        if "code" in self.values:
            theirs = f"Rainfade {self.values.get('version')} with the code {self.values['code']}"
        return (
            f"{self.folder} holds results from {theirs}, and this is {version('rainfade')} with "
            f"the code {RAINFADE_DIGEST}. Results of different code are never mixed, and the "
            "folder is unchanged. Give a new --out to play everything with this code, or resume "
            "with the Rainfade that began it. To read what it holds: "
            f"rainfade report {shlex.quote(str(self.folder))}"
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
