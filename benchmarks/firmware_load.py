"""The reference firmware's load, timing and RAM at 1 kHz, in device time.

python benchmarks/firmware_load.py
"""

import random
from collections.abc import Callable
from contextlib import closing

import numpy as np

from daq.front_end.link import Connection, Link, handshake
from firmware_protocol.messages import GetStatus, Resend, Setting, Status
from hil_sim.emulator.process import Emulator
from veplab.boards.probe import Capture, Probe

SECONDS = 10


def as_in_a_run(probe: Probe, capture: Capture) -> None:
    probe.listen(capture, 0.1)
    probe.ask(GetStatus(0), Status)


def with_the_line_full(probe: Probe, capture: Capture) -> None:
    probe.ask(Resend(0, capture.start.stream, capture.reach - 500 & 0xFFFFFFFF, 500), Status)
    for _ in range(10):
        probe.link.write(random.randbytes(200))
        probe.listen(capture, 0.001)
    probe.link.ask(GetStatus(0), probe.patience_s)


def measure(work: Callable[[Probe, Capture], None], test_signal: bool) -> None:
    with Emulator(boot_loader=False) as emulator, closing(Link(Connection(emulator.port))) as link:
        probe = Probe(link, handshake(link), wall_time=False)
        probe.set(Setting.TEST_SIGNAL, test_signal)
        capture = probe.start(1000)
        before = emulator.observe()
        while capture.reach < SECONDS * 1000:
            work(probe, capture)
        seen = emulator.observe()
    error_us = np.array(seen.lags_us) - np.arange(12)[:, None] * probe.board.skew_ns / 1000
    print(
        f"{work.__name__.replace('_', ' ')}: "
        f"awake {(seen.busy_s - before.busy_s) / (seen.device_s - before.device_s):.0%}, "
        f"channels {error_us.min():+g} to {error_us.max():+g} µs from their declared times, "
        f"{seen.bytes_overrun} bytes overrun, {seen.ram_untouched} bytes of RAM untouched"
    )


if __name__ == "__main__":
    random.seed(1)
    measure(as_in_a_run, test_signal=False)
    measure(with_the_line_full, test_signal=True)
