"""The parts of a session's status, as JSON values."""

from collections.abc import Sequence
from typing import Any

from pydantic_core import to_jsonable_python

from daq.stream import LinkHealth, StreamInfo
from veplab.averaging.timing import Timing
from veplab.averaging.traces import Condition, Traces
from veplab.averaging.tuning import TuningCurve, tuning_of_run, tuning_plots
from veplab.flags import Flag
from veplab.live.controller import RunController
from veplab.live.orders import SETTABLE
from veplab.live.result_writer import EndedRun
from veplab.live.rig import Rig
from veplab.live.run import LiveRun
from veplab.protocols import protocol_of
from veplab.results.summary import Summary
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
        "next": {name: settings.value(each.path) for name, each in SETTABLE.items()},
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
    pace_s = (
        played_s / accepted
        if accepted >= _SWEEPS_TO_KNOW_PACE
        else protocol_of(settings).interval_s
    )
    over, stop = controller and controller.ending, settings.stop
    return {
        "subject": settings.subject,
        "eye": settings.eye,
        "accepted": accepted,
        "target": settings.target,
        "quotas": settings.quotas,
        "may_stop_early": stop.until_stable or stop.until_detected or stop.if_futile,
        "time_left_s": 0.0 if over else round((settings.target - accepted) * pace_s, 1),
    }


def tuning(controller: RunController | None, averages: Sequence[Traces]) -> list[TuningCurve]:
    if not (controller and controller.run):
        return []
    stimulus, facts = controller.run.recipe.settings.stimulus, controller.status.facts
    return tuning_of_run(stimulus, facts, [each.condition for each in averages])


def findings(
    conditions: Sequence[Condition],
    curves: Sequence[TuningCurve],
    timing: Timing | None,
    warnings: Sequence[Flag],
    flags: Sequence[Flag],
) -> dict[str, Any]:
    """What has been measured, live or stored."""
    values: dict[str, Any] = {
        "conditions": conditions,
        "tuning": curves,
        "timing": timing,
        "flags": flags,
    }
    values |= {
        "warnings": [flag.text for flag in warnings],
        "tuning_plots": list(tuning_plots(curves)),
    }
    return to_jsonable_python(values)


def stored_findings(result: Summary) -> dict[str, Any]:
    return findings(
        result.conditions, result.tuning, result.timing, result.all_warnings, result.flags
    )


def run_status(run: LiveRun | None, health: LinkHealth, streamed: int) -> dict[str, Any]:
    if not run:
        link = {"samples": streamed, "samples_lost": 0, "clock_error_ppm": health.clock_error_ppm}
        return {
            "folder": None,
            "rejected": {},
            "bad_channels": {},
            "notes": [],
            "link": {"connected": health.connected, **link},
        }
    return {
        "folder": str(run.folder),
        "rejected": dict(run.goal.rejected),
        "bad_channels": run.recipe.marked | run.tallies.failures.bad,
        "notes": run.notes,
        "link": {
            "connected": health.connected,
            "samples": run.logbook.samples,
            "samples_lost": run.logbook.samples_lost,
            "markers_missing": run.intake.missing,
            **run.link(health),
        },
    }
