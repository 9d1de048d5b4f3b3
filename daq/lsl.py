"""The only door to pylsl, so that its configuration is in place before the first call."""

import contextlib
import functools
import os
import re
import socket
import threading
import time
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from numpy.typing import NDArray

from daq import system
from daq.errors import InputError
from daq.query_relay import relay_queries

# By default liblsl multicasts on every interface, and it falls back to that silently if this
# text is invalid.
_LOOPBACK = """\
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
MachineAddresses = {127.0.0.1}
ListenAddress = 127.0.0.1
Interfaces = {127.0.0.1}
[lab]
KnownPeers = {127.0.0.1}
"""
# At any higher level liblsl prints an error for each stream that ends in good order.
_QUIET = "[log]\nlevel = -3\n"
_NETWORK_VARIABLE = "VEPLAB_LSL_NETWORK"

#: liblsl asks the streams of this machine half a second into a search.
_SEARCH_S = 0.7
_CONNECT_S = 5.0
# An estimate under this, for a host of our name, is the error of measuring our own clock.
_SAME_CLOCK_S = 0.02
_UNIX_CLOCK_S = 60.0
_UNINTERRUPTED_S = 1e-4
#: How long liblsl's threads are given to send what was pushed.
_SENDING_S = 0.1


class StreamLost(Exception):
    """The outlet has gone, or does not answer."""


def allow_network() -> None:
    """Let this process and its children find streams on other machines. Call it first."""
    if _library.cache_info().currsize and stays_on_this_machine():
        raise InputError(
            "LSL is already confined to this machine, and a process cannot change that. Ask for "
            f"the network before the first run, or set {_NETWORK_VARIABLE}=1."
        )
    os.environ[_NETWORK_VARIABLE] = "1"


def stays_on_this_machine() -> bool:
    """Whether veplab's own loopback configuration applies."""
    return not _users_configuration() and os.environ.get(_NETWORK_VARIABLE) != "1"


def _listens_on_loopback() -> bool:
    """Whether that configuration applies, or a user's own that says the same."""
    if not (path := _users_configuration()):
        return stays_on_this_machine()
    text = path.read_text(encoding="utf-8", errors="replace")
    is_loopback = re.search(r"(?m)^\s*ListenAddress\s*=\s*127\.0\.0\.1\s*$", text)
    return bool(is_loopback) and os.environ.get(_NETWORK_VARIABLE) != "1"


def _users_configuration() -> Path | None:
    places = (
        os.environ.get("LSLAPICFG", ""),
        "lsl_api.cfg",
        os.path.expanduser("~/lsl_api/lsl_api.cfg"),
        "/etc/lsl_api/lsl_api.cfg",
    )
    return next((Path(p) for p in places if os.access(p, os.R_OK) and Path(p).is_file()), None)


@functools.cache
def _library() -> Any:
    try:
        import pylsl

        if not _users_configuration():
            pylsl.set_config_content((_LOOPBACK if stays_on_this_machine() else "") + _QUIET)
    except RuntimeError as error:
        raise InputError(
            f"The LSL library cannot be used: {str(error).splitlines()[0]} Install liblsl 1.17.7 "
            "or later, and name its file in the environment variable PYLSL_LIB."
        ) from error
    return pylsl


def now() -> float:
    """This machine's LSL time, in seconds."""
    return _library().local_clock()


@dataclass(frozen=True)
class Stream:
    """What an outlet says of itself when it is looked for."""

    name: str
    type: str
    channel_count: int = 1
    #: 0 for an irregular stream.
    rate_hz: float = 0.0
    is_text: bool = False
    source_id: str = ""
    host: str = ""
    #: New each time that an outlet is opened.
    uid: str = ""
    handle: Any = field(default=None, compare=False, repr=False)

    def __str__(self) -> str:
        rate = f"{self.rate_hz:g} Hz" if self.rate_hz else "irregular"
        channels = f"{self.channel_count} channel{'' if self.channel_count == 1 else 's'}"
        return (
            f"'{self.name}' ({self.type or 'no type'}, {channels}, {rate}, on {self.host}, "
            f"source id '{self.source_id}', uid {self.uid[:8]})"
        )

    def is_called(self, name: str) -> bool:
        """A user may give the name or, to tell namesakes apart, the source id or the uid."""
        return bool(name) and name in (self.name, self.source_id, self.uid, self.uid[:8])

    def continues(self, earlier: "Stream") -> bool:
        """Whether this is the same source as `earlier`, perhaps after a restart."""
        same = ("name", "type", "channel_count", "rate_hz", "is_text", "host")
        return (
            all(getattr(self, name) == getattr(earlier, name) for name in same)
            and (
                self.source_id == earlier.source_id
                # pylsl makes up a missing source id from a hash that differs in every process.
                or all(len(s.source_id) > 14 and s.source_id[1:].isdigit() for s in (self, earlier))
            )
        )


