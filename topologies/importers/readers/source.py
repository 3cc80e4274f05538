"""What a reader is given, and how it announces its format."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Generic, TypeVar

from topologies.errors import BadInput
from topologies.importers.columns import MeaningOf, meaning_with_hints
from topologies.importers.hints import Hints
from topologies.importers.inventory import Inventory
from topologies.importers.link_headings import meaning_of
from topologies.importers.notes import how_many
from topologies.names import printable

MAX_BYTES = 64 << 20
"""The limit on a text that is not a table."""

Document = TypeVar("Document")


@dataclass(frozen=True)
class Source:
    path: Path
    hints: Hints
    sites_only: bool
    """Whether the file is the user's list of sites, so that it needs no links."""
    notes: list[str] = field(default_factory=list)

    @cached_property
    def meaning(self) -> MeaningOf:
        """Says what the interpreter would take a heading for."""
        return cache(meaning_with_hints(meaning_of, self.hints))

    def headings_of(self, quantity: str, headings: Iterable[str]) -> list[str]:
        """Returns the headings that the interpreter would take for the quantity."""
        return [
            each
            for each in dict.fromkeys(headings)
            if (meaning := self.meaning(each)) and meaning.quantity == quantity
        ]

    def note(self, text: str) -> None:
        self.notes.append(f"{self.path.name}: {text}")

    def note_unused(self, names: Iterable[str], noun: str, detail: str = "") -> None:
        if distinct := list(dict.fromkeys(map(printable, names))):
            self.note(f"did not use {how_many(distinct, noun)}{detail}: {', '.join(distinct)}")

    def fault(self, cause: str, place: str = "") -> BadInput:
        return BadInput(f"{self.path}{place and f', {place}'}: {cause}")


@dataclass(frozen=True)
class Format(Generic[Document]):
    """A document is a file's text, its XML or its JSON."""

    name: str
    recognises: Callable[[Document], object]
    read: Callable[[Source, Document], Inventory]
    """It may raise KeyError, ValueError or TypeError where a document lacks the format's shape."""
