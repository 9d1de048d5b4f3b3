"""All that differs between Linux, Windows and macOS. ruff keeps such code out of other modules.

With VEPLAB_SYSTEM set to win32 or darwin, Linux makes that system's choices, for the tests.
Only the branches on `sys.platform` itself are then left out.
"""

import contextlib
import errno
import gc
import os
import select
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import asyncio

NAME = os.environ.get("VEPLAB_SYSTEM") or sys.platform
#: Windows has no pseudo-terminals, and those of macOS refuse a board's line speed.
HAS_PTY = NAME == "linux"
HAS_PORT_PERMISSIONS = NAME != "win32"
#: Where a desktop is an option, which environment variables name.
USES_X = NAME not in ("win32", "darwin")
#: The versions of Python for which veplab and all its extras come as wheels.
PYTHONS = ("3.11",) if NAME == "win32" else ("3.11", "3.12")

Process = subprocess.Popen[Any]

_ORPHAN_POLL_S = 0.1
_REPLACE_PATIENCE_S = 3.0
#: How a file system says that it cannot sync, or cannot lock.
_UNSUPPORTED = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.ENOLCK)


def start_python(*arguments: str, shielded: bool = True, **options: Any) -> Process:
    """Start this Python, deaf to the working folder's modules. Options are those of Popen."""
    return start_program([sys.executable, "-P", *arguments], shielded=shielded, **options)


def start_program(command: list[Any], *, shielded: bool = True, **options: Any) -> Process:
    """A `shielded` child is out of reach of the terminal's Ctrl-C and Ctrl-Z."""
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, **options}
    if sys.platform == "win32":
        return subprocess.Popen(
            command, creationflags=subprocess.CREATE_NEW_PROCESS_GROUP * shielded, **options
        )
    return subprocess.Popen(command, start_new_session=shielded, **options)


def take_over(descriptor: int) -> int:
    """Move a standard stream out of the way of libraries, and return its new descriptor.

    Some print to it. And on Windows, loading SciPy's Fortran probes standard input, which waits
    for as long as any thread is reading there.
    """
    own, nothing = os.dup(descriptor), os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, descriptor)
    os.close(nothing)
    return own


def piped_lines() -> Iterator[str]:
    """The lines of standard input, which is ours from this call on, for a thread to wait on."""

    def lines(descriptor: int) -> Iterator[str]:
        rest = b""
        # Unbuffered, since a thread that waits inside a Python file can crash the program's exit.
        with contextlib.suppress(OSError):
            while data := os.read(descriptor, 4096):
                *whole, rest = (rest + data).split(b"\n")
                yield from (line.decode(errors="replace").strip() for line in whole)

    try:
        return lines(take_over(0))
    except OSError:  # There is none.
        return iter(())


def follow_parent(end: Callable[[], object], hear: Callable[[str], object] = len) -> None:
    """From threads, `hear` each line that the parent sends, and `end` once it lets go or dies."""
    lines = piped_lines()

    def listen() -> None:
        for line in lines:
            hear(line)
        end()

    def watch(parent: int) -> None:
        while os.getppid() == parent:
            time.sleep(_ORPHAN_POLL_S)
        end()

    threading.Thread(target=listen, name="parent", daemon=True).start()
    # A fork of the parent would keep the pipe open. Windows has no forks, and would list all its
    # processes to answer.
    if NAME != "win32":
        threading.Thread(target=watch, args=(os.getppid(),), name="orphan", daemon=True).start()


def keep_what_is_loaded() -> None:
    """Collect garbage from now on, but never among what there is so far.

    Libraries stay for good, and searching them again and again takes a fifth of a process's start.
    """
    gc.freeze()
    gc.enable()


def keep_freed_memory() -> None:
    """Stop glibc from giving freed arrays back to the system, only to fault them in again.

    It keeps up to twice the largest block that was ever freed. This one is never touched.
    """
    bytes(2**24)


def stop_signals() -> list[signal.Signals]:
    """Ctrl-C, a plain kill and a closed terminal, but for that under nohup."""
    if sys.platform == "win32":
        return [signal.SIGINT, signal.SIGTERM, signal.SIGBREAK]
    if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        return [signal.SIGINT, signal.SIGTERM]
    return [signal.SIGINT, signal.SIGTERM, signal.SIGHUP]


def event_loop() -> "asyncio.AbstractEventLoop":
    """One that can watch a socket, as the MQTT client needs and Windows' usual loop cannot."""
    import asyncio
    import selectors

    return asyncio.SelectorEventLoop(selectors.SelectSelector() if NAME == "win32" else None)


def replace(source: Path, target: Path) -> None:
    """Windows refuses while anyone has either open, as the page or a virus scanner briefly does."""
    deadline = time.monotonic() + _REPLACE_PATIENCE_S * (NAME == "win32")
    while time.monotonic() < deadline:
        with contextlib.suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(0.02)
    return os.replace(source, target)


def sync(descriptor: int) -> None:
    """Wait until a file is on the disk itself, as far as its file system can see to that."""
    if sys.platform == "darwin":  # Its fsync leaves the data in the drive's cache.
        with contextlib.suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise


