"""Checks that samples come whole, on time and, when asked for, again."""

from collections.abc import Iterable
from functools import lru_cache
from statistics import median

from daq.sample_clock import SampleClock
from firmware_protocol.messages import INDEX_MODULUS, GetStatus, Resend, Samples, Status
from firmware_protocol.samples import sample_size
from veplab.boards.probe import Capture, Failed, Probe, Skipped, require

_STREAM_S = 2.0
_EMULATED_STREAM_S = 0.5
_LONG_STREAM_S = 8.0
#: Peak times scale with the rate: this much moves a P100 by half a millisecond.
_RATE_TOLERANCE = 0.005
#: The 20 ms that a board may take, a 16 ms USB batch, and some room.
_LATENCY_LIMIT_S = 0.05
_ROUND_TRIPS = 15
_LONGEST_RESEND_S = 1.5


@lru_cache(maxsize=1)  # Two checks share these streams.
def _stream_at_every_rate(probe: Probe) -> list[tuple[Capture, int]]:
    """Return each rate's capture, and how many of its frames came damaged."""
    streams = []
    for rate_hz in probe.board.rates_hz:
        capture = probe.start(rate_hz)
        before = probe.link.bad_frames
        probe.listen(capture, _STREAM_S if probe.wall_time else _EMULATED_STREAM_S)
        streams.append((capture, probe.link.bad_frames - before))
    return streams


def loss(probe: Probe) -> str:
    total = 0
    for capture, damaged in _stream_at_every_rate(probe):
        _require_unbroken(probe, capture)
        require(not damaged, f"At {capture.status.rate_hz} Hz, {damaged} frames came damaged.")
        total += capture.reach
    return f"None of {total} samples is lost, at any rate."


def true_rate(probe: Probe) -> str:
    _require_wall_time(probe)
    errors = {}
    for capture, _ in _stream_at_every_rate(probe):
        nominal, error = capture.status.rate_hz, _rate_error(capture)
        if abs(error) > _RATE_TOLERANCE:
            # A busy computer can spoil a short stream. A wrong timer shows in a long one too.
            capture = probe.start(nominal)
            probe.listen(capture, _LONG_STREAM_S)
            error = _rate_error(capture)
        require(abs(error) <= _RATE_TOLERANCE, _runs_at(nominal, error))
        errors[nominal] = error
    return f"At worst, {_runs_at(*max(errors.items(), key=lambda item: abs(item[1])))}"


def _runs_at(nominal: int, error: float) -> str:
    return f"{nominal} Hz runs at {nominal * (1 + error):.1f} Hz ({error:+.2%})."


def _rate_error(capture: Capture) -> float:
    rate_hz = capture.status.rate_hz
    clock = SampleClock(rate_hz)
    for frame, arrival in zip(capture.live, capture.arrivals, strict=True):
        clock.arrived(capture.end_of(frame), arrival)
    span_s = capture.arrivals[-1] - capture.arrivals[0]
    if span_s < 0.75 * _STREAM_S:  # Far too fast, and over before the clock has a slope.
        return capture.reach / rate_hz / max(span_s, 1e-3) - 1
    last, before_last = clock.time_at(capture.reach), clock.time_at(capture.reach - 1)
    if last is None or before_last is None:
        raise Failed(f"At {rate_hz} Hz the samples do not come at a steady rate.")
    return 1 / ((last - before_last) * rate_hz) - 1


def latency(probe: Probe) -> str:
    _require_wall_time(probe)
    capture = probe.start(probe.usual_rate_hz)
    round_trips, delays = [], []
    for _ in range(_ROUND_TRIPS):
        asked_at = probe.link.now()
        upcoming = capture.position(probe.ask(GetStatus(0), Status).next_index)
        round_trips.append(probe.link.heard_at - asked_at)
        require(upcoming < capture.reach + 5 * probe.usual_rate_hz, "Samples are over 5 s late.")
        probe.listen(capture, (upcoming + 1 - capture.reach) / probe.usual_rate_hz)
        delays.append(capture.arrivals[-1] - asked_at)
    reply_s, sample_s = median(round_trips), median(delays)
    found = f"A reply takes {reply_s * 1e3:.1f} ms and a sample {sample_s * 1e3:.1f} ms (medians)."
    require(max(reply_s, sample_s) <= _LATENCY_LIMIT_S, found)
    return found


