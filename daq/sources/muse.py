"""The stamps of muse-lsl, which say nothing sure of when a sample was taken.

They lie on a line through the first packet's arrival, whose slope is fitted anew to each packet's.
Where packets are lost, its count of samples goes on by two packets too many.
"""

import numpy as np

from daq.clock.edge import Floats
from daq.clock.watch import ClockWatch
from daq.lsl import Stream

MUSE_AUX = "Right AUX"
_RATE_HZ, _PACKET, _TOO_MANY = 256, 12, 2
_PACKETS_TO_TELL = 10


class MuseStamps:
    """Puts a plain count in the place of such stamps, and leaves all others as they are."""

    def __init__(self, stream: Stream, clock: ClockWatch) -> None:
        self._clock = clock
        self._is_named = stream.name == "Muse" and stream.source_id.startswith("Muse")
        self._is_fitted: bool | None = None if stream.rate_hz == _RATE_HZ else False
        self._first = np.empty(0)
        #: The last sample's stamp, as it came and as it was counted.
        self._last = self._counted = 0.0

    def mended(self, stamps: Floats) -> Floats:
        if self._is_fitted is None:
            self._first = np.append(self._first, stamps)
            if self._is_named or len(self._first) > _PACKETS_TO_TELL * _PACKET:
                self._is_fitted = self._is_named or _is_refitted(self._first)
                self._last = self._counted = stamps[0] - 1 / _RATE_HZ
            if self._is_fitted:
                self._clock.note_fitted_stamps()
        if not self._is_fitted:
            return stamps
        jumps = np.nan_to_num(np.diff(stamps, prepend=self._last), posinf=0) * _RATE_HZ - 1
        skipped = np.rint(jumps / _PACKET).clip(0)
        lost = np.where(skipped > _TOO_MANY, skipped - _TOO_MANY, skipped) * _PACKET
        counted = self._counted + np.cumsum(lost + 1) / _RATE_HZ
        self._last, self._counted = stamps[-1], counted[-1]
        return counted


def _is_refitted(stamps: Floats) -> bool:
    """Whether they are evenly spaced within each packet, and otherwise in each next one."""
    steps, rounding = np.diff(stamps), 8 * np.spacing(np.abs(stamps).max())
    for start in range(_PACKET):
        packets = steps[start:][: (_PACKETS_TO_TELL - 1) * _PACKET].reshape(-1, _PACKET)[:, 1:]
        changes = np.abs(np.diff(packets.mean(axis=1)))
        if np.ptp(packets, axis=1).max() < rounding < np.median(changes):
            return True
    return False
