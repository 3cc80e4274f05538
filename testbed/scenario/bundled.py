"""Finds a scenario by its path, or by the name of one that comes with Rainfade."""

import os
from pathlib import Path

import topologies
from topologies.errors import BadInput, unknown


def bundled() -> dict[str, Path]:
    folder = Path(topologies.__file__).parent / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def locate(source: str | os.PathLike[str]) -> Path:
    path, name = Path(source), os.fspath(source)
    if name in bundled() and not path.is_file():
        return bundled()[name]
    if name == path.stem and not os.path.lexists(path):
        raise BadInput(f"no such file, and {unknown('bundled scenario', name, bundled())}")
    return path
