"""A session's states, and what the operator may order in each."""

from collections.abc import Mapping
from typing import Literal

State = Literal["preview", "starting", "recording", "paused", "finishing", "finished", "failed"]
Command = Literal[
    "start", "pause", "resume", "stop", "next", "repeat", "undo", "set", "note", "cursor", "quit",
    "impedance", "screen", "rejoin",
]  # fmt: skip

_BETWEEN_RUNS: tuple[Command, ...] = (
    "next", "start", "repeat", "undo", "set", "note", "quit", "impedance", "screen", "rejoin",
)  # fmt: skip
COMMANDS: Mapping[State, tuple[Command, ...]] = {
    "preview": _BETWEEN_RUNS,
    "starting": ("stop", "note", "quit"),
    "recording": ("pause", "stop", "note", "cursor", "quit"),
    "paused": ("resume", "stop", "note", "cursor", "quit"),
    "finishing": ("note", "cursor", "quit"),
    "finished": ("cursor", *_BETWEEN_RUNS),
    "failed": ("cursor", *_BETWEEN_RUNS),
}