def next_tick(probe: Probe) -> str:
    capture = probe.start(probe.usual_rate_hz)
    period_us = 1e6 / probe.usual_rate_hz
    for _ in range(_ROUND_TRIPS):
        probe.listen(capture, 0.01)
        received = capture.reach
        status = probe.ask(GetStatus(0), Status)
        require(
            capture.position(status.next_index) >= received,
            f"next_index is {status.next_index}, but sample {received - 1} had already come.",
        )
        require(
            status.next_in_us <= period_us * (1 + _RATE_TOLERANCE) + 1,
            f"next_in_us is {status.next_in_us}, but ticks are {period_us:.0f} µs apart.",
        )
    return "The status says where the sampling timer stands."


def index_wrap(probe: Probe) -> str:
    capture = probe.start(probe.usual_rate_hz, INDEX_MODULUS - 10)
    probe.listen(capture, 0.05 + 10 / probe.usual_rate_hz)
    if probe.board.buffer_samples:
        _resend_all(probe, capture)
    _require_unbroken(probe, capture)
    return "The index runs on from FFFFFFFF to 0."


def resend(probe: Probe) -> str:
    depth, rate_hz = probe.board.buffer_samples, probe.usual_rate_hz
    if not depth:
        raise Skipped("The board has no buffer, so every outage will be a gap.")
    capture = probe.start(rate_hz)
    probe.listen(capture, min(1.2 * depth / rate_hz, _LONGEST_RESEND_S))
    compared = _resend_all(probe, capture)
    return f"{compared} samples came again unchanged; the buffer is {depth / rate_hz:.3g} s deep."


def _resend_all(probe: Probe, capture: Capture) -> int:
    """Ask for more than the buffer holds, at both ends, and compare with the live samples."""
    first = (capture.start.first_index - 5) % INDEX_MODULUS
    status = probe.ask(Resend(0, capture.start.stream, first, 1 << 30), Status)
    oldest, upcoming = capture.position(status.oldest_index), capture.position(status.next_index)
    depth = probe.board.buffer_samples
    require(
        0 <= oldest <= max(upcoming - 0.9 * depth + 1, 0),
        f"The buffer should hold {depth} samples. After {upcoming}, the oldest held is {oldest}.",
    )
    # The oldest may be overwritten while the reply goes out, and the newest not yet be stored.
    due = range(max(oldest, upcoming - int(0.85 * depth)), upcoming - 1)
    deadline = capture.reach + 2 * len(due) + status.rate_hz
    while capture.reach < deadline and not (
        capture.resent and capture.end_of(capture.resent[-1]) >= due.stop
    ):
        probe.listen(capture, 0.01)
    probe.listen(capture, (upcoming - capture.reach) / status.rate_hz + 0.01)
    live, again = (_by_position(probe, capture, f) for f in (capture.live, capture.resent))
    missing = sum(position not in again for position in due)
    require(not missing, f"{missing} of {len(due)} samples in the buffer were not resent.")
    wrong = sum(at < 0 or data != live.get(at, data) for at, data in again.items())
    require(not wrong, f"{wrong} of {len(again)} resent samples differ from the live ones.")
    return len(again)


def _by_position(probe: Probe, capture: Capture, frames: Iterable[Samples]) -> dict[int, bytes]:
    size = sample_size(probe.board)
    return {
        capture.position(frame.index) + row: probe.data_of(frame)[row * size : (row + 1) * size]
        for frame in frames
        for row in range(frame.count)
    }


def _require_unbroken(probe: Probe, capture: Capture) -> None:
    expected = 0
    for frame in capture.live:
        position = capture.position(frame.index)
        require(
            position == expected,
            f"At {capture.status.rate_hz} Hz sample {position} came where {expected} was due.",
        )
        expected += frame.count
    counts, limit = probe.counts(capture.live), 1 << (probe.board.bits - 1)
    require(
        -limit <= int(counts.min()) and int(counts.max()) < limit,
        f"Counts run from {counts.min()} to {counts.max()}, beyond {probe.board.bits} signed bits.",
    )


def _require_wall_time(probe: Probe) -> None:
    if not probe.wall_time:
        raise Skipped("An emulated board does not run in real time.")
