"""How far each marker is from the moment at which the patch's pixels change, under Xvfb.

Run: python benchmarks/marker_timing.py
"""

import os
import sys
import time
from contextlib import closing
from pathlib import Path

import numpy as np

SUPPORT = Path(__file__).resolve().parents[1] / "tests" / "support"
MARKERS = 100


def main() -> None:
    os.environ["LSLAPICFG"] = str(SUPPORT / "lsl_loopback.cfg")
    sys.path.append(str(SUPPORT))
    from patch_watch import watch_patch
    from xvfb import virtual_display

    from stimulus.launch import StimulusProcess
    from stimulus.settings import ScreenSettings, StimulusSettings

    with virtual_display() as display:
        os.environ.update(display.variables)
        settings = StimulusSettings(rate_hz=4)
        stimulus = StimulusProcess(settings, ScreenSettings(), window=True, device="benchmark")
        with closing(stimulus):
            while stimulus.status().phase == "starting":
                time.sleep(0.1)
            stimulus.play()
            brackets = np.array(watch_patch(display, (5, 5), MARKERS, rest_s=0))
    stamps = np.array([marker.time for marker in stimulus.markers()])
    after_ms = (stamps - brackets.mean(axis=1, keepdims=True)) * 1000
    after_ms = after_ms[np.arange(MARKERS), np.abs(after_ms).argmin(axis=1)]
    low, median, high = np.percentile(after_ms, [5, 50, 95])
    print(f"Stamp after the pixels: median {median:.2f} ms, 90% from {low:.2f} to {high:.2f} ms")
    print(f"Pixels timed to ±{np.median(np.diff(brackets)) * 500:.2f} ms (median)")


if __name__ == "__main__":
    main()
