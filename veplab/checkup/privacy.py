"""What a bug report may say of a machine."""

import getpass
import os
import platform
import re
import socket
import sys
from collections.abc import Iterable
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

_PATH = re.compile(r"(<folder>|(?<![\w/:.])(?:[A-Za-z]:|~)?(?=[\\/]))[^\s'\"()]*")
_OF_INTEREST = ("veplab", "numpy", "scipy", "mne", "pylsl", "pyserial", "psychopy-lib", "brainflow")


def machine() -> dict[str, Any]:
    versions = {}
    for name in _OF_INTEREST:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return {
        "system": platform.system(),
        # A home-made kernel's suffix may be a name.
        "release": platform.release().partition("-")[0],
        "processor": platform.machine(),
        "cores": os.cpu_count(),
        "python": platform.python_version(),
        "packages": versions,
    }


def anonymised(text: str, folders: Iterable[Path]) -> str:
    """Return the text without paths, and without the names of the user and the machine."""
    # Known folders go first, since a name with a space in it would end the pattern for a path.
    known = {*folders, Path.cwd(), Path(sys.prefix), Path(os.path.expanduser("~"))}
    for folder in sorted((str(each) for each in known if each.name), key=len, reverse=True):
        text = text.replace(folder, "<folder>").replace(repr(folder)[1:-1], "<folder>")
    text = _PATH.sub("<path>", text)
    names = [socket.gethostname(), socket.gethostname().partition(".")[0]]
    with suppress(KeyError, OSError):
        names.append(getpass.getuser())
    for name in filter(None, names):
        text = re.sub(rf"\b{re.escape(name)}\b", "<name>", text, flags=re.IGNORECASE)
    return text
