"""The events that `--event` leaves out. They may evoke responses all the same."""

import bisect
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from veplab.averaging.spacing import SAME_MS

#: Each waveform slows the regression. So rare codes share one, and so few have their own.
_LEAST_SHARE, _MOST_CODES = 1 / 8, 4
_FEWEST = 8


@dataclass(frozen=True)
class OtherKind:
    #: None for all the rare ones.
    code: str | None


class OtherEvents:
    def __init__(self) -> None:
        self._events: list[tuple[float, str]] = []
        self._counts: Counter[str] = Counter()
        self._own: set[str] = set()

    def note(self, time_s: float, code: str) -> None:
        bisect.insort(self._events, (time_s, code))
        self._counts[code] += 1

    def between(
        self, earliest_s: float, latest_s: float, chosen_s: Sequence[float]
    ) -> list[tuple[float, OtherKind]]:
        """Earlier ones are forgotten. One at the time of a chosen event only describes that."""
        del self._events[: bisect.bisect(self._events, (earliest_s, ""))]
        if (total := self._counts.total()) < _FEWEST:
            return []
        for code, count in self._counts.most_common(_MOST_CODES):
            if count >= _LEAST_SHARE * total and len(self._own) < _MOST_CODES:
                self._own.add(code)
        return [
            (time_s, OtherKind(code if code in self._own else None))
            for time_s, code in self._events[: bisect.bisect(self._events, (latest_s, ""))]
            if np.abs(np.subtract(chosen_s, time_s)).min() > SAME_MS / 1e3
        ]
