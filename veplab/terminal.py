"""Progress and warnings, which go to standard error."""

import codecs
import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_PLAIN = {"−": "-", "–": "-", "µ": "u", "μ": "u", "×": "x", "±": "+/-", "°": " deg", "λ": "lambda"}


def printable(text: str) -> str:
    """Text from a file or a stream, without the characters that a terminal would obey."""
    return _CONTROL.sub("\N{REPLACEMENT CHARACTER}", text)


def spell_out_the_unprintable() -> None:
    """Windows writes to a pipe in its own code page, where a "?" for a minus would mislead."""

    def spell(error: Any) -> tuple[str, int]:
        letter = error.object[error.start]
        return _PLAIN.get(letter) or ascii(letter)[1:-1], error.start + 1

    codecs.register_error("veplab", spell)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="veplab")


def say(message: str) -> None:
    """In one write, or another thread's line could land between the text and its end."""
    print(f"{printable(message)}\n", end="", file=sys.stderr, flush=True)


@contextmanager
def progress_bar(title: str, wanted: bool) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share done."""
    if not (wanted and sys.stderr.isatty()):
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(title, total=1)
        yield lambda done: bar.update(task, completed=done)


@contextmanager
def working(title: str, wanted: bool) -> Iterator[None]:
    """For work whose length is not known. It shows once it has taken a second."""
    if not (wanted and sys.stderr.isatty()):
        yield
        return
    from rich.console import Console
    from rich.text import Text

    status = Console(stderr=True).status(Text(printable(title)))
    (timer := threading.Timer(1.0, status.start)).start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
        status.stop()


def plain_keys(typed: str) -> str:
    """Without what arrows, function keys and the mouse's wheel send, which begins like Escape."""
    return re.sub(r"\x1b(\[[0-?]*[ -/]*[@-~]|O[@-~])", "", typed)
