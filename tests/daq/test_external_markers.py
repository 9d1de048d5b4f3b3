import time
from contextlib import closing

from lsl_peers import collect, outlet, reach, unique_name, until

from daq import lsl
from daq.external_markers import ExternalMarkers
from daq.marker_stream import MarkerOutlet
from daq.markers import Marker


def test_it_waits_for_its_stream_and_survives_a_restart_of_it():
    name = unique_name()
    with closing(ExternalMarkers(name, None, patience_s=60)) as external:
        until(lambda: "isible" in external.status().message)
        assert external.status().phase == "starting"
        assert name in external.status().message
        task = outlet(name, form="float32")
        reach(external, "ready")
        external.play()
        task.push_sample([1.0], stamp := lsl.now())
        assert collect(external, 1) == [Marker("1", stamp)]

        del task
        task = outlet(name, form="float32")
        until(task.have_consumers)
        task.push_sample([2.0])
        assert [marker.code for marker in collect(external, 1)] == ["2"]
        assert external.status().phase == "playing"
        assert "came back" in external.status().warnings[0]


def test_unix_stamps_are_converted_and_a_stream_that_stays_away_has_ended():
    task = outlet(name := unique_name(), form="string")
    with closing(ExternalMarkers(name, None, patience_s=0.1)) as external:
        external.play()
        reach(external, "playing")
        before = lsl.now()
        task.push_sample(["go"], time.time())
        assert before - 0.5 < collect(external, 1)[0].time < lsl.now() + 0.5
        del task
        assert name in reach(external, "ended").message


def test_a_replay_is_found_by_its_tag_and_a_pause_drops_nothing():
    device = unique_name()
    with closing(MarkerOutlet(device)) as replay, closing(ExternalMarkers(None, device)) as run:
        reach(run, "ready")
        run.play()
        replay.send("kept", stamp := lsl.now())
        assert collect(run, 1) == [Marker("kept", stamp)]
        run.pause()
        assert run.status().phase == "paused"
        replay.send("in the pause", lsl.now())
        assert collect(run, 1)[0].code == "in the pause"
        replay.close()
        reach(run, "ended")


def test_two_streams_of_one_name_fail_with_both_ids():
    name = unique_name()
    tasks = [outlet(name, source_id=f"{name}-{side}") for side in ("left", "right")]
    with closing(ExternalMarkers(name, None)) as external:
        message = reach(external, "failed").message
    assert all(task.get_info().source_id() in message for task in tasks)


def test_stamps_from_another_clock_are_refused():
    task = outlet(name := unique_name())
    with closing(ExternalMarkers(name, None)) as external:
        reach(external, "ready")
        task.push_sample([1], lsl.now() + 100_000)
        assert "local_clock" in reach(external, "failed").message


def test_a_forgotten_outlet_does_not_keep_the_experiment_from_being_heard():
    forgotten = outlet(name := unique_name(), form="string")
    with closing(ExternalMarkers(name, None)) as external:
        reach(external, "ready")
        task = outlet(name, form="string")
        until(task.have_consumers)
        task.push_sample(["go"])
        (marker,) = collect(external, 1)
        assert (marker.code, marker.lead_s <= 0) == ("go", True)
        assert "two marker streams" in external.status().warnings[0]
        assert forgotten.have_consumers()
