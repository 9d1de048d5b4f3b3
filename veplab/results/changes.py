"""What was changed in review. The list only grows: undoing a change is a further one."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from daq.errors import InputError
from daq.refusals import Strict
from veplab.ledger import IN_REVIEW
from veplab.results.names import CHANGES
from veplab.settings import Cursor, Person, Settings
from veplab.storage import read_json, write_json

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
        return [Change.model_validate(each) for each in read_json(path, FORMAT_VERSION)["changes"]]
    except (FileNotFoundError, NotADirectoryError):
        return []
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(
            f"{path} cannot be read. Restore it, or move it away to have the automatic result."
        ) from error


def write_changes(folder: Path, changes: Sequence[Change]) -> None:
    listed = [each.model_dump(mode="json", exclude_defaults=True) for each in changes]
    write_json(folder / CHANGES, {"format_version": FORMAT_VERSION, "changes": listed})


def in_force(changes: Sequence[Change]) -> list[Change]:
    undone = {each.undoes for each in changes}
    return [each for each in changes if each.action != "undo" and each.number not in undone]


def standing(folder: Path) -> list[Change]:
    return in_force(read_changes(folder))


def as_journal_entries(changes: Sequence[Change]) -> Iterator[dict[str, Any]]:
    """Those that touch the numbers, as a run would have noted them while it recorded."""
    for change in changes:
        yield from (
            {"refused": {"number": number, "reason": IN_REVIEW}} for number in change.sweeps
        )
        if change.cursor:
            yield {"cursor": change.cursor.model_dump()}


def with_person(settings: Settings, changes: Sequence[Change]) -> Settings:
    given = [change.person for change in changes if change.person]
    return settings.model_copy(update={"person": given[-1]}) if given else settings


def _ranges(numbers: Sequence[int]) -> str:
    own = set(numbers)
    firsts, lasts = (sorted(n for n in own if n + step not in own) for step in (-1, 1))
    return ", ".join(
        f"{a}" if a == b else f"{a} to {b}" for a, b in zip(firsts, lasts, strict=True)
    )
