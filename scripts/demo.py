"""Install what the demo needs, and run it, on any system. Arguments go to `veplab demo`."""

import os
import signal
import subprocess
import sys

from install import PYTHON, install

has_display = sys.platform in ("win32", "darwin") or os.environ.get("DISPLAY")
wants_window = has_display and "--headless" not in sys.argv
# PsychoPy has no wheel for some machines; the demo then runs without its window.
if not ((wants_window and install("stimulus")) or install("")):
    sys.exit("veplab could not be installed. The cause is above.")
command = [str(PYTHON), "-P", "-m", "veplab", "demo", *sys.argv[1:]]
if sys.platform != "win32":
    os.execv(PYTHON, command)
signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is for the demo, which keeps its average.
sys.exit(subprocess.call(command))
