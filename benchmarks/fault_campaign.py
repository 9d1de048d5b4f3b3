"""Seeded random faults through the real driver, run loop and raw files, held against the truth.

python benchmarks/fault_campaign.py --count 1000
python benchmarks/fault_campaign.py --first 17 --count 1 --show
"""

import argparse
import contextlib
import faulthandler
import sys
import tempfile
import time
import traceback
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple, get_args

import numpy as np

from daq.errors import InputError
from daq.files import open_recording
from daq.files.recording import Recording
from daq.front_end.link import BOOT_S
from daq.stream import DEFAULT_MONTAGE
from hil_sim.sampler import SentStream
from hil_sim.scenario import FaultKind, Scenario
from hil_sim.virtual import Truth, VirtualRig
from veplab.averaging.journal import open_journal
from veplab.averaging.stored import Averaged, average_recording
from veplab.ledger import LOST, REPEATED
from veplab.live.rig import virtual_rig
from veplab.live.session import Session
from veplab.presets import load_settings
from veplab.settings import Settings

#: A second stream needs real LSL, so a test of its own covers it.
KINDS: list[FaultKind] = [kind for kind in get_args(FaultKind) if kind != "twin-marker-stream"]
OUTAGES: tuple[FaultKind, ...] = ("unplug", "stall", "burst")
SWEEPS = 20
FAULTS_WITHIN_S = 10
#: Noticing the replug, opening the port and asking for the samples all count as outage.
RECONNECTING_S = 0.5
ONSET_LIMIT_MS = 3.0
PAUSE_LIMIT_S = 2.0
HANG_VIRTUAL_S = 300
HANG_CLOCK_READS = 100_000
HANG_WALL_S = 600


@dataclass
class Outcome:
    problems: list[str] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    worst_onset_ms: float = 0.0
    #: By how much the gap at a reset was marked too long or too short.
    worst_gap_ms: float = 0.0


class Placed(NamedTuple):
    """The raw samples from `start` to `stop` are those of `stream`, from `start + offset` on."""

    start: int
    stop: int
    stream: SentStream
    offset: int


class _WatchedRig(VirtualRig):
    _reads = (0.0, 0)

    def now(self) -> float:
        now_s = super().now()
        self._reads = (now_s, self._reads[1] + 1 if now_s == self._reads[0] else 0)
        streams = self.truth.streams
        overdue = streams and now_s > streams[0].grid.start_s + HANG_VIRTUAL_S
        if overdue or self._reads[1] > HANG_CLOCK_READS:
            raise TimeoutError("The run hangs.")
        return now_s


def draw(seed: int) -> tuple[Scenario, Settings]:
    rng = np.random.default_rng(seed)
    rate_hz = int(rng.choice([250, 500, 1000, 2000, 5000], p=[0.05, 0.05, 0.8, 0.05, 0.05]))
    board = {
        "bits": 8 if rate_hz == 5000 else int(rng.choice([8, 8, 8, 12, 16])),
        "crystal_ppm": rng.uniform(-300, 300),
        "usb_batch_ms": int(rng.choice([1, 4, 16, 16])),
        "buffer_samples": int(rng.choice([0, 400, 2000, 5000, 65_536, 65_536, 65_536])),
        "first_index": int(
            rng.choice([0, 2**32 - int(rng.integers(1, FAULTS_WITHIN_S * rate_hz))])
        ),
    }
    faults: list[dict[str, object]] = []
    at_s = rng.uniform(0, FAULTS_WITHIN_S)
    for _ in range(rng.integers(1, 9)):
        kind = str(rng.choice([*KINDS, *OUTAGES]))
        # Half of the faults come on the heels of another, while it is still being mended.
        at_s = rng.uniform(0, FAULTS_WITHIN_S) if rng.uniform() < 0.5 else at_s + rng.uniform(0, 1)
        most = 3 if "marker" in kind else 2000 if kind in ("drop-bytes", "insert-bytes") else 30
        faults.append(
            {
                "kind": kind,
                "at_s": 0 if rng.uniform() < 0.02 else at_s,
                "duration_s": float(np.exp(rng.uniform(np.log(0.01), np.log(8)))),
                "count": int(np.exp(rng.uniform(0, np.log(most + 1)))),
                "channel": str(rng.choice(DEFAULT_MONTAGE)),
            }
        )
    photodiode = {"input": "absent" if rng.uniform() < 0.3 else "photodiode"}
    if rng.uniform() < 0.2:
        board |= {"boot_loader": True, "buffer_samples": 500}
    values = {"seed": seed, "board": board, "photodiode": photodiode, "faults": faults}
    overrides = {"sweeps": SWEEPS, "device.rate_hz": rate_hz}
    return Scenario.model_validate(values), load_settings(None, overrides)


