"""What was changed in review. The list only grows: undoing a change is a further one."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError

from daq.errors import InputError
from daq.files.toml import Strict
from veplab.results.names import CHANGES
from veplab.settings import Cursor, Person
from veplab.storage import write_json

FORMAT_VERSION = 1
Action = Literal[
    "cursor", "leave out sweeps", "leave out run", "comment", "norms", "person", "undo"
]


class Change(Strict):
    #: From 1, within its folder.
    number: int
    time: str
    action: Action
    #: The reason, or the comment.
    text: str = Field("", max_length=2000)
    cursor: Cursor | None = None
    #: The numbers of their markers, as in sweeps.tsv.
    sweeps: tuple[Annotated[int, Field(ge=1)], ...] = ()
    #: An exam's limits, as in exam.json. None takes them away.
    norms: dict[str, Any] | None = None
    person: Person | None = None
    undoes: int | None = None

    def __str__(self) -> str:
        why = f": {self.text.rstrip('.')}." if self.text else "."
        match self.action:
            case "cursor" if cursor := self.cursor:
                where = ", ".join(filter(None, [cursor.condition, cursor.measure]))
                to = (
                    "left to the search"
                    if cursor.time_ms is None
                    else f"put at {cursor.time_ms:.1f} ms"
                )
                return f"{cursor.peak}{where and f' ({where})'} was {to}{why}"
            case "leave out sweeps":
                return f"Sweeps left out (no. {_ranges(self.sweeps)}){why}"
            case "leave out run":
                return f"The run was left out{why}"
            case "norms":
                origin = f"from {self.norms.get('file')}" if self.norms else "away"
                return f"The limits were taken {origin}{why}"
            case "person" if self.person:
                return f"The subject was given as: {self.person.text or 'unknown'}{why}"
            case "undo":
                return f"Change {self.undoes} was undone{why}"
        return f"Comment: {self.text}"


def read_changes(folder: Path) -> list[Change]:
    path = folder / CHANGES
    try:
        values = json.loads(path.read_text(encoding="utf-8-sig"))
        if (version := int(values["format_version"])) <= FORMAT_VERSION:
            return [Change.model_validate(each) for each in values["changes"]]
    except FileNotFoundError:
        return []
    except (OSError, ValueError, LookupError, TypeError, ValidationError) as error:
        raise InputError(
            f"{path} cannot be read. Restore it, or move it away to have the automatic result."
        ) from error
    raise InputError(f"{path} has format version {version}, which is too new. Upgrade veplab.")


def write_changes(folder: Path, changes: Sequence[Change]) -> None:
    listed = [each.model_dump(mode="json", exclude_defaults=True) for each in changes]
    write_json(folder / CHANGES, {"format_version": FORMAT_VERSION, "changes": listed})


def in_force(changes: Sequence[Change]) -> list[Change]:
    undone = {each.undoes for each in changes}
    return [each for each in changes if each.action != "undo" and each.number not in undone]


def standing(folder: Path) -> list[Change]:
    return in_force(read_changes(folder))


def _ranges(numbers: Sequence[int]) -> str:
    own = set(numbers)
    firsts, lasts = (sorted(n for n in own if n + step not in own) for step in (-1, 1))
    return ", ".join(
        f"{a}" if a == b else f"{a} to {b}" for a, b in zip(firsts, lasts, strict=True)
    )
