"""Which of a scenario's faults strike when."""

import math

from hil_sim.scenario import Fault, FaultKind, Scenario

# On a quiet line, what is left of a count would otherwise swallow replies for minutes.
_LAPSES_AFTER_S = {"drop-bytes": 5.0, "lose-ack": 10.0}


class Script:
    """The faults, timed from when the board first streams. Times given here are the rig's."""

    def __init__(self, scenario: Scenario) -> None:
        self.epoch_s = math.inf
        self._faults: dict[FaultKind, list[Fault]] = {}
        self._left: dict[FaultKind, list[int]] = {}
        for kind in {fault.kind for fault in scenario.faults}:
            self._faults[kind] = scenario.faults_of(kind)
            self._left[kind] = [fault.count for fault in self._faults[kind]]

    def begin(self, now_s: float) -> None:
        self.epoch_s = min(self.epoch_s, now_s)

    def lasts_until(self, kind: FaultKind, time_s: float) -> float | None:
        """When the faults of this kind that are in force end; None if there is none."""
        until_s = time_s
        for fault in self._faults.get(kind, ()):
            if self.epoch_s + fault.at_s <= until_s < self.epoch_s + fault.until_s:
                until_s = self.epoch_s + fault.until_s
        return until_s if until_s > time_s else None

    def next_after(self, kind: FaultKind, time_s: float) -> float:
        """When the next fault of this kind begins; infinity if none does."""
        for fault in self._faults.get(kind, ()):
            if self.epoch_s + fault.at_s > time_s:
                return self.epoch_s + fault.at_s
        return math.inf

    def strike(self, kind: FaultKind, time_s: float, most: int = 1) -> tuple[Fault, int] | None:
        """Use up to `most` of the count of a fault whose time has come, and say how many."""
        for number, fault in enumerate(self._faults.get(kind, ())):
            lapses_s = fault.at_s + _LAPSES_AFTER_S.get(kind, math.inf)
            if self._left[kind][number] and fault.at_s <= time_s - self.epoch_s < lapses_s:
                used = min(most, self._left[kind][number])
                self._left[kind][number] -= used
                return fault, used
        return None
