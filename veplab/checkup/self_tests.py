"""The self-tests. Each runs in a process of its own, so that a crash or a hang is only a finding.

Each yields, for each of its checks in turn, whether it passed (None if the operator stopped it) and
what was seen. It imports what it needs itself, since any import may be what is broken.
"""

import importlib
import json
import os
import platform
import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from importlib import metadata
from itertools import pairwise
from pathlib import Path

from daq import system
from daq.errors import BrokeOff, InputError

Finding = tuple[bool | None, str]
Findings = Iterator[Finding]

_PACKAGES = ("analysis", "daq", "dsp", "firmware_protocol", "hil_sim", "stimulus")
_MODULES = {
    "beautifulsoup4": "bs4",
    "mne-bids": "mne_bids",
    "scikit-image": "skimage",
    "pyserial": "serial",
    "scipy": "scipy.signal",
    "matplotlib": "matplotlib.figure",
}
_COARSEST_CLOCK_MS, _LONGEST_SLEEP_MS = 0.1, 8.0
# What 128 channels at 5 kHz write, and three hours of the default board.
_SLOWEST_MB_S, _LEAST_FREE_MB = 2.6, 600
_QUIET_SUBJECT = "[noise]\nbackground_uv = 2\nblinks_per_minute = 0\n"
_SWEEPS, _TRUE_P100_MS, _TOLERANCE_MS = 16, 100, 3
_REVERSALS = 12


@dataclass(frozen=True)
class Paths:
    #: Where runs would be stored.
    out: Path
    #: An empty folder, which is removed afterwards.
    scratch: Path
    config: Path | None = None


def installation(paths: Paths) -> Findings:
    from packaging.requirements import Requirement

    faults = []
    needs = [Requirement(line) for line in metadata.requires("veplab") or ()]
    needs = [need for need in needs if not need.marker]
    for need in needs:
        try:
            if not need.specifier.contains(version := metadata.version(need.name), True):
                faults.append(f"{need.name} is {version}, not {need.specifier}")
            importlib.import_module(_MODULES.get(need.name, need.name))
        except Exception as error:
            faults.append(f"{need.name} cannot be loaded ({_cause(error)})")
    for name in _PACKAGES:
        folder = Path(importlib.import_module(name).__file__ or "").parent
        if folder != Path(__file__).parents[2] / name:
            faults.append(f"another package called {name} hides veplab's")
    if faults:
        yield False, f"{'; '.join(faults)}."
    else:
        yield True, f"Python {platform.python_version()}; all {len(needs)} dependencies load."


def loopback(paths: Paths) -> Findings:
    from daq import lsl
    from daq.marker_stream import MarkerOutlet

    outlet = MarkerOutlet("doctor")
    stream = next(filter(None, (lsl.find_source(outlet.source_id) for _ in range(10))), None)
    if not stream:
        raise BrokeOff("veplab cannot find its own LSL stream.")
    with closing(outlet), closing(lsl.Inlet(stream)) as inlet:
        inlet.subscribe()
        while not outlet.has_listeners():
            time.sleep(0.01)
        trips_ms = []
        for _ in range(20):
            outlet.send("doctor", sent := lsl.now())
            if list(inlet.pull(5, 1)[1]) != [sent]:
                raise BrokeOff("A marker was lost, or its stamp changed.")
            trips_ms.append((lsl.now() - sent) * 1e3)
    whose = "" if lsl.stays_on_this_machine() else " Your own LSL configuration is in force."
    yield True, f"Markers arrive in {statistics.median(trips_ms):.1f} ms (median).{whose}"


def timers(paths: Paths) -> Findings:
    from daq import lsl

    readings = {lsl.now()}
    while len(readings) < 20:
        readings.add(lsl.now())
    tick_ms = min(later - earlier for earlier, later in pairwise(sorted(readings))) * 1e3
    sleeps_ms = []
    for _ in range(200):
        began = lsl.now()
        time.sleep(0.001)
        sleeps_ms.append((lsl.now() - began) * 1e3)
    sleep_ms = statistics.median(sleeps_ms)
    yield (
        tick_ms <= _COARSEST_CLOCK_MS and sleep_ms <= _LONGEST_SLEEP_MS,
        f"The clock resolves {tick_ms * 1e3:.1f} µs. A wait of 1 ms takes {sleep_ms:.1f} ms "
        f"(median), and at worst {max(sleeps_ms):.1f}.",
    )


