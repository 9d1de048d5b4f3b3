from pathlib import Path

import numpy as np
import pytest

from daq.files.channels import kind_of
from daq.files.stored import FileChannel, Stored, from_array
from daq.files.triggers import trigger_events


def scan(pulse, rest=0):
    levels = np.tile([*[rest] * 50, *pulse, *[rest] * (50 - len(pulse))], 2)[:, None]
    stored = Stored(Path("rec"), (FileChannel("Status"),), 250, len(levels), from_array(levels))
    events, warnings = trigger_events(stored, 0)
    return [(event.sample, event.code) for event in events], warnings


def test_lines_that_rise_a_sample_apart_are_one_code():
    assert scan([1, 3, 3, 3, 3, 2]) == ([(50, "3"), (150, "3")], [])


@pytest.mark.parametrize("pulse", [[1, 3], [1, 2, 2, 2]])
def test_codes_that_merely_follow_each_other_stay_apart(pulse):
    assert scan(pulse)[0][:2] == [(50, "1"), (51, str(pulse[1]))]


def test_pulses_that_go_down_are_not_timed_by_their_end_silently():
    assert scan([254] * 5, rest=255) == ([(50, "254"), (150, "254")], [])
    events, (warning,) = scan([0] * 5, rest=255)
    assert events == [(55, "255"), (155, "255")]
    assert "'Status' rests at 255" in warning


def test_what_is_no_electrode():
    assert {kind_of(name) for name in ("Erg1", "Plet", "Validation Indicator")} == {"misc"}
    assert (kind_of("A", "TRG"), kind_of("Analog1", "Photodiode")) == ("trigger", "photodiode")


@pytest.mark.parametrize("name", ["Timestamp", "Counter", "Interpolate", "HardwareMarker"])
def test_housekeeping_is_no_eeg_whatever_its_stream_declares(name):
    assert kind_of(name, "EEG") == "misc"
