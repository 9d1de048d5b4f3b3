"""A virtual screen for tests of the real stimulus window."""

import contextlib
import os
import subprocess
import tempfile
from dataclasses import dataclass

import numpy as np
from waiting import wait_for
from Xlib import XK, X
from Xlib.display import Display
from Xlib.error import BadWindow
from Xlib.ext import xtest


@dataclass(frozen=True)
class VirtualDisplay:
    #: What a process needs in its environment to draw here, and to leave the home folder alone.
    variables: dict[str, str]
    size: tuple[int, int]
    connection: Display

    @property
    def env(self):
        return {**os.environ, **self.variables}

    def screenshot(self, box=None):
        """RGB values shaped (rows, columns, 3), of the screen or of (left, top, width, height)."""
        left, top, width, height = box or (0, 0, *self.size)
        root = self.connection.screen().root
        image = root.get_image(left, top, width, height, X.ZPixmap, 0xFFFFFFFF)
        data = image.data if isinstance(image.data, bytes) else image.data.encode()
        return np.frombuffer(data, np.uint8).reshape(height, width, 4)[..., 2::-1]

    def windows(self):
        """How many windows can be seen."""
        count = 0
        for window in self.connection.screen().root.query_tree().children:
            with contextlib.suppress(BadWindow):  # It closed while we were counting.
                count += window.get_attributes().map_state == X.IsViewable
        return count

    def press(self, key):
        code = self.connection.keysym_to_keycode(XK.string_to_keysym(key))
        xtest.fake_input(self.connection, X.KeyPress, code)
        xtest.fake_input(self.connection, X.KeyRelease, code)
        self.connection.sync()

    def click(self, x, y):
        xtest.fake_input(self.connection, X.MotionNotify, x=x, y=y)
        xtest.fake_input(self.connection, X.ButtonPress, 1)
        xtest.fake_input(self.connection, X.ButtonRelease, 1)
        self.connection.sync()

    def is_pointer_free(self):
        modes = X.GrabModeAsync, X.GrabModeAsync, X.NONE, X.NONE, X.CurrentTime
        is_free = self.connection.screen().root.grab_pointer(False, 0, *modes) == X.GrabSuccess
        self.connection.ungrab_pointer(X.CurrentTime)
        self.connection.sync()
        return is_free

    def root_property(self, name):
        found = self.connection.screen().root.get_full_property(self.connection.get_atom(name), 0)
        return list(found.value) if found else []

    def titles(self, listed="_NET_CLIENT_LIST"):
        """Of the windows that the window manager has."""
        titles = []
        for number in filter(None, self.root_property(listed)):
            with contextlib.suppress(BadWindow):
                window = self.connection.create_resource_object("window", number)
                names = map(self.connection.get_atom, ("_NET_WM_NAME", "WM_NAME"))
                found = next(filter(None, map(window.get_full_text_property, names)), "")
                titles.append(found)
        return titles

    def focus(self):
        return "".join(self.titles("_NET_ACTIVE_WINDOW"))


@contextlib.contextmanager
def virtual_display(width=800, height=450):
    """Run Xvfb on a display number that it finds free."""
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-noreset"]
    command += ["-screen", "0", f"{width}x{height}x24"]
    with (
        tempfile.TemporaryDirectory() as home,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server,
    ):
        try:
            name = f":{int(server.stdout.readline())}"
            variables = {"DISPLAY": name, "HOME": home, "LP_NUM_THREADS": "1"}
            with contextlib.closing(Display(name)) as connection:
                yield VirtualDisplay(variables, (width, height), connection)
        finally:
            server.terminate()


@contextlib.contextmanager
def desktop(width=800, height=450):
    """A virtual display with a window manager, which moves the focus as a user's does."""
    with (
        virtual_display(width, height) as display,
        subprocess.Popen(["openbox"], env=display.env, stderr=subprocess.DEVNULL) as manager,
    ):
        try:
            wait_for(lambda: display.root_property("_NET_WORKAREA"))
            yield display
        finally:
            manager.kill()
