"""How long after Escape or a click the stimulus window has gone, under Xvfb and a window manager.

Run: python benchmarks/escape.py
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

SUPPORT = Path(__file__).resolve().parents[1] / "tests" / "support"
TRIALS = 10


def main() -> None:
    os.environ["LSLAPICFG"] = str(SUPPORT / "lsl_loopback.cfg")
    sys.path.append(str(SUPPORT))
    from operators_desk import WINDOW, operators_desk

    chance = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder, operators_desk(Path(folder)) as desk:
        display = desk.display
        for place in ("page", "terminal", "window", "click"):
            times_s = []
            for _ in range(TRIALS):
                desk.start_flashing(2)
                if place != "window":  # The window takes the focus as it opens.
                    desk.focus_on("page" if place == "click" else place)
                time.sleep(chance.uniform(0, 0.5))
                began = time.perf_counter()
                display.click(*WINDOW) if place == "click" else display.press("Escape")
                while display.screenshot((*WINDOW, 40, 40)).max() == 255:  # A white check.
                    time.sleep(0.001)
                times_s.append(time.perf_counter() - began)
            print(f"{place}: median {np.median(times_s):.3f} s, longest {max(times_s):.3f} s")


if __name__ == "__main__":
    main()