def trial(seed: int, folder: Path) -> Outcome:
    scenario, settings = draw(seed)
    rig = _WatchedRig(scenario)
    try:
        session = Session(virtual_rig(rig, settings), settings)
        try:
            ending = session.record(lambda: folder)
        finally:
            session.close()
    except InputError as error:
        cut_off = any(f.at_s < 2 for f in scenario.faults_of(*OUTAGES, "reset", "stimulus-dies"))
        cut_off |= any(fault.at_s < 0.1 for fault in scenario.faults)
        return Outcome([] if cut_off else [f"No start: {error}"], Counter({"runs not begun": 1}))
    assert ending and session.run
    outcome = judge(rig.truth, folder, session.run.origin)
    outcome.counts[f"runs {ending.status}"] += 1
    if ending.status != "completed" and not scenario.faults_of("stimulus-dies"):
        outcome.problems.append(f"The run {ending.status}: {ending.message}")
    if outcome.counts["sweeps accepted"] != session.run.goal.accepted:
        outcome.problems.append(
            f"{session.run.goal.accepted} sweeps were accepted live, not as stored."
        )
    return outcome


def judge(truth: Truth, folder: Path, origin: int) -> Outcome:
    """Hold the files of a run against what the rig sent."""
    recording = open_recording(folder)
    journal = open_journal(recording)
    assert journal
    averaged = average_recording(recording, journal.settings, journal)
    outcome = Outcome()
    placed = _place(recording, truth, origin, outcome.problems)
    buffered = _fits_the_buffer(truth.scenario, recording.info.rate_hz)
    outcome.problems += _needless_gaps(recording, truth) if buffered else ()
    outcome.problems += _unaccounted_markers(averaged, truth)
    outcome.problems += _flashes_for_nothing(truth)
    errors_ms = dict(_onset_errors_ms(averaged, placed, truth, outcome.problems))
    for sequence, error_ms in errors_ms.items():
        if abs(error_ms) > max(ONSET_LIMIT_MS, 1.5e3 / recording.info.rate_hz):
            outcome.problems.append(f"Marker {sequence} was accepted {error_ms:+.1f} ms off.")
    outcome.worst_onset_ms = max(map(abs, errors_ms.values()), default=0.0)
    for before, after in pairwise(placed):
        ours, theirs = (p.stream.grid.time_at(after.start + p.offset) for p in (before, after))
        outcome.worst_gap_ms = max(outcome.worst_gap_ms, abs(theirs - ours) * 1e3)
    outcome.counts.update(
        {
            "samples compared": sum(place.stop - place.start for place in placed),
            "samples fetched again": journal.link["samples_recovered"],
            "samples in marked gaps": sum(gap.count for gap in recording.gaps),
            "markers": len(truth.stimuli),
            "sweeps accepted": sum(not row.reason for row in averaged.rows),
            "runs whose outages fit the buffer": buffered
            and bool(truth.scenario.faults_of(*OUTAGES)),
        }
    )
    return outcome


def _place(recording: Recording, truth: Truth, origin: int, problems: list[str]) -> list[Placed]:
    """Find each stretch between gaps among the samples sent, whole and at its index."""
    step = truth.streams[0].volts_per_count
    scale = [step if kind == "eeg" else 1 for kind in recording.info.kinds]
    sent = [np.rint(stream.data() / scale).astype(np.int32) for stream in truth.streams]
    # A board counts afresh after a reset, so only the first stream's offset is known beforehand.
    offsets = {0: origin}
    placed = []
    for start, stop in recording.segments():
        stored = np.rint(recording.read(start, stop) / scale).astype(np.int32)
        for number, rows in enumerate(sent):
            if number in offsets:
                first = start + offsets[number]
            else:
                first = rows.tobytes().find(stored.tobytes()) // stored[0].nbytes
            if first >= 0 and np.array_equal(rows[first : first + len(stored)], stored):
                offsets[number] = first - start
                placed.append(Placed(start, stop, truth.streams[number], first - start))
                break
        else:
            problems.append(f"Samples {start} to {stop} are not those sent at their index.")
    return placed


def _fits_the_buffer(scenario: Scenario, rate_hz: float) -> bool:
    """Whether each spell of trouble on the link is shorter than the board's buffer."""
    longest_s = start_s = until_s = -RECONNECTING_S
    frame_faults: list[FaultKind] = ["flip-bytes", "drop-bytes", "insert-bytes", "lose-ack"]
    for fault in scenario.faults_of(*OUTAGES, *frame_faults):
        if fault.at_s > until_s:
            start_s = fault.at_s
        # Faults that are counted wait for the line, and a lost acknowledgement for a command.
        each_s = {"lose-ack": 0.1, "flip-bytes": 0.01}.get(fault.kind, 0.0002)
        counted_s = max(until_s - RECONNECTING_S, fault.at_s) + fault.count * each_s
        over_s = fault.until_s if fault.kind in OUTAGES else counted_s
        until_s = max(until_s, over_s + RECONNECTING_S + BOOT_S * (fault.kind == "unplug"))
        longest_s = max(longest_s, until_s - start_s)
    # At 5 kHz live samples leave the line little room, and the buffer outruns the resending.
    return longest_s * rate_hz <= scenario.board.buffer_samples * (0.4 if rate_hz == 5000 else 1)


