"""One table of speed: against the peers, each feature at two sizes, and the page's actions.

    python benchmarks/speed.py [peers] [features] [page] [review]

A feature is timed as a whole command, and as the same job in a Python that has done it once. Its
large input is ten times its usual one. Run it with nothing else going.
"""

import contextlib
import io
import shlex
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path

import batch
import live
import mne
import numpy as np
import offline
from cohort_memory import copies

import veplab

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "support"))

#: {n} is 1 or 10, and names the folder of inputs.
FEATURES = {
    "info, 1 minute": "info {n}/fast_raw.fif",
    "average, 1 minute": "average {n}/slow_raw.fif --out {out}",
    "average --overlap, 1 minute": "average {n}/fast_raw.fif --overlap --out {out}",
    "average --steady-hz, 1 minute": "average {n}/slow_raw.fif --steady-hz 15 --out {out}",
    "a multifocal run again, 30 sweeps": "average {n}/map --out {out}",
    "run on the virtual clock, 50 sweeps": "run --source sim --stimulus headless --virtual-clock "
    "--no-analysis --no-browser --http-port 0 --sweeps 5{zeros} --out {out}",
    "export --csv, 50 sweeps": "export {n}/run --csv {out}",
    "export --edf --bids, 50 sweeps": "export {n}/run --edf {out} --bids {out}-bids --subject A",
    "report, 50 sweeps": "report {n}/run --out {out}",
    "analyze eigen, 50 sweeps": "analyze eigen {n}/run --out {out}",
    "analyze dipole, 50 sweeps": "analyze dipole {n}/run --out {out}",
    "analyze inverse, 50 sweeps": "analyze inverse {n}/run --out {out}",
    "threshold, 10 curves": "threshold {n}/curves.csv",
    "group, 20 people": "group {n}/controls --out {out}",
    "norms, 20 people": "norms {n}/controls --out {out}.csv",
    "compare, 2 visits": "compare {n}/visits --out {out}",
}
SIMULATED = {"stimulus": "headless", "virtual_clock": True, "analyze": False}


def write_file(path: Path, minutes: int, intervals_s: tuple[float, float]) -> None:
    from daq.stream import DEFAULT_MONTAGE

    random = np.random.default_rng(minutes)
    onsets = 1 + random.uniform(*intervals_s, 1500 * minutes).cumsum()
    onsets = onsets[onsets < 60 * minutes - 1]
    train = np.bincount(np.round(onsets * 1000).astype(int), minlength=60_000 * minutes)
    wave = 1e-5 * np.exp(-0.5 * ((np.arange(300) - 100) / 12) ** 2)
    volts = random.normal(0, 1e-5, (12, len(train)))
    volts += np.outer(np.linspace(1, 0, 12), np.convolve(train, wave)[: len(train)])
    raw = mne.io.RawArray(volts, mne.create_info(list(DEFAULT_MONTAGE), 1000, "eeg"))
    raw.set_annotations(mne.Annotations(onsets, 0, "1")).save(path)


def write_inputs(folder: Path, size: int, exam: Path) -> None:
    folder.mkdir()
    write_file(folder / "slow_raw.fif", size, (0.5, 0.5))
    write_file(folder / "fast_raw.fif", size, (0.04, 0.1))
    veplab.record("sim", **SIMULATED, sweeps=50 * size, out=folder / "run")
    fast = {"preset": "multifocal", "allow_fast_flicker": True}
    veplab.record("sim", **SIMULATED, **fast, sweeps=30 * size, out=folder / "map")
    copies(exam, folder / "controls", 20 * size, are_one_person=False)
    copies(exam, folder / "visits", 2 * size, are_one_person=True)
    rows = (
        f"{curve},{cpd},{max(np.log((8 + curve % 20) / cpd), 0) + 0.1},0.1"
        for curve in range(10 * size)
        for cpd in (1, 2, 4, 8, 16, 32)
    )
    (folder / "curves.csv").write_text(
        "\n".join(["curve,cycles_per_degree,amplitude,noise", *rows])
    )


def features(scratch: Path) -> Iterator[str]:
    from in_process import invoke

    exam = {"unattended": True, "sweeps": 30, "rest_s": 0, "replicates": 1, "checks_deg": [1]}
    veplab.examine("sim", **SIMULATED, **exam, out=scratch / "exam")
    for size in (1, 10):
        write_inputs(scratch / str(size), size, scratch / "exam")
    yield "| Feature, and its usual input | Command | In Python | Ten times: time | Memory |"
    yield "| --- | --- | --- | --- | --- |"
    for arguments in (["--help"], ["average", "--help"], ["devices"]):
        seconds = offline.whole_process("-m", "veplab", *arguments)["seconds"]
        yield f"| {' '.join(arguments)} | {seconds:.1f} s | | | |"
    for number, (name, line) in enumerate(FEATURES.items()):
        first, again, usual, large = (
            shlex.split(
                line.format(
                    n=scratch / str(n), zeros="0" * len(str(n)), out=scratch / f"{number}{k}"
                )
            )
            for n, k in ((1, "a"), (1, "b"), (1, "c"), (10, "d"))
        )
        with contextlib.redirect_stdout(io.StringIO()):
            invoke(*first)
            warm_s = timed(invoke, *again)
        one, ten = (offline.whole_process("-m", "veplab", *each) for each in (usual, large))
        growth = (f"× {ten[key] / one[key]:.1f}" for key in ("seconds", "memory_mb"))
        yield f"| {name} | {one['seconds']:.1f} s | {warm_s:.2f} s | {' | '.join(growth)} |"


