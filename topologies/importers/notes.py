"""Gathers what an import did to many links or sites into one note for each kind of thing done."""

from collections.abc import Collection


def how_many(things: Collection[object], noun: str) -> str:
    return f"{len(things):,} {noun}{'' if len(things) == 1 else 's'}"


class Tally:
    """A note is a template, in which `{count}` becomes "3 links" and `{names}` lists them all.

    `{names}` stands last, since a terminal shows only the start of a long note.
    """

    def __init__(self, noun: str = "link") -> None:
        self._noun = noun
        self._names: dict[str, dict[str, None]] = {}

    def add(self, template: str, name: str) -> None:
        self._names.setdefault(template, {})[name] = None

    def notes(self) -> list[str]:
        return [
            template.format(count=how_many(names, self._noun), names=", ".join(names))
            for template, names in self._names.items()
        ]
