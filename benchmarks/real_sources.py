"""Where each method puts the trough near 175 ms of ten people who saw pictures.

Settings are the default ones, but for the time. VEPLAB_TEST_DATA names the recordings' folder.
"""

import argparse
import os
import tempfile
from pathlib import Path

import mne
import numpy as np

import veplab

_BEHIND_MM = 30  # Of the head's middle: about the rear third of the brain.


def study(file: Path, out: Path, head: str) -> dict[str, float]:
    """Print one person's row, and return how far behind the middle each method's source lies."""
    veplab.average(file, out=out)
    evoked = mne.read_evokeds(out / "result-ave.fif", 0).set_eeg_reference()
    trace = evoked.pick("Oz").crop(0.13, 0.23)
    time_ms, size_uv = trace.times[trace.data.argmin()] * 1e3, trace.data.min() * 1e6
    result = veplab.current_density(out, method="all", time_ms=time_ms, head=head).values
    places = {
        name: each.get("centre_mm") or each["position_mm"]
        for name, each in result["methods"].items()
    }
    places["median"] = result["centre_mm"]
    cells = [", ".join(f"{x:z.0f}" for x in place) for place in places.values()]
    print(
        file.name[:3], f"{time_ms:.0f}", f"{size_uv:.1f}", f"{result['snr']:.1f}", *cells, sep=" | "
    )
    # The template's head frame has its origin between the ears, 14 mm behind the brain's middle.
    return {name: (14 if head == "bem" else 0) - place[1] for name, place in places.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--head", choices=("sphere", "bem"), default="sphere")
    files = sorted(Path(os.environ["VEPLAB_TEST_DATA"], "people", "onset").glob("*-epo.fif"))
    with tempfile.TemporaryDirectory() as work, mne.use_log_level("error"):
        people = [study(file, Path(work, file.stem), parser.parse_args().head) for file in files]
    for method in people[0]:
        behind = np.array([person[method] for person in people])
        print(f"{method}: rear half {np.sum(behind > 0)}, rear third {np.sum(behind > _BEHIND_MM)}")