def list_streams(wait_s: float = _SEARCH_S) -> list[Stream]:
    """The streams that answer within `wait_s`, by name."""
    streams = map(_summary, _library().resolve_streams(wait_s))
    return sorted(streams, key=lambda stream: (stream.name, stream.uid))


def find_source(source_id: str) -> Stream | None:
    """One search that ends at the first answer. The id must hold no quotation mark."""
    found = _library().resolve_byprop("source_id", source_id, timeout=_SEARCH_S)
    return _summary(found[0]) if found else None


def _summary(info: Any) -> Stream:
    return Stream(
        name=info.name(),
        type=info.type(),
        channel_count=info.channel_count(),
        rate_hz=info.nominal_srate(),
        is_text=info.channel_format() == _library().cf_string,
        source_id=info.source_id(),
        host=info.hostname(),
        uid=info.uid(),
        handle=info,
    )


def what_is_visible(streams: Sequence[Stream]) -> str:
    """The sentences that follow "no such stream"."""
    seen = "; ".join(map(str, streams[:8])) + ("; and more" if len(streams) > 8 else "")
    text = f"Visible: {seen}." if streams else "No stream is visible."
    if stays_on_this_machine():
        text += " Only this machine is searched: add --lsl-network for others."
    return text


def several_streams(problem: str, streams: Sequence[Stream]) -> InputError:
    return InputError(
        f"{problem}: {'; '.join(map(str, streams))}. Close all but one, or give its source id "
        "or uid as the stream's name."
    )


@dataclass(frozen=True)
class Channel:
    """A channel's description, in the words of the XDF conventions."""

    label: str = ""
    type: str = ""
    unit: str = ""


class Outlet:
    """Sends text, or numbers as float32. A listener that lags loses its oldest samples."""

    def __init__(
        self,
        stream: Stream,
        channels: Sequence[Channel],
        notes: Mapping[str, Mapping[str, str]] | None = None,
    ) -> None:
        pylsl = _library()
        form = pylsl.cf_string if stream.is_text else pylsl.cf_float32
        info = pylsl.StreamInfo(
            stream.name, stream.type, len(channels), stream.rate_hz, form, stream.source_id
        )
        listed = info.desc().append_child("channels")
        for channel in channels:
            _fill(listed.append_child("channel"), vars(channel))
        for section, values in (notes or {}).items():
            _fill(info.desc().append_child(section), values)
        try:
            self._outlet = pylsl.StreamOutlet(info, max_buffered=30)
        except RuntimeError as error:
            raise InputError(
                f"The LSL stream '{stream.name}' cannot be opened. Check that the loopback "
                "interface is up and that this program may listen on ports 16571 to 16604."
            ) from error
        self._sent_by = 0.0
        closed = threading.Event()
        weakref.finalize(self._outlet, closed.set)
        if _listens_on_loopback():  # No setting keeps liblsl's own ports off the network.
            ports = dict(re.findall(r"<v4(\w+)_port>(\d+)", self._outlet.get_info().as_xml()))
            system.confine_to_loopback(int(ports["data"]), int(ports["service"]))
            relay_queries(closed)

    def push(self, samples: NDArray[Any] | list[list[str]], time_of_last: float) -> None:
        if self._outlet is not None:
            self._outlet.push_chunk(samples, time_of_last)
            self._sent_by = now() + _SENDING_S

    def has_listeners(self) -> bool:
        return self._outlet is not None and self._outlet.have_consumers()

    def close(self) -> None:
        """Give the last samples time to leave first.

        A connection that is still sending ends as soon as liblsl closes its socket, and so takes
        itself out of the list that liblsl is going through. That crashes the process.
        """
        if self.has_listeners():
            time.sleep(max(0.0, self._sent_by - now()))
        self._outlet = None  # pylsl closes an outlet when the last reference to it goes.