def timed(action: Callable[..., object], *arguments: object, **more: object) -> float:
    began = time.perf_counter()
    action(*arguments, **more)
    return time.perf_counter() - began


def page(scratch: Path) -> Iterator[str]:
    """From the request to its answer, by which the status has the change. The slowest of five."""
    from live_service import live_service

    yield "| On the page | Reversal | Multifocal |"
    yield "| --- | --- | --- |"
    taken: dict[str, dict[str, float]] = {}
    for preset, sweeps in (("reversal", 40), ("multifocal", 32)):
        (folder := scratch / preset).mkdir()
        with live_service(folder, "--wait", "--preset", preset, "--allow-fast-flicker") as service:

            def order(command: str, preset: str = preset, **more: object) -> None:
                own = taken.setdefault(command, {})
                own[preset] = max(own.get(preset, 0), timed(service.order, command, **more))

            service.until(lambda state: "start" in state["commands"])
            for eye in ("left", "right", "left", "right", "both"):
                order("set", changes={"eye": eye})
            order("start")
            service.until(lambda state, sweeps=sweeps: state["accepted"] >= sweeps)
            for number in range(5):
                time.sleep(0.7)
                order("note", text=str(number))
                if preset == "reversal":
                    order("cursor", time_ms=100 + number)
                order("pause")
                order("resume")
            order("stop")
            service.end()
    for command, own in taken.items():
        cells = (f"{own[each]:.2f} s" if each in own else "" for each in ("reversal", "multifocal"))
        yield f"| {command} | {' | '.join(cells)} |"


def review(scratch: Path) -> Iterator[str]:
    """Each change to a default exam, until the run's views have it. The slowest of three."""
    from veplab.serve.archive import Archive
    from veplab.serve.page import Choice

    veplab.examine("sim", **SIMULATED, unattended=True, rest_s=0, out=scratch / "exam")
    archive, taken = Archive(scratch / "exam"), defaultdict(list)

    def show(run: int) -> None:
        list(archive.current(Choice(run=run)))

    def order(command: str, shown: int, **more: object) -> None:
        time.sleep(1.5)  # Meanwhile the exam's findings are worked out, and single sweeps are read.
        done = archive.submit({"command": command, "run": shown, **more})
        taken[command].append(timed(done.result) + timed(show, shown))

    show(2)
    for run in (3, 4, 5):
        taken["open a run"].append(timed(show, run))
        order("comment", run, text="Tired")
        order("cursor", run, peak="P100", time_ms=104)
        order("leave out sweeps", run, sweeps=[20, 21, 22], text="Talking")
        order("undo", run, undoes=3)
    yield "| In review | Time |"
    yield "| --- | --- |"
    for action, seconds in taken.items():
        yield f"| {action} | {max(seconds):.2f} s |"


def small_file(scratch: Path) -> tuple[float, float]:
    """Until the result is printed, and until the report is written too, over MNE's time."""
    write_file(path := scratch / "small_raw.fif", 1, (0.5, 0.5))
    turns = []
    for turn in range(5):
        theirs = offline.whole_process("-c", offline.MNE_JOB, path, scratch / f"theirs{turn}")
        command = [sys.executable, "-m", "veplab", "average", path, "--out", scratch / f"s{turn}"]
        began = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.PIPE) as ours:
            ours.stdout.readline()
            printed_s = time.perf_counter() - began
            ours.communicate()
        turns.append((theirs["seconds"], printed_s, time.perf_counter() - began))
    theirs_s, printed_s, whole_s = np.median(turns, axis=0)
    return printed_s / theirs_s, whole_s / theirs_s


def peers(scratch: Path) -> Iterator[str]:
    yield "| Work | Peer | Ratio | Aim |"
    yield "| --- | --- | --- | --- |"
    hour = offline.measure(1, with_mne=True, repeats=2)
    for key, what, aim in (("seconds", "time", 0.75), ("memory_mb", "memory", 0.25)):
        ratios = [hour[f"veplab {kind}"][key] / hour[f"MNE {kind}"][key] for kind in offline.FILES]
        found = f"{min(ratios):.2f} to {max(ratios):.2f}"
        yield f"| An hour of 12 channels with its report: {what} | MNE | {found} | {aim} |"
    printed, whole = small_file(scratch)
    yield f"| A small file to its printed result | MNE | {printed:.2f} | 1.0 |"
    yield f"| The same, until its report is written | MNE | {whole:.2f} | |"
    (files := scratch / "files").mkdir()
    batch.write_files(files, 40)
    ours = (
        "-m",
        "veplab",
        "batch",
        files,
        "--metric",
        "N1",
        "mean",
        150,
        200,
        "--out",
        scratch / "b",
    )
    ratio = batch.timed(*ours)[0] / batch.timed("-c", batch.MNE_LOOP, files)[0]
    yield f"| 40 files of 32 channels to one table | A loop in MNE | {ratio:.2f} | 0.5 |"
    with contextlib.redirect_stdout(sys.stderr):
        found = [live.compare(*load, 20)["ratios"] for load in live.LOADS]
    for key, what, aim in (
        ("median_ms", "latency", 0.3),
        ("cpu_percent", "CPU", 0.4),
        ("memory_mb", "memory", ""),
    ):
        cells = ", ".join(f"{each[key]:.2f}" for each in found)
        yield f"| Live {what}, 12 and 128 channels | mne-lsl | {cells} | {aim} |"


if __name__ == "__main__":
    mne.set_log_level("error")
    parts = {each.__name__: each for each in (peers, features, page, review)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            for line in parts[name](Path(folder)):
                print(line, flush=True)
            print()
