"""Measuring a display's lag and jitter with the photodiode, in a run whose EEG is ignored."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.errors import BrokeOff, InputError
from daq.files import open_recording
from daq.stream import StreamInfo
from dsp.rejection import NON_FINITE
from veplab.averaging.journal import open_journal
from veplab.averaging.pipeline import CheckedSweep
from veplab.averaging.timing import MOST_JITTER_MS
from veplab.ledger import NO_EDGE, Row
from veplab.live.calibration import Calibration
from veplab.live.rig import StimulusKind
from veplab.live.session import Session, SessionEvent
from veplab.settings import AverageSettings, RejectSettings, Settings, TimingSettings

_FEWEST_EDGES = 10

# Up to this share of odd edges are accidents. More are how the display behaves.
_MOST_ODD = 0.1
_ODD_DEVIATIONS = 4
_DEVIATION_PER_MAD = 1.4826
_NOTICEABLE_JITTER_MS = 2


@dataclass(frozen=True)
class LagTrial:
    calibration: Calibration
    #: Markers that could have had an edge, and those that had one.
    markers: int
    edges_found: int
    patch_to_centre_ms: float
    warnings: tuple[str, ...]


def calibration_settings(settings: Settings, kind: StimulusKind) -> Settings:
    """The rig and its stimulus as in a run, with nothing that depends on the EEG."""
    if settings.sweeps < _FEWEST_EDGES:
        raise InputError(f"A calibration needs {_FEWEST_EDGES} stimuli or more. Raise --sweeps.")
    if kind == "psychopy" and not settings.screen.patch_mm:
        raise InputError("The photodiode needs its patch. Set screen.patch_mm above 0.")
    if kind == "psychopy" and not settings.screen.fullscreen:
        raise InputError("A window lags more than a full screen. Set screen.fullscreen = true.")
    timing = settings.timing
    return Settings(
        **settings.model_dump(include={"rig", "sweeps", "screen", "device", "markers"}),
        stimulus=settings.stimulus.model_copy(update={"conditions": ()}),
        lsl_out=False,
        average=AverageSettings(events=settings.average.events),
        reject=RejectSettings(
            peak_to_peak_uv=None,
            blink_uv=None,
            flat_uv=None,
            clipping=False,
            bad_after=None,
            give_up_after=settings.sweeps + 1,
        ),
        timing=TimingSettings(
            source="photodiode",
            channel=None if timing.source == "trigger" else timing.channel,
            display_lag_ms=None,
            search_ms=timing.search_ms,
        ),
    )


def require_photodiode(info: StreamInfo, settings: Settings) -> None:
    if not settings.timing.channel and not info.columns("photodiode"):
        raise InputError(
            f"A calibration needs a photodiode, and there is none among: {', '.join(info.channels)}"
            ". Name its channel with --photodiode, or give a lag that you have measured otherwise "
            "as timing.display_lag_ms."
        )


def try_lag(session: Session, kind: StimulusKind) -> LagTrial:
    """Raises BrokeOff unless the photodiode works. `session` has the `calibration_settings`."""
    settings, info = session.settings, session.feed.info
    rows, facts = _record(session)
    # The EEG's time zero lies the analogue delay after the light.
    lags_s = [
        (row.onset - row.stamp.sample) / info.rate_hz - info.delay_s
        for row in rows
        if row.reason != NO_EDGE and row.onset is not None and row.stamp.sample is not None
    ]
    if len(lags_s) < max(_FEWEST_EDGES, len(rows) / 2):
        raise BrokeOff(
            f"The photodiode saw {len(lags_s)} of {len(rows)} stimuli, so nothing was stored. "
            "Check that it is plugged in and covers the patch. Edges that scatter widely do not "
            "count, so shield it from other light, and switch off the display's picture "
            "processing. For a lag that lies outside the search, widen timing.search_ms."
        )
    usual_ms = usual_lags(lags_s, 1 / info.rate_hz) * 1e3
    if (jitter_ms := float(usual_ms.std(ddof=1))) > MOST_JITTER_MS:
        raise BrokeOff(
            f"The edges scatter by {jitter_ms:.0f} ms about the markers, so nothing was "
            "stored. Shield the photodiode from other light, and switch off the display's "
            "picture processing."
        )
    calibration = Calibration(
        rig=settings.rig,
        screen=settings.screen.number,
        simulated=info.simulated,
        external=kind == "external",
        measured=datetime.now().astimezone().isoformat(timespec="seconds"),
        lag_ms=round(float(usual_ms.mean()), 3),
        jitter_ms=round(jitter_ms, 3),
        edges=len(usual_ms),
        refresh_hz=facts.get("refresh_hz"),
    )
    warnings = (*session.status["warnings"], *_warnings(jitter_ms, kind, facts))
    to_centre_ms = round(facts.get("patch_to_centre_s", 0) * 1e3, 3)
    return LagTrial(calibration, len(rows), len(lags_s), to_centre_ms, warnings)


def usual_lags(lags_s: Sequence[float], step_s: float) -> NDArray[np.float64]:
    """The lags without the outliers, if those are few. `step_s` is the time between samples."""
    lags = np.array(lags_s)
    distances = np.abs(lags - np.median(lags))
    deviation = _DEVIATION_PER_MAD * np.median(distances)
    usual = distances <= max(_ODD_DEVIATIONS * deviation, 2 * step_s)
    return lags[usual] if usual.mean() >= 1 - _MOST_ODD else lags


def _record(session: Session) -> tuple[list[Row], Mapping[str, Any]]:
    """The rows of the markers whose edge was looked for, and what the stimulus said of itself."""
    rows: list[Row] = []

    def watch(event: SessionEvent) -> None:
        if isinstance(event, CheckedSweep) and "quit" not in session.wishes:
            if event.row.reason in (None, NON_FINITE, NO_EDGE):
                rows.append(event.row)
            dark = len(rows) >= _FEWEST_EDGES and all(row.reason == NO_EDGE for row in rows)
            if dark or len(rows) >= session.settings.sweeps:
                session.quit()

    session.watchers.append(watch)
    # Windows cannot remove the raw files while their last sync is under way.
    with tempfile.TemporaryDirectory(prefix="veplab-lag-", ignore_cleanup_errors=True) as scratch:
        ending = session.record(lambda: Path(scratch))
        if "quit" not in session.wishes:
            raise BrokeOff(f"Nothing was stored. {ending.message if ending else ''}")
        journal = open_journal(open_recording(Path(scratch)))
    assert journal, "a run has a journal"
    return rows, journal.stimulus


def _warnings(jitter_ms: float, kind: StimulusKind, facts: Mapping[str, Any]) -> Iterator[str]:
    if kind == "external":
        yield (
            "This lag is that of your own experiment's markers, at the photodiode's place. Put the "
            "photodiode at the height of the fixation point, and give this set-up its own --rig."
        )
    elif kind == "psychopy" and not facts.get("refresh_hz"):
        yield "The refresh rate is unknown, so this is the lag at the patch, not at the centre."
    if jitter_ms > _NOTICEABLE_JITTER_MS:
        yield (
            "The lag varies from one stimulus to the next. A calibration takes off its mean, and "
            "the rest blurs the peaks: keep the photodiode on in runs if you can."
        )
