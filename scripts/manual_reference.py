"""MkDocs's hooks, which make the manual's reference from the code as the site is built.

A page asks for a part with a line such as `<!-- generated: settings filter average -->`.
"""

import inspect
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import click
from mkdocs.structure.files import File
from pydantic import BaseModel
from pydantic.fields import FieldInfo

import veplab
from hil_sim.scenario import ElectrodeSettings, Fault, Scenario
from veplab.cli import _veplab
from veplab.options import choices_of
from veplab.presets import DECLARED
from veplab.protocols import PROTOCOLS

ROOT = Path(__file__).parent.parent
_MARK = re.compile(r"^<!-- generated: (\w+)(.*) -->$", re.MULTILINE)


def on_files(files: Any, config: Any) -> None:
    """The README is the site's first page, and the changelog its last."""
    for source, name in ("README.md", "index.md"), ("CHANGELOG.md", "changelog.md"):
        text = (ROOT / source).read_text("utf-8").replace("](docs/", "](")
        text = text.replace("(CHANGELOG.md)", "(changelog.md)")
        text = text.replace("[LICENSE](LICENSE)", "`LICENSE`")
        files.append(File.generated(config, name, content=text))


def on_page_markdown(markdown: str, **_: Any) -> str:
    parts = {part.__name__: part for part in (commands, api, settings, presets, scenario)}
    return _MARK.sub(lambda mark: "\n\n".join(parts[mark[1]](*mark[2].split())), markdown)


def commands() -> Iterator[str]:
    for name, command in _commands_of(_veplab, "veplab"):
        context = click.Context(command)
        yield f"## {name}"
        yield f"```text\n{name} {' '.join(command.collect_usage_pieces(context))}\n```"
        yield _prose(command.help)
        records = (each.get_help_record(context) for each in command.params)
        yield _table(("Option", "Meaning"), (_option(*each) for each in records if each))


def api() -> Iterator[str]:
    members = {name: getattr(veplab, name) for name in veplab.__all__}
    for name in sorted(members, key=lambda name: inspect.isclass(members[name])):
        member = members[name]
        yield f"## veplab.{name}"
        yield _prose(inspect.getdoc(member))
        if inspect.isclass(member):
            yield from _class(member)
        else:
            yield from _function(name, member)


def settings(*parts: str) -> Iterator[str]:
    rows = [
        (
            _code(each.path),
            _code(each.flag.split()[0]) if each.flag else "",
            _value(each.field.default),
            _meaning(each.field, each.field.description),
        )
        for each in DECLARED
        if each.is_among(list(parts))
    ]
    yield _table(("Setting", "Flag", "Default", "Meaning"), rows)


def presets() -> Iterator[str]:
    rows = [
        (_code(name), protocol.title, "<br>".join(_assignments(protocol.preset)))
        for name, protocol in PROTOCOLS.items()
    ]
    yield _table(("Preset", "Protocol", "Sets"), rows)


def scenario() -> Iterator[str]:
    rows = [
        *_scenario_rows(Scenario, ""),
        *_scenario_rows(ElectrodeSettings, "electrodes.NAME."),
        *_scenario_rows(Fault, "[[faults]] "),
    ]
    yield _table(("Value", "Default", "Meaning"), rows)


def _commands_of(group: click.Group, prefix: str) -> Iterator[tuple[str, click.Command]]:
    context = click.Context(group)
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        if isinstance(command, click.Group):
            yield from _commands_of(command, f"{prefix} {name}")
        else:
            yield f"{prefix} {name}", command


def _option(usage: str, text: str) -> tuple[str, str]:
    """A list of choices would make the first column too wide."""
    flag, _, choices = usage.removesuffix("]").partition(" [")
    if not choices:
        return _code(usage), _prose(text)
    return _code(flag), f"{_prose(text)} One of {', '.join(map(_code, choices.split('|')))}."


