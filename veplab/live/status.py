"""The parts of a session's status, as JSON values."""

import math
from collections.abc import Sequence
from typing import Any

from pydantic_core import to_jsonable_python

from daq.clock.budget import Budget
from daq.stream import LinkHealth, StreamInfo
from veplab.averaging.timing import Timing, clock_flags
from veplab.averaging.traces import Condition
from veplab.averaging.tuning import TuningCurve, tuning_of_run, tuning_plots
from veplab.flags import SIMULATED, Flag
from veplab.live.controller import RunController
from veplab.live.entries import Entries
from veplab.live.orders import SETTABLE
from veplab.live.precision import precision_of
from veplab.live.preparation import electrode_names
from veplab.live.result_writer import EndedRun
from veplab.live.rig import CONFIGURABLE, Rig
from veplab.live.setup import Setup
from veplab.protocols import protocol_of
from veplab.results.summary import Summary
from veplab.results.visit import Visit
from veplab.settings import Settings

_SWEEPS_TO_KNOW_PACE = 10
_LAPSING = "The response has faded. Is the subject awake, and looking at the centre?"


def rig_status(rig: Rig, info: StreamInfo, settings: Settings) -> dict[str, Any]:
    return {
        "rig": settings.rig,
        "simulated": info.simulated,
        "stimulus": rig.kind,
        "device": {**dict.fromkeys(CONFIGURABLE), **info.device, "rate_hz": info.rate_hz},
        "choices": dict(rig.source.choices()),
    }


def setup_status(setup: Setup, rig: Rig, info: StreamInfo) -> dict[str, Any]:
    entries, settings = setup.entries, setup.entries.settings
    values = {name: settings.value(each.path) for name, each in SETTABLE.items()}
    most_kohm = settings.device.most_kohm
    return {
        "next": values | {"allow_fast_flicker": entries.may_flicker},
        "problem": setup.problem,
        "is_limit_lifted": settings.stimulus.allow_fast_flicker,
        "visit": {
            "runs": len(entries.visit.runs),
            "is_empty": entries.visit.is_empty,
            "has_new_details": bool(setup.new_details),
            "last_subject": setup.last_visit and setup.last_visit.subject,
        },
        "impedance": {
            "measurable": rig.source.measures_impedance,
            "most_kohm": most_kohm,
            "names": electrode_names(info),
            "readings": {
                name: {**vars(each), "text": each.text, "poor": each.exceeds(most_kohm)}
                for name, each in setup.impedances.items()
            },
        },
    }


def last_analysis(ended_runs: Sequence[EndedRun], visit: Visit) -> dict[str, Any] | None:
    for run, ended_run in reversed(list(enumerate(ended_runs, 1))):
        if ended_run.folder in visit.runs and (
            ended_run.analysed or ended_run.phase == "analysing"
        ):
            return {"run": run, "ready": ended_run.analysed}
    return None


def run_status(
    controller: RunController | None,
    entries: Entries,
    health: LinkHealth,
    streamed: int,
    conditions: Sequence[Condition],
) -> dict[str, Any]:
    """Of the run that is under way or on show, or else of the next."""
    settings, waiting = entries.settings, entries.visit.notes
    link = {"samples": streamed, "samples_lost": 0, "clock_error_ppm": health.clock_error_ppm}
    values: dict[str, Any] = {"folder": None, "rejected": {}, "bad_channels": {}}
    values["notes"] = [{"time_s": None, "text": text} for text in waiting]
    accepted, played_s, precisions = 0, 0.0, []
    if controller and (run := controller.run):
        settings, accepted, played_s = run.recipe.settings, run.goal.accepted, controller.played_s
        found = (precision_of(run.tallies[each.name], each, settings.stop) for each in conditions)
        precisions = list(filter(None, found))
        link = {
            "samples": run.logbook.samples,
            "samples_lost": run.logbook.samples_lost,
            "markers_missing": run.intake.missing,
            **run.link(health),
        }
        values = {
            "folder": str(run.folder),
            "rejected": dict(run.goal.rejected),
            "bad_channels": run.recipe.marked | run.tallies.failures.bad,
            "notes": run.notes,
        }
    is_pace_known = accepted >= _SWEEPS_TO_KNOW_PACE
    pace_s = played_s / accepted if is_pace_known else protocol_of(settings).interval_s
    over, stop = controller and controller.ending, settings.stop
    needed = min(settings.target, sum(each.sweeps_needed for each in precisions) or math.inf)
    worst = max(precisions, key=lambda each: each.sweeps_needed, default=None)
    is_lapsing = any(each.course and each.course.is_lapsing for each in conditions)
    return values | {
        "subject": settings.subject,
        "eye": settings.eye,
        "accepted": accepted,
        "target": settings.target,
        "quotas": settings.quotas,
        "may_stop_early": stop.may_stop_early,
        "precision": worst.text if worst else "",
        "lapse": _LAPSING if is_lapsing and not over else "",
        "time_left_s": 0.0 if over else round(max(needed - accepted, 1) * pace_s, 1),
        "link": {"connected": health.connected, **link},
    }


def live_findings(
    rig: Rig,
    info: StreamInfo,
    controller: RunController | None,
    conditions: Sequence[Condition],
    budget: Budget | None,
) -> dict[str, Any]:
    texts = controller.warnings if controller else rig.warnings()
    warnings = [Flag("rig", text) for text in texts]
    timing, curves = None, []
    if controller and (run := controller.run):
        warnings += run.flags
        timing = run.pipeline.onsets.summary() if run.pipeline.onsets.settled else None
        curves = tuning_of_run(run.recipe.settings.stimulus, controller.status.facts, conditions)
    else:
        warnings += clock_flags(budget)
    flags = [SIMULATED] if info.simulated else []
    flags += timing.flags if timing else []
    flags += [*(flag for each in conditions for flag in each.flags), *warnings]
    return _findings(conditions, curves, timing, warnings, flags)


def stored_findings(result: Summary) -> dict[str, Any]:
    return _findings(
        result.conditions, result.tuning, result.timing, result.all_warnings, result.flags
    )


def _findings(
    conditions: Sequence[Condition],
    curves: Sequence[TuningCurve],
    timing: Timing | None,
    warnings: Sequence[Flag],
    flags: Sequence[Flag],
) -> dict[str, Any]:
    values = {
        "conditions": conditions,
        "tuning": curves,
        "timing": timing,
        "flags": flags,
        "warnings": [flag.text for flag in warnings],
        "tuning_plots": list(tuning_plots(curves)),
    }
    return to_jsonable_python(values)
