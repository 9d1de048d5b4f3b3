from contextlib import closing

import numpy as np
import pytest
from lsl_peers import outlet, unique_name, until

from daq import lsl
from daq.errors import InputError
from daq.sources.lsl import LslSource
from daq.stream import Block, Gap

CHANNELS = [("Oz", "EEG", "microvolts"), ("Count", "misc", "")]
RATE_HZ = 200


def send(amplifier, start_time, indices):
    until(amplifier.have_consumers)
    rows = np.column_stack([np.sin(indices), indices])
    amplifier.push_chunk(rows, list(start_time + indices / RATE_HZ))


def read_to(source, items, stop):
    until(lambda: items.extend(source.read(0.05)) or (items and items[-1].stop >= stop))


def test_samples_keep_their_indices_through_a_loss_and_a_restart_of_the_sender():
    amplifier = outlet(name := unique_name(), CHANNELS, RATE_HZ)
    items = []
    with closing(LslSource(name)) as source:
        assert (source.info.channels, source.info.kinds) == (("Oz", "Count"), ("eeg", "misc"))
        source.start()
        start_time = lsl.now()
        send(amplifier, start_time, np.r_[0:300, 305:500])
        read_to(source, items, 500)

        del amplifier
        until(lambda: items.extend(source.read(0.05)) or "has gone" in source.health().problem)
        assert not source.health().connected
        amplifier = outlet(name, CHANNELS, RATE_HZ)
        until(lambda: items.extend(source.read(0.05)) or source.health().connected)
        send(amplifier, start_time, np.r_[900:1100])
        read_to(source, items, 1100)
        assert source.health().reconnections == 1
        assert source.warnings == ()

        source.stop()
        until(lambda: not amplifier.have_consumers() or amplifier.push_sample([0, 0]))
        source.start()
        send(amplifier, lsl.now() + 1000, np.r_[0:200])
        read_to(source, again := [], 200)
        assert again[0].start == 0
        assert "timed by their arrival" in source.clock.fit.budget.doubts[0]
        with pytest.raises(InputError, match="gain is set in the program"):
            source.configure(gain=2)

    assert [(i.start, i.count) for i in items if isinstance(i, Gap)] == [(300, 5), (500, 400)]
    for block in (item for item in items if isinstance(item, Block)):
        indices = np.arange(block.start, block.stop)
        np.testing.assert_allclose(block.data, np.column_stack([np.sin(indices) * 1e-6, indices]))


def test_two_streams_of_one_name_are_told_apart_and_chosen_by_id():
    name = unique_name()
    amplifiers = [outlet(name, CHANNELS, rate, source_id=f"{name}-{rate}") for rate in (250, 500)]
    with pytest.raises(InputError) as refusal:
        LslSource(name)
    assert all(a.get_info().source_id() in str(refusal.value) for a in amplifiers)
    with closing(LslSource(f"{name}-500")) as source:
        assert source.info.rate_hz == 500


@pytest.mark.parametrize(
    ("rate_hz", "suffix", "wait_s", "message"),
    [
        (100, "-typo", 0, "There is no LSL stream"),
        (0, "", 1, "no regularly sampled numbers"),
        (250_000, "", 60, "beyond the limits"),
    ],
)
def test_streams_that_cannot_be_used(rate_hz, suffix, wait_s, message):
    amplifier = outlet(name := unique_name(), rate_hz=rate_hz)
    with pytest.raises(InputError, match=message):
        LslSource(name + suffix, wait_s=wait_s)
    assert not amplifier.have_consumers()
