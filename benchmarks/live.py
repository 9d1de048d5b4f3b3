"""veplab, mne-lsl and a bare pylsl inlet on the same loopback LSL stream, one after another.

Latency runs from the push of the chunk that holds a sweep's last sample to the updated average.
Both programs use a second-order 0.5 Hz high-pass and sweeps from -100 to 400 ms, two a second,
from a trigger channel. veplab is the whole service with its default settings: it also removes hum,
rejects artefacts, measures, records and serves its page.

    python benchmarks/live.py [--seconds 30] [--json FILE]
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import psutil

os.environ["LSLAPICFG"] = str(
    Path(__file__).resolve().parents[1] / "tests/support/lsl_loopback.cfg"
)

LOADS = ((12, 1000), (128, 5000))
CHUNK = 10
WARM_UP_SWEEPS = 6
CONTENDERS = {
    "bare": "bare pylsl inlet",
    "mne-lsl:0.001": "mne-lsl, 1 ms delay",
    "mne-lsl:0.01": "mne-lsl, 10 ms delay",
    "veplab": "veplab",
}


def send(name: str, channels: int, rate: int) -> None:
    """Streams until its input closes, and prints when it pushed the end of each sweep."""
    import threading

    import numpy as np
    import pylsl

    info = pylsl.StreamInfo(name, "EEG", channels + 1, rate, "float32", name)
    info.set_channel_labels([f"E{number}" for number in range(channels)] + ["trigger"])
    info.set_channel_types(["eeg"] * channels + ["stim"])
    info.set_channel_units(["microvolts"] * channels + ["none"])
    outlet = pylsl.StreamOutlet(info, CHUNK)
    period = np.random.default_rng(0).normal(0, 10, (rate // 2, channels + 1)).astype("f4")
    period[:, -1] = 0
    # In mid-chunk, so that the sweep ends in the same chunk with or without its last instant.
    period[CHUNK // 2, -1] = 1
    done = threading.Event()
    threading.Thread(target=lambda: (sys.stdin.read(), done.set()), daemon=True).start()
    pushes, start, sent = [], pylsl.local_clock(), 0
    print("ready", flush=True)
    while not done.is_set():
        at = sent % len(period)
        sent += CHUNK
        time.sleep(max(0, start + sent / rate - pylsl.local_clock()))
        if at == round(0.4 * rate):
            pushes.append(pylsl.local_clock())
        outlet.push_chunk(period[at : at + CHUNK], start + (sent - 1) / rate)
    print(json.dumps(pushes))


class Meter:
    """Notes each update of the average, and the cost from the end of the warm-up."""

    def __init__(self, sweeps: int) -> None:
        self._sweeps = WARM_UP_SWEEPS + sweeps
        self._updates: list[tuple[float, float]] = []

    def updated(self, now: float) -> None:
        self._updates.append((now, time.process_time()))
        if len(self._updates) == self._sweeps:
            (first, cpu_first), (last, cpu_last) = self._updates[WARM_UP_SWEEPS], self._updates[-1]
            result = {
                "updates": [now for now, _ in self._updates[WARM_UP_SWEEPS:]],
                "cpu_percent": 100 * (cpu_last - cpu_first) / (last - first),
                "memory_mb": psutil.Process().memory_info().rss / 2**20,
            }
            print(json.dumps(result), flush=True)
            os._exit(0)  # What each program does after a run is not measured here.


def bare(name: str, meter: Meter, _: str) -> None:
    import numpy as np
    import pylsl

    (info,) = pylsl.resolve_byprop("name", name, timeout=10)
    inlet, count, due = pylsl.StreamInlet(info), 0, np.inf
    while True:
        samples, _ = inlet.pull_chunk(1.0, 100, min_samples=1, as_numpy=True)
        for trigger in np.flatnonzero(samples[:, -1]):
            due = count + trigger + 0.4 * info.nominal_srate()
        count += len(samples)
        if count > due:
            due = np.inf
            meter.updated(pylsl.local_clock())


def mne_lsl(name: str, meter: Meter, delay: str) -> None:
    from mne_lsl import set_log_level
    from mne_lsl.lsl import local_clock
    from mne_lsl.stream import EpochsStream, StreamLSL

    set_log_level("ERROR")
    stream = StreamLSL(2, name=name).connect(acquisition_delay=float(delay), timeout=10)
    stream.filter(0.5, None, "eeg", iir_params={"order": 2, "ftype": "butter", "output": "sos"})
    epochs = EpochsStream(
        stream, 2, 1, "trigger", tmin=-0.1, tmax=0.4, baseline=(None, 0), picks="eeg"
    )
    epochs.connect(acquisition_delay=float(delay))
    mean, count = 0.0, 0
    while True:
        if new := epochs.n_new_epochs:
            for sweep in epochs.get_data(n_epochs=min(new, 2)):
                count += 1
                mean = mean + (sweep - mean) / count
                meter.updated(local_clock())
        time.sleep(0.001)


def veplab(name: str, meter: Meter, _: str) -> None:
    from daq import lsl
    from veplab.averaging.pipeline import CheckedSweep
    from veplab.live.rig import RigChoice
    from veplab.presets import load_settings
    from veplab.serve.page import Address
    from veplab.serve.service import Outputs, open_service

    def watch(news: object) -> None:
        if isinstance(news, CheckedSweep) and news.sweep is not None:
            meter.updated(lsl.now())

    values = {"markers.channel": "trigger", "sweeps": 10**6}
    rig, outputs = RigChoice(f"lsl:{name}", "external"), Outputs(True, Address(port=0))
    with open_service(rig, outputs, load_settings(None, values)) as service:
        service.session.watchers.insert(0, watch)
        service.session.record(lambda: Path("run"))


def measure(contender: str, channels: int, rate: int, seconds: float) -> dict[str, float]:
    name = f"benchmark-{os.getpid()}-{time.monotonic_ns()}"
    script = [sys.executable, "-P", str(Path(__file__).resolve()), "--stream", name]
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        subprocess.Popen([*script, "--send", str(channels), str(rate)], **pipes) as sender,
        tempfile.TemporaryDirectory() as folder,
    ):
        sender.stdout.readline()
        command = [*script, "--receive", contender, "--seconds", str(seconds)]
        done = subprocess.run(
            command, cwd=folder, capture_output=True, text=True, timeout=4 * seconds + 60
        )
        pushes = json.loads(sender.communicate()[0])
    if done.returncode:
        sys.exit(done.stderr)
    result = json.loads(done.stdout.splitlines()[-1])
    delays = sorted(
        1e3 * (now - max(p for p in pushes if p <= now)) for now in result.pop("updates")
    )
    return {
        "median_ms": statistics.median(delays),
        "p95_ms": delays[len(delays) * 95 // 100],
        **result,
    }


def compare(channels: int, rate: int, seconds: float) -> dict[str, Any]:
    print(f"\n{channels} channels at {rate} Hz; veplab's recorder is on")
    print(f"{'':26}{'median ms':>10}{'95% ms':>8}{'CPU %':>7}{'MB':>6}")
    rows = {}
    for contender, title in CONTENDERS.items():
        rows[contender] = row = measure(contender, channels, rate, seconds)
        print(
            "{:26}{median_ms:10.2f}{p95_ms:8.2f}{cpu_percent:7.1f}{memory_mb:6.0f}".format(
                title, **row
            ),
            flush=True,
        )
    targets = {"median_ms": 0.3, "cpu_percent": 0.4, "memory_mb": 1.0}
    ratios = {}
    for key, target in targets.items():
        best = min(row[key] for contender, row in rows.items() if contender.startswith("mne-lsl"))
        ratios[key] = ratio = rows["veplab"][key] / best
        verdict = "met" if ratio <= target else "MISSED"
        print(f"{key}: {ratio:.2f} of mne-lsl's best; target {target:.2f}: {verdict}")
    return {
        "channels": channels,
        "rate_hz": rate,
        "recorder": True,
        "measured": rows,
        "ratios": ratios,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--json", type=Path, help="also write the JSON here")
    for name, count in (("--stream", None), ("--receive", None), ("--send", 2)):
        parser.add_argument(name, nargs=count, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.send:
        send(options.stream, *map(int, options.send))
    elif options.receive:
        program, _, variant = options.receive.partition(":")
        receive = {"bare": bare, "mne-lsl": mne_lsl, "veplab": veplab}[program]
        receive(options.stream, Meter(round(2 * options.seconds)), variant)
    else:
        text = json.dumps([compare(*load, options.seconds) for load in LOADS])
        print(f"\n{text}")
        if options.json:
            options.json.write_text(text)


if __name__ == "__main__":
    main()
