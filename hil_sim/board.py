"""The virtual front end: docs/wire.md, carried out on a clock that is passed in."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from firmware_protocol.codec import Decoder, Message, Reply, encode
from firmware_protocol.description import Description
from firmware_protocol.framing import MAX_MESSAGE
from firmware_protocol.messages import (
    INDEX_MODULUS,
    NOT_MEASURED,
    OPEN,
    Describe,
    GetStatus,
    Impedances,
    MeasureImpedance,
    Ping,
    Pong,
    Reason,
    Refusal,
    Resend,
    Samples,
    Set,
    Setting,
    Start,
    Status,
    Stop,
    Unreadable,
    index_distance,
    pack_ohms,
)
from firmware_protocol.samples import sample_size
from hil_sim.chain import ChainSettings
from hil_sim.datasheet import LINE_BITS
from hil_sim.sampler import Sampler

_SAMPLES_HEAD = 13
_RESENT_FRAME_S = 0.004  # Of the line's time, so that a reply never waits long.


@dataclass(frozen=True)
class Wiring:
    """What surrounds the board's processor."""

    description: Description
    power_on: ChainSettings
    #: Added to the first index that the host asks for.
    index_offset: int
    #: Begins sampling with these settings, with the test signal or without, at that time.
    start_sampling: Callable[[ChainSettings, bool, float], Sampler]
    #: Takes a frame, when its first and last bit leave, and whether it is a reply.
    transmit: Callable[[bytes, float, float, bool], None]
    #: The ohms of each channel's electrode, and then of the reference.
    measure: Callable[[], list[float]]


@dataclass(frozen=True)
class _Measurement:
    number: int = 0
    ends_s: float = -math.inf
    #: Empty if it was cut short.
    ohms: tuple[int, ...] = ()


@dataclass
class _SampleStream:
    """Positions count samples from the stream's first."""

    number: int
    first_index: int
    frame_samples: int
    sampler: Sampler
    sent: int = 0
    resend: range = range(0)

    def index(self, position: int) -> int:
        return (self.first_index + position) % INDEX_MODULUS


