"""The stimulus of a run whose markers come from somebody else's LSL stream."""

import contextlib
import math
import threading
from collections import deque
from dataclasses import replace
from typing import Any

from daq import lsl
from daq.errors import InputError
from daq.marker_stream import candidates, choose, drain, follow, is_ours
from daq.markers import Marker, Phase, StimulusStatus

# No experiment stamps its markers this far from the time at which it sends them.
_WRONG_CLOCK_S = 30.0
#: While a stream has been quiet for so long, others are looked for.
_QUIET_S = 2.0
_WAKE_S = 0.05
_CAME_BACK = "The marker stream '{}' broke off and came back. Markers sent in between are missing."
_TWO_STREAMS = (
    "There are two marker streams '{}', and both are followed. The newer one's first markers may "
    "be missing. Close the program that holds the older one."
)


class ExternalMarkers:
    """A `daq.markers.Stimulus`. It cannot be paused, so every marker is handed over."""

    def __init__(self, name: str | None, device: str | None, *, patience_s: float = 5.0) -> None:
        """`patience_s` is how long a stream may be away before it counts as ended."""
        lsl.now()  # A missing library is reported here, not in the thread.
        self._name = name
        self._device = device
        self._patience_s = patience_s
        self._wanted: Phase = "ready"
        self._status = StimulusStatus("starting", self._awaited())
        self._queue: deque[Marker] = deque()
        self._heard_at = self._marker_at = -math.inf
        self._lock = threading.Lock()
        self._shift_s = 0.0
        self._clock_is_checked = False
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._listen, name="markers", daemon=True)
        self._thread.start()

    def status(self) -> StimulusStatus:
        status = self._status
        return replace(status, phase=self._wanted) if status.phase == "ready" else status

    def play(self) -> None:
        self._wanted = "playing"

    def choose(self, code: str) -> None:
        """Someone else's experiment goes its own way."""

    def pause(self) -> None:
        self._wanted = "paused"

    def markers(self) -> list[Marker]:
        return drain(self._queue)

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _awaited(self) -> str:
        which = f"the LSL stream '{self._name}'" if self._name else "an LSL stream of type Markers"
        return f"Waiting for {which}. Start the experiment that sends it."

    def _listen(self) -> None:
        try:
            while not self._closing.is_set() and self._status.phase == "starting":
                streams = lsl.list_streams()
                if stream := choose(streams, self._name, self._device):
                    self._allow_for_player(stream, streams)
                    self._stay_with(stream, {s.uid for s in streams} - {stream.uid})
                else:
                    message = f"{self._awaited()} {lsl.what_is_visible(streams)}"
                    self._status = StimulusStatus("starting", message)
        except InputError as error:
            self._update(phase="failed", message=str(error))

    def _allow_for_player(self, stream: lsl.Stream, streams: list[lsl.Stream]) -> None:
        """mne-lsl's player stamps a sample at the end of its period, an annotation at the start."""
        for data in streams:
            is_its_data = (f"{data.name}-annotations", data.source_id) == (
                stream.name,
                stream.source_id,
            )
            if is_its_data and stream.type == "annotations" and data.rate_hz:
                self._shift_s = 1 / data.rate_hz

    def _stay_with(self, first: lsl.Stream, beside: set[str]) -> None:
        """Follow it, and its successors. `beside` has the uids that it was chosen from."""
        facts = {"stream": first.name, "source_id": first.source_id, "shift_s": self._shift_s}
        self._update(facts=facts)
        threads = {first.uid: self._follower(first)}
        while not self._closing.wait(_WAKE_S) and self._status.phase != "failed":
            threads = {uid: thread for uid, thread in threads.items() if thread.is_alive()}
            if not threads and self._status.phase == "starting":
                message = f"{first} does not accept a connection. Check the firewall on its host."
                self._update(message=message)
                return
            # Our own streams are new for each run, so they never come back.
            if not threads and (is_ours(first) or lsl.now() > self._heard_at + self._patience_s):
                self._update(phase="ended", message=f"The marker stream '{first.name}' has closed.")
                return
            if is_ours(first) or (threads and lsl.now() < self._marker_at + _QUIET_S):
                continue
            streams = [s for s in lsl.list_streams() if s.uid not in beside.union(threads)]
            for heir in [stream for stream in streams if stream.continues(first)][:1]:
                # The older one may have closed during the search.
                is_second = any(thread.is_alive() for thread in threads.values())
                self._warn((_TWO_STREAMS if is_second else _CAME_BACK).format(first.name))
                threads[heir.uid] = self._follower(heir)
            others = [s for s in candidates(streams, None, None) if not s.continues(first)]
            self._update(others=tuple(map(str, others)))
        for thread in threads.values():
            thread.join()

    def _follower(self, stream: lsl.Stream) -> threading.Thread:
        def follow_it() -> None:
            try:
                with contextlib.suppress(lsl.StreamLost):
                    follow(stream, self._deliver, self._closing)
            except InputError as error:
                self._update(phase="failed", message=str(error))

        (thread := threading.Thread(target=follow_it, name="markers", daemon=True)).start()
        return thread

    def _deliver(self, markers: list[Marker]) -> None:
        self._heard_at = lsl.now()
        if self._status.phase == "starting":
            self._update(phase="ready", message="")
        for marker in markers:
            if (
                not self._clock_is_checked
                and not abs(marker.time - self._heard_at) < _WRONG_CLOCK_S
            ):
                raise InputError(
                    f"The marker '{marker.code}' is stamped {marker.time - self._heard_at:+.0f} s "
                    "from the present, so not with LSL's clock. Push markers with no timestamp, "
                    "or with that of pylsl.local_clock()."
                )
            self._clock_is_checked = True
            # A replay may have begun before we listened, so its numbers need not start at 0.
            time, self._marker_at = marker.time + self._shift_s, self._heard_at
            lead_s, shares_clock = time - self._heard_at, bool(self._shift_s)
            self._queue.append(
                Marker(marker.code, time, None, marker.late_frame, lead_s, shares_clock)
            )

    def _warn(self, warning: str) -> None:
        self._update(warnings=tuple(dict.fromkeys((*self._status.warnings, warning))))

    def _update(self, **changes: Any) -> None:
        with self._lock:
            self._status = replace(self._status, **changes)
