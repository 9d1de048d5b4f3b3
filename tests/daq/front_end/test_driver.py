from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from tampered_board import TamperedBoard, drop, unchanged, where

from daq.errors import InputError
from daq.front_end import FrontEnd
from daq.stream import DEFAULT_MONTAGE, Block, Gap
from firmware_protocol.codec import encode
from firmware_protocol.description import Description, Filter, Gain
from firmware_protocol.messages import GetStatus, Refusal, Samples, Set, Start, Status


def started(board, **settings):
    source = FrontEnd("virtual", **board.wiring)
    source.configure(**settings)
    source.start()
    return source


def read_for(source, board, seconds):
    until, items = board.rig.now() + seconds, []
    while board.rig.now() < until:
        items += source.read(0.05)
    return items


def gaps_in(items, board):
    """Check that every index comes once and holds what was sent; return the gaps."""
    streams = iter(board.rig.truth.streams)
    at, first, sent = 0, 0, next(streams).data()
    for item in items:
        assert item.start == at
        at = item.stop
        if isinstance(item, Block):
            np.testing.assert_allclose(item.data, sent[item.start - first : at - first], rtol=1e-6)
        elif item.reason == "device reset":
            first, sent = at, next(streams).data()
    newest = board.rig.truth.streams[-1].grid
    assert at - first > newest.index_at(board.rig.now() - 0.1), "the driver has fallen behind"
    return [item for item in items if isinstance(item, Gap)]


def fault(kind, at_s=1, **more):
    return {"kind": kind, "at_s": at_s, **more}


@pytest.mark.parametrize(("bits", "rate_hz"), [(8, 5000), (12, 250), (24, 1000)])
def test_samples_arrive_as_sent(bits, rate_hz):
    board = TamperedBoard(bits=bits, usb_batch_ms=16)
    source = started(board, rate_hz=rate_hz)
    board.rig.stimulus().play()
    items = read_for(source, board, 2)
    assert gaps_in(items, board) == []
    assert set(np.concatenate([block.data[:, -1] for block in items])) == {0, 1}


def test_info_follows_the_description_and_the_settings():
    described = {
        "labels": (),
        "reference": "",
        "digital_inputs": 0b110,
        "delay_us": 100,
        "skew_ns": 13_000,
        "gains": (Gain(10000, 2.0), Gain(5000, 4.0)),
        "lowpasses": (Filter(100, 2000), Filter(30, 7000)),
        "notches": (Filter(0, 0), Filter(50, 500)),
    }
    source = FrontEnd("virtual", **TamperedBoard(where(Description, described)).wiring)
    source.configure(gain=5000, lowpass_hz=30.0, notch_hz=50)
    info = source.info
    assert (info.channels, info.reference) == ((*DEFAULT_MONTAGE, "trigger"), "Fz")
    assert info.kinds[-2:] == ("eeg", "trigger")
    assert (info.delay_s, info.skew_s, *info.range_volts) == pytest.approx(
        (7.6e-3, 13e-6, -512e-6, 508e-6)
    )
    assert info.simulated and info.device["uv_per_count"] == 4


def test_unlabelled_channels_are_numbered():
    board = TamperedBoard(where(Description, {"channels": 2, "labels": (), "reference": ""}))
    info = FrontEnd("virtual", **board.wiring).info
    assert (info.channels, info.reference) == (("Ch1", "Ch2", "photodiode"), None)


@pytest.mark.parametrize(
    ("setting", "message"),
    [({"gain": 3}, "gain = 3.*1000, 2000"), ({"colour": 1}, "no setting colour.*rate_hz")],
)
def test_a_bad_setting_names_the_choices(setting, message):
    source = FrontEnd("virtual", **TamperedBoard().wiring)
    with pytest.raises(InputError, match=message):
        source.configure(**setting)


@pytest.mark.parametrize(
    "rules",
    [
        {"to_board": where(Set, lambda m: GetStatus(m.tag))},
        {"to_board": where(Set, {"value": 7})},
    ],
    ids=["ignored", "refused"],
)
def test_a_setting_that_does_not_take_is_an_error(rules):
    source = FrontEnd("virtual", **TamperedBoard(**rules).wiring)
    with pytest.raises(InputError, match=r"does not take its settings.*veplab check"):
        source.configure(gain=5000)
    assert source.info.device["gain"] == 10000


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (drop, "is silent"),
        (lambda m: b"ok\r\n", "sends bytes.*1000000 baud"),
        (where(Description, lambda m: Refusal(m.tag, 1)), "no description"),
        (where(Description, {"channels": 0, "labels": ()}), "no channels"),
    ],
)
def test_an_unusable_device_is_named_and_let_go(rule, message):
    board = TamperedBoard(rule)
    began = board.rig.now()
    with pytest.raises(InputError, match=message):
        FrontEnd("virtual", **board.wiring)
    assert board.rig.now() - began < 8
    assert board.closed == board.opened