class Board:
    """The board from one boot to the next. Call `run_until` before `receive`."""

    def __init__(self, wiring: Wiring, boot_id: int) -> None:
        self._wiring, self._boot_id = wiring, boot_id
        self._description = wiring.description
        self._settings = wiring.power_on
        self._test_signal = False
        self._stream: _SampleStream | None = None
        self._measurement = _Measurement()
        self._decoder = Decoder()
        self._line_free_s = -math.inf
        size = sample_size(self._description)
        self._longest_frame = min(255, (MAX_MESSAGE - _SAMPLES_HEAD) // size)
        fitting = int(_RESENT_FRAME_S * self._description.baud / LINE_BITS / size)
        self._resent_frame = min(max(fitting, 1), self._longest_frame)

    @property
    def streaming(self) -> bool:
        return self._stream is not None

    def announce(self, now_s: float) -> None:
        self._send(self._status(0, now_s), now_s)

    def receive(self, data: bytes, now_s: float) -> None:
        for message in self._decoder.feed(data):
            if (reply := self._obey(message, now_s)) is not None:
                self._send(reply, now_s)

    def run_until(self, now_s: float) -> None:
        """Send every frame of samples that can begin by then."""
        while stream := self._stream:
            full_s = stream.sampler.grid.time_at(stream.sent + stream.frame_samples - 1)
            resending = bool(stream.resend) and self._line_free_s < full_s
            start_s = self._line_free_s if resending else max(full_s, self._line_free_s)
            if start_s > now_s:
                return
            ticks = stream.sampler.ticks(start_s)
            if resending:
                first = max(stream.resend.start, ticks - self._description.buffer_samples)
                span = range(first, min(first + self._resent_frame, stream.resend.stop))
                stream.resend = range(max(span.stop, first), stream.resend.stop)
            else:
                first = max(stream.sent, ticks - stream.sampler.held)
                span = range(first, first + stream.frame_samples)
                stream.sent = span.stop
            if span:
                rows = stream.sampler.rows(span.start, span.stop, now_s)
                index = stream.index(span.start)
                frame = Samples(self._boot_id, stream.number, index, len(span), resending, rows)
                self._send(frame, start_s)

    def _send(self, message: Reply | Samples, ready_s: float) -> None:
        frame = encode(message)
        start_s = max(ready_s, self._line_free_s)
        self._line_free_s = start_s + len(frame) * LINE_BITS / self._description.baud
        self._wiring.transmit(frame, start_s, self._line_free_s, not isinstance(message, Samples))

    def _obey(self, message: Message, now_s: float) -> Reply | None:
        refusal = None
        match message:
            case Describe():
                return replace(self._description, tag=message.tag)
            case Ping():
                return Pong(message.tag, message.data)
            case GetStatus():
                pass
            case Set():
                refusal = self._set(message)
            case Start():
                refusal = self._start(message, now_s)
            case Stop():
                self._stream = None
                self._switch_current_off(now_s)
            case Resend():
                refusal = self._resend(message, now_s)
            case MeasureImpedance():
                return self._measure(message, now_s)
            case Unreadable() if message.type < 0x80:
                refusal = message.reason
            case _:
                return None
        return Refusal(message.tag, refusal) if refusal else self._status(message.tag, now_s)

    def _set(self, command: Set) -> Reason | None:
        description = self._description
        allowed: dict[int, tuple[int, ...]] = {
            Setting.RATE_HZ: description.rates_hz,
            Setting.GAIN: tuple(gain.gain for gain in description.gains),
            Setting.LOWPASS_HZ: tuple(lowpass.hz for lowpass in description.lowpasses),
            Setting.NOTCH_HZ: tuple(notch.hz for notch in description.notches),
            Setting.TEST_SIGNAL: (0, 1),
        }
        if command.setting not in allowed:
            return Reason.UNKNOWN
        if command.value not in allowed[command.setting]:
            return Reason.BAD_VALUE
        settings, test_signal = self._settings, self._test_signal
        if command.setting == Setting.TEST_SIGNAL:
            test_signal = bool(command.value)
        else:
            settings = replace(settings, **{Setting(command.setting).name.lower(): command.value})
        if self._stream and (settings, test_signal) != (self._settings, self._test_signal):
            return Reason.BUSY
        self._settings, self._test_signal = settings, test_signal
        return None

    def _start(self, command: Start, now_s: float) -> Reason | None:
        if not command.stream or not command.frame_samples:
            return Reason.BAD_VALUE
        if not self._stream or self._stream.number != command.stream:
            self._switch_current_off(now_s)
            self._stream = _SampleStream(
                command.stream,
                (command.first_index + self._wiring.index_offset) % INDEX_MODULUS,
                min(command.frame_samples, self._longest_frame),
                self._wiring.start_sampling(self._settings, self._test_signal, now_s),
            )
        return None

    def _resend(self, command: Resend, now_s: float) -> Reason | None:
        stream = self._stream
        if not stream or stream.number != command.stream:
            return Reason.WRONG_STREAM
        ticks = stream.sampler.ticks(now_s)
        first = ticks + index_distance(stream.index(ticks), command.index)
        stream.resend = range(max(first, 0), min(first + command.count, ticks))
        return None

    def _measure(self, command: MeasureImpedance, now_s: float) -> Reply:
        if not (meter := self._description.meter):
            return Refusal(command.tag, Reason.UNKNOWN)
        if command.measurement and self._stream:
            return Refusal(command.tag, Reason.BUSY)
        if command.measurement not in (0, self._measurement.number):
            self._measurement = _Measurement(
                command.measurement,
                now_s + meter.duration_ms / 1e3,
                tuple(round(z) if z <= meter.range_ohms else OPEN for z in self._wiring.measure()),
            )
        latest, blank = self._measurement, (NOT_MEASURED,) * (self._description.channels + 1)
        driving = now_s < latest.ends_s
        ohms = blank if driving else latest.ohms or blank
        return Impedances(command.tag, latest.number, driving, pack_ohms(ohms))

    def _switch_current_off(self, now_s: float) -> None:
        if now_s < self._measurement.ends_s:
            self._measurement = _Measurement(self._measurement.number)

    def _status(self, tag: int, now_s: float) -> Status:
        status = Status(
            tag, self._boot_id, self.streaming, self._test_signal, **vars(self._settings)
        )
        if not (stream := self._stream):
            return status
        ticks = stream.sampler.ticks(now_s)
        unsent = max(stream.sent, ticks - stream.sampler.held)
        oldest = min(unsent, max(ticks - self._description.buffer_samples, 0))
        return replace(
            status,
            stream=stream.number,
            first_index=stream.first_index,
            oldest_index=stream.index(oldest),
            next_index=stream.index(ticks),
            next_in_us=max(int((stream.sampler.grid.time_at(ticks) - now_s) * 1e6), 0),
        )
