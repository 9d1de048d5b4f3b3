"""Writes the result files of a run or an averaged recording."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from daq.stream import NEXT_EPOCH
from veplab import __version__
from veplab.averaging.impedance import impedance_flags
from veplab.averaging.journal import Journal
from veplab.averaging.pooling import NEXT_FILE
from veplab.averaging.recipe import visual_sites
from veplab.averaging.stored import Averaged, cursors_still_hold
from veplab.averaging.timing import Timing
from veplab.averaging.traces import Traces
from veplab.averaging.tuning import tuning_of_run
from veplab.flags import Flag
from veplab.ledger import IN_REVIEW, LOST, Row
from veplab.measures.estimate import scaled
from veplab.measures.retina import eye_of
from veplab.protocols import protocol_of
from veplab.protocols.protocol import Protocol
from veplab.results.changes import Change
from veplab.results.clinical import with_exam
from veplab.results.evoked import write_evokeds
from veplab.results.names import SUMMARY, SWEEPS, TRACES
from veplab.results.summary import Summary, library_versions
from veplab.storage import atomically, write_json
from veplab.tables import write_table

_WORST_CLOCK_PPM = 5000  # Half a millisecond at P100.
CURSORS_DROPPED = Flag(
    "cursors-dropped", "The operator's cursors were left out, because the average has changed."
)
_SWEEP_COLUMNS = (
    "marker", "sequence", "code", "condition", "marker_s", "onset_s", "sample", "status", "reason",
    "channels", "late_frame", "left_out",
)  # fmt: skip


def summarise(averaged: Averaged, review: Sequence[Change] = ()) -> tuple[Summary, list[Traces]]:
    recording, journal, recipe = averaged.recording, averaged.journal, averaged.recipe
    info, timing = recipe.info, averaged.onsets.summary()
    if timing.method == "uncorrected" and recording.timed_by in ("photodiode", "calibrated"):
        carried = {"method": recording.timed_by, "display_lag_from": "recording"}
        timing = timing.model_copy(update={**carried, "budget": averaged.onsets.clock})
    traces = [tally.traces(averaged.onsets.obstacle()) for tally in averaged.tallies.values()]
    conditions = [each.condition for each in traces]
    if recording.exam:
        conditions = [with_exam(each, recording.exam) for each in conditions]
    warnings = (*_of_recording(averaged, timing), *_of_channels(averaged))
    facts = journal.stimulus if journal else {}
    return Summary(
        veplab=__version__,
        versions=library_versions(),
        created=datetime.now().astimezone().isoformat(timespec="seconds"),
        recording=recording.path.name,
        started=journal.started if journal else None,
        ending=journal.ending if journal else None,
        simulated=info.simulated,
        channels=recipe.channels,
        reference=info.reference,
        bad_channels=averaged.bad,
        impedances=journal.impedances if journal else {},
        rate_hz=info.rate_hz,
        baseline_ms=recipe.baseline and scaled(recipe.times[recipe.baseline][[0, -1]], 1e3),
        conditions=conditions,
        differences=list(averaged.differences),
        perg_channels=recipe.retinal_names,
        eye_channels=[recipe.channels[eye] for eye in recipe.limits.eyes],
        tuning=tuning_of_run(recipe.settings.stimulus, facts, conditions),
        timing=timing,
        link={
            **(journal.link if journal else {}),
            "samples": recording.samples,
            "samples_lost": sum(gap.count for gap in recording.gaps),
            "gaps": len(recording.gaps),
        },
        warnings=list(dict.fromkeys(warnings)),
        review=list(review),
        notes=journal.notes if journal else [],
        pauses=journal.pauses if journal else [],
        device=dict(info.device),
        stimulus=facts,
        settings=recipe.settings,
    ), traces


def write_result(averaged: Averaged, folder: Path, review: Sequence[Change] = ()) -> Summary:
    """result.json comes last: if it is there, all are."""
    (summary, traces), rate_hz = summarise(averaged, review), averaged.recipe.info.rate_hz
    rows = (_cells(row, averaged.onsets.for_others(row), rate_hz) for row in averaged.rows)
    write_table(folder / SWEEPS, _SWEEP_COLUMNS, rows)
    write_evokeds(averaged, folder)
    arrays: dict[str, Any] = {"times": averaged.recipe.times}
    for number, each in enumerate(traces):
        for name in ("mean", "standard_error", "halves", "sectors"):
            if (array := getattr(each, name)) is not None:
                arrays[f"{name}_{number}"] = np.asarray(array, np.float32)
    # Only a run is compared with other runs.
    for number, tally in enumerate(averaged.tallies.values() if averaged.journal else ()):
        fields = vars(blocks) if (blocks := tally.blocks()) is not None else {}
        arrays |= {f"blocks_{name}_{number}": value for name, value in fields.items()}
    with atomically(folder / TRACES) as scratch:
        np.savez(scratch, **arrays)
    write_json(folder / SUMMARY, summary.as_json())
    return summary


def _cells(row: Row, onset: float | None, rate_hz: float) -> tuple[object, ...]:
    stamp = row.stamp
    return (
        stamp.number or None,
        stamp.sequence,
        stamp.code or None,
        " | ".join(stamp.conditions) or None,
        None if stamp.sample is None else round(stamp.sample / rate_hz, 6),
        None if onset is None else round(onset / rate_hz, 6),
        None if onset is None else round(onset),
        "rejected" if row.reason else "accepted",
        row.reason,
        ", ".join(row.channels) or None,
        int(stamp.late_frame),
        ", ".join(name for name, _ in row.left_out) or None,
    )


def _of_recording(averaged: Averaged, timing: Timing) -> Iterator[Flag]:
    recording, journal, recipe = averaged.recording, averaged.journal, averaged.recipe
    yield from (Flag("file", text) for text in recording.warnings)
    if journal:
        yield from _of_journal(journal, recipe.protocol)
    yield from averaged.onsets.flags()
    yield from averaged.flags
    if timing.method == "uncorrected":
        yield from recipe.protocol.lag_flags()
    is_early = (timing.display_lag_ms or 0) < -500 / recipe.info.rate_hz
    if timing.method == "photodiode" and is_early and not averaged.onsets.obstacle():
        yield Flag(
            "timing",
            "The light comes before its markers, so they seem to be corrected already. If so, set "
            'timing.source = "marker"; as it is, peak times include the amplifier\'s delay.',
        )
    if gaps := [gap.count for gap in recording.gaps if gap.reason not in (NEXT_EPOCH, NEXT_FILE)]:
        yield Flag("gaps", f"Gaps in the data: {len(gaps)}, with {sum(gaps)} samples lost.")
    ppm = timing.budget.rate_ppm if timing.budget else None
    ppm = ppm or (journal.link.get("clock_error_ppm") if journal else None) or 0
    if abs(ppm) > _WORST_CLOCK_PPM:
        yield Flag(
            "timing",
            f"The source's true rate is {ppm / 1e4:+.1f}% off the {recipe.info.rate_hz:g} Hz that "
            "it declares, and peak times are off by as much. Check its clock.",
        )
    if chosen := sum(row.reason == IN_REVIEW for row in averaged.rows):
        yield Flag(
            "sweeps-left-out",
            f"Sweeps left out in review: {chosen}. The p-value and the intervals do not allow for "
            "sweeps that were chosen by their looks.",
        )
    if lost := sum(row.reason == LOST for row in averaged.rows):
        yield Flag("events", f"Markers that were sent and never arrived: {lost}.")


def _of_journal(journal: Journal, protocol: Protocol) -> Iterator[Flag]:
    settings, recorded = protocol.settings, protocol_of(journal.settings)
    yield from (Flag("rig", text) for text in journal.warnings)
    yield from impedance_flags(journal.impedances, settings.device.most_kohm, journal.started)
    if journal.ending.status == "interrupted":
        yield Flag("incomplete", journal.ending.message)
    if journal.cursors and not cursors_still_hold(journal, settings):
        yield CURSORS_DROPPED
    if recorded.peaks != protocol.peaks:
        text = f"This run was recorded for '{recorded.name}', and measured for '{protocol.name}'."
        yield Flag("other-protocol", text)


def _of_channels(averaged: Averaged) -> Iterator[Flag]:
    recipe, failures = averaged.recipe, averaged.tallies.failures
    for name, why in averaged.bad.items():
        yield Flag("bad-channel", f"{name} is bad ({why}); it is left out of maps and analyses.")
    for name, faults in failures.missed.items():
        if name not in (*failures.mostly, *recipe.retinal_names):
            text = f"{name}'s average goes without {faults.total()} of {failures.accepted} sweeps."
            yield Flag("sweeps-missed", text)
    blind = {*recipe.marked, *failures.missed}
    if (eyes := [recipe.channels[eye] for eye in recipe.limits.eyes]) and blind.issuperset(eyes):
        text = f"Blinks could not be seen, and were kept, while {' and '.join(eyes)} had failed."
        yield Flag("blinks-unseen", text)
    best, name = recipe.preferred[0].name, recipe.measures(failures.mostly)[0].name
    if name != best:
        yield Flag("other-channel", f"Measured on {name}, because {best} is bad.")
    elif (
        recipe.is_average and recipe.protocol.has_scalp_peaks and all(map(eye_of, recipe.channels))
    ):
        text = "Its channels are named for the eyes. If it is a pattern ERG, give --preset perg."
        yield Flag("other-protocol", text)
    elif recipe.kinds.count("eeg") > len(recipe.measures()) and not (
        recipe.settings.peaks.channel or visual_sites(recipe.channels)
    ):
        text = f"No channel has an occipital name, so {name} was measured. Choose with --channel."
        yield Flag("other-channel", text)
