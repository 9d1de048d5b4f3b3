"""The driver's measurement of impedance, on the virtual board."""

import math
from dataclasses import replace

import numpy as np
import pytest
from tampered_board import TamperedBoard, drop, where

from daq.errors import BrokeOff, InputError
from daq.front_end import FrontEnd
from daq.stream import DEFAULT_MONTAGE
from firmware_protocol.messages import GetStatus, Impedances, MeasureImpedance, pack_ohms
from hil_sim.scenario import Scenario
from hil_sim.virtual import VirtualRig


def driver(**scenario):
    rig = VirtualRig(Scenario(**scenario))
    return FrontEnd("virtual", clock=rig.now, sleep=rig.sleep, open_port=rig.open_port), rig


def record(source, seconds):
    source.start()
    blocks = []
    while not blocks or blocks[-1].stop < seconds * 1000:
        blocks += source.read(0.1)
    source.stop()
    return np.concatenate([block.data for block in blocks])[: seconds * 1000, :12]


def hum_uv(volts):
    return np.abs(np.fft.rfft(volts, axis=0))[60 * len(volts) // 1000] * 2e6 / len(volts)


def test_every_electrode_is_measured_within_a_second_and_the_settings_stay():
    source, rig = driver(electrodes={"O2": {"kohm": 25}, "Iz": {"kohm": 101}})
    source.configure(gain=5000)
    began = rig.now()
    found = source.impedances()
    assert source.measures_impedance and rig.now() - began < 1
    assert list(found) == [*DEFAULT_MONTAGE, "Fz"]
    assert (found.pop("O2"), found.pop("Iz")) == (25_000, math.inf)
    assert len(set(found.values())) == 11 and all(2000 <= z <= 4000 for z in found.values())
    assert source._link.ask(GetStatus(0)).gain == 5000


def test_a_poor_electrode_hums_until_a_measurement_finds_it_mended():
    noise = {"background_uv": 0, "drift_uv": 0, "blinks_per_minute": 0, "hum_locked": True}
    source, _ = driver(noise=noise, electrodes={"Oz": {"kohm": 25, "mended_after": 2}})
    assert [source.impedances()["Oz"] for _ in range(2)] == [25_000, 25_000]
    poor = record(source, 2)
    assert source.impedances()["Oz"] <= 4000
    good = record(source, 2)
    assert hum_uv(poor)[0] > 4 * hum_uv(good)[0] > 4
    assert hum_uv(poor)[1:] == pytest.approx(hum_uv(good)[1:], abs=0.2)
    slow_poor, slow_good = (v.reshape(-1, 50, 12).mean(axis=1).std(axis=0) for v in (poor, good))
    assert slow_poor[0] > 4e-6 and max(*slow_poor[1:], *slow_good) < 2e-6  # One count.


def test_nothing_is_measured_during_a_run_or_without_a_meter():
    source, _ = driver()
    source.start()
    with pytest.raises(InputError, match="during a run"):
        source.impedances()
    source, _ = driver(board={"measures_impedance": False})
    assert not source.measures_impedance
    with pytest.raises(InputError, match="type the values in"):
        source.impedances()


def test_a_scenario_cannot_set_an_electrode_that_is_not_worn():
    with pytest.raises(InputError, match=r"electrodes.T7.*Oz, O1"):
        driver(electrodes={"T7": {"kohm": 25}})


def test_lost_replies_begin_no_second_measurement_and_a_new_host_gets_no_old_one():
    losses = iter([True, True])
    loses = where(Impedances, drop, lambda m: m.driving and next(losses, False))
    board = TamperedBoard(loses, electrodes={"Oz": {"kohm": 25, "mended_after": 1}})
    for is_poor in (True, False):
        with FrontEnd("virtual", **board.wiring) as source:
            assert (source.impedances()["Oz"] == 25_000) == is_poor


@pytest.mark.parametrize(("kind", "cause"), [("reset", "was reset"), ("unplug", "was lost")])
def test_a_measurement_that_is_interrupted_gives_no_number(kind, cause):
    source, _ = driver(faults=[{"kind": kind, "at_s": 0.3, "duration_s": 0.1}])
    source.configure(gain=5000)
    source.start()
    source.stop()
    with pytest.raises(BrokeOff, match=cause):
        source.impedances()
    assert len(source.impedances()) == 13
    assert source._link.ask(GetStatus(0)).gain == 5000


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"driving": True}, "does not end"),
        ({"data": pack_ohms([3000] * 12)}, "12 impedances came for 13"),
        ({"data": pack_ohms([0] * 13)}, "measured no electrode"),
    ],
)
def test_a_faulty_meter_gives_no_number(change, cause):
    source = FrontEnd("virtual", **TamperedBoard(where(Impedances, change)).wiring)
    with pytest.raises(BrokeOff, match=cause):
        source.impedances()


def test_an_electrode_that_was_not_measured_is_left_out():
    skips_oz = where(Impedances, lambda m: replace(m, data=bytes(4) + m.data[4:]))
    source = FrontEnd("virtual", **TamperedBoard(skips_oz).wiring)
    assert list(source.impedances()) == [*DEFAULT_MONTAGE[1:], "Fz"]


def test_the_current_is_off_after_ctrl_c():
    interrupts = [KeyboardInterrupt]

    def interrupt(reply):
        raise interrupts.pop()

    board = TamperedBoard(where(Impedances, interrupt, lambda m: m.driving and interrupts))
    source = FrontEnd("virtual", **board.wiring)
    with pytest.raises(KeyboardInterrupt):
        source.impedances()
    reply = source._link.ask(MeasureImpedance(0))
    assert (reply.measurement, reply.driving, any(reply.ohms)) == (1, False, False)
