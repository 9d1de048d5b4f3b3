"""The image that is flashed, in simavr. All times are the device's."""

import json
import random
import subprocess
from contextlib import closing, contextmanager

import mne
import numpy as np
import pytest
from scipy import signal

from daq.front_end.impedance import measure
from daq.front_end.link import Connection, Link, handshake
from firmware_protocol.codec import encode
from firmware_protocol.messages import (
    Describe,
    GetStatus,
    Impedances,
    MeasureImpedance,
    Ping,
    Pong,
    Reason,
    Refusal,
    Resend,
    Setting,
    Start,
    Status,
)
from firmware_protocol.samples import unpack_samples
from hil_sim.emulator.build import FIRMWARE_SOURCES
from hil_sim.emulator.process import Emulator, Inputs
from veplab.boards.probe import Probe

SETTLE_S = 0.2


@contextmanager
def probed(inputs=None, firmware=None):
    """The firmware with nothing in between that would mend its faults."""
    with (
        Emulator(inputs, firmware, boot_loader=False) as emulator,
        closing(Link(Connection(emulator.port, boot_s=0))) as link,
    ):
        yield Probe(link, handshake(link), wall_time=False), emulator


def take(probe, seconds, rate_hz=1000, settle_s=SETTLE_S):
    capture = probe.start(rate_hz)
    probe.listen(capture, settle_s + seconds)
    probe.stop()
    counts, digital = unpack_samples(probe.board, b"".join(f.data for f in capture.live))
    assert len(counts) == capture.reach
    settled = round(settle_s * rate_hz)
    return counts[settled:], digital[settled:]


def sine(hz, volts):
    wave = volts * np.sin(2 * np.pi * hz * np.arange(10_000) / 10_000)
    return Inputs(wave[:, None], rate_hz=10_000)


def phasors(counts, hz, rate_hz=1000):
    """Each channel's amplitude and phase, and the largest error that this leaves."""
    angle = 2 * np.pi * hz * np.arange(len(counts)) / rate_hz
    design = np.column_stack([np.cos(angle), -np.sin(angle)])
    fit = np.linalg.lstsq(design, counts.astype(float))[0]
    return fit[0] + 1j * fit[1], np.abs(counts - design @ fit).max()


def lowpass(hz, at_hz):
    return signal.freqs(*signal.butter(2, hz, analog=True), at_hz)[1]


def notch(hz, at_hz):
    return signal.freqs([1, 0, hz**2], [1, hz / 5, hz**2], at_hz)[1]


def test_known_voltages_give_their_counts_at_every_gain():
    volts = np.array([0, 3, -3, 20.2, -41, 77, -99.5, 160, -230, 600, -1100, 3000]) * 1e-6
    with probed(Inputs(volts)) as (probe, _):
        for gain in probe.board.gains:
            probe.set(Setting.GAIN, gain.gain)
            counts, _ = take(probe, 0.01, settle_s=0.04)
            assert gain.uv_per_count == pytest.approx(5e6 / 256 / gain.gain)
            expected = np.clip(np.round(volts * gain.gain / (5 / 256)), -128, 127)
            assert (counts == expected).all(), gain


def test_the_digital_inputs_are_read_at_each_tick():
    pattern = np.random.default_rng(1).integers(0, 4, 50)
    with probed(Inputs(photodiode=pattern & 1, trigger=pattern & 2)) as (probe, _):
        digital = take(probe, 0.2, settle_s=0)[1][:200]
    assert sum((digital == np.tile(np.roll(pattern, k), 4)).all() for k in range(50)) == 1