def test_nothing_is_sent_for_two_seconds_after_each_opening():
    board, opened, silences = TamperedBoard(faults=[fault("unplug", 0.2, duration_s=0.1)]), [], {}
    board.wiring["open_port"] = lambda *a: (board.open_port(*a), opened.append(board.rig.now()))[0]
    board.to_board = lambda m: silences.setdefault(opened[-1], board.rig.now() - opened[-1]) and m
    assert gaps_in(read_for(started(board), board, 4), board) == []
    assert list(silences.values()) == pytest.approx([2, 2], abs=0.01)


def test_a_board_left_streaming_its_test_signal_is_taken_over():
    board = TamperedBoard()
    port = board.rig.open_port()
    port.write(encode(Set(1, 5, 1)) + encode(Start(2, stream=9)))
    board.rig.sleep(1)
    port.close()
    items = read_for(started(board), board, 0.5)
    left = board.rig.truth.streams.pop(0).data()
    assert gaps_in(items, board) == []
    assert not np.allclose(items[0].data, left[: len(items[0].data)], atol=1e-6)


def test_a_second_run_counts_from_zero():
    board = TamperedBoard(faults=[fault("unplug", 0.2, duration_s=0.1)])
    source = started(board)
    read_for(source, board, 1)
    source.stop()
    assert source.read(30) == []
    source.configure(rate_hz=2000)
    source.start()
    board.rig.truth.streams.pop(0)
    assert gaps_in(read_for(source, board, 1), board) == []
    assert (source.health().reconnections, source.health().samples_recovered) == (0, 0)


@pytest.mark.parametrize(
    "trouble",
    [
        fault("unplug", duration_s=0.3),
        fault("burst", duration_s=0.3),
        fault("stall", duration_s=1.5),
        fault("flip-bytes", count=20),
        fault("drop-bytes", count=500),
        fault("repeat-frames", count=50),
        fault("lose-ack", 0, count=3),
    ],
    ids=lambda trouble: trouble["kind"],
)
def test_trouble_shorter_than_the_buffer_loses_nothing_even_at_the_wrap(trouble):
    depth = 400 + 2000 * (trouble["kind"] == "unplug")  # The silence after a reopening counts.
    board = TamperedBoard(
        faults=[trouble], buffer_samples=depth, usb_batch_ms=16, first_index=2**32 - 1100
    )
    source = started(board)
    assert gaps_in(read_for(source, board, 5), board) == []
    assert source.health().connected


def test_a_link_that_loses_a_fifth_of_everything_loses_no_sample():
    rng = np.random.default_rng(1)

    def lossy(message):
        return message if rng.random() > 0.2 else None

    board = TamperedBoard(lossy, lossy, usb_batch_ms=16)
    source = started(board)
    items = read_for(source, board, 10)
    assert items[-1].stop > 9000
    board.to_host = board.to_board = unchanged
    assert gaps_in(items + read_for(source, board, 0.5), board) == []
    assert source.health().samples_recovered > 1500


def test_an_outage_shows_in_health_and_holds_markers_back():
    board = TamperedBoard(faults=[fault("unplug", duration_s=20)])
    source = started(board)
    items = read_for(source, board, 10)
    during, marker = source.health(), board.rig.now()
    assert not during.connected and "virtual is gone" in during.problem
    assert source.index_at(marker) is None
    assert gaps_in(items + read_for(source, board, 20), board) == []
    after = source.health()
    assert (after.connected, after.reconnections) == (True, 1)
    assert after.samples_recovered == pytest.approx(22_000, abs=50)
    assert source.index_at(marker) == pytest.approx(board.rig.truth.sample_at(marker), abs=0.5)


@pytest.mark.parametrize("depth, lost", [(0, 2000), (400, 2000), (2400, 1600)])
def test_what_has_left_the_buffer_is_one_gap(depth, lost):
    """The buffer moves on during the silence after the reopening, while live samples come."""
    board = TamperedBoard(faults=[fault("unplug", duration_s=2)], buffer_samples=depth)
    (gap,) = gaps_in(read_for(started(board), board, 6), board)
    assert gap.reason == "lost on the link"
    assert (gap.start, gap.count) == pytest.approx((1000, lost), abs=60)


