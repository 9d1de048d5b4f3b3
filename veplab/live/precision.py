"""How well a run knows its main peak's time and its delay to others, and when that will do."""

import math
from dataclasses import dataclass

from veplab.averaging.tally import Tally
from veplab.averaging.traces import Condition
from veplab.measures.estimate import Z95
from veplab.settings import StopSettings

#: With fewer, an interval is too poorly known to stop by.
FEWEST_SWEEPS = 20


@dataclass(frozen=True)
class Precision:
    """Half the 95% intervals that the noise gives, with all replicates. Unknown is infinite."""

    peak: str
    #: Of the peak's time, and then of the delay.
    reached_ms: tuple[float, float]
    wanted_ms: tuple[float, float]
    sweeps: int

    @property
    def sweeps_needed(self) -> float:
        """In all, if the rest are like these."""
        shares = (a / b for a, b in zip(self.reached_ms, self.wanted_ms, strict=True))
        return max(FEWEST_SWEEPS, max(self.sweeps, 1) * max(shares) ** 2)

    @property
    def text(self) -> str:
        parts = zip((self.peak, "delay"), self.reached_ms, self.wanted_ms, strict=True)
        return ", ".join(
            f"{name} {f'±{reached:.1f} ms' if reached < 100 else 'not known'} (aim ±{wanted:g})"
            for name, reached, wanted in parts
        )


def precision_of(tally: Tally, condition: Condition, stop: StopSettings) -> Precision | None:
    """None unless one is asked for, and the protocol has it. `condition` is the tally's."""
    if not (stop.precision_ms and tally.whole):
        return None
    measure, peak_ms, delay_ms = condition.measures[0], math.inf, math.inf
    if (main := measure.main) and main.time_ci_ms and not main.at_edge:
        peak_ms = (main.time_ci_ms[1] - main.time_ci_ms[0]) / 2
    if condition.has_response:
        delay_ms = Z95 * math.sqrt(2) * tally.whole.error_ms
    reached = peak_ms / math.sqrt(stop.replicates), delay_ms / math.sqrt(stop.replicates)
    return Precision(measure.main_peak, reached, stop.precision_ms, condition.accepted)


def is_precise(tally: Tally, stop: StopSettings) -> bool:
    """The delay's precision takes longer to work out, and so waits until the peak's is reached."""
    if tally.average.count < FEWEST_SWEEPS:
        return False
    condition = tally.condition()
    so_far = precision_of(tally, condition, stop)
    if not so_far or so_far.reached_ms[0] > so_far.wanted_ms[0]:
        return False
    tally.follow()
    found = precision_of(tally, condition, stop)
    return bool(found and found.sweeps_needed <= found.sweeps)
