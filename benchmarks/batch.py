"""`veplab batch` on one core and on all, against a plain loop in MNE, and then `veplab group`.

Each file has 32 channels at 500 Hz for 5 minutes, in two conditions. Both programs filter, reject,
average and take a mean amplitude. veplab also removes hum, detects, measures peaks and stores.

    python benchmarks/batch.py [--files 40]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import mne
import numpy as np
import psutil

MNE_LOOP = """
import glob, sys, mne
mne.set_log_level("ERROR")
for path in glob.glob(sys.argv[1] + "/*.fif"):
    raw = mne.io.read_raw(path, preload=True).filter(0.5, None)
    epochs = mne.Epochs(raw, None, None, -0.1, 0.4, reject={"eeg": 200e-6})
    print([each.crop(0.15, 0.2).data.mean() for each in epochs.average("Oz", by_event_type=True)])
"""


def write_files(folder: Path, count: int) -> None:
    info = mne.create_info(mne.channels.make_standard_montage("biosemi32").ch_names, 500, "eeg")
    onsets = np.arange(2, 298, 0.55)
    for number in range(count):
        volts = np.random.default_rng(number).normal(0, 8e-6, (32, 150_000))
        raw = mne.io.RawArray(volts, info, verbose="error")
        raw.set_annotations(mne.Annotations(onsets, 0, np.resize(["a", "b"], len(onsets))))
        raw.save(folder / f"s{number:03}_raw.fif", verbose="error")


def timed(*arguments: object) -> tuple[float, float]:
    """Seconds, and the most MB that it and its workers held together."""
    began, most = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        try:
            most = max(most, sum(e.memory_info().rss for e in (process, *process.children(True))))
        except psutil.NoSuchProcess:
            continue
        time.sleep(0.1)
    assert process.returncode == 0, arguments
    return time.perf_counter() - began, most / 2**20


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=40)
    with tempfile.TemporaryDirectory() as scratch:
        (files := Path(scratch, "files")).mkdir()
        write_files(files, parser.parse_args().files)
        batch = ("-m", "veplab", "batch", files, "--metric", "N1", "mean", 150, 200, "--out")
        group = ("-m", "veplab", "group", Path(scratch, "all"), "--versus", "a", "b", "--out")
        rows = {
            "MNE's loop": timed("-c", MNE_LOOP, files),
            "batch, --jobs 1": timed(*batch, Path(scratch, "one"), "--jobs", 1),
            "batch": timed(*batch, Path(scratch, "all")),
            "group": timed(*group, Path(scratch, "group")),
        }
    for name, (seconds, memory_mb) in rows.items():
        ratio = seconds / rows["MNE's loop"][0]
        print(f"{name:18}{seconds:6.1f} s{memory_mb:6.0f} MB{ratio:6.2f} of MNE's time")


if __name__ == "__main__":
    main()
