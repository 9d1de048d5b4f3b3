"""What became of each marker."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from daq.dartboard import Frame
from dsp import rejection, sweeps

LOST = "lost marker"
REPEATED = "repeated marker"
UNPLACED = "marker on another clock"
NO_EDGE = "no edge"
CLOCK_STEP = "clock step"
PAUSED = "paused"
RUN_ENDED = "run ended"
NOT_SELECTED = "not selected"
SURPLUS = "condition complete"
WITHIN_A_SWEEP = "within a sweep"
IN_REVIEW = "left out in review"
FLICKER_ENDED = "flicker ended"
BUILD_UP = "build-up"
#: Nothing was wrong with these markers: there was no need or no room for their sweeps.
_SPARE = (RUN_ENDED, SURPLUS, WITHIN_A_SWEEP, FLICKER_ENDED, BUILD_UP)

REMEDIES = {
    rejection.AMPLITUDE: "Check the electrodes and the unit, or raise the limit "
    "(--reject), or name a faulty electrode in reject.bad_channels. If the amplifier has no "
    "reference, measure against one, as in --channel Oz-Fz.",
    rejection.BLINK: "Let the subject rest, or raise the limit (reject.blink_uv). If the electrode "
    "is at fault, name it in reject.bad_channels.",
    rejection.CLIPPING: "Lower the gain (device.gain) and check the electrodes.",
    rejection.FLAT: "Check that the electrodes and the reference are connected, and the unit.",
    rejection.NON_FINITE: "The source delivers values that are not numbers: check it.",
    sweeps.GAP: "Samples are being lost: check the cable, or lower the rate.",
    sweeps.OUTSIDE: "Check the events' times, and shorten the window if it overruns the data.",
    sweeps.TOO_LATE: "Stamp markers with the LSL clock, and send them at once.",
    UNPLACED: "Stamp markers with pylsl.local_clock(), or let LSL stamp them.",
    LOST: "The markers do not arrive: check that a firewall lets LSL through.",
    REPEATED: "Send each marker once, and check that the trigger line does not bounce.",
    CLOCK_STEP: "Samples seem to be lost uncounted: check the link.",
    NO_EDGE: 'Check that the photodiode covers the patch, or set timing.source = "marker".',
}


@dataclass(frozen=True, slots=True)
class Stamp:
    """A marker on the sample axis, before any correction for lag."""

    #: From 1. The further sweeps of a block of flicker have no marker, and 0.
    number: int
    code: str
    #: Fractional. None for a marker that never came or could not be placed.
    sample: float | None
    conditions: tuple[str, ...]
    sequence: int | None = None
    late_frame: bool = False
    #: Its LSL time, if that is what placed it.
    time: float | None = None
    #: In a file of epochs that overlap, how many of the samples before this one's are copies.
    copied: int = 0


@dataclass(frozen=True, slots=True)
class Row:
    """One line of sweeps.tsv. Without a reason, the sweep was accepted."""

    stamp: Stamp
    #: The fractional sample that is the sweep's time zero.
    onset: float | None = None
    reason: str | None = None
    channels: tuple[str, ...] = ()
    #: The bad channels whose averages go without this sweep, each with its fault.
    left_out: tuple[tuple[str, str], ...] = ()
    #: Of a dartboard, the frames that bear on this sweep, with their seconds from its marker.
    frames: tuple[tuple[float, Frame], ...] = ()

    @property
    def counts_as_rejected(self) -> bool:
        return bool(self.reason) and self.reason not in _SPARE


class Rejections:
    """Counts reasons, and the channels blamed for each."""

    def __init__(self, rows: Iterable[Row] = ()) -> None:
        self.reasons: Counter[str] = Counter()
        self._blamed: Counter[tuple[str, str]] = Counter()
        self._has_short_trains = False
        for row in rows:
            self.note(row)

    def note(self, row: Row) -> None:
        self._has_short_trains |= row.reason == FLICKER_ENDED
        if row.reason and row.reason not in (NOT_SELECTED, PAUSED, *_SPARE):
            self.reasons[row.reason] += 1
            self._blamed.update((row.reason, channel) for channel in row.channels)

    def explain(self) -> str:
        """The reasons, where the commonest lay, and its remedy."""
        if self._has_short_trains and not self.reasons:
            return "The flicker's markers stop before a sweep is over. Give a shorter --window."
        if not self.reasons:
            return "No marker came: check the stimulus and average.events."
        worst = self.reasons.most_common(1)[0][0]
        blamed = [channel for (reason, channel), _ in self._blamed.most_common() if reason == worst]
        where = f", most often on {', '.join(blamed[:3])}" if blamed else ""
        return f"Reasons: {list_reasons(self.reasons)}{where}. {REMEDIES.get(worst, '')}".strip()


class Failures:
    """Which channels went without accepted sweeps, and why."""

    def __init__(self, apart: Collection[str] = ()) -> None:
        """Channels that are checked `apart` miss single sweeps without having failed."""
        self.accepted = 0
        self._apart = apart
        self.missed: dict[str, Counter[str]] = {}
        self._last: dict[str, str] = {}

    def note(self, row: Row) -> None:
        if not row.reason:
            self.accepted += 1
            self._last = {name: why for name, why in row.left_out if name not in self._apart}
            for channel, fault in row.left_out:
                self.missed.setdefault(channel, Counter())[fault] += 1

    @property
    def mostly(self) -> list[str]:
        return [name for name, faults in self.missed.items() if 2 * faults.total() > self.accepted]

    @property
    def bad(self) -> dict[str, str]:
        """Those that missed most sweeps or have not recovered, with their commonest fault."""
        return {name: self.missed[name].most_common()[0][0] for name in (*self.mostly, *self._last)}


def list_reasons(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{reason} {count}" for reason, count in Counter(counts).most_common())
