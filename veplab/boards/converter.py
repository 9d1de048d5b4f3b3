"""Checks of the amplifiers and the converter, on the board's own test signal."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from daq.front_end.board import labels
from firmware_protocol.description import Shape
from firmware_protocol.messages import Setting
from veplab.boards.probe import Probe, Skipped, require

_SETTLE_S = 0.2
_MEASURE_S = 0.6
_TOLERANCE = 0.1
_FEWEST_COUNTS = 10
_HEADROOM = 0.9
#: The amplitude of the fundamental of a wave that swings between -1 and 1.
_FUNDAMENTAL: dict[int, float] = {Shape.SQUARE: 4 / np.pi, Shape.TRIANGLE: 8 / np.pi**2}
#: A square wave with no noise and no slopes shows too few codes to exercise every bit.
_FEWEST_CODES = 8


@dataclass(frozen=True)
class GainRecording:
    gain: int
    counts: NDArray[np.int32]
    #: Each channel's amplitude, as a share of the declared one.
    shares: NDArray[np.float64]


@lru_cache(maxsize=1)  # Two checks share these recordings.
def _record_test_signal(probe: Probe) -> list[GainRecording]:
    """Record the test signal at each gain at which the signal is neither tiny nor clipped."""
    board, signal = probe.board, probe.board.calibrator
    if signal is None or signal.shape not in _FUNDAMENTAL:
        raise Skipped("The board has no test signal of a known shape.")
    most = _HEADROOM * 2 ** (board.bits - 1)
    gains = [
        g for g in board.gains if _FEWEST_COUNTS <= signal.amplitude_uv / g.uv_per_count < most
    ]
    require(gains, "At every gain, the test signal clips or spans under 20 counts.")
    require(
        0 < signal.hz < probe.usual_rate_hz / 2, f"A {signal.hz} Hz test signal cannot be sampled."
    )
    probe.set(Setting.LOWPASS_HZ, max((f.hz for f in board.lowpasses), key=lambda hz: hz or np.inf))
    probe.set(Setting.NOTCH_HZ, min(f.hz for f in board.notches))
    require(probe.set(Setting.TEST_SIGNAL, 1).test_signal, "The status shows no test signal.")
    recordings = []
    for gain in gains:
        probe.set(Setting.GAIN, gain.gain)
        counts, times_s = _record(probe, max(_MEASURE_S, 3 / signal.hz))
        declared = _FUNDAMENTAL[signal.shape] * signal.amplitude_uv / gain.uv_per_count
        shares = _sine_in(counts, times_s, signal.hz) / declared
        recordings.append(GainRecording(gain.gain, counts, shares))
    require(not probe.set(Setting.TEST_SIGNAL, 0).test_signal, "The test signal stays on.")
    return recordings


def _record(probe: Probe, seconds: float) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
    capture = probe.start(probe.usual_rate_hz)
    probe.listen(capture, _SETTLE_S)
    settled = len(capture.live)
    probe.listen(capture, seconds)
    probe.stop()
    frames = capture.live[settled:]
    require(frames, "Too few samples came.")
    positions = np.concatenate([capture.position(f.index) + np.arange(f.count) for f in frames])
    return probe.counts(frames), positions / probe.usual_rate_hz


def _sine_in(
    counts: NDArray[np.int32], times_s: NDArray[np.float64], hz: float
) -> NDArray[np.float64]:
    """Each channel's amplitude at one frequency, whatever its phase, offset and drift."""
    angle = 2 * np.pi * hz * times_s
    design = np.column_stack([np.sin(angle), np.cos(angle), np.ones_like(angle), times_s])
    fit = np.linalg.lstsq(design, counts.astype(float))[0]
    return np.hypot(fit[0], fit[1])


def amplitude(probe: Probe) -> str:
    recordings = _record_test_signal(probe)
    for recording in recordings:
        wrong = [
            f"{label} {share:.0%}"
            for label, share in zip(labels(probe.board), recording.shares, strict=True)
            if abs(share - 1) > _TOLERANCE
        ]
        require(
            not wrong,
            f"Gain {recording.gain} does not give the declared amplitude: {', '.join(wrong)}.",
        )
    shares = np.array([recording.shares for recording in recordings])
    gains = ", ".join(str(recording.gain) for recording in recordings)
    return f"{shares.min():.0%} to {shares.max():.0%} of the declared amplitude, at gain {gains}."


def stuck_bits(probe: Probe) -> str:
    recordings = _record_test_signal(probe)
    counts = np.concatenate([recording.counts for recording in recordings])
    signal = probe.board.calibrator
    codes = max(len(np.unique(column)) for r in recordings for column in r.counts.T)
    if signal and signal.shape == Shape.SQUARE and codes < _FEWEST_CODES:
        raise Skipped(f"The test signal shows only {codes} codes.")
    ever, always = np.bitwise_or.reduce(counts), np.bitwise_and.reduce(counts)
    stuck = []
    for label, high, steady in zip(labels(probe.board), always, ~(ever ^ always), strict=True):
        bits = [bit for bit in range(probe.board.bits) if steady >> bit & 1]
        if len(bits) == probe.board.bits:
            stuck.append(f"{label} never changes")
        else:
            stuck += [f"{label} bit {bit} stays {high >> bit & 1}" for bit in bits]
    require(not stuck, f"{'; '.join(stuck)}.")
    return f"All {probe.board.bits} bits of all {probe.board.channels} channels change."
