"""Which markers begin the sweeps of a steady response, where they may come at every period."""

import bisect
import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from dsp.steady import FEWEST_PERIODS, Periods
from veplab.ledger import BUILD_UP, FLICKER_ENDED, WITHIN_A_SWEEP, Stamp
from veplab.protocols.markers import MarkerRule

#: A response takes this long to become steady.
BUILD_UP_S = 0.5
#: Markers belong to one train if they are no more than so many sweeps apart.
TRAIN_SWEEPS = 1.15
#: Markers that are all within this time are one, however often it was sent.
ONE_MARKER_S = 0.2
#: A pause of so many of the usual intervals ends a train. One lost marker does not.
_PAUSE = 2.5


def usual_sweep_s(hz: float) -> float:
    """The whole periods of about a second, and no fewer than a test needs."""
    return max(math.ceil(0.99 * hz), FEWEST_PERIODS) / hz


class Trains(MarkerRule):
    """Sweeps that overlap would count the same noise twice, and one must neither begin before the
    response is steady nor outlast its flicker. Times are in samples.
    """

    hindsight_s = 0.4

    def __init__(self, periods: Periods, rate_hz: float, begins_at_marker: bool) -> None:
        period = rate_hz / periods.frequencies_hz[0]
        self._length = (periods.count - 0.5) * period
        self._reach = TRAIN_SWEEPS * periods.count * period
        self._one_marker = ONE_MARKER_S * rate_hz
        # A window that begins after its marker has left the build-up out already.
        self._build_up = BUILD_UP_S * rate_hz - 0.5 if begins_at_marker else 0.0
        #: For each set of conditions, its markers' samples in order, and where its train began.
        self._marked: dict[tuple[str, ...], list[float]] = defaultdict(list)
        self._began: dict[tuple[str, ...], float] = {}
        self._busy_until: dict[str, float] = {}
        self._has_trains = False

    def note(self, stamp: Stamp) -> None:
        bisect.insort(self._marked[stamp.conditions], stamp.sample or 0)

    def refusal(self, stamp: Stamp) -> str | None:
        start, marked = stamp.sample or 0, self._marked[stamp.conditions]
        del marked[: bisect.bisect(marked, start - self._reach)]
        if not marked or marked[0] >= start:
            self._began[stamp.conditions] = start
        recorded = start - stamp.copied
        if any(recorded < self._busy_until.get(name, -math.inf) for name in stamp.conditions):
            return WITHIN_A_SWEEP
        if self._is_building_up(start, marked, self._began.get(stamp.conditions, -math.inf)):
            return BUILD_UP
        stop = start + self._length
        near = np.unique(marked[: bisect.bisect(marked, stop)])
        near = near[near > start - self._length]
        # The shorter intervals may be those of markers that come twice.
        usual = np.quantile(np.diff(near), 0.75) if len(near) > 2 else math.inf
        if np.diff([*near[near >= start], stop]).max(initial=0) > _PAUSE * usual:
            return FLICKER_ENDED
        self._busy_until |= dict.fromkeys(stamp.conditions, recorded + self._length)
        return None

    def new_to(self, conditions: Iterable[str], onset_s: float) -> tuple[str, ...]:
        return tuple(conditions)

    def _is_building_up(self, start: float, marked: list[float], began: float) -> bool:
        """Where all markers stand alone, each keeps its sweep, for `blocks` to place anew."""
        after = bisect.bisect(marked, start + self._one_marker)
        self._has_trains |= after < len(marked) and marked[after] <= start + self._reach
        return self._has_trains and start < began + self._build_up
