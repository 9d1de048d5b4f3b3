"""Any amplifier that sends an LSL stream."""

import contextlib
from collections.abc import Mapping

import numpy as np

from daq import lsl
from daq.clock.watch import ClockWatch
from daq.errors import InputError
from daq.files.limits import MAX_CHANNELS, MAX_RATE_HZ, MIN_RATE_HZ
from daq.filters import filters_of_stream, with_filters
from daq.sources.channels import Scale, names_and_kinds
from daq.sources.fixed_settings import refuse_changes
from daq.sources.muse import MuseStamps
from daq.sources.reconnection import Reconnection
from daq.sources.timeline import Timeline
from daq.stream import Block, Gap, LinkHealth, StreamInfo

_MOST_VALUES_A_SECOND = 10_000_000
_SILENT_S = 2.0


class LslSource:
    """A `daq.stream.LiveSource`. Creating it and `start` may block for a few seconds."""

    clock: ClockWatch

    def __init__(self, name: str, *, unit: str | None = None, wait_s: float = 5.0) -> None:
        """`unit` overrules the stream's own. `wait_s` is how long to look for the stream."""
        self._stream = _find(name, wait_s)
        _check_size(self._stream)
        try:
            self._inlet: lsl.Inlet | None = lsl.Inlet(self._stream)
        except lsl.StreamLost as error:
            raise InputError(
                f"The LSL stream {self._stream} does not accept a connection. Check that its "
                "program still runs, and the firewall on its host."
            ) from error
        self._channels, self._opened_at = self._inlet.channels, self._inlet.opened_at
        names, kinds = names_and_kinds(self._channels)
        self._scale = Scale(self._channels, kinds, unit)
        self._info = StreamInfo(
            names,
            kinds,
            self._stream.rate_hz,
            reference=self._inlet.note("reference", "label") or None,
            simulated=self._inlet.note("acquisition", "simulated") == "yes",
            device={"name": f"LSL stream {self._stream.name}", "source_id": self._stream.source_id},
        )
        declared = filters_of_stream(self._inlet.description(), len(names))
        self._info = with_filters(self._info, declared)
        # Enough for a tenth of a second, since pylsl allocates this much at every pull.
        self._most = max(64, round(self._stream.rate_hz / 10))
        self._recovery: Reconnection[lsl.Inlet] = Reconnection(self._connect, lsl.Inlet.close)
        self._reset()

    @property
    def info(self) -> StreamInfo:
        return self._info

    @property
    def warnings(self) -> tuple[str, ...]:
        """What had to be assumed. It is complete once samples that vary have been read."""
        return self._scale.warnings

    @property
    def measures_impedance(self) -> bool:
        return False

    def impedances(self) -> dict[str, float]:
        raise InputError(
            "An LSL stream cannot measure impedance. Measure it in the amplifier's own program, "
            "and type the values in."
        )

    def choices(self) -> Mapping[str, tuple[float, ...]]:
        return {}

    def configure(self, **values: float) -> None:
        cause = "An LSL stream's {name} is set in the program that sends it."
        refuse_changes(values, self._info.rate_hz, cause)

    def start(self) -> None:
        self._reset()
        try:
            self._inlet = self._inlet or lsl.Inlet(self._stream)
            self._inlet.subscribe()
        except lsl.StreamLost:
            self._inlet = None
        self._heard_at = lsl.now()

    def read(self, timeout_s: float, wanted: int = 1) -> list[Block | Gap]:
        items = self._pull(self._inlet, timeout_s, wanted) if self._inlet else []
        if self._is_connected():
            self._recovery.cancel()
        else:
            items += self._timeline.flush()
            if inlet := self._recovery.result(0 if self._inlet else timeout_s):
                self._inlet, self._stream = inlet, inlet.stream
                self._reconnections += 1
                self._heard_at = lsl.now()
        return self._scale.in_volts(items)

    def index_at(self, lsl_time: float) -> float | None:
        return self.clock.index_at(lsl_time)

    def time_at(self, index: float) -> float | None:
        return self.clock.time_at(index)

    def health(self) -> LinkHealth:
        problem = ""
        if not self._is_connected():
            state = "sends no samples" if self._inlet else "has gone"
            problem = f"The LSL stream '{self._stream.name}' {state}. Check its program."
        return LinkHealth(
            connected=not problem,
            reconnections=self._reconnections,
            clock_error_ppm=self.clock.error_ppm,
            problem=problem,
        )

    def stop(self) -> None:
        self._recovery.close()
        self._inlet = None

    def close(self) -> None:
        self.stop()

    def _reset(self) -> None:
        self.clock = ClockWatch(self._stream.rate_hz, self._opened_at)
        self._timeline = Timeline(self._stream.rate_hz, self.clock)
        self._stamps = MuseStamps(self._stream, self.clock)
        self._reconnections = 0
        self._heard_at = lsl.now()

    def _is_connected(self) -> bool:
        return self._inlet is not None and lsl.now() < self._heard_at + _SILENT_S

    def _pull(self, inlet: lsl.Inlet, timeout_s: float, wanted: int) -> list[Block | Gap]:
        chunks = []
        try:
            chunks.append(inlet.pull(timeout_s, self._most, min(wanted, self._most)))
            # A backlog is cleared faster than it grows, but in portions.
            while len(chunks[-1][1]) == self._most and len(chunks) < 10:
                chunks.append(inlet.pull(0.0, self._most))
        except lsl.StreamLost:
            self._inlet = None
        if not chunks or not len(chunks[0][1]):
            return []
        self._heard_at = lsl.now()
        data, stamps = (np.concatenate(parts, dtype=float) for parts in zip(*chunks, strict=True))
        return self._timeline.feed(data, self._stamps.mended(stamps), self._heard_at)

    def _connect(self) -> lsl.Inlet | None:
        """One search for the stream's successor. A silent outlet that is still there is kept."""
        found = [stream for stream in lsl.list_streams() if stream.continues(self._stream)]
        same = [stream for stream in found if stream.uid == self._stream.uid]
        if len(same or found) != 1 or (same and self._inlet):
            return None
        with contextlib.suppress(lsl.StreamLost):
            inlet = lsl.Inlet((same or found)[0])
            if inlet.channels == self._channels:
                inlet.subscribe()
                return inlet
        return None


