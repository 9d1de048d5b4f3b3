"""The whole service on the simulator's serial line: start-up, load, and long runs.

python benchmarks/service.py start       # --help, and the demo's first sweep
python benchmarks/service.py finish      # from the last sweep to the result, and to the report
python benchmarks/service.py peak        # from placing a peak after a run to its result
python benchmarks/service.py load        # 1 and 5 kHz, with and without the page in Chromium
python benchmarks/service.py map         # a multifocal run with the page, and drawing its frames
python benchmarks/service.py real        # 20 minutes in real time, with the page open
python benchmarks/service.py virtual     # 24 hours on the virtual clock
"""

import argparse
import itertools
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import psutil

SUPPORT = Path(__file__).resolve().parents[1] / "tests" / "support"
os.environ["LSLAPICFG"] = str(SUPPORT / "lsl_loopback.cfg")
sys.path.insert(0, str(SUPPORT))

VEPLAB = [sys.executable, "-P", "-m", "veplab"]


def start(folder: Path) -> dict[str, Any]:
    def seconds(command: list[str]) -> float:
        began = time.perf_counter()
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - began

    def first_sweep(out: Path) -> float:
        """A sweep's marker is written when it has been judged, as it goes to the page."""
        began, markers = time.perf_counter(), out / "raw.vmrk"
        command = [*VEPLAB, "demo", "--headless", "--no-browser", "--out", str(out)]
        with subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as demo:
            while demo.poll() is None and not (
                markers.exists() and "=Stimulus" in markers.read_text()
            ):
                time.sleep(0.02)
            waited = time.perf_counter() - began
            demo.terminate()
        return waited

    return {
        "bare_python_s": statistics.median(seconds([sys.executable, "-c", ""]) for _ in range(9)),
        "help_s": statistics.median(seconds([*VEPLAB, "--help"]) for _ in range(9)),
        "first_sweep_s": statistics.median(first_sweep(folder / str(turn)) for turn in range(5)),
    }


def finish(folder: Path) -> dict[str, Any]:
    """By the files' times, in the demo. The raw file is closed after the last sweep."""
    delays = []
    for out in (folder / str(turn) for turn in range(3)):
        command = [*VEPLAB, "demo", "--headless", "--no-browser", "--out", str(out)]
        subprocess.run(command, check=True, capture_output=True, stdin=subprocess.DEVNULL)
        last, *ends = ((out / n).stat().st_mtime for n in ("raw.eeg", "result.json", "report.html"))
        delays.append([end - last for end in ends])
    result_s, report_s = map(statistics.median, zip(*delays, strict=True))
    return {"result_s": result_s, "report_with_analyses_s": report_s}


def peak(folder: Path) -> dict[str, Any]:
    """From the order to the stored result's peak in the status, while the analyses run."""
    from live_service import BATCHED, QUIET, live_service

    def seconds(service: Any, time_ms: int) -> float:
        began = time.monotonic()
        service.order("cursor", time_ms=time_ms)
        service.until(lambda state: state["conditions"][0]["peaks"]["P100"]["time_ms"] == time_ms)
        taken = time.monotonic() - began
        service.until(lambda state: not state["is_storing"])
        return taken

    found = {}
    for sweeps in (100, 1000):
        (own := folder / str(sweeps)).mkdir()
        options = "--wait", "--virtual-clock", "--sweeps", sweeps
        with live_service(own, *options, scenario=QUIET.removeprefix(BATCHED)) as service:
            service.order("start")
            service.until(lambda state: state["state"] == "finished")
            found[f"{sweeps}_sweeps_s"] = max(seconds(service, ms) for ms in (104, 106, 108))
    return found


def in_real_time(
    folder: Path, rate: int, page: bool, seconds: float, parts: int = 1, is_map: bool = False
) -> dict[str, Any]:
    """CPU and memory of the service's own process, over each of `parts` of the run."""
    from live_service import chromium_page, live_service

    folder.mkdir()
    options = ("--sweeps", 10**6, "--no-analysis")
    options += ("--preset", "multifocal", "--allow-fast-flicker") if is_map else ()
    with ExitStack() as stack:
        service = stack.enter_context(
            live_service(folder, *options, scenario="", settings=f"[device]\nrate_hz = {rate}")
        )
        if page:
            stack.enter_context(chromium_page(calm=False)).goto(service.url)
        service.until(lambda state: state["accepted"] >= (32 if is_map else 10))
        process, cpu, memory = psutil.Process(service.process.pid), [], []
        for _ in range(parts):
            cpu.append(process.cpu_percent(seconds / parts))
            memory.append(round(process.memory_info().rss / 2**20, 1))
        service.end()
    link = json.loads((service.folder / "result.json").read_text())["link"]
    return {"rate_hz": rate, "page": page, "cpu_percent": cpu, "memory_mb": memory, **link}