def sync_folder(folder: Path) -> None:
    """Make the names in it outlast a power cut. Windows cannot open a folder, and is left to it."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)


@contextlib.contextmanager
def try_lock(path: Path) -> Iterator[bool]:
    """Yields whether this lock file is now ours. It is let go even if the process is killed."""
    with path.open("ab") as file:
        is_ours = _lock(file.fileno())
        try:
            # The last holder may have removed the file that we opened.
            is_ours = is_ours and os.path.samestat(os.fstat(file.fileno()), path.stat())
        except FileNotFoundError:
            is_ours = False
        try:
            yield is_ours
        finally:
            if is_ours and NAME != "win32":
                path.unlink(missing_ok=True)
            elif is_ours:  # Windows removes only what nobody has open.
                file.close()
                with contextlib.suppress(OSError):
                    path.unlink()


def _lock(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno in _UNSUPPORTED
    return True


def is_own_connection(from_port: int, to_port: int) -> bool:
    """Whether this user, or root, made the connection between these ports of this machine.

    Only Linux is asked, where it matters: there, a browser is given its address on a command line
    that every user can read.
    """
    if sys.platform != "linux":
        return True
    owners = {
        each.user
        for each in _sockets("tcp*")
        if (each.port, each.peer_port) == (from_port, to_port)
    }
    return bool(owners) and owners <= {os.getuid(), 0}


def confine_to_loopback(tcp_port: int, udp_port: int) -> None:
    """Close to other machines the sockets that a library of this process listens on.

    Only Linux, from 5.7, can do that to a socket which is listening already.
    """
    if sys.platform != "linux":
        return
    wanted = {
        f"socket:[{each.inode}]"
        for table, port in (("tcp", tcp_port), ("udp", udp_port))
        for each in _sockets(table)
        if (each.port, each.peer_port) == (port, 0)
    }
    for link in Path("/proc/self/fd").iterdir():
        with contextlib.suppress(OSError):  # Also for any that has been closed meanwhile.
            if os.readlink(link) in wanted:
                with socket.socket(fileno=os.dup(int(link.name))) as listener:
                    listener.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"lo")


class _Socket(NamedTuple):
    port: int
    peer_port: int
    user: int
    inode: int


def _sockets(tables: str) -> Iterator[_Socket]:
    """Those that are open, from Linux's tables. It lists the closed ones as root's."""
    for table in Path("/proc/net").glob(tables):
        lines = table.read_text("ascii").splitlines() if os.access(table, os.R_OK) else []
        for line in lines[1:]:
            _, local, peer, _, _, _, _, user, _, inode, *_ = line.split()
            if int(inode):
                yield _Socket(int(local[-4:], 16), int(peer[-4:], 16), int(user), int(inode))


def open_pty() -> tuple[int, int, str]:
    """A raw pseudo-terminal: our end, which never blocks, the other end, and that one's name."""
    if sys.platform == "win32":
        raise OSError("Windows has no pseudo-terminals.")
    import tty

    ours, theirs = os.openpty()
    tty.setraw(theirs)
    os.set_blocking(ours, False)
    return ours, theirs, os.ttyname(theirs)


def group_of(path: Path) -> str:
    if sys.platform == "win32":
        raise OSError("Windows has no groups of that kind.")
    return path.group()


def real_width(screen: Any) -> int:
    """A pyglet screen's width in the pixels of its signal, which only Windows tells apart."""
    return int((screen.get_mode() if sys.platform == "win32" else screen).width)


def has_keyboard() -> bool:
    return os.isatty(0)


if sys.platform == "win32":
    import ctypes
    import msvcrt

    @contextlib.contextmanager
    def keyboard() -> Iterator[Callable[[float], str]]:
        """Yields a function that waits a while for the terminal's keys, without Enter."""

        def read(timeout_s: float) -> str:
            if not msvcrt.kbhit():
                time.sleep(timeout_s)
            elif (key := msvcrt.getwch()) in "\0\xe0":
                msvcrt.getwch()  # The rest of an arrow or a function key.
            else:
                msvcrt.putwch(key)
                return key
            return ""

        yield read

    def use_real_pixels() -> None:
        """Or display scaling would give a window fewer pixels, and stretch them. Call it first."""
        per_monitor = 2
        with contextlib.suppress(OSError):  # The window then finds that it is stretched.
            ctypes.windll.shcore.SetProcessDpiAwareness(per_monitor)

else:
    import fcntl
    import termios

    @contextlib.contextmanager
    def keyboard() -> Iterator[Callable[[float], str]]:
        """Yields a function that waits a while for the terminal's keys, without Enter."""
        before: list[Any] = []

        def is_ours() -> bool:
            """A job in the background would be suspended for touching its terminal."""
            try:
                return os.tcgetpgrp(0) == os.getpgrp()
            except OSError:  # It is not the terminal that controls us.
                return True

        def read(timeout_s: float) -> str:
            with contextlib.suppress(OSError, termios.error):
                # Each time, since a shell puts the modes back when the job is suspended.
                if is_ours() and (modes := termios.tcgetattr(0))[3] & termios.ICANON:
                    before[:] = termios.tcgetattr(0)
                    modes[3] &= ~termios.ICANON
                    modes[6][termios.VMIN], modes[6][termios.VTIME] = 1, 0
                    termios.tcsetattr(0, termios.TCSANOW, modes)
                if not select.select([0], [], [], timeout_s)[0]:
                    return ""
                if is_ours() and (keys := os.read(0, 1024)):
                    return keys.decode(errors="replace")
            time.sleep(timeout_s)
            return ""

        try:
            yield read
        finally:
            if before and is_ours():
                with contextlib.suppress(termios.error):
                    termios.tcsetattr(0, termios.TCSANOW, before)

    def use_real_pixels() -> None:
        """Only Windows has to be asked."""
