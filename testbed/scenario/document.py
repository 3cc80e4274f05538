"""A YAML file as plain data that remembers where each part was written.

Every scalar stays text until the format says what it should be. So `NO` and `007` are names, where
YAML would make them False and 7.

A `Key` is the path to a value, such as ("traffic", 0, "rate"), and its *place* is the file and line
or the `--set` argument that gave it. `Document` turns an error at a key into a BadInput that starts
with that place. `dump` and `inline` write data back as YAML.
"""

import copy
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from topologies.errors import BadInput, unknown
from topologies.text import read_text

MAX_BYTES = 8 << 20
MAX_DEPTH = 20
MAX_VALUES = 1_000_000
"""The limit on the values in a file, counted with its aliases expanded."""
_MAX_ERRORS = 10
_NULLS = ("", "~", "null")
_MERGE = "<<"
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)

Key = tuple[str | int, ...]
M = TypeVar("M", bound=BaseModel)


class Document:
    def __init__(self, data: Any, places: dict[Key, str]) -> None:
        self.data = data
        self._places = places

    @classmethod
    def read(cls, path: Path, expected: str = "a scenario") -> "Document":
        places: dict[Key, str] = {(): f"{path}:1"}
        data = _parse(read_text(path, MAX_BYTES), str(path), places)
        if not isinstance(data, dict):
            raise BadInput(f"{path}:1: {expected} is a mapping of keys, starting with `version: 1`")
        return cls(data, places)

    @classmethod
    def of_data(cls, data: dict[str, Any], place: str) -> "Document":
        """Takes a program's own data as if a file had it, in which every value is text."""
        try:
            text = json.dumps(data, ensure_ascii=False, default=os.fspath)
        except (TypeError, ValueError) as error:
            raise BadInput(
                f"{place}: a scenario has only text, numbers, lists and dicts"
            ) from error
        return cls(_parse(text, place, {}), {(): place})

    def place(self, key: Key) -> str:
        """Returns the place of the key, or of its nearest parent that has one."""
        while key not in self._places:
            key = key[:-1]
        return self._places[key]

    def fault(self, key: Key, cause: str) -> BadInput:
        name = ".".join(map(str, key))
        return BadInput(f"{self.place(key)}: {name + ': ' if name else ''}{cause}")

    @contextmanager
    def blaming(self, *key: str | int) -> Iterator[None]:
        """Prefixes the key's place to any BadInput that the block raises."""
        try:
            yield
        except BadInput as error:
            raise self.fault(key, str(error)) from error

    def validate(self, model: type[M], data: Any, at: Key = ()) -> M:
        try:
            return model.model_validate(data)
        except ValidationError as error:
            faults = [str(self._explain(at, each)) for each in error.errors()[:_MAX_ERRORS]]
            raise BadInput("\n".join(faults)) from error

    def _explain(self, at: Key, error: ErrorDetails) -> BadInput:
        key = at + tuple(part for part in error["loc"] if part != "[key]")
        context, given = error.get("ctx", {}), error["input"]
        if error["type"] == "missing" and isinstance(key[-1], str):
            return self.fault(key[:-1], f"the key {key[-1]!r} is missing")
        if error["type"] == "rainfade":
            return self.fault((*key, context["key"]) if context["key"] else key, context["cause"])
        if error["type"] == "value_error":
            return self.fault(key, str(context["error"]))
        wanted = (
            _SHAPES.get(error["type"]) or error["msg"].split(", unable")[0].split(" after val")[0]
        )
        wanted = wanted.removeprefix("Input ").replace("Tuple", "List")
        return self.fault(key, wanted + (f", not {given!r}" if isinstance(given, str) else ""))

    def put(self, key: Key, value: Any, place: str) -> None:
        parent = self.data
        for part in key[:-1]:
            parent = parent[part]
        parent[key[-1]] = value
        self._places = {k: v for k, v in self._places.items() if k[: len(key)] != key}
        self._places[key] = place

    def extend(self, name: str, items: list[Any], instead_of: str) -> None:
        """Replaces the top-level list `name` with the longer `items`, and removes `instead_of`.

        The added items take the place of `instead_of`, the key from which they were generated.
        """
        for i in range(len(self.data.get(name) or []), len(items)):
            self._places[name, i] = self.place((instead_of,))
        self.data[name] = items
        del self.data[instead_of]

    def override(self, assignment: str) -> None:
        """Applies KEY.PATH=VALUE. An item of a list is addressed by its name or its index."""
        place = f"--set {assignment}"
        dotted, equals, text = assignment.partition("=")
        if not equals or not all(dotted.split(".")):
            raise BadInput(f"{place}: write KEY.PATH=VALUE, such as scheme.wait_to_restore=2s")
        *parents, last = dotted.split(".")
        key: Key = ()
        parent = self.data
        for part in parents:
            key += (_child_key(parent, part, place),)
            child = parent.get(part) if isinstance(parent, dict) else parent[key[-1]]
            if key[-1] in ("scheme", "balancer") and isinstance(child, str):
                self.put(key, child := {"name": child}, self.place(key))
            elif child is None:
                self.put(key, child := {}, place)
            elif isinstance(child, str):
                raise BadInput(f"{place}: {part} is a single value, with no keys beneath it")
            parent = child
        self.put((*key, _child_key(parent, last, place)), _parse(text, place, {}), place)


