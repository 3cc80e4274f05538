"""The JSON Schema of scenario files, with the options of every installed scheme and balancer."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema

from agents.balancers.base import BALANCERS
from routing.schemes import SCHEMES
from testbed.scenario.format import ScenarioFile
from topologies.options import Choice


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def default_schema(self, schema: Any) -> JsonSchemaValue:
        """Gives the default of a time with its unit, since the models hold plain SI numbers."""
        described, default = self.generate_inner(schema["schema"]), schema.get("default")
        if described.get("examples") == ["2s"] and isinstance(default, float):
            return described | {
                "default": f"{default * 1e3:g}ms" if 0 < default < 1 else f"{default:g}s"
            }
        if isinstance(default, float) and described.get("type") == "number":
            return described | {"default": float(f"{default:.4g}")}
        if isinstance(default, bool | int | str):
            return described | {"default": default}
        return described


def scenario_schema() -> dict[str, Any]:
    schemes = {name: SCHEMES[name] for name in SCHEMES.names()}
    balancers = {name: BALANCERS[name] for name in BALANCERS.names()}
    models: list[Any] = [ScenarioFile, Choice, *schemes.values(), *balancers.values()]
    references, top = models_json_schema(
        [(each, "validation") for each in models], schema_generator=_Generator
    )
    definitions = top["$defs"]
    # A plug-in's class may have the same name as another, and pydantic then qualifies both.
    keys = {model: ref["$ref"].rpartition("/")[2] for (model, _), ref in references.items()}

    def choice(named: dict[str, Any]) -> dict[str, Any]:
        for name, model in named.items():
            definition = definitions[keys[model]]
            definition["properties"] = {"name": {"const": name}} | definition["properties"]
            definition["required"] = ["name", *definition.get("required", [])]
        mappings = [{"$ref": f"#/$defs/{keys[model]}"} for model in named.values()]
        return {"anyOf": [{"enum": list(named)}, *mappings]}

    root = definitions.pop(keys[ScenarioFile])
    root["properties"]["scheme"] = {
        "description": root["properties"]["scheme"]["description"]
    } | choice(schemes)
    definitions[keys[Choice]] = choice(balancers)  # besides the scheme, only a balancer is a Choice
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **root,
        "title": "Rainfade scenario",
        "$defs": definitions,
    }
