"""A table of a study's people, and which of its rows a recording belongs to."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from daq.errors import InputError
from daq.files.dialect import folded
from daq.files.table import TableRow, read_table
from veplab.tables import cell_text

_PERSON = ("participant_id", "participant", "subject_id", "subject", "person", "patient", "id")
_RECORDING = ("record", "recording", "file", "filename", "run")
#: In a table with a row for each recording, these say what it was of, and not who.
_OF_THE_RECORDING = ("condition", "session", "visit")
_MISSING = ("", "n/a", "na", "nan", "#n/a")


@dataclass(frozen=True)
class Participant:
    label: str
    #: By the columns' titles, without those that are empty.
    details: Mapping[str, str]
    #: Of one recording: its condition or session.
    occasion: str = ""


@dataclass(frozen=True)
class Participants:
    path: Path
    #: By the `key` of the name that recordings are matched with.
    rows: Mapping[str, Participant]
    columns: tuple[str, ...]

    def find(self, subject: str | None, name: str) -> Participant | None:
        """By the subject's label, or by a folder or file of the run's name that begins with it."""
        if subject and key(subject) in self.rows:
            return self.rows[key(subject)]
        if key(name) in self.rows:
            return self.rows[key(name)]
        parts = name.split("/")
        tails = ["/".join(parts[at:]) for at in range(len(parts))]
        found = {each.label: each for each in map(self._at_start, tails) if each}
        if len(found) > 1:
            raise InputError(
                f"By its name, {name} could be of {' or '.join(found)}. Give {self.path.name} a "
                "column 'file' with each recording's whole name."
            )
        return next(iter(found.values()), None)

    def _at_start(self, text: str) -> Participant | None:
        """The longest name that it begins with, up to where a word ends."""
        ends = [*(found.start() for found in re.finditer(r"[\W_]", text)), len(text)]
        return next(filter(None, (self.rows.get(key(text[:end])) for end in reversed(ends))), None)


def key(label: str) -> str:
    """Without what BIDS adds, or typing and a spreadsheet change: "sub-", case, leading zeros."""
    text = unicodedata.normalize("NFKC", label).strip(" .").casefold().removeprefix("sub-")
    return re.sub(r"^0*(\d+)(\.0)?$", r"\1", text)


def read_participants(path: Path) -> Participants:
    """People are named by a column such as `participant_id`, or else by the first."""
    table = read_table(path)
    if not table.rows:
        raise InputError(f"{path.name} is empty. Give a table with a row for each person.")
    known = {folded(name) for name in (*_PERSON, *_RECORDING)}
    widest = max(sum(map(bool, row.cells)) for row in table.rows)
    # A title above the header has neither such a name nor the table's width.
    header = next(
        row
        for row in table.rows
        if (count := sum(map(bool, row.cells))) == widest
        or (count > 1 and known & set(map(folded, row.cells)))
    )
    titles = {folded(cell): at for at, cell in reversed(list(enumerate(header.cells))) if cell}
    person, recording = (
        next((titles[folded(name)] for name in names if folded(name) in titles), None)
        for names in (_PERSON, _RECORDING)
    )
    matched = next(at for at in (recording, person, min(titles.values())) if at is not None)
    has_both = person is not None and recording is not None
    occasions = [titles[name] for name in _OF_THE_RECORDING if name in titles and has_both]
    others = sorted(set(titles.values()) - {person, matched, *occasions})
    rows: dict[str, Participant] = {}
    below = (row for row in table.rows if row.line > header.line and row.cells != header.cells)
    for row in (row for row in below if _cell(row, matched)):
        label = _cell(row, matched if person is None else person) or _cell(row, matched)
        details = {header.cells[at]: _cell(row, at) for at in others if _cell(row, at)}
        occasion = ", ".join(filter(None, (_cell(row, at) for at in occasions)))
        found = Participant(label, details, occasion)
        if rows.setdefault(key(_cell(row, matched)), found) != found:
            raise InputError(
                f"In {path.name}, line {row.line}: '{_cell(row, matched)}' has an earlier row that "
                "differs. Keep one, or add a column 'file' that says which recording each is for."
            )
    if not rows:
        raise InputError(f"{path.name} has no row below its header. Give one for each person.")
    return Participants(path, rows, tuple(header.cells[at] for at in others))


def _cell(row: TableRow, column: int) -> str:
    text = " ".join(unicodedata.normalize("NFC", cell_text(row.cell(column))).split())
    return "" if text.casefold() in _MISSING else text