_SHAPES = {
    "model_type": "should be a mapping of keys",
    "dict_type": "should be a mapping of keys",
    "list_type": "should be a list",
    "tuple_type": "should be a list",
    "string_type": "should be a single value",
    "missing": "the list is too short",
}


def _child_key(parent: Any, part: str, place: str) -> str | int:
    if not isinstance(parent, list):
        return part
    names = [
        str(item.get("name", i)) if isinstance(item, dict) else str(i)
        for i, item in enumerate(parent)
    ]
    if part in names:
        return names.index(part)
    if part.isdecimal() and int(part) < len(parent):
        return int(part)
    raise BadInput(f"{place}: {unknown('item', part, names)}")


def _parse(text: str, source: str, places: dict[Key, str]) -> Any:
    try:
        return _Builder(text, source, places).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        began = error.context_mark and f" ({error.context} from line {error.context_mark.line + 1})"
        cause = _whitespace_fault(text, line) or f"{error.problem}{began or ''}"
        raise BadInput(f"{source}:{line}: this is not valid YAML: {cause}") from error
    except (yaml.YAMLError, UnicodeError) as error:
        raise BadInput(f"{source}: this is not valid YAML: {str(error).splitlines()[0]}") from error


def _whitespace_fault(text: str, line: int) -> str | None:
    """Returns a message if a tab or a no-break space caused the error at this line.

    Both look like spaces in an editor. YAML may notice them only on the next line.
    """
    for each in text.split("\n")[max(line - 2, 0) : line]:
        if re.match(r" *\t\s*[^\s#]", each):
            return "a tab indents it; use spaces"
        if re.match(r"[ -]*(\w+:)?\N{NO-BREAK SPACE}", each):
            return "a no-break space stands for a plain one, here or on the line before"
    return None


