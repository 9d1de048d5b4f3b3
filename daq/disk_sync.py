"""Gets growing files onto the disk itself, from a thread, so that a slow disk holds nobody up."""

import os
import threading
from collections.abc import Sequence
from pathlib import Path

from daq import system

_INTERVAL_S = 1.0


class DiskSync:
    """Syncs files of one folder at once, then every second, and once more when it is closed.

    The program does not exit before that last time.
    """

    def __init__(self, paths: Sequence[Path]) -> None:
        #: Why the disk did not take something, until someone has taken note.
        self.error: OSError | None = None
        self._folder = paths[0].parent.resolve()
        # Descriptors of its own, since Windows would have a write through the same one wait.
        self._files = [os.open(path, os.O_WRONLY) for path in paths]
        self._closed = threading.Event()
        threading.Thread(target=self._work, name="disk sync", daemon=False).start()

    def close(self) -> None:
        """Returns at once."""
        self._closed.set()

    def _work(self) -> None:
        self._sync()
        for folder in (self._folder, self._folder.parent):  # Both may be new.
            system.sync_folder(folder)
        while not self._closed.wait(_INTERVAL_S) and threading.main_thread().is_alive():
            self._sync()
        self._sync()
        for file in self._files:
            os.close(file)

    def _sync(self) -> None:
        for file in self._files:
            try:
                system.sync(file)
            except OSError as error:
                self.error = error
