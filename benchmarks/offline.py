"""`veplab average` against the same job in MNE, each as a whole process, and on ten times the data.

The job: 12 channels at 1 kHz in BrainVision, EDF or FIF, two markers a second, a 0.5 Hz high-pass,
sweeps from -100 to 400 ms, rejection at 200 µV, and an -ave.fif. veplab has its default settings,
so it also removes hum, measures peaks and detection, and writes its report.

    python benchmarks/offline.py [--hours 1]
"""

import argparse
import json
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

FILES = {"BrainVision": "raw.vhdr", "EDF": "copy.edf", "FIF": "copy_raw.fif"}
MNE_JOB = """
import sys, mne
mne.set_log_level("ERROR")
raw = mne.io.read_raw(sys.argv[1], preload=True).filter(0.5, None)
events, _ = mne.events_from_annotations(raw)
epochs = mne.Epochs(raw, events, None, -0.1, 0.4, reject={"eeg": 200e-6})
epochs.average().save(sys.argv[2] + "-ave.fif")
"""


def write_recording(folder: Path, hours: float) -> None:
    import numpy as np

    from daq.recorder import Recorder
    from daq.stream import DEFAULT_MONTAGE, Block, StreamInfo

    recorder = Recorder(folder, StreamInfo(DEFAULT_MONTAGE, ("eeg",) * 12, 1000.0), {})
    wave = np.tile(1e-5 * np.exp(-0.5 * ((np.arange(500) - 300) / 12) ** 2), 120)[:, None]
    random = np.random.default_rng(0)
    for start in range(0, round(hours * 3.6e6), len(wave)):
        recorder.append(Block(start, wave + 1e-5 * random.standard_normal((len(wave), 12), "f4")))
        for sample in range(start + 200, start + len(wave), 500):
            recorder.stimulus(sample, "1")
    recorder.close()


def write_copies(folder: Path) -> None:
    import mne

    raw = mne.io.read_raw(folder / FILES["BrainVision"], preload=True, verbose="error")
    raw.export(folder / FILES["EDF"], verbose="error")
    raw.save(folder / FILES["FIF"], verbose="error")


def whole_process(*arguments: object) -> dict[str, float]:
    """Measured by a small process, since a child's peak memory begins at its parent's size."""
    program = (
        "import resource, subprocess, sys, time; began = time.perf_counter(); "
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
        "print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", program, sys.executable, "-P", *map(str, arguments)]
    seconds, kilobytes = subprocess.check_output(command, stdin=subprocess.DEVNULL).split()
    return {"seconds": float(seconds), "memory_mb": int(kilobytes) / 1024}


def measure(hours: float, with_mne: bool, repeats: int) -> dict[str, dict[str, float]]:
    """The fastest of several turns, taken alternately. Without MNE, on BrainVision alone."""
    turns: dict[str, list[dict[str, float]]] = {}
    with tempfile.TemporaryDirectory() as folder:
        write_recording(Path(folder), hours)
        if with_mne:
            write_copies(Path(folder))
        for kind, turn in product(FILES if with_mne else ["BrainVision"], range(repeats)):
            raw, out = Path(folder, FILES[kind]), Path(folder, f"{kind}{turn}")
            ours = whole_process("-m", "veplab", "average", raw, "--out", out)
            turns.setdefault(f"veplab {kind}", []).append(ours)
            if with_mne:
                turns.setdefault(f"MNE {kind}", []).append(whole_process("-c", MNE_JOB, raw, out))
    return {name: min(each, key=lambda turn: turn["seconds"]) for name, each in turns.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=1)
    options = parser.parse_args()
    rows = measure(options.hours, with_mne=True, repeats=3)
    (rows["ten times"],) = measure(10 * options.hours, with_mne=False, repeats=1).values()
    for name, row in rows.items():
        print(f"{name:20}{row['seconds']:7.2f} s{row['memory_mb']:7.0f} MB")
    pairs = [(f"veplab {kind}", f"MNE {kind}") for kind in FILES]
    ratios = {
        f"{key}, {one} / {other}": round(rows[one][key] / rows[other][key], 2)
        for one, other in (*pairs, ("ten times", "veplab BrainVision"))
        for key in ("seconds", "memory_mb")
    }
    print(json.dumps({"measured": rows, "ratios": ratios}, indent=1))


if __name__ == "__main__":
    main()
