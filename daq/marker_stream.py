"""Markers over LSL: sending ours, and finding and following the right stream.

A stream of ours is tagged with the serial of the device that it serves. The tag is in the source
id, because a search returns that and not the description.
"""

import contextlib
import json
import threading
import uuid
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any
from urllib.parse import quote

from daq import lsl
from daq.code_spelling import code_of
from daq.dartboard import PATTERN, frame_of
from daq.errors import InputError
from daq.marker_codes import CodeReader
from daq.markers import Marker, Sight

_NAME = "veplab-markers"
_CHANNELS = tuple(lsl.Channel(label, "Marker") for label in ("code", "sequence", "late_frame"))
_MARKER_TYPES = {
    "marker", "markers", "annotations", "event", "events", "trigger", "triggers", "stim",
}  # fmt: skip
_WAKE_S = 0.1


def new_source_id(device: str | None) -> str:
    return f"{_NAME}/{uuid.uuid4().hex[:12]}/{quote(device or '', safe='')}"


def is_ours(stream: lsl.Stream) -> bool:
    has_our_shape = stream.is_text and stream.channel_count == len(_CHANNELS)
    return has_our_shape and stream.source_id.startswith(f"{_NAME}/")


def _tag(stream: lsl.Stream) -> str:
    return stream.source_id.rpartition("/")[2] if is_ours(stream) else ""


def candidates(
    streams: Sequence[lsl.Stream], name: str | None, device: str | None
) -> list[lsl.Stream]:
    """The streams that may be meant: those tagged for `device` if there are any, else untagged.

    Without a name, another run's stream is never among them, even if that run has no device.
    """
    if name:
        streams = [stream for stream in streams if stream.is_called(name)]
    if device and (tagged := [s for s in streams if _tag(s) == quote(device, safe="")]):
        return tagged
    if name:
        return [stream for stream in streams if not _tag(stream)]
    return [stream for stream in streams if not is_ours(stream) and _holds_markers(stream)]


def choose(
    streams: Sequence[lsl.Stream], name: str | None, device: str | None
) -> lsl.Stream | None:
    found = candidates(streams, name, device)
    if len(found) > 1:
        raise lsl.several_streams(f"{len(found)} LSL streams could hold the markers", found)
    return found[0] if found else None


def _holds_markers(stream: lsl.Stream) -> bool:
    return stream.type.lower() in _MARKER_TYPES or (stream.is_text and not stream.type)


class MarkerOutlet:
    """Three text channels: the code, the sequence number, and 1 for a late frame.

    The stream's description says what each code shows.
    """

    def __init__(
        self,
        device: str | None,
        *,
        source_id: str | None = None,
        sights: Mapping[str, Sight] | None = None,
    ) -> None:
        """`source_id`, from `new_source_id`, lets another process know the stream beforehand."""
        self.source_id = source_id or new_source_id(device)
        self.sent = 0
        stream = lsl.Stream(_NAME, "Markers", is_text=True, source_id=self.source_id)
        codes = json.dumps({code: vars(sight) for code, sight in (sights or {}).items()})
        self._outlet = lsl.Outlet(stream, _CHANNELS, {"stimulus": {"codes": codes}})

    def send(self, code: str, time: float, *, late_frame: bool = False) -> None:
        self._outlet.push([[code, str(self.sent), str(int(late_frame))]], time)
        self.sent += 1

    def has_listeners(self) -> bool:
        """LSL keeps nothing for a listener that has yet to connect."""
        return self._outlet.has_listeners()

    def close(self) -> None:
        self._outlet.close()


