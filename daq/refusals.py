"""Why a value was refused, in words for whoever typed it: the field, and what it takes."""

import difflib
import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError
from pydantic.fields import FieldInfo
from pydantic.json_schema import GenerateJsonSchema

from daq.errors import InputError

_KINDS = {"integer": "a whole number", "number": "a number", "boolean": "true or false"}


Model = TypeVar("Model", bound=BaseModel)


class Strict(BaseModel):
    """Refuses names that it does not know, and numbers that are not finite."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )


class _AnyType(GenerateJsonSchema):
    def handle_invalid_for_json_schema(self, schema: Any, error_info: str) -> dict[str, Any]:
        return {}


def validated(model: type[Model], values: Mapping[str, Any], origin: str | None) -> Model:
    """Build `model` from `values`; `origin` says in errors where they came from.

    None is a form, whose fields go by their labels.
    """
    try:
        return model.model_validate(values)
    except ValidationError as error:
        problems = dict.fromkeys(_explain(model, each, not origin) for each in error.errors())
        where = f"In {origin}: " if origin else ""
        raise InputError(where + " ".join(list(problems)[:8])) from error


def _explain(model: type[BaseModel], problem: Mapping[str, Any], by_label: bool) -> str:
    fields = dict(fields_of(model))
    words = {word for name in fields for word in name.split(".")}
    # A location also holds list positions and the names of a union's members.
    parts = [part for part in problem["loc"] if part in words]
    if problem["type"] == "extra_forbidden":
        inside = [part for part in problem["loc"][:-1] if part in words]
        name = ".".join([*inside, str(problem["loc"][-1])])
        return f"There is no setting '{name}'. The nearest is '{_nearest(name, list(fields))}'."
    field = fields.get(name := ".".join(parts))
    if problem["type"] == "missing" and problem["loc"][-1] in words:
        return f"'{name}' needs a value."
    if problem["type"] == "value_error" and isinstance(problem["input"], Mapping):
        return remedy(field, problem)
    given = re.sub(r"(?<=^.{80}).+", "…", repr(problem["input"]))
    if by_label and field and field.title:
        return f"{field.title} cannot be {given}. {remedy(field, problem)}"
    return f"'{name}' is {given}. {remedy(field, problem)}"


def _nearest(name: str, valid: list[str]) -> str:
    def likeness(candidate: str) -> float:
        whole = difflib.SequenceMatcher(None, name.lower(), candidate).ratio()
        last = difflib.SequenceMatcher(None, name.lower().split(".")[-1], candidate.split(".")[-1])
        return whole + 2 * last.ratio()

    return max(valid, key=likeness)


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