@pytest.mark.parametrize(
    "broken",
    [
        {"to_host": where(Samples, drop, lambda m: m.resent)},
        {"to_board": drop, "buffer_samples": 1000},
    ],
    ids=["never resends", "hears nothing"],
)
def test_samples_that_never_come_are_given_up(broken):
    board = TamperedBoard(
        faults=[fault("drop-bytes")], buffer_samples=broken.get("buffer_samples", 65536)
    )
    source = started(board)
    board.to_host, board.to_board = (broken.get(way, unchanged) for way in ("to_host", "to_board"))
    assert [gap.count for gap in gaps_in(read_for(source, board, 6), board)] == [7]


def test_a_reset_is_a_gap_of_its_length_and_markers_on_both_sides_hold():
    board = TamperedBoard(faults=[fault("reset", 3, duration_s=1.5)], usb_batch_ms=16)
    source = started(board, gain=5000, rate_hz=2000)
    (gap,) = gaps_in(read_for(source, board, 8), board)
    before, after = (stream.grid for stream in board.rig.truth.streams)
    assert board.rig.truth.streams[1].volts_per_count == pytest.approx(4e-6)
    assert gap.stop == pytest.approx(before.index_at(after.start_s), abs=4)
    assert source.index_at(before.time_at(5000)) == pytest.approx(5000, abs=1)
    assert source.index_at(after.time_at(3000)) == pytest.approx(gap.stop + 3000, abs=1)
    assert gap.start < source.index_at(before.time_at(7000)) < gap.stop


def test_old_and_wild_frames_change_nothing():
    board = TamperedBoard(faults=[fault("reset", duration_s=0.1)])
    source, old, frames = started(board), [], count()

    def echo(message):
        if board.rig.truth.streams[1:]:
            return [message, *old[:20]]
        old.append(message)
        wild = isinstance(message, Samples) and next(frames) == 5
        return [replace(message, index=2**30), message] if wild else message

    board.to_host = echo
    assert len(gaps_in(read_for(source, board, 2), board)) == 1
    assert any(isinstance(message, Status) for message in old[:20])


def test_a_different_board_is_not_used_and_the_right_one_is_taken_back():
    board = TamperedBoard(faults=[fault("unplug", duration_s=0.5)])
    source = started(board)
    items = read_for(source, board, 1.2)
    commands = set()

    def stranger(message):
        if isinstance(message, Description):
            return replace(message, serial="B2")
        return replace(message, boot_id=1)

    board.to_host, board.to_board = stranger, lambda m: commands.add(type(m).__name__) or m
    assert read_for(source, board, 4) == []
    assert "different board" in source.health().problem and "B2" in source.health().problem
    assert commands == {"GetStatus", "Describe"}
    board.to_host = unchanged
    assert gaps_in(items + read_for(source, board, 2), board) == []
    assert source.health().connected


def test_a_port_that_hangs_without_an_error_is_opened_anew():
    board = TamperedBoard(buffer_samples=400)
    source = started(board)
    items = read_for(source, board, 1)
    board.to_host = lambda m: m if board.opened > 1 else None
    items += read_for(source, board, 1)
    assert "No samples" in source.health().problem
    assert len(gaps_in(items + read_for(source, board, 6), board)) == 1


def test_a_run_can_end_without_its_board():
    board = TamperedBoard(faults=[fault("unplug", duration_s=100)])
    source = started(board)
    read_for(source, board, 2)
    began = board.rig.now()
    source.close()
    assert board.rig.now() - began < 1
    assert board.closed == board.opened


@pytest.mark.parametrize("ppm", [200, -200])
def test_markers_land_within_a_millisecond_from_the_second_second(ppm):
    board = TamperedBoard(crystal_ppm=ppm, usb_batch_ms=16)
    source, errors = started(board), []
    read_for(source, board, 2)
    for step in range(300):
        if step % 70 == 20:
            board.rig.sleep(1.3)
        read_for(source, board, 0.13)
        marker = board.rig.now() - 0.003
        errors.append(round(source.index_at(marker)) - board.rig.truth.sample_at(marker))
    assert np.mean(np.abs(errors) <= 1) >= 0.99
    assert abs(np.mean(errors)) < 0.3
    assert source.health().clock_error_ppm == pytest.approx(ppm, abs=20)