def follow(
    stream: lsl.Stream,
    deliver: Callable[[list[Marker]], None],
    stop: threading.Event,
) -> None:
    """Hand over markers as they come, until `stop` is set or `lsl.StreamLost` is raised.

    `deliver` is also called with none: once on connecting, and then ten times a second. This
    needs a thread of its own, because liblsl drops what is still queued when an outlet closes.
    """
    inlet = lsl.Inlet(stream, trust_host_name=is_ours(stream))
    theirs = CodeReader(stream, inlet.channels)
    try:
        read = _read_ours if is_ours(stream) else theirs.read
        sights = _sights(inlet) if is_ours(stream) else {}
        inlet.subscribe()
        deliver([])
        while not stop.is_set():
            markers = read(*inlet.pull(_WAKE_S, 256))
            names = (PATTERN if frame_of(each.code) else each.code for each in markers)
            deliver([replace(m, sight=sights.get(n)) for m, n in zip(markers, names, strict=True)])
    finally:
        inlet.close()
        if held_back := theirs.finish():
            deliver(held_back)


def _sights(inlet: lsl.Inlet) -> dict[str, Sight]:
    """None from a release that describes its codes otherwise, or not at all."""
    with contextlib.suppress(ValueError, TypeError, AttributeError):
        return {code: Sight(**v) for code, v in json.loads(inlet.note("stimulus", "codes")).items()}
    return {}


def _read_ours(samples: Any, times: Any) -> list[Marker]:
    return [
        Marker(
            code_of(code.decode(errors="replace")),
            float(time),
            int(number) if number.isdigit() else None,
            late == b"1",
        )
        for (code, number, late), time in zip(samples, times, strict=True)
    ]


def drain(queue: deque[Marker]) -> list[Marker]:
    """Empty a queue to which another thread may be adding."""
    return [queue.popleft() for _ in range(len(queue))]


class MarkerWatcher:
    """The eyes of a simulated subject: follows the right stream through any number of runs.

    It takes the streams tagged for `device`; failing those, the one called `name`, or without a
    name the only untagged marker stream. Only `close` blocks.
    """

    def __init__(self, device: str | None, name: str | None = None) -> None:
        lsl.now()  # A missing library is reported here, not in the thread.
        self._device = device
        self._name = name
        self._queue: deque[Marker] = deque(maxlen=10_000)
        self._followers: dict[str, tuple[threading.Thread, threading.Event]] = {}
        self._connected: set[str] = set()
        self._closing = threading.Event()
        #: Why no stream is followed although there are some, or "".
        self.problem = ""
        self._thread = threading.Thread(target=self._search, name="marker search", daemon=True)
        self._thread.start()

    @property
    def connected(self) -> bool:
        return bool(self._connected)

    def markers(self) -> list[Marker]:
        return drain(self._queue)

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _search(self) -> None:
        while not self._closing.is_set():
            self._followers = {uid: f for uid, f in self._followers.items() if f[0].is_alive()}
            wanted = self._wanted(lsl.list_streams())
            # One search can miss a stream, so only a better stream ends a connection.
            for uid, (_, stop) in self._followers.items():
                if any(map(is_ours, wanted)) and uid not in {stream.uid for stream in wanted}:
                    stop.set()
            for stream in wanted:
                if stream.uid not in self._followers and (is_ours(stream) or not self._followers):
                    self._start(stream)
        for thread, stop in self._followers.values():
            stop.set()
            thread.join()

    def _wanted(self, streams: list[lsl.Stream]) -> list[lsl.Stream]:
        self.problem = ""
        # The stream of the last run may still be open when that of the next appears.
        if tagged := [s for s in candidates(streams, None, self._device) if is_ours(s)]:
            return tagged
        try:
            chosen = choose(streams, self._name, None)
        except InputError as error:
            self.problem = "" if self.connected else str(error)
            return []
        return [chosen] if chosen else []

    def _start(self, stream: lsl.Stream) -> None:
        stop = threading.Event()
        thread = threading.Thread(target=self._follow, args=(stream, stop), daemon=True)
        self._followers[stream.uid] = thread, stop
        thread.start()

    def _follow(self, stream: lsl.Stream, stop: threading.Event) -> None:
        def deliver(markers: list[Marker]) -> None:
            self._connected.add(stream.uid)
            self._queue.extend(markers)

        with contextlib.suppress(lsl.StreamLost):
            follow(stream, deliver, stop)
        self._connected.discard(stream.uid)