def test_every_rate_is_true_and_the_declared_skew_is_the_real_one():
    with probed(sine(37, 240e-6)) as (probe, _):
        assert probe.board.rates_hz == (250, 500, 1000)
        for rate_hz in probe.board.rates_hz:
            amplitudes, error = phasors(take(probe, 0.6, rate_hz)[0], 37, rate_hz)
            assert error < 0.7  # Rounding alone. A rate that is 0.02% off makes it 1.5.
            lags_ns = np.angle(amplitudes / amplitudes[0]) / (2 * np.pi * 37) * 1e9
            assert lags_ns == pytest.approx(np.arange(12) * probe.board.skew_ns, abs=6000)


def test_the_select_lines_choose_the_filters_whose_delays_are_declared():
    with probed(sine(45, 240e-6)) as (probe, _):
        board = probe.board
        pairs = [(f.hz, 0) for f in board.lowpasses] + [(150, 50), (150, 60)]
        for lowpass_hz, notch_hz in pairs:
            probe.set(Setting.LOWPASS_HZ, lowpass_hz)
            probe.set(Setting.NOTCH_HZ, notch_hz)
            share = lowpass(lowpass_hz, [45]) * (notch(notch_hz, [45]) if notch_hz else 1)
            amplitudes, _ = phasors(take(probe, 0.1)[0], 45)
            assert np.abs(amplitudes) == pytest.approx(abs(share[0]) * 240 / 1.953125, abs=0.5)
    for response, filters in ((lowpass, board.lowpasses), (notch, board.notches[1:])):
        for entry in filters:
            below, above = response(entry.hz, [9.999, 10.001])
            delay_us = -np.angle(above / below) / (2 * np.pi * 0.002) * 1e6
            assert entry.delay_us == pytest.approx(delay_us, abs=1)


def test_timing_and_memory_hold_when_the_line_is_full_both_ways():
    chance = random.Random(2)
    with probed() as (probe, emulator):
        probe.set(Setting.TEST_SIGNAL, 1)
        capture = probe.start(1000)
        probe.listen(capture, 0.5)
        for _ in range(60):
            probe.ask(Resend(0, capture.start.stream, 0, 2**31), Status)
            probe.link.write(chance.randbytes(chance.randrange(100)))
            for _ in range(3):
                probe.link.send(Ping(0, b"\xff" * 29))
            probe.ask(Ping(0, b"\xff" * 29), Pong)
            assert len(probe.replies) == 4
        probe.link.write(chance.randbytes(3000))  # Far more than the board has room for.
        probe.listen(capture, 0.1)
        assert probe.link.ask(GetStatus(0), 30).streaming
        seen = emulator.observe()
    assert [f.index for f in capture.live] == list(range(0, capture.reach, 7))
    assert capture.resent and probe.link.bad_frames == 0
    assert (seen.baud, seen.bytes_overrun, seen.conversions_overlapped) == (1_000_000, 0, 0)
    assert 50_000 <= seen.converter_hz <= 1_000_000
    declared_us = np.arange(12)[:, None] * probe.board.skew_ns / 1000
    assert 0 < np.abs(seen.lags_us - declared_us).max() <= 6
    assert seen.ram_untouched > 256


def test_four_commands_are_answered_within_20_ms_and_the_status_keeps_time():
    with probed() as (probe, _):
        capture = probe.start(1000)
        probe.listen(capture, 0.5)
        for _ in range(30):
            probe.replies.clear()
            resend = Resend(1, capture.start.stream, 0, 2**31)
            probe.link.write(
                b"".join(map(encode, (resend, Describe(2), Describe(3), GetStatus(4))))
            )
            assert probe.wait(lambda: len(probe.replies) == 4, 30)
            first, *descriptions, last = probe.replies
            between_us = (last.next_index - first.next_index) * 1000
            between_us += first.next_in_us - last.next_in_us
            on_the_line_us = 10 * sum(len(encode(reply)) for reply in (first, *descriptions))
            assert on_the_line_us < between_us < 17_000  # A frame may have come before the first.


