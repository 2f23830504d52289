"""JSON Schemas for editors. They allow the spellings that the readers allow, not only the plain JSON types."""

from collections.abc import Callable
from functools import partial
from typing import Any, get_args

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema
from pydantic_core import core_schema

from slicewright.formats.networks.defaults import Defaults
from slicewright.formats.series.mapping import SeriesMapping
from slicewright.model.request import Request
from slicewright.model.studies import UpgradeOption
from slicewright.model.telemetry import Telemetry
from slicewright.model.templates import BUILT_IN, OPEN_ENDED
from slicewright.model.topology import Topology
from slicewright.model.units import NUMBER_PATTERN, Dimension, units_of
from slicewright.service.access import Role
from slicewright_producer.api.standards.profiles import Profiles

Schema = dict[str, Any]

_TIME = r"\d[Tt ]+\d[\d:.,]+ ?[A-Za-z+-]"  # A time of day, and the beginning of a zone.


def schema_of(kind: str) -> Schema:
    schema = {"$schema": GenerateJsonSchema.schema_dialect, **_SCHEMAS[kind](), "title": f"Slicewright {kind}"}
    if "properties" in schema:
        schema["properties"]["$schema"] = {"type": "string"}
    return schema


def _spelled(number: Schema, dimension: Dimension | None) -> Schema:
    """Also allow text with a unit. The bounds apply to plain numbers only, as a schema cannot convert."""
    # An amount's dimension depends on the name of its resource, so there any size will do.
    names = units_of(dimension) | (units_of("size") if dimension is None else {})
    units = f"({'|'.join(names)})?" if names else ""
    return number | {
        "type": [number["type"], "string"],
        "pattern": rf"^\s*({NUMBER_PATTERN}|\d[\d.,' ]*)\s*{units}\s*$",
    }


class _Lenient(GenerateJsonSchema):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._dimension: Dimension | None = None

    def function_before_schema(self, schema: core_schema.BeforeValidatorFunctionSchema) -> Schema:
        function = schema["function"]["function"]
        self._dimension = function.keywords.get("dimension") if isinstance(function, partial) else None
        return super().function_before_schema(schema)

    def float_schema(self, schema: core_schema.FloatSchema) -> Schema:
        return _spelled(super().float_schema(schema), self._dimension)

    def int_schema(self, schema: core_schema.IntSchema) -> Schema:
        return _spelled(super().int_schema(schema), "plain")

    def str_schema(self, schema: core_schema.StringSchema) -> Schema:
        return super().str_schema(schema) | {"type": ["string", "number", "boolean"]}

    def bool_schema(self, schema: core_schema.BoolSchema) -> Schema:
        return {"enum": [True, False, "true", "false", "yes", "no", "on", "off", 0, 1]}

    def datetime_schema(self, schema: core_schema.DatetimeSchema) -> Schema:
        return {"type": ["string", "number"], "pattern": _TIME, "examples": ["2040-01-31T18:00:00Z"]}

    def tagged_union_schema(self, schema: core_schema.TaggedUnionSchema) -> Schema:
        choices = [self.generate_inner(choice) for choice in schema["choices"].values()]
        return {
            "anyOf": choices + [_spelled({"type": "integer", "minimum": 0}, "plain")] * ("<fixed>" in schema["choices"])
        }

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> Schema:
        found = super().default_schema(schema)
        if schema.get("default") in ({}, ()) and "type" in found:
            found["type"] = [found["type"], "null"]
        return found

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def _model(model: type[BaseModel]) -> Schema:
    return model.model_json_schema(schema_generator=_Lenient)


def _request_forms(*, named: bool) -> tuple[Schema, Schema]:
    """The schema of one request or template, in full or starting from a template, and what it refers to."""
    request = _model(Request)
    definitions = request.pop("$defs")
    for definition in definitions.values():
        if "distribution" in definition["properties"]:
            definition["required"].insert(0, "distribution")
    fields = request["properties"] | {"template": {"type": ["string", "number"], "examples": [*BUILT_IN, *OPEN_ENDED]}}
    whole = [name for name in request["required"] if name != "id"]
    forms = [["template"], [*whole, "users"], [*whole, "periods"], [*whole, "sites"]]
    request |= {"properties": fields, "required": ["id"], "anyOf": [{"required": form} for form in forms]}
    if named:
        fields["$schema"] = {"type": "string"}
        fields["tenant"] = {"type": ["string", "number", "null"], "description": "Only for studies of an export"}
        # The tenant's tariff may supply the income.
        request["anyOf"] += [{"required": [name.replace("income", "tenant") for name in form]} for form in forms[1:]]
    else:
        del fields["id"], request["required"]
    return request, definitions


def _requests() -> Schema:
    request, definitions = _request_forms(named=True)
    one = {"$ref": "#/$defs/Request"}
    return {"if": {"type": "array"}, "then": {"items": one}, "else": one, "$defs": definitions | {"Request": request}}


def _templates() -> Schema:
    template, definitions = _request_forms(named=False)
    return {"type": "object", "properties": {}, "additionalProperties": template, "$defs": definitions}


def _telemetry() -> Schema:
    batch = _model(Telemetry)
    definitions, samples = batch.pop("$defs"), batch["properties"]["samples"]
    batch["properties"]["$schema"] = {"type": "string"}
    return {"anyOf": [batch, samples, samples["items"]], "$defs": definitions}


def _tokens() -> Schema:
    fields = {"token": {"type": "string", "minLength": 16}, "role": {"enum": list(get_args(Role))}, "tenant": {}}
    fields["name"] = {}
    entry = {"type": "object", "properties": fields, "required": ["token", "role"], "additionalProperties": False}
    listed = {"type": "array", "items": entry, "minItems": 1}
    return {"anyOf": [listed, entry, {"type": "object", "properties": {"tokens": listed}, "required": ["tokens"]}]}


_SCHEMAS: dict[str, Callable[[], Schema]] = {
    "topology": partial(_model, Topology),
    "requests": _requests,
    "templates": _templates,
    "telemetry": _telemetry,
    "mapping": partial(_model, SeriesMapping),
    "defaults": partial(_model, Defaults),
    "profiles": partial(_model, Profiles),
    "upgrades": lambda: {"type": "array", "items": _model(UpgradeOption)},
    "tokens": _tokens,
}
