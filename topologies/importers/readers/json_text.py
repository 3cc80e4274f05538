"""Parses JSON and JSON Lines, and checks the shapes that their readers expect."""

import json
import re
from collections import Counter
from collections.abc import Container
from typing import Any

from topologies.importers.readers.source import Source

Object = dict[str, Any]
# A record of a JSON text sequence (RFC 7464) starts with the separator 0x1E.
_GAP = re.compile(r"[\s\x1e]*")


def parse_json(source: Source, text: str) -> Any:
    """Returns the value, or a list if several follow one another. Raises ValueError."""
    repeated: list[str] = []

    def object_of(pairs: list[tuple[str, Any]]) -> Object:
        if len(members := dict(pairs)) < len(pairs):
            repeated.extend(key for key, n in Counter(key for key, _ in pairs).items() if n > 1)
        return members

    def number_of(digits: str) -> float:
        # An id that is written 1.0 is the node that a link or a demand calls 1.
        return int(number) if (number := float(digits)).is_integer() else number

    decoder = json.JSONDecoder(object_pairs_hook=object_of, parse_float=number_of)
    values, at = [], 0
    while (gap := _GAP.match(text, at)) and gap.end() < len(text):
        value, at = decoder.raw_decode(text, gap.end())
        values.append(value)
    source.note_unused(repeated, "key", " where the same object has it again later")
    return values[0] if len(values) == 1 else values


def objects(value: Any, name: str) -> list[Object]:
    """Returns a list of objects, which null stands for if it is empty. Raises ValueError."""
    if not isinstance(value, list | None):
        raise ValueError(f"{name!r} is not a list")
    for number, each in enumerate(value or (), 1):
        if not isinstance(each, dict):
            raise ValueError(f"item {number} of {name!r} is not an object")
    return value or []


def member(item: Object, key: str, place: str) -> Any:
    """Returns a member that the format requires. Raises ValueError."""
    if item.get(key) is None:
        raise ValueError(f"{place} has no {key!r}")
    return item[key]


def without(item: Object, *keys: str) -> Object:
    return {key: value for key, value in item.items() if key not in keys}


def has_items_with(document: Any, name: str, key: str) -> bool:
    """Returns whether the document has a list of that name, whose first object has the key."""
    items = document.get(name) if isinstance(document, dict) else None
    return isinstance(items, list) and any(isinstance(x, dict) and key in x for x in items[:1])


def note_other_members(source: Source, document: Object, read: Container[str]) -> None:
    others = (key for key in document if key not in read)
    source.note_unused(others, "member", " of the file as a whole")