def _function(name: str, function: Any) -> Iterator[str]:
    signature = inspect.signature(inspect.unwrap(function))
    returned = getattr(signature.return_annotation, "__name__", signature.return_annotation)
    model = vars(function).get("options")
    if not model:
        bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
        yield f"```text\n{name}{inspect.Signature(bare)} -> {returned}\n```"
        return
    required = [key for key, field in model.model_fields.items() if field.is_required()]
    yield f"```text\n{name}({', '.join([*required, '...'])}) -> {returned}\n```"
    rows = []
    for key in inspect.signature(function).parameters:
        field = model.model_fields[key]
        usage = (field.json_schema_extra or {}).get("usage", "")
        flag = _code(usage.split()[0]) if usage.startswith("-") else ""
        default = "" if field.is_required() else _code(repr(field.default))
        text = field.description or _comments(model).get(key)
        rows.append((_code(key), flag, default, _meaning(field, text)))
    yield _table(("Keyword", "Flag", "Default", "Meaning"), rows)


def _class(kind: type) -> Iterator[str]:
    if issubclass(kind, Exception):
        return
    texts = dict(_comments(kind))
    for name, member in vars(kind).items():
        if inspect.isfunction(member):
            parameters = list(inspect.signature(member).parameters)[1:]
            texts[f"{name}({', '.join(parameters)})"] = inspect.getdoc(member)
        elif isinstance(member, property):
            texts[name] = inspect.getdoc(member)
    rows = [(_code(name), _prose(text)) for name, text in texts.items() if name[0] != "_"]
    yield _table(("Member", "Meaning"), rows)


def _scenario_rows(model: type[BaseModel], prefix: str) -> Iterator[tuple[str, ...]]:
    for name, field in model.model_fields.items():
        if name == "right_eye":
            yield _code(prefix + name), "", "As `left_eye`."
        elif isinstance(field.default, BaseModel):
            yield from _scenario_rows(type(field.default), f"{prefix}{name}.")
        elif name not in ("electrodes", "faults"):
            default = "" if field.is_required() else _value(field.default)
            yield _code(prefix + name), default, _meaning(field, _comments(model).get(name))


@cache
def _comments(kind: type) -> dict[str, str]:
    """The `#:` comment above each attribute of a class or of its bases, or "" if it has none."""
    found = {}
    for base in reversed(kind.__mro__):
        if base.__module__.startswith(("veplab.", "hil_sim.")):
            attribute = r"^((?: +#: .*\n)*)(?: {4}| {8}self\.)(\w+): "
            for comment, name in re.findall(attribute, _source(base), re.MULTILINE):
                found[name] = " ".join(comment.replace("#:", "").split())
    return found


@cache
def _source(kind: type) -> str:
    """Empty for a class that was made at run time."""
    text = inspect.getsource(inspect.getmodule(kind))
    found = re.search(rf"^class {kind.__name__}\b.*?(?=^[^\s)]|\Z)", text, re.MULTILINE | re.DOTALL)
    return found[0] if found else ""


def _assignments(values: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from _assignments(value, f"{prefix}{name}.")
        else:
            yield f"`{prefix}{name}` = {_value(value)}"


def _meaning(field: FieldInfo, text: str | None) -> str:
    words = ", ".join(_code(str(word)) for word in choices_of(field.annotation))
    return f"{_prose(text)} One of {words}." if words else _prose(text)


def _value(value: Any) -> str:
    if value in (None, "", (), {}):
        return "none"
    if isinstance(value, float):
        return _code(f"{value:g}")
    return _code(re.sub(r"\.0\b(?!\d)", "", json.dumps(value)))


def _prose(text: str | None) -> str:
    """Help is plain text, in which Markdown would take `2*Oz` or `[default: 1]` for markup."""
    literal = r"`[^`]*`|--[a-z0-9-]+|(?<!\w)'[^' ]+'|\{.*\}|/regex/|\S*\*\S*[^\s.,]"
    return re.sub(literal, lambda found: _code(found[0].strip("`")), text or "")


def _code(text: str) -> str:
    return f"`{text}`"


def _table(heads: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    lines = [heads, ("---",) * len(heads), *rows]
    return "\n".join("| " + " | ".join(line).replace("\n", " ") + " |" for line in lines)
