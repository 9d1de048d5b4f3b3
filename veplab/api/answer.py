"""What a job returns where it has no richer object."""

from collections.abc import Mapping
from typing import Any

from daq.errors import BrokeOff


class Answer(dict[str, Any]):
    """A command's JSON, with the `text` that it prints otherwise and its exit `status`."""

    def __init__(self, values: Mapping[str, Any], text: str, status: int = 0) -> None:
        super().__init__(values)
        self.text = text
        self.status = status


class Unfinished(BrokeOff):
    """The job broke off, and `answer` is what it had stored by then."""

    def __init__(self, message: str, answer: Answer) -> None:
        super().__init__(message)
        self.answer = answer
