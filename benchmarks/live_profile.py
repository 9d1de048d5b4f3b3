"""Where the latency of benchmarks/live.py goes: the median time up to the end of each stage.

python benchmarks/live_profile.py CHANNELS RATE
"""

import itertools
import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections import defaultdict

import live

from daq import lsl
from daq.recorder import Recorder
from daq.sources.lsl import LslSource
from dsp.average import RunningAverage
from dsp.drift import CausalFilter
from dsp.head_start import HeadStart
from dsp.rejection import Screen
from dsp.sweeps import SweepCutter

STAGES = {
    "liblsl, from push to pull": (lsl.Inlet, "pull"),
    "gaps and units": (LslSource, "read"),
    "recorder": (Recorder, "append"),
    "filter": (CausalFilter, "filter"),
    "cutting": (SweepCutter, "feed"),
    "hum and baseline": (HeadStart, "finish"),
    "rejection": (Screen, "check"),
    "average": (RunningAverage, "add"),
}
SWEEPS = 40


class Profile:
    def __init__(self, sender: subprocess.Popen[str], folder: tempfile.TemporaryDirectory) -> None:
        self._sender, self._folder = sender, folder
        self._ends: dict[str, float] = {}
        self._sweeps: list[dict[str, float]] = []
        for stage, (owner, name) in STAGES.items():
            setattr(owner, name, self._timed(stage, getattr(owner, name)))

    def _timed(self, stage, method):
        def timed(*arguments):
            result = method(*arguments)
            self._ends[stage] = lsl.now()
            return result

        return timed

    def updated(self, now: float) -> None:
        self._sweeps.append(dict(self._ends))
        if len(self._sweeps) < live.WARM_UP_SWEEPS + SWEEPS:
            return
        pushes, spent = json.loads(self._sender.communicate()[0]), defaultdict(list)
        for ends in self._sweeps[live.WARM_UP_SWEEPS :]:
            moments = [max(p for p in pushes if p <= ends["average"]), *map(ends.get, STAGES)]
            for stage, (start, end) in zip(STAGES, itertools.pairwise(moments), strict=True):
                spent[stage].append(end - start)
        for stage, times in spent.items():
            print(f"{stage:28}{statistics.median(times) * 1e3:5.2f} ms", flush=True)
        self._folder.cleanup()
        os._exit(0)


def main() -> None:
    name = f"profile-{os.getpid()}"
    command = [sys.executable, "-P", live.__file__, "--stream", name, "--send", *sys.argv[1:3]]
    sender = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    sender.stdout.readline()
    folder = tempfile.TemporaryDirectory()
    os.chdir(folder.name)
    live.veplab(name, Profile(sender, folder), "")


if __name__ == "__main__":
    main()
