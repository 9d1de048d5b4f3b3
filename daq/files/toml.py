"""TOML files checked against a model, with errors that name the setting and the remedy."""

import difflib
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from daq.errors import InputError
from daq.files.text import open_small_text
from daq.refusals import fields_of, remedy

Model = TypeVar("Model", bound=BaseModel)


class Strict(BaseModel):
    """Refuses names that it does not know, and numbers that are not finite."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )


def read_toml(path: Path) -> dict[str, Any]:
    file = open_small_text(path)
    # Text copied from a web page or a PDF has no-break spaces, which look like any other.
    text = re.sub(
        r"(?m)^[^\"'\n]*", lambda bare: bare[0].replace("\xa0", " "), "".join(file.lines())
    )
    try:
        values = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}.{_quote_line(text, str(error))} Write each setting "
            "once, as name = value, with a decimal point in numbers and straight quotes around "
            "text. In Windows paths use / for \\."
        ) from error
    if file.guessed and re.search(r"[^\x00-\x7fµ°]", repr(values)):
        raise InputError(
            f"{path} is not UTF-8, and nothing says which code page its accented or non-Latin "
            "letters are in. Save it as UTF-8."
        )
    return values


def _quote_line(text: str, complaint: str) -> str:
    at = re.search(r"at line (\d+)", complaint)
    line = text.split("\n")[int(at[1]) - 1].strip() if at else ""
    return f" The line is `{line[:80]}`." if line else ""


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
