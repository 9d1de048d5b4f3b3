"""The parts of a session's status, as JSON values."""

from collections.abc import Sequence
from typing import Any

from daq.stream import LinkHealth, StreamInfo
from veplab.averaging.traces import Traces
from veplab.averaging.tuning import tuning_of_run
from veplab.live.controller import RunController
from veplab.live.result_writer import EndedRun
from veplab.live.rig import Rig
from veplab.live.run import LiveRun
from veplab.settings import Settings

_SWEEPS_TO_KNOW_PACE = 10


def rig_status(rig: Rig, info: StreamInfo, settings: Settings) -> dict[str, Any]:
    unset = dict.fromkeys(("gain", "lowpass_hz", "notch_hz"))
    return {
        "rig": settings.rig,
        "simulated": info.simulated,
        "stimulus": rig.kind,
        "device": {**unset, **info.device, "rate_hz": info.rate_hz},
        "choices": dict(rig.source.choices()),
        "next": {
            "preset": settings.preset,
            "field": settings.stimulus.field,
            "fixation": settings.stimulus.fixation,
            **settings.person.model_dump(),
            "steady_hz": settings.steady.frequency_hz,
            "subject": settings.subject,
            "eye": settings.eye,
            "sweeps": settings.sweeps,
            "channel": settings.peaks.channel,
            "invert": settings.average.invert,
            "weighted": settings.average.weighted,
            **settings.stop.model_dump(include={"until_stable", "until_detected", "if_futile"}),
        },
    }


def last_analysis(ended_runs: Sequence[EndedRun]) -> dict[str, Any] | None:
    for run, ended_run in reversed(list(enumerate(ended_runs, 1))):
        if ended_run.analysed or ended_run.phase == "analysing":
            return {"run": run, "ready": ended_run.analysed}
    return None


def progress(controller: RunController | None, settings: Settings) -> dict[str, Any]:
    run = controller.run if controller else None
    accepted, played_s = (
        (run.goal.accepted, controller.played_s) if run and controller else (0, 0.0)
    )
    pace_s = played_s / accepted if accepted >= _SWEEPS_TO_KNOW_PACE else settings.interval_s
    over, stop = controller and controller.ending, settings.stop
    return {
        "subject": settings.subject,
        "eye": settings.eye,
        "pattern": settings.stimulus.pattern,
        "main_peak": settings.peak_set.main,
        "peak_names": settings.peak_set.names,
        "accepted": accepted,
        "target": settings.target,
        "quotas": settings.quotas,
        "until_stable": stop.until_stable,
        "may_stop_early": stop.until_stable or stop.until_detected or stop.if_futile,
        "elapsed_s": round(played_s, 1),
        "time_left_s": 0.0 if over else round((settings.target - accepted) * pace_s, 1),
    }


def tuning(controller: RunController | None, averages: Sequence[Traces]) -> list[dict[str, Any]]:
    if not (controller and controller.run):
        return []
    stimulus, facts = controller.run.recipe.settings.stimulus, controller.status.facts
    curves = tuning_of_run(stimulus, facts, [each.condition for each in averages])
    return [curve.model_dump(mode="json") for curve in curves]


def run_status(run: LiveRun | None, health: LinkHealth, streamed: int) -> dict[str, Any]:
    if not run:
        link = {"samples": streamed, "samples_lost": 0, "clock_error_ppm": health.clock_error_ppm}
        return {
            "folder": None,
            "rejected": {},
            "bad_channels": {},
            "timing": None,
            "notes": [],
            "link": {"connected": health.connected, **link},
        }
    onsets = run.pipeline.onsets
    return {
        "folder": str(run.folder),
        "rejected": dict(run.goal.rejected),
        "bad_channels": run.recipe.marked | run.tallies.failures.bad,
        "timing": onsets.summary().model_dump(mode="json") if onsets.settled else None,
        "notes": run.notes,
        "link": {
            "connected": health.connected,
            "samples": run.logbook.samples,
            "samples_lost": run.logbook.samples_lost,
            "markers_missing": run.intake.missing,
            **run.link(health),
        },
    }
