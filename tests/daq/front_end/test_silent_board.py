"""A board that is plugged in again, and then does not answer."""

from daq.front_end import FrontEnd
from hil_sim.scenario import Scenario
from hil_sim.virtual import VirtualRig


def test_the_long_silence_comes_only_after_reopening_has_failed():
    faults = [{"kind": "unplug", "at_s": 0.2, "duration_s": 1}, {"kind": "reset", "at_s": 0.3}]
    faults += [{"kind": "lose-ack", "at_s": 0.5, "count": 1000}]
    rig = VirtualRig(Scenario(board={"buffer_samples": 500}, faults=faults))
    with FrontEnd("virtual", clock=rig.now, sleep=rig.sleep, open_port=rig.open_port) as source:
        source.start()
        began = rig.now()
        while rig.now() < began + 9:
            source.read(0.1)
        assert "does not answer" in source.health().problem
        assert source.read(3)