def _fill(element: Any, values: Mapping[str, str]) -> None:
    for name, value in values.items():
        if value:
            element.append_child_value(name, value)


class Inlet:
    """A connection to one outlet. Everything but `pull` may block for a few seconds.

    liblsl's own recovery is off, because it would hide a loss. Methods raise `StreamLost`.
    """

    def __init__(self, stream: Stream, *, trust_host_name: bool = False) -> None:
        """With `trust_host_name`, a host of our name has our clock, which saves 0.6 s."""
        self.stream = stream
        self._inlet = _library().StreamInlet(stream.handle, max_buflen=30, recover=False)
        self._offset_s = 0.0
        self._unix_offset_s = now() - time.time()
        self._has_unix_time: bool | None = None
        self._own_clock = stream.host == socket.gethostname()
        try:
            self._info = self._inlet.info(_CONNECT_S)
            self.channels = _channels(self._info, stream.channel_count)
            if not (trust_host_name and self._own_clock):
                self._offset_s = self._inlet.time_correction(_CONNECT_S)
                self._own_clock &= abs(self._offset_s) < _SAME_CLOCK_S
        except RuntimeError as error:
            raise StreamLost(str(error)) from error

    def note(self, section: str, name: str) -> str:
        """An entry of the stream's description, or ""."""
        return self._info.desc().child(section).child_value(name).strip()

    def description(self) -> ElementTree.Element:
        """All that the outlet says of itself. It is empty if that is not well-formed."""
        try:
            return ElementTree.fromstring(self._info.as_xml())
        except (ElementTree.ParseError, UnicodeDecodeError):
            return ElementTree.Element("info")

    def subscribe(self) -> None:
        """Samples queue up from now on, and the outlet sees a listener."""
        try:
            self._inlet.open_stream(_CONNECT_S)
        except RuntimeError as error:
            raise StreamLost(str(error)) from error

    def pull(
        self, timeout_s: float, most: int, least: int = 1
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        """Wake at `least` samples; return all that wait, and their times on our clock.

        Samples are shaped (samples, channels). Text comes as bytes.
        """
        try:
            samples, times = self._inlet.pull_chunk(
                timeout_s, most, min_samples=least, as_numpy=True
            )
        except RuntimeError as error:
            raise StreamLost(str(error)) from error
        if self._has_unix_time is None and len(times):
            # Some programs stamp with time.time(), which LSL's correction knows nothing of.
            self._has_unix_time = bool(abs(times[-1] - time.time()) < _UNIX_CLOCK_S)
        offset_s = self._wall_offset_s() if self._has_unix_time else self._clock_offset_s()
        return samples, times + offset_s

    @property
    def opened_at(self) -> float:
        """When the outlet was opened, on our clock."""
        return self._info.created_at() + self._clock_offset_s()

    def _wall_offset_s(self) -> float:
        """Wall clocks are slewed, so it is read each time, unless this thread was interrupted."""
        before, wall, after = now(), time.time(), now()
        if after - before < _UNINTERRUPTED_S:
            self._unix_offset_s = (before + after) / 2 - wall
        return self._unix_offset_s

    def _clock_offset_s(self) -> float:
        if self._own_clock:
            return 0.0
        # The last estimate stands while liblsl has no new one.
        with contextlib.suppress(RuntimeError):
            self._offset_s = self._inlet.time_correction(0.0)
        return self._offset_s

    def close(self) -> None:
        self._inlet = None


def _channels(info: Any, count: int) -> tuple[Channel, ...]:
    """One description for each channel: blank ones where the outlet gives too few."""
    found: list[Channel] = []
    element = info.desc().child("channels").child("channel")
    if element.empty():
        element = info.desc().child("channel")  # As in liblsl's early examples.
    while not element.empty() and len(found) < count:
        label = element.child_value("label") or element.child_value("name")
        unit = element.child_value("unit") or element.child_value("units")
        found.append(Channel(label.strip(), element.child_value("type").strip(), unit.strip()))
        element = element.next_sibling("channel")
    return (*found, *[Channel()] * (count - len(found)))
