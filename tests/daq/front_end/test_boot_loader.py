"""A stock Arduino Mega, which resets on opening, and stays in its loader if spoken to."""

import json
import os

import pytest
from waiting import wait_for

from daq.front_end import FrontEnd
from daq.front_end.link import Connection, Link
from daq.stream import Gap
from firmware_protocol.messages import Describe
from hil_sim.emulator import build
from hil_sim.emulator.process import Emulator
from hil_sim.launch import SimulatorProcess
from hil_sim.scenario import Scenario
from hil_sim.virtual import VirtualRig


def read_past_a_gap(source):
    """The gap's reason, once samples follow it."""
    items = []
    while not any(isinstance(item, Gap) for item in items[:-1]):
        more = source.read(60)
        assert more
        items += more
    return next(item.reason for item in items if isinstance(item, Gap))


def test_the_driver_and_check_connect_through_arduinos_loader_and_again_after_a_replug(veplab_cli):
    with Emulator() as mega:
        with FrontEnd(mega.port) as source:
            source.start()
            wait_for(lambda: source.read(1))
            mega.unplug()
            wait_for(lambda: source.read(0.1) == [] and not source.health().connected)
            mega.plug()
            assert read_past_a_gap(source) == "device reset"
            assert source.health().reconnections == 1
        mega.unplug()
        mega.plug()
        assert json.loads(veplab_cli("check", mega.port, "--emulated", "--json").stdout)["passed"]


def test_the_emulated_loader_runs_at_each_first_opening_and_is_held_by_one_byte():
    def run_for(seconds):
        until_s = mega.observe().device_s + seconds
        return wait_for(lambda: (seen := mega.observe()).device_s > until_s and seen)

    with Emulator() as mega:
        assert not run_for(1).in_boot_loader
        line = os.open(mega.port, os.O_RDWR | os.O_NOCTTY)
        wait_for(lambda: mega.observe().in_boot_loader)
        assert not run_for(1).in_boot_loader
        os.close(os.open(mega.port, os.O_RDWR | os.O_NOCTTY))  # DTR is low already.
        assert not run_for(0.05).in_boot_loader
        mega.reset(wait=False)
        os.write(line, b"\0")
        assert run_for(2).in_boot_loader
        os.close(line)


def test_without_the_loaders_image_the_emulator_runs_and_says_so(monkeypatch, tmp_path):
    monkeypatch.setattr(build, "BOOT_LOADER", tmp_path / "missing.hex")
    with pytest.warns(UserWarning, match="arduino-core-avr"), Emulator() as mega:
        assert not mega.observe().in_boot_loader


@pytest.mark.parametrize("over_socket", [False, True], ids=["pty", "socket"])
def test_the_simulator_is_such_a_board_on_request(over_socket, tmp_path):
    scenario = tmp_path / "stock.toml"
    scenario.write_text(
        '[board]\nboot_loader = true\n[[faults]]\nkind = "unplug"\nat_s = 0.5\nduration_s = 0.3\n'
    )
    with SimulatorProcess(scenario, socket=over_socket) as sim, FrontEnd(sim.port) as source:
        source.start()
        assert read_past_a_gap(source) == "device reset"


def virtual(**scenario):
    rig = VirtualRig(Scenario(board={"boot_loader": True, "buffer_samples": 500}, **scenario))
    return rig, {"clock": rig.now, "sleep": rig.sleep, "open_port": rig.open_port}


def test_the_simulated_loader_is_held_by_a_host_that_speaks_at_once():
    _, wiring = virtual()
    assert Link(Connection("virtual", **wiring, boot_s=0)).ask(Describe(0), 60) is None


@pytest.mark.parametrize("auto_reset", [True, False])
def test_a_board_that_our_polling_holds_after_a_press_of_its_button_comes_back(auto_reset):
    rig, wiring = virtual(faults=[{"kind": "reset", "at_s": 1}])
    with FrontEnd("virtual", **wiring) as source:
        if not auto_reset:
            rig._device.port_opened = lambda now_s: None
        source.start()
        began = rig.now()
        assert read_past_a_gap(source) == "device reset"
    assert rig.now() - began < (9 if auto_reset else 25)
