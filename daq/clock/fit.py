"""Holds a stream's stamps against its arrivals, chooses which to go by, and says how sure that is.

No sample arrives before it was taken, and a link's shortest delay seldom changes. So stamps that
run ahead of the arrivals, drift from them or step against them are wrong, and the arrivals stand
in for them. Stamps that are steadily early cannot be told from a slow link.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from daq.clock.budget import LATEST_PEAK_S, Basis, Budget
from daq.clock.edge import ClockStep, Floats, LowerEnvelope, lower_edge

Kind = Literal[
    "stamp", "arrival", "awaited", "break", "opened", "marker", "shared", "faulty", "fitted"
]

#: One observation of each kind is kept for so long a stretch of samples.
BIN_S = 0.25
#: A clock further than this from ours is another clock altogether.
_FOREIGN_S = 30.0
#: What is off by less is not worth a warning, nor is a delay under the second figure.
_NOTICEABLE_S, _USUAL_DELAY_S = 0.003, 0.1
_WIDE_SCATTER_S = 0.010
_MOST_DRIFT = 0.2
#: Even the fastest link keeps a sample waiting for up to this long.
_USB_FRAME_S = 0.001
#: Arrivals can follow a USB adapter's clock for a while, and a busy host delays them for seconds.
_ARRIVALS_WANDER_S, _LASTING_POINTS = 0.012, 20
#: A marker may be stamped with the time of a frame that is yet to come.
_MOST_FORESIGHT_S = 0.05
_PHOTODIODE = "A photodiode on one of the amplifier's channels would settle it."
_LINK = "the link's shortest delay"
_OFFSET = "any steady error in the stamps"
_DRIFT = "whether they drifted or stepped, since the file has no arrivals"


class Observation(NamedTuple):
    """A sample's `stamp` or `arrival`, or a time when it was still `awaited`; a `break` in the
    count; the time when the stream was `opened`; a `marker`'s stamp; word that markers and
    samples have a `shared` clock; word that earlier stamps were `faulty`, with the link's delay;
    or word that the sender has `fitted` its stamps to their arrivals.
    """

    kind: Kind
    sample: float
    time: float
    #: How much later the worst of its neighbours was. For a marker, its stamp less its arrival.
    spread: float = 0.0
    #: How much later they were on average.
    mean: float = 0.0


@dataclass(frozen=True)
class Fit:
    edge: LowerEnvelope
    budget: Budget
    #: The period that the stamps show, right or wrong.
    stamp_period: float
    #: Where arrivals stand in for faulty stamps, the delay that was taken off them.
    link_delay_s: float | None = None


@dataclass
class _Findings:
    basis: Basis
    edge: LowerEnvelope
    #: By how much the edge is known to be late.
    shift_s: float = 0.0
    earlier_s: float = 0.0
    later_s: float = 0.0
    ahead_s: float = 0.0
    delay_s: float | None = None
    drift: float | None = None
    steps: list[ClockStep] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    may_smear: bool = False
    unknown: tuple[str, ...] = (_LINK,)

    def doubt(self, text: str, may_smear: bool = False) -> None:
        self.doubts.append(text)
        self.may_smear |= bool(may_smear)


class _Seen:
    """Observations as arrays, with the columns sample, time, spread and mean."""

    def __init__(self, observations: Sequence[Observation], rate_hz: float) -> None:
        rows: dict[str, list[tuple[float, ...]]] = {}
        for kind, *values in observations:
            rows.setdefault(kind, []).append(tuple(values))
        self._rows = {kind: np.array(values).T for kind, values in rows.items()}
        self.period = 1 / rate_hz
        self.breaks = self["break"][0].tolist()

    def __getitem__(self, kind: Kind) -> Floats:
        return self._rows.get(kind, np.empty((4, 0)))

    def has(self, kind: Kind) -> bool:
        return kind in self._rows

    def edge(self, kind: Kind, rises: bool = False, falls: bool = False) -> LowerEnvelope:
        indices, times = self[kind][:2]
        return lower_edge(indices, times, self.breaks, self.period, rises=rises, falls=falls)


def fit_observations(observations: Sequence[Observation], rate_hz: float) -> Fit | None:
    """None if there is neither a stamp nor an arrival. A file has stamps alone."""
    seen, stamps = _Seen(observations, rate_hz), None
    if seen.has("fitted") and seen.has("arrival"):
        stamps, found = seen.edge("stamp"), _Findings("arrivals", seen.edge("arrival", rises=True))
    elif seen.has("stamp") and seen.has("arrival"):
        found = _compared(seen, stamps := seen.edge("stamp", rises=True, falls=True))
    elif seen.has("stamp"):
        found = _Findings("stamps", stamps := seen.edge("stamp"), unknown=(_OFFSET, _DRIFT))
    elif seen.has("arrival"):
        found = _by_arrivals(seen)
    else:
        return None
    if found.basis == "stamps":
        _allow_for_noise(seen, found)
    _check_markers(seen, found)
    edge, scatter_s = found.edge, float(np.median(seen["stamp" if stamps else "arrival"][2]))
    if found.basis == "stamps" and scatter_s > _WIDE_SCATTER_S:
        found.doubt(
            f"The stream's stamps scatter by {scatter_s * 1e3:.0f} ms, as they do when they are "
            f"made on arrival. Peak times then include the link's shortest delay. {_PHOTODIODE}"
        )
    if lost := [step for step in edge.steps if step.after >= 0]:
        found.doubt(
            f"The stream's times step {len(lost)} time(s), first by {lost[0].size_s * 1e3:.0f} ms, "
            "as if samples were lost uncounted. The stored result leaves out the sweeps "
            "across a step. Check the link."
        )
    rate = seen.period / edge.period - 1
    blur_s = max(np.median(edge.delays) / edge.counts.mean(), edge.margin_s / 3)
    if blur_s > _NOTICEABLE_S and found.basis != "board":
        found.doubt(
            f"The samples' times are known only to {edge.margin_s * 1e3:.0f} ms, since few come on "
            "time or some are lost uncounted. Check the link.",
            may_smear=True,
        )
    found.earlier_s += _USB_FRAME_S * (found.basis == "arrivals")
    margin_s = edge.margin_s * (found.basis != "board") + abs(rate) * LATEST_PEAK_S
    steps = sorted(step for step in {*found.steps, *edge.steps} if step.after >= 0)
    budget = Budget(
        found.basis,
        earlier_ms=_ms(found.earlier_s + margin_s),
        later_ms=_ms(found.later_s + margin_s),
        scatter_ms=_ms(scatter_s),
        rate_ppm=round(float(rate) * 1e6, 1),
        drift_ppm=None if found.drift is None else round(float(found.drift) * 1e6, 1),
        delay_ms=found.delay_s and _ms(found.delay_s),
        steps=tuple((round(float(s.after) * seen.period, 2), _ms(s.size_s)) for s in steps),
        unknown=found.unknown,
        doubts=tuple(found.doubts),
        may_smear=found.may_smear,
    )
    shifted = replace(edge, offsets=edge.offsets - found.shift_s)
    link_delay_s = found.shift_s if stamps and found.basis == "arrivals" else None
    return Fit(shifted, budget, (stamps or edge).period, link_delay_s)


def _by_arrivals(seen: _Seen) -> _Findings:
    edge = seen.edge("arrival")
    if not seen.has("awaited"):
        return _Findings("arrivals", edge)
    indices, times = seen["awaited"][:2]
    room_s = max(float(np.quantile(edge.time_at(indices) - times, 0.1)), 0)
    found = _Findings(
        "board", edge, earlier_s=room_s, later_s=min(room_s, _NOTICEABLE_S), unknown=()
    )
    if room_s > 2 * _NOTICEABLE_S + seen.period and len(indices) >= _LASTING_POINTS:
        found.doubt(
            f"Samples and commands together take {room_s * 1e3:.0f} ms or more on the link, so "
            "peak times may be late by that delay. Lower the USB adapter's latency timer, connect "
            "the board directly, or use a photodiode.",
        )
    return found


def _compared(seen: _Seen, stamps: LowerEnvelope) -> _Findings:
    indices, arrivals = seen["arrival"][:2]
    # Within a step it is not known on which side a sample lies.
    sure = np.ones(len(indices), bool)
    for step in stamps.steps:
        sure &= (indices <= step.before) | (indices >= step.after)
    indices, arrivals = (indices[sure], arrivals[sure]) if sure.any() else (indices, arrivals)
    delays = arrivals - stamps.time_at(indices)
    delay = lower_edge(indices, delays, (), 0, rises=True, falls=True)
    first_s, parted_s = float(delay.time_at(indices[0])), delay.period * np.ptp(indices)
    is_counted = abs(stamps.period / seen.period - 1) < 2e-6 and stamps.delays.max() < 1e-4
    has_drifted = abs(parted_s) > (_NOTICEABLE_S if is_counted else _ARRIVALS_WANDER_S)
    if abs(delay.period / seen.period) > _MOST_DRIFT:  # A backlog, which comes all at once.
        has_drifted, parted_s = False, 0
    elif has_drifted and not is_counted and len(indices) >= _LASTING_POINTS:
        # One stray point can tilt an edge, but not the many that lie near it.
        early, late = (np.quantile(d, 0.25) for d in np.array_split(delays, 2))
        has_drifted = (late - early) / parted_s > 0.25
    theirs, ours = _blamed(delay, stamps, seen)
    if not (has_drifted or theirs or abs(first_s) > _FOREIGN_S or seen.has("faulty")):
        return _by_stamps(seen, stamps, delay, ours, abs(parted_s))
    theirs = [step._replace(size_s=-step.size_s) for step in theirs]
    found = _Findings("arrivals", seen.edge("arrival", rises=True), steps=theirs + ours)
    if abs(first_s) > _FOREIGN_S:
        fault, first_s = f"are {-first_s:+.0f} s from LSL's clock", 0
    elif seen.has("faulty"):
        fault, first_s = "have stepped or drifted since it was opened", seen["faulty"][1, 0]
    elif theirs:
        fault = f"step by {theirs[0].size_s * 1e3:+.0f} ms while its samples keep coming"
    else:
        found.drift = -delay.period / seen.period
        fault = f"drift by {found.drift * 1e6:+.0f} ppm, as stamps do that are made by counting"
        # They were right when the counting began, if that was not long ago.
        age_s = min(stamps.time_at(indices[0]) - seen["opened"][1], default=np.inf)
        first_s = min(first_s, first_s + found.drift * age_s) if 0 <= age_s < 120 else 0
    found.shift_s = found.later_s = max(first_s, 0)
    found.doubt(
        f"The stream's timestamps {fault}, so samples were timed by their arrival. Peak times may "
        f"include the link's shortest delay. {_PHOTODIODE}",
        may_smear=bool(ours) or first_s > _USUAL_DELAY_S,
    )
    return found


def _blamed(
    delay: LowerEnvelope, stamps: LowerEnvelope, seen: _Seen
) -> tuple[list[ClockStep], list[ClockStep]]:
    """The steps between stamps and arrivals that the stamps made, and those of the arrivals."""

    def is_near(step: ClockStep, samples: Sequence[float]) -> bool:
        slack = 0.6 / seen.period
        return any(step.before - slack < each < step.after + slack for each in samples)

    theirs, ours = [], []
    for step in delay.steps:
        piece = int(np.searchsorted(delay.starts, step.after))
        # The higher side may be a backlog, which has no level.
        higher = piece - (step.size_s < 0)
        delays = delay.delays[delay.counts[:higher].sum() :][: delay.counts[higher]]
        is_level = len(delays) > 3 and np.median(delays) < abs(step.size_s) / 2
        if is_near(step, [s.after for s in stamps.steps]) or (
            is_level and is_near(step, seen.breaks)
        ):
            theirs.append(step)
        elif (
            abs(step.size_s) > _ARRIVALS_WANDER_S
            and delay.counts[piece - 1 : piece + 1].min() >= _LASTING_POINTS
        ):
            ours.append(step)
    return theirs, ours


def _by_stamps(
    seen: _Seen, stamps: LowerEnvelope, delay: LowerEnvelope, ours: list[ClockStep], parted_s: float
) -> _Findings:
    if any(step.size_s < 0 for step in stamps.steps):
        stamps = seen.edge("stamp", rises=True)  # The arrivals fell too: only the delay shrank.
    delay_s = float(delay.time_at(seen["arrival"][0]).min())
    found = _Findings("stamps", stamps, ahead_s=max(-delay_s, 0), delay_s=delay_s, steps=ours)
    found.earlier_s, found.later_s = parted_s, parted_s + max(delay_s, 0)
    # Markers that are ahead as well may be on the same clock, and then nothing is amiss.
    excused_s = min(found.ahead_s, max(seen["marker"][2].max(initial=0), 0))
    if not seen.has("shared"):
        found.shift_s = found.ahead_s - excused_s
        found.earlier_s += excused_s
    if found.shift_s > max(_NOTICEABLE_S, 1.5 * seen.period):
        found.doubt(
            f"Samples arrive {found.ahead_s * 1e3:.0f} ms before the time on their stamps, so the "
            "stream's clock is ahead. They were timed by their arrival, and peak times may include "
            f"the link's shortest delay. {_PHOTODIODE}"
        )
    if delay_s > _USUAL_DELAY_S:
        found.doubt(
            f"Samples arrive {delay_s * 1e3:.0f} ms after their stamps. If they are just late, all "
            f"is well; if the stream's clock is behind, peak times are that early. {_PHOTODIODE}",
            may_smear=True,
        )
    if ours := [step for step in ours if step.after >= 0]:
        found.later_s += sum(abs(step.size_s) for step in ours)
        found.doubt(
            f"The samples' arrivals step by {ours[0].size_s * 1e3:+.0f} ms and their stamps do "
            "not. Either the link's delay changed, or samples were lost while the stamps counted "
            f"on, and later sweeps are off by as much. {_PHOTODIODE}",
            may_smear=True,
        )
    return found


def _allow_for_noise(seen: _Seen, found: _Findings) -> None:
    """Delays leave a sharp edge and a long tail. Stamps that have neither err both ways."""
    indices, times, spread, mean = seen["stamp"]
    delays = times - found.edge.time_at(indices)
    middle_s = float(np.median(delays + mean))
    is_blunt = np.quantile(delays, 0.1) > 0.06 * middle_s and np.median(spread) < 1.6 * middle_s
    if is_blunt and np.quantile(delays + spread, 0.95) < 2.5 * middle_s:
        # No sample was taken after it arrived.
        moved_s = min(middle_s, np.inf if found.delay_s is None else max(found.delay_s, 0))
        found.shift_s -= moved_s
        found.earlier_s += moved_s
        found.later_s = max(found.later_s - moved_s, 0)


def _check_markers(seen: _Seen, found: _Findings) -> None:
    """Their clock shows in the one that came soonest after its stamp."""
    if not seen.has("marker") or seen.has("shared"):
        return
    lead_s = float(seen["marker"][2].max())
    found.earlier_s += max(-lead_s, 0)
    found.later_s += max(lead_s - found.ahead_s, 0)
    is_late = lead_s < -_USUAL_DELAY_S and seen["marker"].shape[1] > 2
    if is_late or lead_s > found.ahead_s + _MOST_FORESIGHT_S:
        found.doubt(
            f"Markers arrive {abs(lead_s) * 1e3:.0f} ms {'after' if is_late else 'before'} their "
            "stamps. If the stamps come from another clock, peak times are off by as much. Stamp "
            "them with pylsl.local_clock().",
            may_smear=True,
        )


def _ms(seconds: float) -> float:
    return round(float(seconds) * 1e3, 2)
