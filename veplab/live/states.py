"""A session's states: what the operator may order in each, and what leads from one to the next."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

State = Literal["preview", "starting", "recording", "paused", "finishing", "finished", "failed"]
Command = Literal[
    "start", "pause", "resume", "stop", "next", "repeat", "set", "note", "cursor", "quit",
    "impedance", "screen",
]  # fmt: skip
Event = Literal["launch", "begin", "pause", "resume", "end", "succeed", "fail", "clear"]


class _Row(NamedTuple):
    commands: tuple[Command, ...]
    moves: Mapping[Event, State]


_MEASURING: tuple[Command, ...] = ("impedance", "screen")
_AFTER_A_RUN = _Row(
    ("next", "start", "repeat", "set", "note", "cursor", "quit", *_MEASURING), {"clear": "preview"}
)
_TABLE: Mapping[State, _Row] = {
    "preview": _Row(
        ("start", "repeat", "set", "note", "quit", *_MEASURING),
        {"launch": "starting", "clear": "preview"},
    ),
    "starting": _Row(("stop", "note", "quit"), {"begin": "recording", "end": "finishing"}),
    "recording": _Row(
        ("pause", "stop", "note", "cursor", "quit"), {"pause": "paused", "end": "finishing"}
    ),
    "paused": _Row(
        ("resume", "stop", "note", "cursor", "quit"), {"resume": "recording", "end": "finishing"}
    ),
    "finishing": _Row(
        ("note", "cursor", "quit"), {"succeed": "finished", "fail": "failed", "clear": "preview"}
    ),
    "finished": _AFTER_A_RUN,
    "failed": _AFTER_A_RUN,
}


class States:
    def __init__(self) -> None:
        self.now: State = "preview"

    @property
    def commands(self) -> tuple[Command, ...]:
        return _TABLE[self.now].commands

    def move(self, event: Event) -> None:
        """An event that the table does not have for this state is a fault of ours."""
        self.now = _TABLE[self.now].moves[event]
