"""Things that users choose by name, and may add to with plug-ins of their own."""

from collections.abc import Mapping
from importlib.metadata import EntryPoint, entry_points
from typing import Generic, TypeVar, cast

from topologies.errors import BadInput, unknown

T = TypeVar("T")


class Registry(Generic[T]):
    """Looks a name up among the built-in entries, then those added, and then the entry points.

    A built-in entry is written "module:attribute", and is imported only when it is chosen.
    """

    def __init__(self, kind: str, group: str, built_in: Mapping[str, str]) -> None:
        self._kind = kind
        self._group = group
        self._built_in = {name: EntryPoint(name, value, group) for name, value in built_in.items()}
        self._added: dict[str, T] = {}

    def add(self, name: str, entry: T) -> None:
        """Adds an entry, in place of any that was added under the same name before."""
        if name in self._built_in:
            raise ValueError(f"{name!r} is the name of a built-in {self._kind}")
        self._added[name] = entry

    def names(self) -> list[str]:
        others = entry_points(group=self._group).names | self._added.keys()
        return [*self._built_in, *sorted(others - self._built_in.keys())]

    def __contains__(self, name: str) -> bool:
        return name in self._built_in or name in self.names()

    def __getitem__(self, name: str) -> T:
        if name in self._added:
            return self._added[name]
        if name not in self:
            hint = f" (--plugin FILE.py loads a {self._kind} of your own)"
            raise BadInput(unknown(self._kind, name, self.names()) + hint)
        entry = self._built_in.get(name) or entry_points(group=self._group)[name]
        return cast(T, entry.load())
