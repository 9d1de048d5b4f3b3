"""A live source that streams for as long as a session lasts, between runs too."""

import contextlib
import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from daq.errors import BrokeOff, InputError
from daq.raw_outlet import RawOutlet
from daq.stream import Block, Gap, StreamInfo
from veplab.averaging.pipeline import last_batch
from veplab.live.rig import CONFIGURABLE, Rig, named
from veplab.protocols import protocol_of
from veplab.settings import Settings

_READ_S = 0.1
_BATCH_S = 0.05
_SILENT_S = 1.5
# Someone else's first marker may come at once, and needs its baseline.
_KEPT_S = (1.0, 3.0)
_KEPT_VALUES = 2**18


@dataclass(frozen=True)
class StreamBegan:
    """Indices count from 0 again."""

    info: StreamInfo


class Feed:
    #: The index of the next sample.
    head: int

    def __init__(self, rig: Rig, settings: Settings, tell: Callable[[StreamBegan], None]) -> None:
        self._rig = rig
        self._settings = settings
        self._tell = tell
        self._outlet: RawOutlet | None = None
        self._is_at_eyes = protocol_of(settings).needs_eye_electrodes
        #: The last few seconds, with which a run begins.
        self.recent: deque[Block | Gap] = deque()
        self._start()

    def read(self, due: float = math.inf) -> list[Block | Gap]:
        """The next few hundredths of a second, or less if something is `due` at an earlier head.

        Each waking costs far more than a few samples do. So they are taken in batches, with a
        short one just before they are due, which leaves the least to do at that moment.
        """
        if not self._streaming:  # The link broke while the device was being set.
            with contextlib.suppress(InputError, BrokeOff):
                self._start()
        last = last_batch(self.info.rate_hz)
        until = due - last if due - self.head > last else due
        until = max(min(until, self.head + _BATCH_S * self.info.rate_hz), self.head + 1)
        items: list[Block | Gap] = []
        deadline = self._rig.now() + _READ_S
        while self.head < until and (left_s := deadline - self._rig.now()) > 0:
            if arrived := self._rig.source.read(left_s, math.ceil(until - self.head)):
                self.head, self._heard_at = arrived[-1].stop, self._rig.now()
                items += arrived
            else:
                break
        items = _joined(items)
        self.recent += items
        while self.recent and self.recent[0].stop < self.head - self._kept:
            self.recent.popleft()
        return items

    def share(self, item: Block | Gap) -> None:
        if self._outlet and isinstance(item, Block):
            time = self._rig.source.time_at(item.start)
            if time is not None:
                self._outlet.push(item, time)

    def silent_s(self) -> float:
        return self._rig.now() - self._heard_at

    def alarm(self) -> str | None:
        health = self._rig.source.health()
        if health.connected and self.silent_s() < _SILENT_S:
            return None
        problem = health.problem or "Check the cable and the device."
        return f"No data for {self.silent_s():.0f} s. {problem}"

    def is_ready(self) -> bool:
        """Data flow, and markers can be placed."""
        clock = self._rig.source.time_at(self.head)
        return bool(self.recent) and clock is not None and not self.alarm()

    def configure(self, values: Mapping[str, float]) -> None:
        with self._stopped():
            self._rig.source.configure(**values)

    def wire_eyes(self, wanted: bool) -> None:
        """Put a simulated subject's electrodes at the eyes, or back. A real one's go by hand."""
        if self._rig.rewired and wanted != self._is_at_eyes:
            values = self.configured
            with self._stopped():
                self._rig.source, self._is_at_eyes = self._rig.rewired(wanted), wanted
                self._rig.source.configure(**values)

    @property
    def configured(self) -> dict[str, Any]:
        """The values that the device has now, of those that can be set."""
        values = {**self.info.device, "rate_hz": self.info.rate_hz}
        return {name: values[name] for name in CONFIGURABLE if values.get(name) is not None}

    def measure_impedances(self) -> dict[str, float]:
        """In ohms, under the user's names. No sample is taken while the current flows."""
        own, ours = self._rig.source.info, self.info
        names = dict(zip(own.channels, ours.channels, strict=True))
        with self._stopped():
            ohms = self._rig.source.impedances()
        return {names.get(name) or ours.reference or name: z for name, z in ohms.items()}

    @contextlib.contextmanager
    def _stopped(self) -> Iterator[None]:
        if alarm := self.alarm():
            raise InputError(f"The device cannot be set now. {alarm}")
        self._streaming = False
        self.close()
        try:
            yield
        finally:
            self._start()

    def close(self) -> None:
        if self._outlet:
            self._outlet.close()
            self._outlet = None
        self._rig.source.stop()

    def _start(self) -> None:
        self.info = named(self._rig.source.info, self._settings.device)
        self._rig.source.start()
        self._streaming = True
        if self._rig.shareable and self._settings.lsl_out:
            self._outlet = RawOutlet(self.info, f"veplab-{self._settings.rig}")
        affordable = _KEPT_VALUES / len(self.info.channels)
        self._kept = np.clip(affordable, *np.multiply(_KEPT_S, self.info.rate_hz))
        self.head = 0
        self.recent.clear()
        self._heard_at = self._rig.now()
        self._tell(StreamBegan(self.info))


def _joined(items: list[Block | Gap]) -> list[Block | Gap]:
    blocks = [item for item in items if isinstance(item, Block)]
    if len(items) < 2 or len(blocks) < len(items):
        return items
    return [Block(blocks[0].start, np.concatenate([block.data for block in blocks]))]