def test_known_impedances_are_measured_through_hum_and_start_ends_the_current():
    ohms = np.array([1, 2, 3, 5, 8, 12, 25, 50, 95, 101, 1e6, 4, 6]) * 1e3
    times = np.arange(1000)[:, None] / 10_000
    hum = 5e-3 * np.sin(2 * np.pi * np.resize([50, 60], 12) * times) * (ohms[:12] < 60e3)
    with probed(Inputs(hum, rate_hz=10_000, ohms=ohms)) as (probe, emulator):
        found = measure(probe.link, probe.board.meter, "abcdefghijklm")
        assert not emulator.observe().drives_current
        probe.ask(MeasureImpedance(0, 9), Impedances)
        assert emulator.observe().drives_current
        probe.ask(Start(0, 1), Status)
        assert probe.ask(MeasureImpedance(0, 10), Refusal).reason == Reason.BUSY
        seen = emulator.observe()
        assert not seen.drives_current and seen.bytes_overrun == 0
        assert probe.ask(MeasureImpedance(0), Impedances).ohms[-1] == 0
    in_series = ohms + 1 / ((1 / ohms).sum() - 1 / ohms)
    expected = np.where(in_series > 100e3, np.inf, in_series)
    assert list(found.values()) == pytest.approx(expected, abs=200)


def test_the_makefile_sets_the_speed_and_the_serial_and_leaves_the_meter_out(tmp_path):
    options = [f"BUILD={tmp_path / 'my build'}", "BAUD=500000", "SERIAL=rig 2"]
    subprocess.run(["make", "-s", "-C", FIRMWARE_SOURCES, *options], check=True)
    with probed(firmware=tmp_path / "my build" / "veplab.hex") as (probe, emulator):
        assert (probe.board.serial, probe.board.baud) == ("rig 2", 500_000)
        assert probe.board.meter is None
        assert probe.ask(MeasureImpedance(0, 1), Refusal).reason == Reason.UNKNOWN
        assert len(take(probe, 0.6, settle_s=0)[0]) >= 600
        assert emulator.observe().baud == 500_000


@pytest.mark.usefixtures("undrawn")
def test_a_waveform_on_the_inputs_comes_out_as_the_average(veplab_cli, tmp_path):
    def wave(t):
        bumps = ((-40e-6, 0.070), (120e-6, 0.100), (-40e-6, 0.130))
        return sum(volts * np.exp(-(((t - at) / 0.012) ** 2) / 2) for volts, at in bumps)

    # An eighth of a sample longer than 0.5 s, so that eight triggers fall all over a sample.
    times = np.arange(4001) / 8000
    scales = np.linspace(1, 0.45, 12) * np.resize([1, 1, -1], 12)
    inputs = Inputs(np.outer(wave(times), scales), trigger=times < 0.01, rate_hz=8000)
    with Emulator(inputs) as emulator:
        done = veplab_cli(
            *("run", "--source", emulator.port, "--stimulus", "external", "--sweeps", 8),
            *("--trigger-channel", "trigger", "--band", "off", "off", "--out", tmp_path / "run"),
            *("--no-browser", "--no-analysis", "--json"),
        )
    result = json.loads(done.stdout)
    assert result["simulated"] and result["link"]["samples_lost"] == 0
    assert result["conditions"][0]["peaks"]["P100"]["time_ms"] == pytest.approx(100, abs=0.5)
    (average,) = mne.read_evokeds(tmp_path / "run" / "result-ave.fif", verbose="error")
    assert average.nave == 8
    assert np.abs(average.data - np.outer(scales, wave(average.times))).max() < 2e-6
    # Left uncorrected, the low-pass would add 2.3 ms, and the last channel be 0.44 ms early.
    shape = np.column_stack([wave(average.times), -np.gradient(wave(average.times), average.times)])
    sizes, shifts = np.linalg.lstsq(shape, average.data.T)[0]
    assert sizes == pytest.approx(scales, rel=0.01)
    assert np.abs(shifts / sizes).max() < 0.15e-3
