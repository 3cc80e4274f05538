"""Identifies the code that plays a run by its content, since a version number covers many commits.

A digest covers the Python, the C and the bundled data of some packages. It does not depend on
where they are installed, or on their line ends. Rainfade's own digest is taken when this module is
imported, so a process can tell that the files on disk are no longer those that it has loaded.
"""

import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from testbed.plugins.files import PluginSet
from topologies.errors import MachineFault

_RAINFADE = ("agents", "datapath", "routing", "testbed", "topologies", "traffic")
_SUFFIXES = (".py", ".c", ".h", ".so", ".yaml", ".csv")
"""Templates, style sheets and scripts are left out, because they only present results."""
_RESULTS = frozenset({"finished.jsonl", "report.html"})
"""Either marks a results folder, which a command that is run within a package leaves there."""


class OtherCode(MachineFault):
    """A process does not have the code that a run must be played with."""


def _text_digest(content: bytes) -> str:
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()


def _sources(package: str) -> Iterator[tuple[str, str]]:
    """Yields the name within the package, and the path, of each file of a top-level package."""
    if not (spec := find_spec(package)):
        return
    if spec.submodule_search_locations is None and spec.origin:
        yield package, spec.origin
    for root in spec.submodule_search_locations or ():
        for folder, subfolders, names in os.walk(root):
            subfolders[:] = (x for x in subfolders if not x.startswith((".", "__pycache__")))
            if _RESULTS.intersection(names) and "__init__.py" not in names:
                subfolders.clear()
                continue
            for name in names:
                if name.endswith(_SUFFIXES) and not name.startswith("."):
                    yield f"{package}{folder[len(root) :]}/{name}", f"{folder}/{name}"


@cache
def _file_digest(path: str, changed_ns: int, size: int) -> str:
    """Reads a file once for each of its states, since the code is checked after every run."""
    return _text_digest(Path(path).read_bytes())


def digest_on_disk(packages: Iterable[str]) -> str:
    digest = hashlib.sha256()
    for name, path in sorted(each for package in packages for each in _sources(package)):
        with suppress(FileNotFoundError):  # an editor or Git may have just removed it
            status = Path(path).stat()
            content = _file_digest(path, status.st_ctime_ns, status.st_size)
            digest.update(os.fsencode(f"{name}\0{content}"))
    return digest.hexdigest()[:16]


@cache
def _digest_as_loaded(packages: tuple[str, ...]) -> str:
    return digest_on_disk(packages)


RAINFADE_DIGEST = _digest_as_loaded(_RAINFADE)


def _installed(plugins: PluginSet) -> list[str]:
    return sorted(plugins.modules - {file.module for file in plugins.files})


def plugin_digests(plugins: PluginSet) -> list[str]:
    """Returns a digest of each plug-in file, and of each installed package that has a plug-in."""
    return [
        *(_text_digest(file.source) for file in plugins.files),
        *(_digest_as_loaded((package,)) for package in _installed(plugins)),
    ]


@dataclass(frozen=True)
class Code:
    """The installed code that a batch of runs needs. Plug-in files travel with the runs instead."""

    digests: Mapping[tuple[str, ...], str]
    """The digest of Rainfade's packages together, and that of each installed plug-in."""

    @classmethod
    def here(cls, plugins: Iterable[PluginSet] = ()) -> "Code":
        parts = {_RAINFADE, *((package,) for each in plugins for package in _installed(each))}
        return cls({part: _digest_as_loaded(part) for part in sorted(parts)})

    def require(self) -> None:
        """Raises OtherCode, unless this process has loaded this code and still has it on disk."""
        for packages, wanted in self.digests.items():
            name = "Rainfade" if packages == _RAINFADE else f"the plug-in package {packages[0]}"
            if not all(map(find_spec, packages)):
                raise OtherCode(f"{name} is not installed")
            if (loaded := _digest_as_loaded(packages)) != digest_on_disk(packages):
                raise OtherCode(f"the files of {name} have changed since it was loaded")
            if loaded != wanted:
                raise OtherCode(f"{name} has the code {loaded}, and not {wanted}")
