"""Where the default analyses put the P1 and N1 of people who saw pictures, pooled.

All ten are pooled, and then each five. VEPLAB_TEST_DATA names the recordings' folder.
"""

import os
import tempfile
from pathlib import Path

import mne

import veplab

PEAKS_MS = {"P1": 102, "N1": 175}
GROUPS = {
    "all ten": slice(None),
    "first five": slice(5),
    "last five": slice(5, None),
    "odd": slice(0, None, 2),
    "even": slice(1, None, 2),
}


def study(name: str, files: list[Path], work: Path) -> None:
    mne.concatenate_epochs([mne.read_epochs(file) for file in files]).save(work / "pooled-epo.fif")
    run = veplab.average(work / "pooled-epo.fif", out=work / "run").folder
    for peak, time_ms in PEAKS_MS.items():
        dipoles = veplab.fit_dipoles(run, time_ms=time_ms).text[0]
        currents = veplab.current_density(run, time_ms=time_ms).text[0]
        print(f"{name}, {peak}", dipoles, currents, sep="\n  ")


if __name__ == "__main__":
    people = sorted(Path(os.environ["VEPLAB_TEST_DATA"], "people", "onset").glob("*-epo.fif"))
    for group, chosen in GROUPS.items():
        with tempfile.TemporaryDirectory() as scratch, mne.use_log_level("error"):
            study(group, people[chosen], Path(scratch))
