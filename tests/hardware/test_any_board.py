"""What holds for every front end. `--veplab-board=PORT` points these at a real one."""

import json
from contextlib import closing

import numpy as np
import pytest

from daq.front_end.link import Connection, Link
from daq.stream import Block, Gap
from firmware_protocol.messages import GetStatus

pytestmark = pytest.mark.veplab_boards("sim", "emulator")


def test_every_rate_comes_whole_through_the_driver(veplab_board, veplab_front_end):
    for rate_hz in veplab_front_end.choices()["rate_hz"]:
        veplab_front_end.configure(rate_hz=rate_hz)
        data = veplab_board.record(veplab_front_end, 0.2)
        info = veplab_front_end.info
        low, high = info.range_volts
        volts = data[:, info.columns("eeg")]
        assert volts.shape == (round(0.2 * rate_hz), veplab_board.description.channels)
        assert low - 1e-12 <= volts.min() and volts.max() <= high + 1e-12
        assert np.isin(data[:, info.columns("photodiode", "trigger")], (0, 1)).all()


# The simulator is checked on a virtual clock elsewhere: in real time a busy machine could fail it.
@pytest.mark.veplab_boards("emulator")
def test_it_passes_veplab_check(veplab_board, veplab_cli):
    emulated = ["--emulated"] if veplab_board.emulator else []
    done = veplab_cli("check", veplab_board.port, "--baud", veplab_board.baud, "--json", *emulated)
    results = {check["name"]: check["result"] for check in json.loads(done.stdout)["checks"]}
    assert results["loss"] == "pass" and "fail" not in results.values()
    if emulated:
        assert {name for name in results if results[name] == "skip"} == {"true rate", "latency"}


@pytest.mark.veplab_boards("emulator")
@pytest.mark.veplab_needs("reset")
def test_each_boot_has_its_own_identifier(veplab_board):
    seen = set()
    with closing(Link(Connection(veplab_board.port, veplab_board.baud))) as link:
        for _ in range(4):
            status = link.ask(GetStatus(0), 30)
            assert not status.streaming and not status.test_signal
            seen.add(status.boot_id)
            veplab_board.reset()
    assert len(seen) == 4


@pytest.mark.veplab_boards("emulator")
@pytest.mark.veplab_needs("reset")
def test_the_driver_marks_a_reset_and_restores_the_settings(veplab_board, veplab_front_end):
    front_end = veplab_front_end
    front_end.configure(gain=2000)
    front_end.start()
    items = front_end.read(30)
    veplab_board.reset()
    while not (any(isinstance(i, Gap) for i in items) and isinstance(items[-1], Block)):
        more = front_end.read(30)
        assert more
        items += more
    assert [item.start for item in items[1:]] == [item.stop for item in items[:-1]]
    assert front_end._link.ask(GetStatus(0), 30).gain == 2000
