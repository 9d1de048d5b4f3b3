"""Which markers begin a sweep."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable

from daq.dartboard import Frame
from veplab.ledger import Stamp

#: A marker repeats another if it lies within this time, and within this share of the interval
#: between the two stimuli before. So a fast train keeps its markers.
_REPEAT_S, _REPEAT_SHARE = 0.1, 0.25
_ONE_FRAME_S = 0.003


class MarkerRule:
    """Every stimulus gets a sweep, and its second marker gets none.

    That may be one sent twice, a bounce, or another pooled code.
    """

    #: How long after its end a sweep waits for the markers that bear on it.
    hindsight_s = 0.0

    def __init__(self, may_crowd: bool = False) -> None:
        """Where stimuli `may_crowd`, any two that a screen can show are two."""
        self._longest_s = _ONE_FRAME_S if may_crowd else _REPEAT_S
        #: Each condition's last stimuli. A late marker may repeat any of them.
        self._stimuli: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=16))

    def note(self, stamp: Stamp) -> str | None:
        """Hears of each marker as it comes, and says why it has no sweep if that is plain."""
        return None

    def frames(self, stamp: Stamp) -> tuple[tuple[float, Frame], ...]:
        """For the row of an accepted sweep."""
        return ()

    def refusal(self, stamp: Stamp) -> str | None:
        """Why a marker's sweep is not even timed. It is asked in order of time."""
        return None

    def new_to(self, conditions: Iterable[str], onset_s: float) -> tuple[str, ...]:
        """The conditions that have not had this stimulus yet. They have it from now on."""
        return tuple(name for name in conditions if self._is_new(self._stimuli[name], onset_s))

    def _is_new(self, stimuli: deque[float], onset_s: float) -> bool:
        interval_s = abs(stimuli[-1] - stimuli[-2]) if len(stimuli) > 1 else math.inf
        reach_s = min(self._longest_s, _REPEAT_SHARE * interval_s)
        if any(abs(onset_s - earlier) <= reach_s for earlier in stimuli):
            return False
        stimuli.append(onset_s)
        return True
