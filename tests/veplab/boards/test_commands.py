import json
import os
import uuid
from xml.etree import ElementTree

from daq import lsl
from hil_sim.launch import SimulatorProcess


def test_the_simulator_passes_on_its_port(veplab_cli, tmp_path):
    junit = tmp_path / "check.xml"
    with SimulatorProcess(socket=True) as sim:
        # A loaded machine keeps no wall time; those two checks are tested on the virtual clock.
        done = veplab_cli("check", sim.port, "--emulated", "--json", "--junit", junit)
    result = json.loads(done.stdout)
    assert result["passed"] and [c["result"] for c in result["checks"]].count("pass") == 18
    assert len(ElementTree.parse(junit).findall(".//testcase")) == 20


def test_a_silent_port_fails_with_a_remedy(veplab_cli):
    ends = os.openpty()
    try:
        table = veplab_cli("check", os.ttyname(ends[1]), status=1).stdout
    finally:
        for end in ends:
            os.close(end)
    assert table.startswith("FAIL  handshake") and "silent" in table and "Remedy:" in table


def test_bad_input_is_no_failed_check(veplab_cli, tmp_path):
    assert "no port" in veplab_cli("check", tmp_path / "tty", status=2).stderr
    assert "--junit" in veplab_cli("check", "x", "--junit", tmp_path / "a/b.xml", status=2).stderr


def test_devices_lists_a_stream(veplab_cli):
    name = f"amp-{uuid.uuid4()}"
    outlet = lsl.Outlet(lsl.Stream(name, "EEG", rate_hz=500, source_id=name), [lsl.Channel()] * 3)
    streams = json.loads(veplab_cli("devices", "--json").stdout)["streams"]
    outlet.close()
    assert [(s["channel_count"], s["rate_hz"]) for s in streams if s["name"] == name] == [(3, 500)]
