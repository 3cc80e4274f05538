"""Generates docs/reference.md, which lists every key of a scenario file, from the JSON Schema."""

import json
from typing import Any

from testbed.scenario.schema import scenario_schema

Schema = dict[str, Any]

_PREFACE = """# Scenario reference

Every key of a [scenario file](scenarios.md). `rainfade schema --markdown` generates this page.
"""
_TYPES = {"string": "text", "integer": "whole number", "boolean": "`true` or `false`"}


def reference() -> str:
    return _Writer(scenario_schema()).page()


class _Writer:
    """Writes one section for each mapping, named for the key that first refers to it."""

    def __init__(self, root: Schema) -> None:
        self._definitions = root["$defs"]
        self._titles: dict[str, str] = {}
        self._waiting = [("The file", root)]

    def page(self) -> str:
        lines = [_PREFACE]
        for title, mapping in self._waiting:  # the loop appends to this list
            lines += [f"## {title}\n"]
            if description := mapping.get("description"):
                lines += [_one_line(description) + "\n"]
            keys = {k: v for k, v in mapping["properties"].items() if "const" not in v}
            lines += ["| Key | Value | Default | Meaning |", "|---|---|---|---|"] if keys else []
            for key, value in keys.items():
                default = f"`{_yaml(value['default'])}`" if "default" in value else ""
                default = "required" if key in mapping.get("required", ()) else default
                meaning = _one_line(self._meaning(value))
                lines += [f"| `{key}` | {self._value(key, value)} | {default} | {meaning} |"]
            lines += [""] if keys else []
        return "\n".join(lines)

    def _meaning(self, value: Schema) -> str:
        """Returns the key's description, or else that of the mapping that the key holds."""
        if "description" in value:
            return str(value["description"])
        if "$ref" in value:
            return self._meaning(self._definitions[value["$ref"].rpartition("/")[2]])
        inner = value.get("items") or value.get("anyOf", [{}])[0]
        return self._meaning(inner) if inner else ""

    def _value(self, key: str, value: Schema) -> str:
        if "$ref" in value:
            return self._referred(key, value["$ref"].rpartition("/")[2])
        if "anyOf" in value:
            choices = [each for each in value["anyOf"] if each.get("type") != "null"]
            by_name = "enum" in choices[0] and len(choices) > len(choices[0]["enum"])
            return ", ".join(dict.fromkeys(self._value(key, each) for each in choices[by_name:]))
        if "enum" in value or "const" in value:
            return ", ".join(f"`{_yaml(each)}`" for each in value.get("enum") or [value["const"]])
        if "examples" in value:
            return "such as " + " or ".join(f"`{each}`" for each in value["examples"])
        if items := value.get("prefixItems"):
            return f"list of {len(items)}: {self._value(key, items[0])}"
        if "items" in value:
            return f"list of {self._value(key, value['items'])}"
        if isinstance(named := value.get("additionalProperties"), dict):
            return f"by name: {self._value(key, named)}"
        kind: str | list[str] = value.get("type", "string")
        return "text" if isinstance(kind, list) else _TYPES.get(kind, kind)

    def _referred(self, key: str, name: str) -> str:
        definition = self._definitions[name]
        if "properties" not in definition:
            return self._value(key, definition)
        own = definition["properties"].get("name", {}).get("const")
        if name not in self._titles:
            title = f"{key}: {own}" if own else key
            taken = sum(each.partition(" (")[0] == title for each in self._titles.values())
            self._titles[name] = f"{title} ({taken + 1})" if taken else title
            self._waiting.append((self._titles[name], definition))
        slug = "".join(c for c in self._titles[name] if c not in ":()").replace(" ", "-")
        return f"[{own or key}](#{slug})"


def _one_line(text: str) -> str:
    return " ".join(text.split())


def _yaml(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value)
