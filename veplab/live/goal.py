"""When a run has its sweeps, or can get none."""

import math
from collections import Counter
from collections.abc import Iterable

from stimulus.settings import MOST_CONDITIONS
from veplab.averaging.journal import Ending
from veplab.averaging.recipe import Recipe
from veplab.averaging.tallies import Tallies
from veplab.averaging.tally import Tally
from veplab.ledger import LOST, NOT_SELECTED, REMEDIES, Rejections, Row
from veplab.live.precision import is_precise
from veplab.settings import Settings

# Markers that are merely on their way must not count as lost: so many, or three seconds' worth.
_ON_THEIR_WAY = 10
_TOO_MANY_CODES = (
    f"Enough markers have come, but with more than {MOST_CONDITIONS} different codes. All are "
    "stored: give this folder and --event to 'veplab average'."
)

# The stored average is filtered otherwise, and is to detect what the live one did.
_MARGIN = 20
# With fewer, even a strong response may not have shown yet.
_FEWEST_FOR_FUTILITY = 40


def early_stop(settings: Settings, tallies: Iterable[Tally], accepted: int) -> str | None:
    """Why no more sweeps are needed, if every condition has met one of the rules that are on."""
    stop, reasons = settings.stop, {}
    may_give_up = stop.if_futile and 2 * accepted >= settings.target
    for tally in tallies:
        if stop.until_stable and tally.is_stable():
            reasons["stable"] = True
        elif stop.precision_ms and is_precise(tally, stop):
            reasons["precise"] = True
        elif stop.until_detected and tally.condition().is_sure(settings.peaks.level / _MARGIN):
            reasons["detected"] = True
        elif may_give_up and tally.speaks_against(_FEWEST_FOR_FUTILITY):
            reasons["no sign of a response"] = True
        else:
            return None
    return ", or ".join(reasons).capitalize()


class Goal:
    def __init__(self, recipe: Recipe, tallies: Tallies) -> None:
        self.accepted = 0
        self.rejected: Counter[str] = Counter()
        self.ending: Ending | None = None
        self._unselected = 0
        self._settings = recipe.settings
        self._on_their_way = max(_ON_THEIR_WAY, 3 * recipe.protocol.rate_hz)
        self._sweep_samples, self._rejected_at = len(recipe.times), -math.inf
        self._tallies = tallies
        self._since_accepted = Rejections()

    @property
    def is_reached(self) -> bool:
        return self.ending is not None and self.ending.status == "completed"

    def note(self, row: Row) -> None:
        settings, limit = self._settings, self._settings.reject.give_up_after
        if not row.reason:
            self.accepted += 1
            self._since_accepted = Rejections()
            if self.accepted >= settings.target:
                self.ending = Ending("completed", f"The run has its {self.accepted} sweeps.")
            elif reasons := early_stop(settings, self._tallies.values(), self.accepted):
                self.ending = Ending("completed", f"{reasons} after {self.accepted} sweeps.")
            return
        if row.stamp.conditions and row.counts_as_rejected:
            self.rejected[row.reason] += 1
        elif row.reason == NOT_SELECTED and not settings.events:
            self._unselected += 1
            if self.accepted + self._unselected >= settings.sweeps and not self.ending:
                self.ending = Ending("broke off", _TOO_MANY_CODES)
        if self._shares_samples(row):
            return
        self._since_accepted.note(row)
        if not self.ending and self._since_accepted.reasons.total() == limit:
            cause = self._since_accepted.explain()
            self.ending = Ending("broke off", f"{limit} sweeps in a row were rejected. {cause}")

    def _shares_samples(self, row: Row) -> bool:
        """With `--overlap`, one blink rejects all the sweeps around it, which count as one."""
        if row.onset is None or not self._settings.average.overlap:
            return False
        if abs(row.onset - self._rejected_at) < self._sweep_samples:
            return True
        self._rejected_at = row.onset
        return False

    def note_unheard(self, markers: int) -> None:
        limit = self._settings.reject.give_up_after
        if limit and markers > limit + self._on_their_way and not self.ending:
            self.ending = Ending(
                "broke off", f"The markers have stopped arriving. {REMEDIES[LOST]}"
            )
