"""A table's column, and what its label says of it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from daq.code_spelling import code_of
from daq.files.channels import find_channel
from daq.files.dialect import folded
from daq.files.options import ReadOptions
from daq.files.units import volts_per

#: In a long table, a "channel" or "person" column says whose value the row holds.
Role = Literal["time", "counter", "marker", "signal", "channel", "person", "ignored"]

_ROLES: dict[Role, str] = {
    "time": r"(lsl|unix|original|elapsed)?(time(stamp)?s?|zeit)(\d+hz|\d{1,2})?"
    r"|t|seconds?|secs?|ms|msec|datetime|latency",
    "counter": r"(sample|samples|frame|row)?(index|idx|number|num|no|nr|count|counter)|samples?"
    r"|n|unnamed0|packagenum|points?",
    "marker": r"(markers?|events?|stim(ulus)?|annotations?|labels?|conditions?|codes?|trialtype)"
    r"(s|id|index|code|value|type|channel|name)?(int|str)?\d*|elements|comments?",
    "channel": r"(channel|chan|ch|electrode|sensor)(name|label)?",
    "person": r"(subject|subj|participant|patient)(id)?",
    "ignored": r"|timestampformatted|date|event(date|duration)|chtype|session"
    r"|(epoch|trial|sweep|segment)(s|id|index|idx|number|num|no|nr)?",
}
SECONDS_PER = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3, "us": 1e-6}
SECONDS_PER |= {"μs": 1e-6, "ns": 1e-9, "milliseconds": 1e-3, "microseconds": 1e-6}
MISSING_CODES = ("", "0", "nan", "n/a", "na")


@dataclass(frozen=True)
class Column:
    #: Empty in a file without a header.
    name: str
    #: NaN where a cell is empty or holds text.
    values: NDArray[np.float64]
    unit: str = ""
    #: By row, the cells of a marker column that are not numbers.
    texts: dict[int, str] = field(default_factory=dict)
    role: Role = "signal"
    #: For a column that has a word in every row, the words whose numbers are its values.
    words: Sequence[str] | None = None

    def code(self, row: int) -> str:
        if self.words is not None:
            return code_of(self.words[int(self.values[row])])
        return self.texts.get(row) or code_of(float(self.values[row]))

    def take(self, rows: NDArray[np.intp]) -> "Column":
        texts = (
            {new: self.texts[old] for new, old in enumerate(rows.tolist()) if old in self.texts}
            if self.texts
            else {}
        )
        return replace(self, values=self.values[rows], texts=texts)


def split_unit(label: str) -> tuple[str, str]:
    """The name and the unit in "Oz (µV)", "time [ms]" or "Oz_uV"."""
    match = re.fullmatch(
        r"(.+?)\s*[(\[\uff08](.+)[)\]\uff09]|(.+?)(?:\s+in\s+|\s*[_/ ]\s*)(\w+)", label.strip()
    )
    if match:
        name, unit = (part.strip() for part in match.groups() if part)
        if volts_per(unit) or (folded(unit) in SECONDS_PER and role_of(name) == "time"):
            return name, unit
    return label.strip(), ""


def role_of(name: str) -> Role:
    if name.startswith("-"):
        return "ignored"
    for role, pattern in _ROLES.items():
        if re.fullmatch(pattern, folded(name)):
            return role
    return "signal"


def label_columns(labels: Sequence[str], options: ReadOptions) -> list[Column]:
    """Empty columns with the name, unit and role that each label implies."""
    named = [split_unit(label) for label in labels]
    roles = [role_of(name) if name else "signal" for name, _ in named]
    counts, chosen = Counter(name for name, _ in named), {folded(n) for n, _ in options.kinds}
    for at, (name, unit) in enumerate(named):
        # "Trial" numbers the trials if there is one such column, and holds one if there are many.
        is_sweep = roles[at] == "ignored" and name.isalpha() and counts[name] > 1
        if is_sweep or (volts_per(unit) and name[:1] != "-") or folded(name) in chosen:
            roles[at] = (
                roles[at] if roles[at] == "marker" and folded(name) not in chosen else "signal"
            )
    if options.event_column and not options.events:
        names = [name or f"Ch{at}" for at, (name, _) in enumerate(named, start=1)]
        roles = ["ignored" if role == "marker" else role for role in roles]
        roles[find_channel(names, options.event_column)] = "marker"
    return [
        Column(name, np.empty(0), unit, role=role)
        for (name, unit), role in zip(named, roles, strict=True)
    ]


def with_role(columns: Sequence[Column], role: Role) -> list[Column]:
    return [column for column in columns if column.role == role]