class _Builder:
    """Builds the data from the parser's events, checking the size and depth limits as it goes."""

    def __init__(self, text: str, source: str, places: dict[Key, str]) -> None:
        self._events = yaml.parse(text, _LOADER)
        self._source = source
        self._places = places
        self._anchors: dict[str | None, tuple[Any, int, int]] = {}
        self._values = 0
        self._deepest = 0

    def _where(self, event: yaml.Event) -> str:
        return f"{self._source}:{event.start_mark.line + 1 if event.start_mark else 1}"

    def document(self) -> Any:
        nodes = (event for event in self._events if isinstance(event, yaml.NodeEvent))
        first = next(nodes, None)
        data = first and self._value(first, ())
        for event in nodes:
            if self._value(event, ()) is not None:
                raise BadInput(f"{self._where(event)}: a second YAML document starts here")
        return data

    def _value(self, event: Any, key: Key) -> Any:
        self._places.setdefault(key, self._where(event))
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise BadInput(f"{self._where(event)}: no &{event.anchor} comes before this alias")
            value, size, height = self._anchors[event.anchor]
            self._count(event, size, len(key) + height)
            return copy.deepcopy(value)
        values_before, deepest_before, self._deepest = self._values, self._deepest, 0
        self._count(event, 1, len(key))
        if isinstance(event, yaml.ScalarEvent):
            value = None if not event.style and event.value in _NULLS else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, (*key, i)) for i, item in enumerate(self._children())]
        else:
            value = self._mapping(key)
        if event.anchor:
            self._anchors[event.anchor] = (
                value,
                self._values - values_before,
                self._deepest - len(key),
            )
        self._deepest = max(self._deepest, deepest_before)
        return value

    def _count(self, event: yaml.Event, values: int, depth: int) -> None:
        self._values += values
        self._deepest = max(self._deepest, depth)
        if depth > MAX_DEPTH:
            raise BadInput(f"{self._where(event)}: nested deeper than the limit of {MAX_DEPTH}")
        if self._values > MAX_VALUES:
            raise BadInput(
                f"{self._where(event)}: with its aliases expanded, "
                f"the file exceeds the limit of {MAX_VALUES:,} values"
            )

    def _children(self) -> Iterator[yaml.Event]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, key: Key) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        merges = False
        for event in self._children():
            if not isinstance(event, yaml.ScalarEvent):
                raise BadInput(f"{self._where(event)}: a key must be a plain name")
            if event.value in mapping:
                raise BadInput(f"{self._where(event)}: the key {event.value!r} is given twice")
            merges |= event.value == _MERGE and not event.style
            self._places[*key, event.value] = self._where(event)
            mapping[event.value] = self._value(next(self._events), (*key, event.value))
        merged = mapping.pop(_MERGE) if merges else []
        for other in merged if isinstance(merged, list) else [merged]:
            if not isinstance(other, dict):
                raise BadInput(f"{self._places[*key, '<<']}: only mappings can be merged with <<")
            mapping = mapping | {
                name: value for name, value in other.items() if name not in mapping
            }
        return mapping


class _Dumper(yaml.SafeDumper):
    """Leaves text unquoted wherever `Document` would read it back as the same text."""

    yaml_implicit_resolvers: dict[Any, Any] = {}

    def represent_text(self, value: object) -> yaml.ScalarNode:
        text = "null" if value is None else str(value)
        quoted = value in (*_NULLS, _MERGE)
        return self.represent_scalar("tag:yaml.org,2002:str", text, style="'" if quoted else None)

    def ignore_aliases(self, data: Any) -> bool:
        return True


for _kind in (str, int, float, type(None)):
    _Dumper.add_representer(_kind, _Dumper.represent_text)


def inline(data: Any) -> str:
    """Returns the data as YAML on one line."""
    text = yaml.dump(
        [data],
        Dumper=_Dumper,
        sort_keys=False,
        allow_unicode=True,
        default_flow_style=True,
        width=10**9,
    )
    return text.strip()[1:-1]


class _FastDumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    yaml_implicit_resolvers = _Dumper.yaml_implicit_resolvers
    yaml_representers = _Dumper.yaml_representers
    ignore_aliases = _Dumper.ignore_aliases


def dump(data: Any) -> str:
    style: dict[str, Any] = {"sort_keys": False, "allow_unicode": True, "default_flow_style": None}
    try:
        return str(yaml.dump(data, Dumper=_FastDumper, width=100, **style))
    except UnicodeError:  # LibYAML cannot escape the lone surrogates that a file's name may have
        return str(yaml.dump(data, Dumper=_Dumper, width=100, **style))
