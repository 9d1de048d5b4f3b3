"""Why a value was refused, in words for whoever typed it: the field, and what it takes."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, get_args

from pydantic import BaseModel, TypeAdapter
from pydantic.fields import FieldInfo
from pydantic.json_schema import GenerateJsonSchema

_KINDS = {"integer": "a whole number", "number": "a number", "boolean": "true or false"}


class _AnyType(GenerateJsonSchema):
    def handle_invalid_for_json_schema(self, schema: Any, error_info: str) -> dict[str, Any]:
        return {}


def fields_of(annotation: Any, prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Those of a model, and of the models within it, by their dotted names."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield prefix + name, field
            yield from fields_of(field.annotation, f"{prefix}{name}.")
    for member in get_args(annotation):
        yield from fields_of(member, prefix)


def schema_of(field: FieldInfo) -> dict[str, Any]:
    """The JSON schema of its values other than None."""
    kind: Any = Annotated[field.annotation, *field.metadata, None]
    adapter = TypeAdapter(kind | None, config={"arbitrary_types_allowed": True})
    return _without_null(adapter.json_schema(schema_generator=_AnyType))


def remedy(field: FieldInfo | None, problem: Mapping[str, Any]) -> str:
    """For one of a ValidationError's `errors()`. Our own validators give theirs themselves."""
    if field and problem["type"] != "value_error" and (words := _in_words(schema_of(field))):
        return f"It takes {words}."
    return problem["msg"].removeprefix("Value error, ").rstrip(".") + "."


def _without_null(schema: dict[str, Any]) -> dict[str, Any]:
    options = [each for each in schema.get("anyOf", ()) if each.get("type") != "null"]
    if len(options) != 1:
        return schema
    outer = {key: value for key, value in schema.items() if key != "anyOf"}
    return _without_null(options[0] | outer)


def _in_words(schema: dict[str, Any]) -> str:
    """Empty for what no few words describe."""
    schema = _without_null(schema)
    if "enum" in schema:
        return f"one of: {', '.join(map(str, schema['enum']))}"
    match schema:
        case {"type": "string", "pattern": _} | {"type": "string", "format": _}:
            return ""
        case {"type": "string", "maxLength": most}:
            return f"a text of {schema.get('minLength', 'up')} to {most} characters"
        case {"type": "string"}:
            return "a text"
        case {"type": "array", "prefixItems": [first, *others]} if _in_words(first):
            return " and then ".join(map(_in_words, (first, *others)))
        case {"type": "array", "items": item} if words := _in_words(item):
            most = f" of up to {schema['maxItems']}" if "maxItems" in schema else ""
            return f"a list{most}, each {words}"
        case {"type": "object", "additionalProperties": dict(item)} if words := _in_words(item):
            return words
        case {"type": kind} if kind in _KINDS:
            return " ".join(filter(None, [_KINDS[kind], _range(schema)]))
    return ""


def _range(schema: Mapping[str, Any]) -> str:
    if "minimum" in schema and "maximum" in schema:
        return f"from {schema['minimum']:.10g} to {schema['maximum']:.10g}"
    bounds = {
        "minimum": "of {:.10g} or more",
        "exclusiveMinimum": "above {:.10g}",
        "maximum": "up to {:.10g}",
        "exclusiveMaximum": "below {:.10g}",
    }
    return " and ".join(form.format(schema[key]) for key, form in bounds.items() if key in schema)