def drawing() -> dict[str, float]:
    """The dartboard and the checkerboard of their presets, in turn, at 1920 × 1080 under Xvfb."""
    from xvfb import virtual_display

    from stimulus.schedule import trials
    from veplab.presets import load_settings
    from veplab.protocols import protocol_of

    taken: dict[str, list[float]] = {"reversal": [], "multifocal": []}
    with virtual_display(1920, 1080) as display:
        os.environ.update(display.variables)
        from stimulus.window import Window

        for preset in [*taken] * 3:
            settings = load_settings(None, {"preset": preset, "stimulus.allow_fast_flicker": True})
            shown = protocol_of(settings).stimulus()
            window = Window(shown, settings.screen, tuple, tuple)
            for trial in itertools.islice(trials(shown), 100):
                began = time.process_time()
                window.draw(trial.picture)
                taken[preset].append(time.process_time() - began)
            window.close()
    checks_ms, sectors_ms = (1e3 * statistics.median(each) for each in taken.values())
    return {"checks_ms": checks_ms, "dartboard_ms": sectors_ms, "ratio": sectors_ms / checks_ms}


def virtual(folder: Path, hours: float) -> dict[str, Any]:
    """The simulator shares the process, so its cost is in these figures too."""
    from hil_sim.scenario import Scenario
    from hil_sim.virtual import VirtualRig
    from veplab.averaging.pipeline import CheckedSweep
    from veplab.live.rig import virtual_rig
    from veplab.live.session import Session
    from veplab.serve.history import History
    from veplab.settings import Settings

    settings = Settings(sweeps=10**9)
    simulator = VirtualRig(Scenario(board={"usb_batch_ms": 50}), keep_truth=False)
    # Each sweep is measured, as in real time.
    session = Session(replace(virtual_rig(simulator, settings), is_virtual=False), settings)
    marks, memory, sweeps = [(0, time.process_time())], [], 0

    def watch(news: object) -> None:
        nonlocal sweeps
        sweeps += isinstance(news, CheckedSweep)
        if session.feed.head >= len(marks) * hours * 3.6e6 / 8 and not session.wishes:
            marks.append((sweeps, time.process_time()))
            memory.append(round(psutil.Process().memory_info().rss / 2**20, 1))
            if len(memory) == 8:
                session.quit()

    History(session)
    session.watchers.append(watch)
    session.record(lambda: folder)
    costs = [1e3 * (b[1] - a[1]) / (b[0] - a[0]) for a, b in itertools.pairwise(marks)]
    return {
        "sweeps": sweeps,
        "cpu_ms_a_sweep": [round(cost, 2) for cost in costs],
        "last_to_first": round(costs[-1] / costs[0], 2),
        "memory_mb": memory,
        **session.status["link"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "what", choices=["start", "finish", "peak", "load", "map", "real", "virtual"]
    )
    parser.add_argument("--scale", type=float, default=1, help="multiplies each duration")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder, scale = Path(name), options.scale
        if options.what == "load":
            for rate, page in ((1000, False), (1000, True), (5000, True)):
                print(
                    json.dumps(in_real_time(folder / f"{rate}{page}", rate, page, 60 * scale)),
                    flush=True,
                )
        elif options.what == "map":
            print(json.dumps(in_real_time(folder / "run", 1000, True, 60 * scale, is_map=True)))
            print(json.dumps(drawing()))
        elif options.what == "real":
            print(json.dumps(in_real_time(folder / "run", 1000, True, 1200 * scale, parts=10)))
        elif options.what == "virtual":
            print(json.dumps(virtual(folder, 24 * scale)))
        else:
            print(
                json.dumps({"start": start, "finish": finish, "peak": peak}[options.what](folder))
            )


if __name__ == "__main__":
    main()
