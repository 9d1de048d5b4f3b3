"""Which markers begin the sweeps of a steady response, where they may come at every period."""

import bisect
import math
from collections import defaultdict

import numpy as np

from veplab.averaging.ledger import FLICKER_ENDED, WITHIN_A_SWEEP, Stamp

#: A pause of so many of the usual intervals ends a train. One lost marker does not.
_PAUSE = 2.5


class Trains:
    """Sweeps that overlap would count the same noise twice, and one must not outlast its flicker.

    `length` and `period` are in samples.
    """

    def __init__(self, length: float, period: float) -> None:
        self._length = length - period / 2
        #: For each set of conditions, its markers' samples in order.
        self._marked: dict[tuple[str, ...], list[float]] = defaultdict(list)
        self._busy_until: dict[str, float] = {}

    def note(self, stamp: Stamp) -> None:
        bisect.insort(self._marked[stamp.conditions], stamp.sample or 0)

    def refusal(self, stamp: Stamp) -> str | None:
        """Ask in order of time, once every marker within the sweep has been noted."""
        start, marked = stamp.sample or 0, self._marked[stamp.conditions]
        if any(start < self._busy_until.get(name, -math.inf) for name in stamp.conditions):
            return WITHIN_A_SWEEP
        stop = start + self._length
        del marked[: bisect.bisect(marked, start - self._length)]
        near = np.unique(marked[: bisect.bisect(marked, stop)])
        if len(near) > 2:
            pauses = np.diff([*near[near >= start], stop])
            if pauses.max(initial=0) > _PAUSE * np.median(np.diff(near)):
                return FLICKER_ENDED
        self._busy_until |= dict.fromkeys(stamp.conditions, stop)
        return None
