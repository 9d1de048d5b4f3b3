"""Whole runs through the real driver and session, on the simulator's virtual clock."""

import csv
from dataclasses import dataclass, replace
from pathlib import Path

from daq.files import open_recording
from hil_sim.scenario import Scenario
from hil_sim.virtual import VirtualRig
from veplab.averaging.journal import open_journal
from veplab.averaging.pipeline import CheckedSweep
from veplab.averaging.stored import average_recording
from veplab.live.rig import virtual_rig
from veplab.live.session import Session
from veplab.results.writer import summarise
from veplab.settings import Settings

QUIET = {"background_uv": 2, "blinks_per_minute": 0}


@dataclass
class VirtualRun:
    simulator: VirtualRig
    session: Session
    folder: Path
    live_rows: list

    def at(self, seconds, **order):
        """Give an order when that many seconds have been streamed; its future goes in a list."""
        futures = []

        def watch(_):
            if not futures and self.session.feed.head >= seconds * self.session.feed.info.rate_hz:
                futures.append(self.session.submit(order))

        self.session.watchers.append(watch)
        return futures

    def record(self, **options):
        self.ending = self.session.record(lambda: self.folder, **options)
        return self

    def averaged(self):
        recording = open_recording(self.folder)
        journal = open_journal(recording)
        return average_recording(recording, journal.settings, journal)

    def result(self):
        return summarise(self.averaged())[0].as_json()


def virtual_run(folder, scenario=None, replay=None, **settings):
    scenario = {"board": {"usb_batch_ms": 16}, **(scenario or {})}
    simulator, settings = VirtualRig(Scenario(**scenario), replay), Settings(**settings)
    rig = virtual_rig(simulator, settings)
    if replay:
        rig = replace(rig, stimulus=lambda _: simulator.replayed_markers(), kind="external")
    session = Session(rig, settings)
    rows = []
    session.watchers.append(lambda news: isinstance(news, CheckedSweep) and rows.append(news.row))
    return VirtualRun(simulator, session, folder, rows)


def obey(session, command, **more):
    future = session.submit({"command": command, **more})
    session.idle(future.done)
    future.result()


def read_sweeps(folder):
    with (folder / "sweeps.tsv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))
