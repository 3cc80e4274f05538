"""Things that users choose by name, and may add to from packages of their own."""

from collections.abc import Mapping
from importlib.metadata import EntryPoint, entry_points
from typing import Generic, TypeVar, cast

from topologies.errors import BadInput, unknown

T = TypeVar("T")


class Registry(Generic[T]):
    """Our own entries, as "module:attribute", joined by those of an entry-point group."""

    def __init__(self, kind: str, group: str, built_in: Mapping[str, str]) -> None:
        self._kind = kind
        self._group = group
        self._built_in = {name: EntryPoint(name, value, group) for name, value in built_in.items()}

    def names(self) -> list[str]:
        added = entry_points(group=self._group).names - self._built_in.keys()
        return [*self._built_in, *sorted(added)]

    def __getitem__(self, name: str) -> T:
        if name not in self._built_in and name not in self.names():
            raise BadInput(unknown(self._kind, name, self.names()))
        entry = self._built_in.get(name) or entry_points(group=self._group)[name]
        return cast(T, entry.load())
