"""Rewrites veplab/__init__.pyi, from which editors complete the public functions' keywords."""

import inspect
import subprocess
import sys
from collections import abc
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BeforeValidator
from pydantic.fields import FieldInfo

import veplab
from veplab import options, setting_types

STUB = Path(__file__).parent.parent / "veplab" / "__init__.pyi"
HEAD = """\
# Made by scripts/signatures.py from the jobs' options.
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from threading import Event
from typing import Any, Literal

from veplab.api.answer import Answer
"""


def written(kind: Any) -> list[str]:
    """The members of the type that a caller may give, which is wider than the one that is kept."""
    origin, parts = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return widened(parts[0], parts[1:])
    if origin in (Union, UnionType):
        return [member for part in parts for member in written(part)]
    if origin is Literal:
        return [f"Literal[{', '.join(map(repr, parts))}]"]
    if origin is tuple and parts[-1] is ...:
        return [f"Sequence[{union(parts[0])}]"]
    if origin is tuple:
        return [f"tuple[{', '.join(map(union, parts))}]"]
    if origin in (dict, abc.Mapping):
        return [f"Mapping[{', '.join(map(union, parts))}]"]
    if origin is abc.Callable:
        return [f"Callable[[{', '.join(map(union, parts[0]))}], object]"]
    plain = {Path: "str | PathLike[str]", type(None): "None"}
    plain[setting_types.Conversion] = "str | PathLike[str] | Mapping[str, Any]"
    plain[setting_types.WindowMetric] = "tuple[str, float, float]"
    return plain.get(kind, kind.__name__).split(" | ")


def widened(kind: Any, notes: abc.Sequence[Any]) -> list[str]:
    members = written(kind)
    items = [each.removeprefix("Sequence[")[:-1] for each in members if "Sequence[" in each]
    if options.ONE_OR_MORE in notes or setting_types.LIST in notes:
        members += items
    if options.COMMAS in notes:
        members.append("str")
    if setting_types.OFF in notes:
        members.append("Literal['off']")
    if any(isinstance(note, BeforeValidator) and "auto" in str(members) for note in notes):
        members = [each.replace("float, float", "float | None, float | None") for each in members]
    return members


def union(kind: Any) -> str:
    return " | ".join(dict.fromkeys(written(kind)))


def parameter(name: str, field: FieldInfo) -> str:
    members = widened(field.annotation, field.metadata) + ["None"] * (field.default is None)
    members = ["Any"] if "Any" in members else sorted(dict.fromkeys(members), key="None".__eq__)
    return f"{name}: {' | '.join(members)}{'' if field.is_required() else ' = ...'}"


def function(name: str, job: Any) -> str:
    fields = job.options.model_fields
    first = [parameter(n, field) for n, field in fields.items() if field.is_required()]
    named = [parameter(n, field) for n, field in fields.items() if not field.is_required()]
    returned = job.__annotations__["return"]
    returned = "list[Path]" if get_origin(returned) else getattr(returned, "__name__", returned)
    text = inspect.getdoc(job).replace("\n", "\n    ")
    text += "\n    " if "\n" in text else ""
    return f'def {name}({", ".join([*first, "*", *named])}) -> {returned}:\n    """{text}"""\n'


def stub() -> str:
    found = {name: getattr(veplab, name) for name in veplab.__all__}
    jobs = {name: each for name, each in found.items() if hasattr(each, "options")}
    imports = [f"from {found[n].__module__} import {n} as {n}\n" for n in found if n not in jobs]
    text = "".join([HEAD, *imports, "__version__: str\n", *map(function, jobs, jobs.values())])
    for step in (["check", "--select=I", "--fix", "--quiet"], ["format"]):
        command = [sys.executable, "-m", "ruff", *step, "--stdin-filename", STUB]
        text = subprocess.check_output(command, input=text, encoding="utf-8", cwd=STUB.parents[1])
    return text


if __name__ == "__main__":
    STUB.write_text(stub(), "utf-8")
