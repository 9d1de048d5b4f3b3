"""TOML files checked against a model, with errors that name the setting and the remedy."""

import difflib
import re
import tomllib
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from daq.errors import InputError
from daq.files.text import open_small_text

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


def validated(model: type[Model], values: Mapping[str, Any], origin: str) -> Model:
    """Build `model` from `values`; `origin` says in errors where they came from."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        problems = dict.fromkeys(_explain(model, problem) for problem in error.errors())
        raise InputError(f"In {origin}: " + " ".join(list(problems)[:8])) from error


def _explain(model: type[BaseModel], problem: Mapping[str, Any]) -> str:
    valid = list(dict.fromkeys(_names(model)))
    words = {word for name in valid for word in name.split(".")}
    # A location also holds list positions and the names of a union's members.
    parts = [part for part in problem["loc"] if part in words]
    if problem["type"] == "extra_forbidden":
        inside = [part for part in problem["loc"][:-1] if part in words]
        name = ".".join([*inside, str(problem["loc"][-1])])
        return f"There is no setting '{name}'. The nearest is '{_nearest(name, valid)}'."
    name = ".".join(parts)
    message = problem["msg"].removeprefix("Value error, ").rstrip(".")
    if problem["type"] == "missing":
        return f"'{name}' needs a value."
    if isinstance(problem["input"], Mapping):
        return f"{message}."
    return f"'{name}' is {problem['input']!r}. {message}."


def _nearest(name: str, valid: list[str]) -> str:
    def likeness(candidate: str) -> float:
        whole = difflib.SequenceMatcher(None, name.lower(), candidate).ratio()
        last = difflib.SequenceMatcher(None, name.lower().split(".")[-1], candidate.split(".")[-1])
        return whole + 2 * last.ratio()

    return max(valid, key=likeness)


def _names(annotation: Any, prefix: str = "") -> Iterator[str]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, spec in annotation.model_fields.items():
            yield prefix + name
            yield from _names(spec.annotation, f"{prefix}{name}.")
    for member in typing.get_args(annotation):
        yield from _names(member, prefix)
