"""The terminal's keys: Escape at once, and an exam's orders, each followed by Enter."""

import queue
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from daq import system
from daq.errors import InputError
from veplab.live.session import Session
from veplab.terminal import plain_keys, say

_KEYS = (
    "Enter starts a run. With Enter: p pauses or resumes, s stops, r repeats the last, u undoes "
    "that, q quits."
)
_COMMANDS = {"": "start", "p": "pause", "s": "stop", "r": "repeat", "u": "undo", "q": "quit"}
_LOOK_S = 0.02


@contextmanager
def obeying_keys(session: Session, takes_orders: bool = False) -> Iterator[None]:
    """Orders may also come from a pipe, where there is no terminal."""
    typed: queue.SimpleQueue[str | None] = queue.SimpleQueue()
    has_keyboard = system.has_keyboard()
    if takes_orders:
        say(_KEYS)
        _start(_obey, session, iter(typed.get, None) if has_keyboard else system.piped_lines())
    if not has_keyboard:
        yield
        return
    done = threading.Event()
    with system.keyboard() as read:
        presses = iter(lambda: None if done.is_set() else read(_LOOK_S), None)
        thread = _start(_listen, presses, session.escape, typed.put)
        try:
            yield
        finally:
            done.set()
            thread.join()
            typed.put(None)


def _listen(
    presses: Iterable[str], escape: Callable[[], object], enter: Callable[[str], object]
) -> None:
    """Neither function may wait, or the next Escape would."""
    line = ""
    for keys in presses:
        for key in plain_keys(keys):
            if key == "\x1b":
                escape()
                line = ""
            elif key in "\r\n":
                enter(line)
                line = ""
            else:
                line = line[:-1] if key in "\b\x7f" else line + key


def _start(work: Callable[..., object], *arguments: object) -> threading.Thread:
    thread = threading.Thread(target=work, args=arguments, name="keys", daemon=True)
    thread.start()
    return thread


def _obey(session: Session, lines: Iterable[str]) -> None:
    for line in lines:
        word = line.strip().lower()
        command = _COMMANDS.get(word, word)
        if command not in _COMMANDS.values():
            say(_KEYS)
            continue
        if command == "pause" and session.status["state"] == "paused":
            command = "resume"
        try:
            session.submit({"command": command}).result()
        except InputError as error:
            say(str(error))