def _needless_gaps(recording: Recording, truth: Truth) -> Iterator[str]:
    """Only a reset, which empties the buffer, may cost samples."""
    scenario = truth.scenario
    resets = scenario.faults_of("reset") or (
        scenario.board.boot_loader and scenario.faults_of("unplug")
    )
    for gap in recording.gaps:
        if "reset" not in gap.reason or not resets:
            yield f"{gap} could have been fetched from the buffer."


def _unaccounted_markers(averaged: Averaged, truth: Truth) -> Iterator[str]:
    rows = Counter(row.stamp.sequence for row in averaged.rows if row.reason != REPEATED)
    shown = Counter(stimulus.marker.sequence for stimulus in truth.stimuli)
    if rows != shown:
        yield f"Markers with no row: {list(shown - rows)}; rows too many: {list(rows - shown)}."
    reasons = Counter(row.reason for row in averaged.rows)
    causes: dict[str, tuple[FaultKind, ...]] = {
        REPEATED: ("repeated-marker",),
        LOST: ("missing-marker", "late-marker", "swapped-markers"),
    }
    for reason, kinds in causes.items():
        if reasons[reason] > sum(fault.count for fault in truth.scenario.faults_of(*kinds)):
            yield f"{reasons[reason]} rows say '{reason}', more than were scripted."


def _flashes_for_nothing(truth: Truth) -> Iterator[str]:
    epoch_s = truth.streams[0].grid.start_s
    for fault in truth.scenario.faults_of("unplug"):
        times_s = (stimulus.marker.time - epoch_s for stimulus in truth.stimuli)
        if any(fault.at_s + PAUSE_LIMIT_S < time_s < fault.until_s for time_s in times_s):
            yield f"The stimulus went on during the unplug at {fault.at_s:.2f} s."


def _onset_errors_ms(
    averaged: Averaged, placed: list[Placed], truth: Truth, problems: list[str]
) -> Iterator[tuple[int, float]]:
    """How far each accepted sweep's time zero is from the truth, by marker."""
    recipe = averaged.recipe
    for row in averaged.rows:
        if row.reason or row.onset is None or row.stamp.sequence is None:
            continue
        first = round(row.onset) + recipe.first
        place = next((p for p in placed if p.start <= first <= p.stop - len(recipe.times)), None)
        if place is None:
            problems.append(f"Marker {row.stamp.sequence} was accepted on samples that are amiss.")
            continue
        shown = truth.stimuli[row.stamp.sequence]
        onset_s = place.stream.grid.time_at(row.onset + place.offset) - recipe.info.delay_s
        # A sweep that is timed from its marker does not know of the display's lag.
        from_light_ms, from_marker_ms = (
            (onset_s - true_s) * 1e3 for true_s in (shown.light_s, shown.marker.time)
        )
        has_photodiode = truth.scenario.photodiode.input == "photodiode"
        yield row.stamp.sequence, from_light_ms if has_photodiode else from_marker_ms


def _attempt(seed: int) -> Outcome:
    faulthandler.dump_traceback_later(HANG_WALL_S, exit=True)
    with tempfile.TemporaryDirectory() as folder:
        try:
            return trial(seed, Path(folder, "run"))
        except Exception:
            return Outcome([traceback.format_exc(-3)])


def _summarise(outcomes: dict[int, Outcome]) -> bool:
    counts: Counter[str] = Counter()
    worst_ms: dict[float, float] = {}
    for seed, outcome in outcomes.items():
        scenario, settings = draw(seed)
        counts.update(outcome.counts + Counter(faults=len(scenario.faults)))
        rate_hz = settings.device.rate_hz or 0
        worst_ms[rate_hz] = max(worst_ms.get(rate_hz, 0), outcome.worst_onset_ms)
    for name, count in sorted(counts.items()):
        print(f"{name}: {count:,}")
    for rate_hz, error_ms in sorted(worst_ms.items()):
        print(f"worst onset of an accepted sweep at {rate_hz:g} Hz: {error_ms:.2f} ms")
    failed = [seed for seed, outcome in outcomes.items() if outcome.problems]
    print(f"{len(failed)} of {len(outcomes)} failed, in {time.process_time():.0f} CPU s: {failed}")
    return not failed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--show", action="store_true", help="print each scenario")
    options = parser.parse_args()
    outcomes = {}
    with contextlib.suppress(KeyboardInterrupt):
        for seed in range(options.first, options.first + options.count):
            if options.show:
                scenario, settings = draw(seed)
                print(settings.device.rate_hz, "Hz", scenario.model_dump_json())
            outcomes[seed] = _attempt(seed)
            for problem in outcomes[seed].problems[:3]:
                print(f"seed {seed}: {problem}", flush=True)
    sys.exit(0 if _summarise(outcomes) and len(outcomes) == options.count else 1)


if __name__ == "__main__":
    main()
