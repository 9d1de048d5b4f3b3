import math
from contextlib import closing

import ganglion_board
import muse_board
import numpy as np
import pytest
from cyton_board import RATE_HZ, VOLTS_A_COUNT, CytonBoard
from ganglion_board import GanglionBoard
from lsl_peers import until

from daq import lsl
from daq.errors import BrokeOff, InputError
from daq.sources import ganglion
from daq.sources.board_counter import BoardCounter, rule_for
from daq.sources.brainflow import BrainFlowSource
from daq.stream import Block, Gap

COUNTERS = {
    "CYTON_BOARD": lambda index: index % 256,
    "CYTON_DAISY_BOARD": lambda index: 2 * index % 256,
    "GANGLION_NATIVE_BOARD": lambda index: 100 + index // 2 % 100,
    "MUSE_2_BOARD": lambda index: (65500 + index // 12) % 65536,
}


def count_through(board, kept, chunk, counts=None):
    counter, items = BoardCounter(rule_for(board), 125.0), []
    counts = COUNTERS[board](kept) if counts is None else counts
    for at in range(0, len(kept), chunk):
        part = slice(at, at + chunk)
        items += counter.feed(kept[part, None], counts[part], kept[part] / 125)
    return items


def gaps(items):
    return [(item.start, item.count) for item in items if isinstance(item, Gap)]


@pytest.mark.parametrize("chunk", [1, 17, 5000])
@pytest.mark.parametrize("board", COUNTERS)
def test_lost_packets_are_counted_across_the_counters_wrap(board, chunk):
    items = count_through(board, np.r_[0:240, 264:420, 444:1200], chunk)
    assert gaps(items) == [(240, 24), (420, 24)]
    for block in (item for item in items if isinstance(item, Block)):
        assert list(block.data[:, 0]) == list(range(block.start, block.stop))


@pytest.mark.parametrize("lost", [256, 300])
def test_a_loss_longer_than_the_counter_is_a_break(lost):
    assert gaps(count_through("CYTON_BOARD", np.r_[0:100, 100 + lost : 900], 10)) == [(100, 0)]


def test_a_counter_that_starts_again_is_a_break_and_not_an_hour_of_loss():
    kept = np.arange(480)
    assert gaps(count_through("MUSE_2_BOARD", kept, 12, kept % 240 // 12)) == [(240, 0)]


def test_the_synthetic_board_streams_volts_on_our_clock():
    with closing(BrainFlowSource("Synthetic", {})) as source:
        assert (source.info.rate_hz, source.info.simulated) == (250, True)
        assert "Oz" in source.info.channels
        before, items = lsl.now(), []
        source.start()
        until(lambda: items.extend(source.read(0.1)) or source.time_at(0))
        assert before - 0.5 < source.time_at(0) < source.time_at(100) < lsl.now() + 0.5
    data = np.concatenate([item.data for item in items if isinstance(item, Block)])
    assert 1e-6 < data[:, 0].std() < 1e-4


@pytest.mark.parametrize(("name", "packets"), [("cyton", 1), ("cyton-daisy", 2)])
def test_a_board_on_a_pty_keeps_each_sample_at_its_time_through_lost_packets(name, packets):
    lost = [100, 201, 256, 300, 301, 402, 404, 511, *range(600, 640)]
    items = []
    with (
        closing(CytonBoard(lost)) as board,
        closing(BrainFlowSource(name, {"serial_port": board.port})) as source,
    ):
        source.start()
        until(lambda: items.extend(source.read(0.1)) or (items and items[-1].stop > 800 / packets))
        last = items[-1].stop - 1
        late_s = source.time_at(last) - board.began - (packets * (last + 1) - 1) / RATE_HZ
    missing = [index for start, count in gaps(items) for index in range(start, start + count)]
    assert missing == sorted({number // packets for number in lost})
    for block in (item for item in items if isinstance(item, Block)):
        counts = np.rint(block.data[:, : 8 * packets] / VOLTS_A_COUNT)
        assert (counts // packets == np.arange(block.start, block.stop)[:, None]).all()
    assert -0.004 < late_s < 0.05


def test_a_ganglion_measures_its_electrodes_between_streams(monkeypatch):
    with (
        closing(GanglionBoard([4, 27, 0, 53_000, 6])) as board,
        closing(BrainFlowSource("ganglion", board.options, reference="Fz")) as source,
    ):
        assert source.measures_impedance
        assert source.impedances() == {"Ch1": 4e3, "Ch2": 27e3, "Ch4": math.inf, "Fz": 6e3}
        board.kohms = [0] * 5
        monkeypatch.setattr(ganglion, "_PATIENCE_S", 0.2)
        with pytest.raises(BrokeOff, match="gave no impedance"):
            source.impedances()
        assert board.commands.endswith(b"zZzZ")
        source.start()
        assert isinstance(until(lambda: source.read(0.1))[0], Block)
        with pytest.raises(InputError, match="during a run"):
            source.impedances()
        assert board.commands.endswith(b"zZzZb")


def test_resistance_rows_of_an_unknown_unit_are_not_read():
    with closing(BrainFlowSource("synthetic", {})) as source:
        assert not source.measures_impedance
        with pytest.raises(InputError, match="type the values in"):
            source.impedances()


def test_a_board_that_gives_volts_is_not_taken_for_microvolts(tmp_path):
    table = np.zeros((4000, 14))
    table[:, 1:9] = 2e-5 * np.cos(np.arange(4000))[:, None]
    table[:, 12] = 1.7e9 + np.arange(4000) / 2000
    np.savetxt(tmp_path / "board.tsv", table, delimiter="\t")
    options = {"file": str(tmp_path / "board.tsv"), "master_board": "ant-neuro-ee-411"}
    with closing(BrainFlowSource("playback-file", options)) as source:
        source.start()
        items = until(lambda: source.read(0.1))
    assert np.abs(items[0].data).max() == pytest.approx(2e-5, rel=0.1)


@pytest.mark.parametrize(("board", "rows", "stamp"), [("cyton", 24, 22), ("unicorn", 19, 17)])
def test_a_board_that_loses_samples_and_falls_silent_is_reopened(tmp_path, board, rows, stamp):
    kept = np.r_[0:50, 53:300]
    table = np.zeros((len(kept), rows))
    table[:, 0], table[:, 1], table[:, stamp] = kept % 256, kept, 1.7e9 + kept / 250
    np.savetxt(tmp_path / "board.tsv", table, delimiter="\t", fmt="%.6f")
    options = {"file": str(tmp_path / "board.tsv"), "master_board": board}
    options["config"] = "old_timestamps"
    with closing(BrainFlowSource("playback-file", options, reopen_s=0.5)) as source:
        source.start()
        items = []
        until(lambda: items.extend(source.read(0.1)) or (items and items[-1].stop > 310))
        assert source.health().reconnections >= 1
    assert gaps(items)[:2] == [(50, 3), (300, 0)]
    played = np.concatenate([item.data for item in items if isinstance(item, Block)])
    np.testing.assert_allclose(played[: len(kept)].max(axis=1), kept * 1e-6)


@pytest.mark.parametrize(
    ("board", "options", "message"),
    [
        ("cyten", {}, "no board 'cyten'. The nearest are: cyton"),
        ("cyton", {"serialport": "x"}, "The nearest is 'serial_port'"),
        ("cyton", {"timeout": "soon"}, "whole number"),
        ("cyton", {}, "cannot be opened.*serial_port"),
        ("playback_file", {}, "master_board"),
        ("emotibit", {}, "has no EEG"),
    ],
)
def test_bad_boards_and_options(board, options, message):
    with pytest.raises(InputError, match=message):
        BrainFlowSource(board, options)


def first_microvolts(source, count):
    rows = []
    source.start()
    until(lambda: rows.extend(r for b in source.read(0.1) for r in b.data) or len(rows) >= count)
    return np.array(rows[:count]) * 1e6


@pytest.mark.parametrize(("firmware", "left_out"), [(2, "mac_address"), (3, None)])
def test_a_ganglion_is_found_and_decoded_whatever_its_firmware(firmware, left_out):
    sent = 12 * np.exp(-0.5 * ((np.arange(201) - 40) / 2.2) ** 2)
    counts = np.rint(sent / ganglion_board.MICROVOLTS_A_COUNT).astype(int).tolist()
    with closing(GanglionBoard([0] * 5, firmware, counts)) as board:
        board.options.pop(left_out, None)
        with closing(BrainFlowSource("ganglion", board.options)) as source:
            trace = first_microvolts(source, 70)[:, 0]
    assert trace.max() == pytest.approx(12, abs=0.2)
    assert trace.min() > -0.2
    assert trace.sum() == pytest.approx(sent.sum(), rel=0.05)


def test_a_muse_gives_its_auxiliary_electrode():
    with (
        closing(muse_board.MuseBoard()) as board,
        closing(BrainFlowSource("muse-2-bled", board.options)) as source,
    ):
        assert source.info.channels == ("TP9", "AF7", "AF8", "TP10", "Right AUX")
        counts = first_microvolts(source, 36)[-1] / muse_board.MICROVOLTS_A_COUNT
    assert counts == pytest.approx([100, 200, 300, 400, 500])
