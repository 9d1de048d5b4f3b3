"""A session's states, and what the operator may order in each."""

from collections.abc import Mapping
from typing import Literal

State = Literal["preview", "starting", "recording", "paused", "finishing", "finished", "failed"]
Command = Literal[
    "start", "pause", "resume", "stop", "next", "repeat", "set", "note", "cursor", "quit",
    "impedance", "screen",
]  # fmt: skip

COMMANDS: Mapping[State, tuple[Command, ...]] = {
    "preview": ("start", "repeat", "set", "note", "quit", "impedance", "screen"),
    "starting": ("stop", "note", "quit"),
    "recording": ("pause", "stop", "note", "cursor", "quit"),
    "paused": ("resume", "stop", "note", "cursor", "quit"),
    "finishing": ("note", "cursor", "quit"),
    "finished": ("next", "start", "repeat", "set", "note", "cursor", "quit", "impedance", "screen"),
    "failed": ("next", "start", "repeat", "set", "note", "cursor", "quit", "impedance", "screen"),
}
