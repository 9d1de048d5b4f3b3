"""Measuring and storing a display's lag."""

from collections.abc import Iterator
from contextlib import ExitStack, closing

from daq.errors import InputError
from veplab.api.answer import Answer
from veplab.api.recording import RigOptions
from veplab.live.calibration import (
    Calibration,
    calibration_path,
    load_calibration,
    store_calibration,
)
from veplab.live.lag_trial import LagTrial, calibration_settings, require_photodiode, try_lag
from veplab.live.rig import open_rig
from veplab.live.session import Session
from veplab.options import job, option
from veplab.serve.keys import obeying_keys
from veplab.serve.progress import show_progress
from veplab.settings import Settings
from veplab.terminal import say


class CalibrateOptions(RigOptions):
    takes = "timing.channel"

    sweeps: int = option(60, "--sweeps N", "Stimuli to time.")


@job
def calibrate(options: CalibrateOptions) -> Answer:
    """Measure the display's lag with a photodiode, and store it for runs that have none.

    Put the photodiode on the patch in the screen's corner. No subject or electrodes are needed.
    """
    given = options.chosen()
    settings = calibration_settings(given, options.stimulus)
    with open_rig(options.rig_choice, settings) as rig, ExitStack() as stack:
        require_photodiode(rig.source.info, settings)
        before = _stored(settings, rig.source.info.simulated)
        session = stack.enter_context(closing(Session(rig, settings)))
        if options.progress or options.stimulus == "psychopy":
            stack.enter_context(obeying_keys(session))
        if options.progress:
            stack.enter_context(show_progress(session))
        measured = try_lag(session, options.stimulus)
    path = store_calibration(measured.calibration)
    warnings = list(measured.warnings)
    if given.timing.display_lag_ms is not None:
        warnings.append("timing.display_lag_ms overrides the calibration. Take it out to use this.")
    values = {
        **measured.calibration.model_dump(),
        "markers": measured.markers,
        "edges_found": measured.edges_found,
        "patch_to_centre_ms": measured.patch_to_centre_ms,
        "replaces": before and before.model_dump(),
        "warnings": warnings,
        "file": str(path),
    }
    lines = [*_describe(measured, before), *(f"Warning: {warning}" for warning in warnings)]
    return Answer(values, "\n".join([*lines, f"Stored in {path}"]))


def _stored(settings: Settings, simulated: bool) -> Calibration | None:
    """A damaged file is set aside, because no run begins with one, nor would this."""
    try:
        return load_calibration(settings, simulated)
    except InputError as error:
        path = calibration_path(settings.rig, settings.screen.number, simulated)
        try:
            aside = path.replace(path.with_suffix(".damaged"))
        except OSError:
            raise error from None
        say(f"Warning: The stored calibration cannot be read. It is now {aside}.")
        return None


def _describe(measured: LagTrial, before: Calibration | None) -> Iterator[str]:
    now = measured.calibration
    if now.simulated:
        yield "SIMULATED DATA: this calibration applies to simulated runs only."
    yield (
        f"Rig '{now.rig}', screen {now.screen}: display lag {now.lag_ms:.1f} ms, "
        f"jitter {now.jitter_ms:.1f} ms (SD)."
    )
    odd = measured.edges_found - now.edges
    yield (
        f"{measured.edges_found} of {measured.markers} stimuli had an edge"
        + (f"; {odd} at odd times were left out." if odd else ".")
    )
    if measured.patch_to_centre_ms:
        yield f"The lag includes {measured.patch_to_centre_ms:+.1f} ms from patch to centre."
    if before:
        yield (
            f"This replaces a lag of {before.lag_ms:.1f} ms and a jitter of {before.jitter_ms:.1f} "
            f"ms from {before.measured[:10]}: a change of {now.lag_ms - before.lag_ms:+.1f} ms."
        )
    else:
        yield "There was no calibration before."