def disk(paths: Paths) -> Findings:
    from veplab.storage import atomically

    content = os.urandom(4_000_000)
    with tempfile.TemporaryDirectory(prefix="veplab-doctor-", dir=paths.out) as folder:
        path, began = Path(folder, "test"), time.perf_counter()
        for _ in range(2):  # The second replaces the first, as a report does.
            with atomically(path) as scratch:
                scratch.write_bytes(content)
        speed = 2 * len(content) / 1e6 / (time.perf_counter() - began)
        if path.read_bytes() != content:
            raise BrokeOff("A file that was read back differs from what was written.")
    free_mb = shutil.disk_usage(paths.out).free / 1e6
    is_enough = speed >= _SLOWEST_MB_S and free_mb >= _LEAST_FREE_MB
    yield is_enough, f"The disk writes {speed:.0f} MB/s, and has {free_mb / 1e3:.1f} GB free."


def run(paths: Paths) -> Findings:
    import urllib.request

    from veplab.live.rig import RigChoice
    from veplab.results.names import ANALYSES_INDEX, REPORT
    from veplab.serve.page import Address
    from veplab.serve.service import Outputs, open_service
    from veplab.settings import Settings

    scenario, folder = paths.scratch / "subject.toml", paths.scratch / "run"
    scenario.write_text(_QUIET_SUBJECT, encoding="utf-8")
    # Under a name of its own, so that no calibration applies and nobody takes it for their rig.
    settings = Settings(rig="doctor", sweeps=_SWEEPS)
    rig, outputs = RigChoice(f"sim:{scenario}", "headless"), Outputs(page=Address(port=0))
    with open_service(rig, outputs, settings) as service:
        direct = urllib.request.build_opener(
            urllib.request.ProxyHandler({}), urllib.request.HTTPCookieProcessor()
        )
        direct.open(str(service.url), timeout=10).close()
        session, ending = service.session, service.session.record(lambda: folder)
        if not ending or ending.status != "completed":
            raise BrokeOff(ending.message if ending else "The run never began.")
        session.idle(lambda: session.status["state"] in ("finished", "failed"))
        if not (result := session.ended_runs[0].result):
            raise BrokeOff(session.ended_runs[0].error)
        peak, lost = result.conditions[0].measures[0].main, session.status["link"]["samples_lost"]
        found = f"P100 at {peak.time_ms:.1f} ms" if peak else "No P100"
        yield (
            peak is not None and abs(peak.time_ms - _TRUE_P100_MS) <= _TOLERANCE_MS and not lost,
            f"{found} (expected {_TRUE_P100_MS} ms) from {_SWEEPS} sweeps; {lost} samples lost.",
        )
        session.wind_up()
    if error := session.ended_runs[0].error:
        raise BrokeOff(error)
    sections = json.loads((folder / ANALYSES_INDEX).read_bytes())["sections"]
    errors = [f"{section['title']}: {section['error']}" for section in sections if section["error"]]
    written = f"{len(sections)} analyses and the report were written."
    yield not errors and (folder / REPORT).exists(), " ".join(errors) or written


def window(paths: Paths) -> Findings:
    from stimulus.launch import StimulusProcess
    from stimulus.settings import StimulusSettings
    from veplab.presets import load_settings

    # Faint checks cost the graphics card as much, and the eye far less.
    faint, screen = StimulusSettings(contrast=0.1), load_settings(paths.config, {}).screen
    with closing(StimulusProcess(faint, screen, window=True, device="doctor")) as stimulus:
        stimulus.play()
        while ((status := stimulus.status()).sent or 0) < _REVERSALS:
            if status.phase == "failed":
                raise BrokeOff(status.message)
            if status.phase == "ended":
                yield None, status.message
                return
            time.sleep(0.05)
    facts, (width, height) = status.facts, status.facts["screen_px"]
    yield True, f"It opened on screen {screen.number} and showed {status.sent} reversals."
    if facts["stretched"] or not facts["pixels_as_drawn"]:
        fault = "stretched to fill the screen" if facts["stretched"] else "not shown as drawn"
        yield False, f"The window's {width} × {height} pixels are {fault}."
    else:
        yield True, f"{width} × {height} pixels, all shown as drawn."
    if facts["frame_locked"]:
        yield True, f"Pictures are locked to the refresh, at {facts['refresh_hz']:.2f} Hz."
    else:
        yield False, "Pictures are not locked to the screen's refresh."
    yield not facts["late_frames"], f"{facts['late_frames']} changes of picture came late."


def _cause(error: Exception) -> str:
    is_ours = isinstance(error, InputError | BrokeOff)
    return " ".join((str(error) if is_ours else f"{type(error).__name__}: {error}").split())


if __name__ == "__main__":
    system.follow_parent(lambda: os._exit(1))
    name, *paths = sys.argv[1:]
    try:
        for finding in globals()[name](Paths(*map(Path, paths))):
            print("\nfinding", json.dumps(finding), flush=True)
    except Exception as error:
        print("\nfinding", json.dumps([False, _cause(error)]), flush=True)