def _find(name: str, wait_s: float) -> lsl.Stream:
    if not name:
        raise InputError("Give the LSL stream's name, as in lsl:NAME. `veplab devices` lists them.")
    deadline = lsl.now() + wait_s
    while True:
        streams = lsl.list_streams()
        named = [stream for stream in streams if stream.is_called(name)]
        # Some programs give their markers the name or the source id of their EEG.
        sampled = [stream for stream in named if stream.rate_hz and not stream.is_text]
        eeg = [stream for stream in sampled if stream.type.lower() == "eeg"] or sampled
        if len(eeg) > 1:
            raise lsl.several_streams(f"{len(eeg)} LSL streams are called '{name}'", eeg)
        if eeg:
            return eeg[0]
        if lsl.now() >= deadline:
            break
    if named:
        raise InputError(
            f"The LSL stream {named[0]} holds no regularly sampled numbers. Name the amplifier's "
            "stream; markers go with --stimulus external."
        )
    raise InputError(
        f"There is no LSL stream '{name}'. Start the program that sends it. "
        + lsl.what_is_visible(streams)
    )


def _check_size(stream: lsl.Stream) -> None:
    if not (
        1 <= stream.channel_count <= MAX_CHANNELS
        and MIN_RATE_HZ <= stream.rate_hz <= MAX_RATE_HZ
        and stream.channel_count * stream.rate_hz <= _MOST_VALUES_A_SECOND
    ):
        raise InputError(
            f"The LSL stream {stream} is beyond the limits: 1 to {MAX_CHANNELS:,} channels, "
            f"{MIN_RATE_HZ:g} to {MAX_RATE_HZ:,.0f} Hz, and {_MOST_VALUES_A_SECOND:,} values a "
            "second. Change the channels or the rate in the program that sends it."
        )
